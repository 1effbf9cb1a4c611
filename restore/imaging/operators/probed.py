"""Operators that state no structure, such as a user's: check them, and measure what the solve needs."""

from collections.abc import Callable

import torch
from torch import Tensor

from restore.errors import RestoreError, UsageError
from restore.imaging.operators.base import REGULAR, UNSTRUCTURED, Grid, Operator
from restore.imaging.operators.fourier import power

_PROBES = 3
"""So many draws of noise measure an operator."""
_POWER_STEPS = 10
"""The iterations of the power method that bounds its norm."""
_FLOOR = 1e-4
"""The least share of its greatest gain that any frequency is taken to have."""
_EXACT = 1e-3
"""An operator is circulant if all probes agree on its gains to within this share of the greatest."""
_SAFETY = 1.1
"""The power method's estimate is raised by this factor, since it falls short."""
_LINEAR_ERROR = 1e-3
"""Doubling a scene and turning its sign is exact in any precision, but the order of a sum may vary."""
_ADJOINT_ERROR = 0.02
"""Interpolating back-projections are adjoints to about a percent, which does no harm."""


def white_noise(like: Tensor, seed: int) -> Tensor:
    """The same draw on any device, which leaves torch's own generator as it was."""
    generator = torch.Generator().manual_seed(seed)
    return torch.randn(like.shape, generator=generator, dtype=torch.float32, device="cpu").to(like)


def _called(function: Callable[[Tensor], Tensor], values: Tensor, name: str) -> Tensor:
    given = f"shape {tuple(values.shape)}"
    try:
        answer = function(values)
    except (RestoreError, torch.OutOfMemoryError):
        raise
    except (RuntimeError, ValueError, IndexError, TypeError) as error:
        said = " ".join(str(error).split())[:200]
        raise UsageError(f"the operator's {name} failed on {given} ({said}): make it fit y") from error
    if not isinstance(answer, Tensor):
        raise UsageError(f"the operator's {name} returned a {type(answer).__name__}: return a tensor")
    if not answer.isfinite().all():
        raise UsageError(f"the operator's {name} returned NaN or infinity for finite values: check it")
    return answer.detach()


def checked_scene_shape(
    apply: Callable[[Tensor], Tensor], adjoint: Callable[[Tensor], Tensor], data: Tensor
) -> Grid:
    """The shape of the scenes for `data`, once the pair has passed the dot-product test."""
    probe = white_noise(data, 0)
    back = _called(adjoint, probe, "adjoint")
    if not 3 <= back.ndim <= 5 or len(back) != len(data) or back.is_complex():
        raise UsageError(
            f"the operator's adjoint returned {back.dtype} of shape {tuple(back.shape)} for y of shape "
            f"{tuple(data.shape)}: return real scenes (B, C, ...) of 1 to 3 sides"
        )
    size = back.square().mean().sqrt()
    # A scene that leans toward the back-projection makes both products large, so that their ratio tells.
    scene = (back / size.where(size > 0, 1) + white_noise(back, 1)).to(data.dtype)
    seen = _called(apply, scene, "apply")
    if seen.shape != data.shape:
        raise UsageError(
            f"the operator returns shape {tuple(seen.shape)} but y has shape {tuple(data.shape)}: "
            "make them agree"
        )
    if (_called(apply, -2 * scene, "apply") + 2 * seen).norm() > _LINEAR_ERROR * seen.norm():
        raise UsageError(
            "the operator is not linear: take any offset off y, and leave out any clipping or curve"
        )
    if not size > 0:
        raise UsageError("the operator's adjoint returns only zeros, so y says nothing of a scene: check it")
    forward, backward = float((seen * probe).sum()), float((scene * back).sum())
    if abs(forward - backward) > _ADJOINT_ERROR * abs(backward):
        raise UsageError(
            f"the operator's adjoint is not the adjoint of its apply: <Ax, y> is {forward:.4g} but "
            f"<x, A*y> is {backward:.4g}; mend it, or take it from torch.func.vjp"
        )
    return tuple(back.shape)


class Probed(Operator):
    """A pair of functions over their `gain`, for scenes `like` this one, with a measured `gram`.

    Each frequency gets the length of its row of AᵀA, which is exact for a convolution, times the least
    factor that makes the result a bound on AᵀA. Gradients flow through all of it.
    """

    inner_iterations = UNSTRUCTURED

    def __init__(
        self, apply: Callable[[Tensor], Tensor], adjoint: Callable[[Tensor], Tensor], like: Tensor
    ) -> None:
        self._apply, self._adjoint, self.domain = apply, adjoint, tuple(like.shape[2:])
        self.gain = like.new_ones(())
        # Every sample gets the same probes, and so what it would get alone.
        probes = (self._spectrum(white_noise(like[:1], seed)).sgn() for seed in range(_PROBES))
        rows = torch.stack([self._normal(probe.repeat_interleave(len(like), 0)) for probe in probes])
        peak = rows.abs().amax((0, 2, *self.axes), keepdim=True)[0]
        spectrum = (power(rows / peak).mean(0).amax(1, keepdim=True) + _FLOOR**2).sqrt()
        sizes = (rows.detach() / peak).abs()
        if (
            sizes.amax((0, 2)) - sizes.amin((0, 2))
        ).max() < _EXACT:  # It is a convolution, or samples a spectrum.
            self._bound, self.inner_iterations = spectrum, REGULAR
        else:
            self._bound = spectrum * (_SAFETY * self._excess(spectrum * peak, rows[0] / peak))
        self.gain = peak.sqrt().flatten()

    def _spectrum(self, scene: Tensor) -> Tensor:
        return torch.fft.rfftn(scene, dim=self.axes)

    def _normal(self, spectrum: Tensor) -> Tensor:
        return self.adjoint_spectrum(self.apply_spectrum(spectrum))

    def _excess(self, spectrum: Tensor, start: Tensor) -> Tensor:
        """The greatest eigenvalue of AᵀA against that circulant, by the power method."""
        root, vector = spectrum.rsqrt(), start
        for _ in range(_POWER_STEPS):
            vector = self._normal(vector * (root / self._length(vector))) * root
        return self._length(vector)

    def _length(self, spectrum: Tensor) -> Tensor:
        return (power(spectrum).sum((1, *self.axes), keepdim=True) + 1e-30).sqrt()

    def scaled(self, values: Tensor) -> Tensor:
        """Each sample over its gain."""
        return values / self.gain.view(-1, *[1] * (values.ndim - 1))

    def apply(self, scene: Tensor) -> Tensor:
        return self.scaled(self._apply(scene).to(scene.dtype))

    def adjoint(self, data: Tensor) -> Tensor:
        return self.scaled(self._adjoint(data).to(data.dtype))

    def gram(self, covariance: Tensor, grid: Grid) -> Tensor:
        return covariance * self._bound
