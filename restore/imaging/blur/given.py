"""From a blur that the user named or measured to a kernel that is ready for use."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from restore.errors import InputError
from restore.imaging.blur.estimate import Estimate
from restore.imaging.operators import kernels
from restore.imaging.operators.measured import holds_noise, prepared
from restore.imaging.operators.shapes import Kernel
from restore.imaging.operators.widefield import confocal, widefield
from restore.psf.grid import KernelGrid
from restore.psf.sampled import Sampled
from restore.psf.size import check_kernel_size
from restore.psf.specification import MICROSCOPES, WIDEFIELD, Shape

Source = Shape | Sampled | KernelGrid
Spacing = tuple[float, ...] | None
_FINEST_SPACING = 5.0
"""In nanometres. No light microscope samples so finely, so a smaller number is in micrometres."""


def _computed(shape: Shape, axes: int, spacing: Spacing) -> np.ndarray:
    if len(shape.numbers) < 2:
        numbers = "NA,WAVELENGTH" if shape.name == WIDEFIELD else "NA,EXCITATION,EMISSION"
        raise InputError(f"no metadata gives the aperture and the wavelength: write {shape.name}:{numbers}")
    if spacing is None or len(spacing) < axes:
        wanted = "Z,Y,X" if axes == 3 else "Y,X"
        raise InputError(
            f"a {shape.name} PSF needs the pixel size: give the spacing in nanometres, as {wanted}"
        )
    if min(spacing) < _FINEST_SPACING:
        raise InputError(
            f"a spacing of {min(spacing):g} nanometres is far too fine: give nanometres, not micrometres"
        )
    aperture, wavelength, *rest = shape.numbers
    if shape.name == WIDEFIELD:
        return widefield(aperture, wavelength, rest[0] if rest else None, spacing[-axes:], *rest[1:])
    return confocal(aperture, wavelength, rest[0], spacing[-axes:], *rest[1:])


def _without_beads(source: Sampled) -> tuple[Kernel, str]:
    """The mean of its beads, if it is named as a field of them or plainly is one."""
    if not (source.are_beads or holds_noise(source.values)):
        return source.values, ""
    from restore.imaging.blur.points import Points  # It loads SciPy.

    beads = Points.of(source.values)
    if source.are_beads and not len(beads):
        raise InputError(
            "the file of beads holds none that is isolated and clear of the noise: give a sparser field"
        )
    if not source.are_beads and len(beads) < 2:
        return source.values, ""
    note = f"the PSF is the mean of {len(beads)} beads" if len(beads) > 1 else "the PSF is one bead"
    return beads.mean(), note


def cleaned(grid: KernelGrid, frame: tuple[int, ...] | None) -> tuple[KernelGrid, str]:
    """With each kernel ready for use, and a note if any needed more than normalising."""
    ready, notes = [], []
    for number, weights in enumerate(grid.palette):
        weights, note = prepared(weights, frame) if grid.is_measured else (weights, "")
        check_kernel_size(weights.shape)
        try:
            kernel = kernels.normalise(weights)
        except InputError as error:
            raise InputError(f"at kernel {number + 1} of the grid, {error}") from None
        # A saved grid keeps its last bits, on which the cut into cells may hang.
        ready.append(weights if abs(weights.sum() - 1) < 1e-12 else kernel)
        notes += [note] * bool(note)
    stacked = kernels.stack(ready)
    stacked = np.pad(stacked, [(0, 0), *((0, 1 - length % 2) for length in stacked.shape[1:])])
    values = stacked.reshape(*grid.kernels.shape[:-2], *stacked.shape[1:])
    note = f"{len(notes)} of the grid's PSFs needed mending, and in the first {notes[0]}" if notes else ""
    return replace(grid, kernels=values, is_measured=False), note


def _of_grid(grid: KernelGrid, frame: tuple[int, ...] | None) -> Estimate:
    if frame is None or (grid.palette == grid.palette[0]).all():
        return estimate_of(Sampled(grid.palette[0]), frame, None)
    grid, note = cleaned(grid.placed(frame), frame)
    return Estimate(grid.centre, str(grid), note=note, grid=grid)


def _named(shape: Shape, frame: tuple[int, ...] | None, spacing: Spacing, factor: float = 1.0) -> Kernel:
    """`factor` times as wide as its numbers say."""
    if shape.name not in MICROSCOPES:
        return kernels.from_shape(
            replace(shape, numbers=(*(factor * n for n in shape.numbers[:1]), *shape.numbers[1:]))
        )
    finer = spacing and tuple(size / factor for size in spacing)
    kernel = prepared(_computed(shape, len(frame or "YX"), finer), frame)[0]
    return kernel / kernel.sum()


def _stretched(kernel: Kernel, factor: float) -> Kernel:
    return kernels.normalise(prepared(kernel, None, (1 / factor,) * 2)[0], kernel.ndim)


def estimate_of(source: Source, frame: tuple[int, ...] | None, spacing: Spacing) -> Estimate:
    """For pictures or volumes of the size `frame`."""
    if isinstance(source, KernelGrid):
        return _of_grid(source, frame)
    if isinstance(source, Shape):
        widened = partial(_named, source, frame, spacing)
        return Estimate(widened(), str(source), widened=None if source.name == "motion" else widened)
    pairs = zip((spacing or ())[::-1], (source.spacing or ())[::-1][: source.values.ndim], strict=False)
    ratios = tuple(ours / its for ours, its in pairs)[::-1]
    # An oversampled PSF may state the scale of its own pixels, or that of the detector's.
    if source.oversampled and (not ratios or abs(ratios[-1] - 1) < 0.05):
        ratios = (source.oversampled,) * 2
    values, of_beads = _without_beads(source)
    weights, note = prepared(values, frame, ratios)
    note = "; ".join(filter(None, [of_beads, note]))
    check_kernel_size(weights.shape)
    kernel = kernels.normalise(weights, weights.ndim)
    return Estimate(
        kernel, f"kernel {'x'.join(map(str, kernel.shape))}", note=note, widened=partial(_stretched, kernel)
    )


def joined(each: Sequence[Estimate]) -> Estimate:
    """The channels' kernels as one, on a new first axis if they differ."""
    first, notes = each[0], "; ".join(dict.fromkeys(one.note for one in each if one.note))
    doubtful = any(one.doubtful for one in each)
    if all(np.array_equal(one.kernel, first.kernel) for one in each):
        return replace(first, note=notes, doubtful=doubtful)
    axes = max(one.kernel.ndim for one in each)  # A channel with no blur has a flat kernel among deep ones.
    stacked = kernels.stack([one.kernel[(None,) * (axes - one.kernel.ndim)] for one in each])
    return Estimate(stacked, "a kernel for each channel", doubtful, notes)
