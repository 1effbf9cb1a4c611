"""From a blurred picture and a prior to a problem that any method can solve.

Pictures here are normalised to a contrast near 1, and `level` (B,) is their noise on that scale. Every
constant was chosen on validation photographs with generated kernels.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from restore.imaging.convolution import Convolution
from restore.imaging.fidelity import Fidelity
from restore.imaging.kernels import laplacian
from restore.imaging.sparse_priors import TotalVariation, Wavelet
from restore.imaging.splitting import Denoised, Residual
from restore.imaging.whitened import Whitened
from restore.solvers import Inclusion, Lasso


@dataclass(frozen=True)
class Formulation:
    """A problem and its start. `scene` turns an iterate into the picture on the whole canvas.

    A sample is solved once its residual is within `tolerance` (B,), or has fallen to `share` of its first.
    """

    problem: Inclusion
    start: Tensor
    scene: Callable[[Tensor], Tensor]
    tolerance: Tensor
    share: float = 0.0


@dataclass(frozen=True)
class Law:
    """A setting that follows the noise: `value` at a level of 0.01, times a `power` of the ratio."""

    value: float
    power: float

    def __call__(self, level: Tensor) -> Tensor:
        return self.value * (level / 0.01) ** self.power


@dataclass(frozen=True)
class Sparse:
    """The settings of a classical prior."""

    kind: type[TotalVariation] | type[Wavelet]
    weight: Law
    smoothing: float
    coupled_share: float
    """Channels that share their edges need less weight each."""


SPARSE = {
    "tv": Sparse(TotalVariation, Law(0.00078, 1.46), 0.008, 0.9),
    "wavelet": Sparse(Wavelet, Law(0.00125, 1.46), 0.0055, 0.72),
}
SPARSE_TOLERANCE = Law(2.2e-4, 0.75)
FIRST_GUESS = Law(2.5, 0.8)
"""The weight on ‖∇x‖² in the start. A smooth start leaves no ripples for the iterations to remove."""
DENOISER_TOLERANCE, DENOISER_SHARE = Law(0.003, 0.45), 0.38
"""The picture N(x) has settled by then. What is left of the residual is a slow drift that N hardly sees."""
LEAST_WEIGHT = 1e-8
"""With less, the change of variables would divide by zero where the kernel passes nothing."""
L1_WEIGHT = Law(0.001, 1.0)
L1_TOLERANCE = Law(0.0022, 1.0)
"""Loose on purpose: on pixels the ℓ1 solution is noisier than the iterates on the way to it."""


def _column(values: Tensor) -> Tensor:
    return values.view(-1, 1, 1, 1)


def sparse(name: str, data: Fidelity, level: Tensor, weight: float | None) -> Formulation:
    """The `tv` or `wavelet` problem. It starts from a mild Wiener estimate."""
    settings, blur = SPARSE[name], data.blur
    # A thin kernel lets more noise into the solution than a soft one.
    strength = (
        settings.weight(level)
        * data.passed**0.45
        * (1.0 if data.image.shape[1] == 1 else settings.coupled_share)
    )
    if weight is not None:
        strength = torch.full_like(level, max(weight, LEAST_WEIGHT))
    prior = settings.kind(_column(strength), settings.smoothing)
    stiffness = torch.addcmul(data.power, _column(FIRST_GUESS(level)), laplacian(blur.canvas, level))
    start = torch.fft.rfft2(blur.extend(data.image)).mul_(data.back).mul_(stiffness.reciprocal_())
    operator = Whitened(data, prior, start)
    return Formulation(Inclusion(operator), operator.origin(), operator.scene, SPARSE_TOLERANCE(level))


def denoised(prior: Residual, data: Fidelity, level: Tensor, guess: Tensor) -> Formulation:
    """The problem whose prior is a denoiser, started from an earlier estimate of the scene."""
    operator = Denoised(data, prior, guess)
    tolerance = DENOISER_TOLERANCE(level) * guess[0].numel() ** 0.5
    return Formulation(
        Inclusion(operator), torch.zeros_like(guess), operator.scene, tolerance, DENOISER_SHARE
    )


def lasso(blur: Convolution, image: Tensor, level: Tensor, weight: float | None) -> Formulation:
    """The papers' problem, ½‖k∗x − y‖² + λ‖x‖₁ on pixels, started at the blurred picture."""
    penalty = _column(L1_WEIGHT(level)) if weight is None else weight
    problem = Lasso(blur, image, penalty, lipschitz=blur.gain**2)
    return Formulation(
        problem, blur.extend(image), lambda x: x, L1_TOLERANCE(level) * image[0].numel() ** 0.5
    )
