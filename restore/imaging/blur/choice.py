"""Estimate a picture's blur in the way that its options name."""

from dataclasses import replace

import torch

from restore.errors import InputError
from restore.imaging.blur.estimate import Estimate
from restore.imaging.blur.lens import softness
from restore.imaging.blur.search.window import thin
from restore.imaging.camera.capture import Capture
from restore.imaging.operators import kernels
from restore.imaging.operators.kernels import enlarged_kernel
from restore.imaging.operators.measured import WELL_SAMPLED
from restore.imaging.operators.shapes import Kernel, gaussian
from restore.options import SMALLEST_REGION, Options, parse_region
from restore.psf.grid import KernelGrid
from restore.psf.kinds import BlurKind
from restore.psf.specification import DEFOCUS, LENS, STARS, estimator

_REDUCTION = 0.8
"""A reduction's softness, in the small picture's pixels, over a sharp lens's. Set by hand."""
_CLEARLY_STARS = 5
"""Under `auto`, a frame of the sky with so many stars takes its PSF from them. Set by hand."""
_OR_SEARCH = "For a photograph, --blur auto searches for a shake"
_NO_STARS = (
    f"it has too few isolated stars to show its PSF: give --blur moffat:FWHM or a PSF file. {_OR_SEARCH}"
)
_NO_OPTICS = (
    "it is a microscope's file that does not state its aperture and wavelengths: give --blur "
    f"widefield:NA,WAVELENGTH, confocal:NA,EXCITATION,EMISSION, beads:FILE or a PSF file. {_OR_SEARCH}"
)


def _box(capture: Capture, region: tuple[int, int, int, int]) -> tuple[slice, slice]:
    """The rows and columns that `region` names. One that runs over the edge is cut there."""
    (left, top, width, height), (rows, columns) = region, capture.values.shape[1:]
    if min(columns - left, rows - top) < SMALLEST_REGION:
        raise InputError(
            f"the region {left},{top},{width},{height} has under {SMALLEST_REGION} pixels a side within "
            f"this picture of {columns}x{rows}: move it inside"
        )
    part = capture.part(*(box := (slice(top, top + height), slice(left, left + width))))
    if part.missing is not None and part.missing.all():
        raise InputError(f"every pixel of the region {left},{top},{width},{height} is missing: move it")
    return box


def _of_stars(capture: Capture, options: Options, is_asked: bool) -> Estimate | None:
    from restore.imaging.blur import stars  # It loads SciPy.

    found = stars.stars_of(capture, options.stated.saturation)
    if is_asked and len(found) < stars.FEWEST:
        raise InputError(
            f"it has {len(found)} isolated, unsaturated stars, and a PSF needs {stars.FEWEST}: give the PSF"
        )
    if len(found) < (stars.FEWEST if is_asked or options.is_blur_open else _CLEARLY_STARS):
        return None
    if not is_asked and found.width < WELL_SAMPLED:
        return Estimate.none("its stars are as narrow as its pixels allow") if options.is_blur_open else None
    psf, resolution = found.psf(), round(stars.usual_resolution(found.width), 2)
    name = f"{len(found)} stars of FWHM {found.width:.1f}"
    if isinstance(psf, KernelGrid):
        return Estimate(
            psf.centre,
            f"{name}, varying over the frame",
            grid=psf,
            resolution=resolution,
            kind=BlurKind.STARS,
        )
    return Estimate(psf, name, resolution=resolution, kind=BlurKind.STARS)


def _of_lens(capture: Capture) -> Estimate:
    noise = capture.spectra.noise(None).deviation * capture.tones.contrast
    if deviation := round(softness(capture.values, noise), 2):
        return Estimate(
            gaussian(deviation),
            f"estimated gaussian:{deviation:g}",
            is_approximate=True,
            kind=BlurKind.UNIFORM,
        )
    return Estimate.none("the picture is already sharp")


def _at_own_size(capture: Capture, options: Options, device: torch.device) -> Estimate:
    if (way := estimator(options.blur)) == LENS:
        return _of_lens(capture)
    region = parse_region(options.region)
    may_have_stars = way == STARS or (options.stated.is_sky and way != DEFOCUS and region is None)
    if may_have_stars and (found := _of_stars(capture, options, way == STARS)):
        return found
    if options.is_blur_open and region is None:
        raise InputError(_NO_STARS if options.stated.is_sky else _NO_OPTICS)
    from restore.imaging.blur import blind  # A known blur need not wait for the search's modules to load.

    if region is not None:
        return blind.estimate_region(capture, _box(capture, region), device)
    if way == DEFOCUS:
        return blind.estimate_defocus(capture, device)
    found = blind.estimate_shake(capture, device)
    is_sharp = found.kernel.size == 1 and found.grid is None and not found.doubtful
    return _of_lens(capture) if is_sharp and options.stated.is_raw else found


def estimated(capture: Capture, options: Options, device: torch.device) -> Estimate:
    """The blur, in the result's pixels."""
    found, scale = _at_own_size(capture, options, device), options.scale
    found = replace(
        found, is_approximate=found.is_approximate or (options.solving.resamples and found.kernel.size > 1)
    )
    if scale == 1:
        return found

    def enlarged(kernel: Kernel) -> Kernel:
        """What a search finds includes the softness of the reduction, which the model has already."""
        large = enlarged_kernel(kernel, scale)
        return large if large.size == 1 or found.resolution else thin(large, _REDUCTION * scale)

    if (grid := found.grid) is not None:
        palette = kernels.stack([enlarged(each) for each in grid.palette])
        y, x = (scale * nodes + (scale - 1) / 2 for nodes in (grid.y, grid.x))
        grid = KernelGrid(palette, y, x, [scale * n for n in grid.size], grid.choice, is_measured=False)
    resolution = found.resolution and scale * found.resolution
    return replace(found, kernel=enlarged(found.kernel), grid=grid, resolution=resolution)
