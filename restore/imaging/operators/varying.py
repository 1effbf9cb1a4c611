"""A blur that changes over the frame, as a linear operator with an exact adjoint.

Each pixel sees a blend of a few kernels: y = Σ wᵢ·(kᵢ∗x), with weights that sum to 1. A kernel acts only on
the patch where it has weight (Hirsch et al. 2011), so the cost follows the area, not the count of kernels.
Kernels that are alike are quicker still as their few principal components, each over the whole frame.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache, cached_property, reduce
from typing import Any, NamedTuple, TypeGuard, cast

import numpy as np
import torch
from torch import Tensor
from torch.fft import ifft2, irfft2, rfft2
from torch.nn import functional

from restore.imaging.operators.base import IRREGULAR, Grid, Operator
from restore.imaging.operators.convolution import SMOOTHING, Convolution
from restore.imaging.operators.fourier import (
    column_weights,
    fast_size,
    frequencies,
    laplacian,
    power,
    transfer,
    whole_spectrum,
)
from restore.imaging.operators.shapes import Kernel
from restore.psf.grid import KernelGrid, tents, trimmed

_LEAK = 0.003
"""Where the kernel changes, a little power passes even at the zeros that all the kernels share."""
_MOST_COMPONENTS = 10
"""Each takes one FFT of the frame, and with more the patches are as quick."""
_LONGEST_LOCAL = 48
"""Longer kernels, in pixels, lose up to 1.5 dB to steps by `local_inverse`. Set by hand."""
_SAMPLES = 12
"""Wiener's filters are fitted to those of at most so many kernels."""
Curvature = Callable[[Grid], Tensor]
"""A prior's, as a half-spectrum on a grid of any size. Each sample may have its own."""


class Share(NamedTuple):
    """A kernel of odd sides, and its `weight` on the patch whose first pixel is at `corner`."""

    kernel: Kernel
    corner: tuple[int, int]
    weight: np.ndarray


def shares(grid: KernelGrid, rows: np.ndarray, columns: np.ndarray) -> Iterator[Share]:
    """The patches of the pixels at these `rows` and `columns`: one for each area that a kernel has."""
    from scipy import ndimage  # One kernel need not wait for SciPy.

    down, across = (tents(*each).astype(np.float32) for each in ((grid.y, rows), (grid.x, columns)))
    choice = grid.choice[down.any(0)][:, across.any(0)]
    down, across = down[:, down.any(0)], across[:, across.any(0)]
    for number in np.unique(choice):
        areas = ndimage.label(choice == number, np.ones((3, 3)))[0]
        for label, box in enumerate(ndimage.find_objects(areas), 1):
            sides = down[:, box[0]], across[:, box[1]]
            (top, bottom), (left, right) = (np.flatnonzero(each.any(1))[[0, -1]] for each in sides)
            weight = sides[0][top : bottom + 1] @ (areas[box] == label) @ sides[1][left : right + 1].T
            yield Share(trimmed(grid.palette[number]), (int(top), int(left)), weight)


def _in_frame(grid: KernelGrid) -> np.ndarray:
    """The numbers of the kernels that the frame holds. A tile has only some of its picture's."""
    near = [tents(nodes, np.arange(n)).any(0) for nodes, n in zip((grid.y, grid.x), grid.size, strict=True)]
    return np.unique(grid.choice[np.ix_(*near)]).astype(int)


def local_powers(grid: KernelGrid) -> Iterator[Tensor]:
    """|K̂|² of each kernel that the frame holds, on a whole grid of frequencies that resolves them."""
    kernels = torch.from_numpy(grid.palette[_in_frame(grid)]).float()
    size = [fast_size(max(min(6 * length, 768), 2 * length)) for length in kernels.shape[1:]]
    return (power(torch.fft.fft2(kernel, s=size)) for kernel in kernels)


class Components(NamedTuple):
    """Kernels (count, height, width), and the `amounts` (palette, count) of them that add up to a grid's."""

    kernels: Tensor
    amounts: Tensor


def principal_components(grid: KernelGrid, tolerance: float) -> Components | None:
    """The mean kernel and the fewest changes to it that meet a tolerance, unless those are too many.

    The tolerance is on the error of a blurred photograph, over the size of its gradients. A photograph's
    power falls as 1/|∇̂|², so that is how the frequencies count.
    """
    used = (palette := torch.from_numpy(grid.palette))[_in_frame(grid)]
    size, mean = tuple(fast_size(length + 8) for length in used.shape[1:]), used.mean(0)
    weights = column_weights(size, used) / (math.prod(size) * (laplacian(size, used) + 1e-3)).sqrt()
    own, every = (
        torch.view_as_real(rfft2(each - mean, s=size) * weights).flatten(1) for each in (used, palette)
    )
    powers, directions = (each.flip(-1) for each in torch.linalg.eigh(own @ own.T))
    errors = (directions.square() * powers).flip(1).cumsum(1).flip(1).amax(0)
    if (count := int((errors > tolerance**2).sum())) >= _MOST_COMPONENTS:
        return None
    count |= 1  # With the mean they act in pairs, so one more is free. It may be empty.
    mixtures = (directions[:, :count] * powers[:count].rsqrt().where(powers[:count] > 1e-12, 0)).T
    changes, amounts = torch.tensordot(mixtures, used - mean, 1), every @ (mixtures @ own).T
    return Components(torch.cat([mean[None], changes]), functional.pad(amounts, (1, 0), value=1))


def _wiener(spectrum: Tensor, curvature: Tensor) -> Tensor:
    return spectrum * (power(spectrum) + curvature).reciprocal_()


class _Patch:
    """A share at work. It reads `source` of the padded scene, and adds to `target` of the picture."""

    def __init__(self, share: Share, padding: list[int], like: Tensor) -> None:
        self.weight, spans = like.new_tensor(share.weight), [n - 1 for n in share.kernel.shape]
        sides = list(zip(share.corner, share.weight.shape, spans, padding, strict=True))
        self.target: Any = (..., *(slice(at, at + n) for at, n, _, _ in sides))
        self.source: Any = (..., *(slice(at + p - s // 2, at + p + s // 2 + n) for at, n, s, p in sides))
        self.valid: Any = (..., *(slice(s, s + n) for _, n, s, _ in sides))
        self.read: Any = (..., *(slice(s + n) for _, n, s, _ in sides))
        self.size = tuple(fast_size(n + s, 8) for _, n, s, _ in sides)
        self.transfer = rfft2(like.new_tensor(share.kernel), s=self.size) if any(spans) else None

    def apply(self, scene: Tensor, total: Tensor) -> None:
        part = scene[self.source]
        if self.transfer is not None:
            part = irfft2(rfft2(part, s=self.size).mul_(self.transfer), s=self.size)[self.valid]
        total[self.target].addcmul_(part, self.weight)

    def adjoint(self, image: Tensor, total: Tensor, curvature: Curvature | None = None) -> None:
        """With a `curvature`, Wiener's filter stands for the kernel."""
        part = image[self.target] * self.weight
        if (spectrum := self.transfer) is not None:
            spectrum = spectrum if curvature is None else _wiener(spectrum, curvature(self.size))
            padded = part.new_zeros(*part.shape[:-2], *self.size)
            padded[self.valid] = part
            part = irfft2(rfft2(padded).mul_(spectrum.conj()), s=self.size)[self.read]
        total[self.source].add_(part)


class Varying(Convolution):
    """A `Convolution` whose kernel follows a placed `grid`. The margin has the kernels of the nearest edge.

    No spectrum describes it. `transfer` is that of a typical kernel without its phase, and `bound` is the
    most power that any kernel passes.

    >>> blur = Varying(KernelGrid(np.full((2, 2, 5, 5), 0.04)).placed((40, 40)), (40, 40))
    >>> blur.canvas, round(float(blur(torch.ones(1, 1, *blur.canvas)).mean()), 4)
    ((48, 48), 1.0)
    """

    def __init__(
        self, grid: KernelGrid, frame: tuple[int, ...], boundary: str = "unknown", **layout: Any
    ) -> None:
        super().__init__(grid.at((frame[0] - 1) / 2, (frame[1] - 1) / 2), frame, boundary, **layout)
        self.grid, self._padding = grid, [length // 2 for length in self.kernel.shape]
        # Half of the margin is moved before the frame, so that no patch wraps around.
        self._before = [(total - length) // 2 for total, length in zip(self.canvas, frame, strict=True)]
        self._places = [np.arange(total) - n for total, n in zip(self.canvas, self._before, strict=True)]
        self._reads = [
            torch.arange(-before - padding, total - before + padding, device=self.kernel.device) % total
            for total, before, padding in zip(self.canvas, self._shift, self._padding, strict=True)
        ]
        # ‖K‖² is at most the greatest sum of a row times that of a column.
        gathered = self.adjoint(self.kernel.new_ones(self.frame)).max()
        gain = float(abs(grid.palette).sum((1, 2)).max())
        self.gain, self.is_mean = gain * float(gathered) ** 0.5, gain <= 1 + 1e-9

    @cached_property
    def _patches(self) -> list[_Patch]:
        return [_Patch(share, self._padding, self.kernel) for share in shares(self.grid, *self._places)]

    @property
    def _shift(self) -> list[int]:
        """From the canvas to the patches' own, which has the frame in its middle."""
        return [before - at for before, at in zip(self._before, self.corner, strict=True)]

    def _on_canvas(self, spectrum: Tensor) -> Tensor:
        down, across = frequencies(self.canvas, self.kernel)
        rows, columns = spectrum.shape
        return spectrum.to(self.kernel)[(down * rows).round().long(), (across * columns).round().long()]

    @cached_property
    def transfer(self) -> Tensor:
        total = reduce(torch.add, local_powers(self.grid))
        return self._on_canvas(total / total[0, 0]).sqrt_() + 0j

    @cached_property
    def bound(self) -> Tensor:
        most = functional.pad(reduce(torch.maximum, local_powers(self.grid))[None], (1,) * 4, "circular")
        return self._on_canvas(functional.max_pool2d(most, 3, 1)[0]) + _LEAK

    @cached_property
    def tightness(self) -> float:  # type: ignore[override]
        """A kernel spreads a point over 1/Σk² pixels, and the typical one has the mean of those areas."""
        areas = 1 / (self.grid.palette**2).sum((1, 2))
        return 1 / float(areas[self.grid.choice].mean() * self.bound.mean())

    def around(self, scene: Tensor, adjoint: bool = False) -> Tensor:
        if adjoint:
            return self._spread(scene)
        padded, total = scene.index_select(-2, self._reads[0]), torch.zeros_like(scene)
        padded = padded.gather(-1, self._reads[1].expand(self._padded(scene)))
        for patch in self._patches:
            patch.apply(padded, total)
        return total.roll([-n for n in self._shift], (-2, -1))

    def _spread(self, image: Tensor) -> Tensor:
        return self._by_patches(image, None)

    def _by_patches(self, image: Tensor, curvature: Curvature | None) -> Tensor:
        image, total = image.roll(self._shift, (-2, -1)), image.new_zeros(self._padded(image))
        for patch in self._patches:
            patch.adjoint(image, total, curvature)
        rows = total.new_zeros(*total.shape[:-2], self.canvas[0], total.shape[-1])
        return torch.zeros_like(image).index_add_(
            -1, self._reads[1], rows.index_add_(-2, self._reads[0], total)
        )

    def _padded(self, image: Tensor) -> tuple[int, ...]:
        return *image.shape[:-2], *map(len, self._reads)

    inner_iterations = IRREGULAR + 1
    apply_spectrum, adjoint_spectrum = Operator.apply_spectrum, Operator.adjoint_spectrum

    def gram(self, covariance: Tensor, grid: Grid) -> Tensor | None:
        return covariance * self.bound if grid == self.canvas else None

    def local_inverse(self, image: Tensor, curvature: Curvature) -> Tensor:
        """The half-spectrum of a canvas in which Wiener's filter has undone each place's own kernel."""
        return rfft2(self._by_patches(image, cache(curvature)))

    def rough_inverse(self, data: Tensor) -> Tensor:
        """Only what the blur takes away is filtered, or the filters' errors would grow with the light."""
        picture = self.extend(data)
        if not has_local_inverse(self):
            return picture
        lack = self.local_inverse(
            picture - self.around(picture), lambda size: SMOOTHING * laplacian(size, data)
        )
        return picture + self._pixels(lack)

    def apply(self, scene: Tensor) -> Tensor:
        return self.crop(self.around(scene))

    def adjoint(self, image: Tensor) -> Tensor:
        return self._spread(self.embed(image))


def _far_apart(points: Tensor, most: int) -> list[int]:
    """The numbers of some rows, each of which lies farthest from those before."""
    apart, chosen = torch.cdist(points, points), [0]
    while len(chosen) < min(most, len(points)):
        chosen.append(int(apart[chosen].amin(0).argmax()))
    return chosen


def _mixed(matrix: Tensor, spectra: Tensor) -> Tensor:
    return torch.view_as_complex(torch.tensordot(matrix, torch.view_as_real(spectra), 1))


class LowRank(Varying):
    """A `Varying` blur as the `components` of its kernels, each of which has a weight at every pixel."""

    def __init__(self, components: Components, *grid_and_frame: Any, **layout: Any) -> None:
        self._components = components
        super().__init__(*grid_and_frame, **layout)

    @cached_property
    def _weights(self) -> Tensor:
        """Those of each component on the canvas."""
        amounts, grid = self._components.amounts.to(self.kernel), self.grid
        down, across = (
            self.kernel.new_tensor(tents(nodes, np.roll(places, -shift)))
            for nodes, places, shift in zip((grid.y, grid.x), self._places, self._shift, strict=True)
        )
        return down @ amounts[torch.tensor(grid.choice).long()].movedim(2, 0) @ across.T

    @cached_property
    def _mirrored(self) -> Tensor:
        return transfer(self._components.kernels.to(self.kernel), self.canvas).conj_physical_()

    @cached_property
    def _pairs(self) -> list[tuple[Tensor, Tensor]]:
        """Two components as one complex kernel: its whole spectrum, and the weights of its two parts.

        One complex FFT back to pixels takes little longer than a real one.
        """
        spectra = whole_spectrum(self._mirrored.conj(), self.canvas) / math.prod(self.canvas)
        pairs = zip(spectra[::2], spectra[1::2], self._weights.split(2), strict=True)
        return [(a + 1j * b, torch.view_as_real(torch.complex(*weights))) for a, b, weights in pairs]

    def _blurred(self, spectrum: Tensor) -> Tensor:
        """From a whole spectrum."""
        total = None
        for pair, weights in self._pairs:
            both = torch.view_as_real(ifft2(spectrum * pair, norm="forward"))
            total = both.mul_(weights) if total is None else total.addcmul_(both, weights)
        return torch.add(*cast(Tensor, total).unbind(-1))

    def _weighted(self, image: Tensor, spectra: Tensor) -> Tensor:
        """The half-spectrum of the sum over the components, each weighted and then filtered."""
        total = rfft2(image).mul_(spectra[0])
        for spectrum, weights in zip(spectra[1:], self._weights[1:], strict=True):
            total.addcmul_(rfft2(image * weights), spectrum)
        return total

    @cached_property
    def _samples(self) -> tuple[Tensor, Tensor, Tensor]:
        """The mirrored spectra of unlike kernels, their powers, and the matrix that fits the components."""
        amounts = self._components.amounts[_in_frame(self.grid)]
        amounts = amounts[_far_apart(amounts, _SAMPLES)]
        spectra = _mixed(amounts.to(self.kernel), self._mirrored)[:, None, None]
        return spectra, power(spectra), amounts.pinverse(1e-6).to(self.kernel)

    def local_inverse(self, image: Tensor, curvature: Curvature) -> Tensor:
        """The filters are fitted with the kernels' weights, on the whole canvas: their tails are long."""
        spectra, powers, fit = self._samples
        return self._weighted(image, _mixed(fit, spectra * (powers + curvature(self.canvas)).reciprocal_()))

    def _spread(self, image: Tensor) -> Tensor:
        return self._pixels(self._weighted(image, self._mirrored))

    def around(self, scene: Tensor, adjoint: bool = False) -> Tensor:
        return self._spread(scene) if adjoint else self._blurred(whole_spectrum(rfft2(scene), self.canvas))

    def apply_spectrum(self, spectrum: Tensor) -> Tensor:
        return self.crop(self._blurred(whole_spectrum(spectrum, self.canvas)))

    def adjoint_spectrum(self, data: Tensor) -> Tensor:
        return self._weighted(self.embed(data), self._mirrored)


def has_local_inverse(blur: Operator) -> TypeGuard[Varying]:
    """Whether it is a varying blur that one step by its `local_inverse` comes near to undoing."""
    return isinstance(blur, Varying) and max(blur.grid.palette.shape[1:]) <= _LONGEST_LOCAL


def operator(
    blur: Kernel | KernelGrid, frame: tuple[int, ...], boundary: str, tolerance: float = 0.0, **layout: Any
) -> Convolution:
    """The operator of one kernel or of a placed grid. `layout` is `Convolution`'s keywords.

    A grid's is exact, unless `principal_components` are given a `tolerance`.
    """
    if not isinstance(blur, KernelGrid):
        return Convolution(blur, frame, boundary, **layout)
    if tolerance and (components := principal_components(blur, tolerance)):
        return LowRank(components, blur, frame, boundary, **layout)
    return Varying(blur, frame, boundary, **layout)
