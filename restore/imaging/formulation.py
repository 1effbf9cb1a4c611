"""From a blurred picture and a prior to a problem that any method can solve.

Pictures here are normalised to a contrast near 1, and `level` (B,) is their noise on that scale. Every constant
was chosen on validation photographs with generated kernels.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from restore.imaging.convolution import Convolution
from restore.imaging.fidelity import Fidelity
from restore.imaging.kernels import laplacian
from restore.imaging.sparse_priors import TotalVariation, Wavelet
from restore.imaging.whitened import Prior, Whitened
from restore.solvers import Inclusion, Lasso


@dataclass(frozen=True)
class Formulation:
    """A problem and its start. `scene` turns an iterate into the picture on the whole canvas.

    A sample is solved once its residual is within `tolerance` (B,).
    """

    problem: Inclusion
    start: Tensor
    scene: Callable[[Tensor], Tensor]
    tolerance: Tensor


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


SPARSE = {
    "tv": Sparse(TotalVariation, Law(0.00078, 1.5), 0.015),
    "wavelet": Sparse(Wavelet, Law(0.00092, 1.5), 0.0055),
}
SPARSE_TOLERANCE = Law(2.2e-4, 0.8)
COUPLED_SHARE = 0.72
"""Channels that share their edges need less weight each."""
FIRST_GUESS = Law(0.65, 0.8)
"""The weight on ‖∇x‖² in the start. A smooth start leaves no ripples for the iterations to remove."""
DENOISER_TOLERANCE = Law(0.1, 1.0)
LEAST_WEIGHT = 1e-8
"""With less, the change of variables would divide by zero where the kernel passes nothing."""
L1_WEIGHT = Law(0.001, 1.0)
L1_TOLERANCE = Law(0.1, 1.0)


def _column(values: Tensor) -> Tensor:
    return values.view(-1, 1, 1, 1)


def sparse(name: str, data: Fidelity, level: Tensor, weight: float | None) -> Formulation:
    """The `tv` or `wavelet` problem. It starts from a mild Wiener estimate."""
    settings, blur = SPARSE[name], data.blur
    strength = settings.weight(level) * (1.0 if data.image.shape[1] == 1 else COUPLED_SHARE)
    if weight is not None:
        strength = torch.full_like(level, max(weight, LEAST_WEIGHT))
    prior = settings.kind(_column(strength), settings.smoothing)
    stiffness = torch.addcmul(data.power, _column(FIRST_GUESS(level)), laplacian(blur.canvas, level))
    start = torch.fft.rfft2(blur.extend(data.image)).mul_(data.back).mul_(stiffness.reciprocal_())
    operator = Whitened(data, prior, start)
    return Formulation(Inclusion(operator), operator.origin(), operator.scene, SPARSE_TOLERANCE(level))


def denoised(prior: Prior, data: Fidelity, level: Tensor, guess: Tensor) -> Formulation:
    """The problem with the term μ(x − N(x)). It starts as if N had returned `guess`.

    The solution x fits the data, noise included, so the picture is N(x).
    """
    spectrum = torch.fft.rfft2(guess)
    operator = Whitened(data, prior, spectrum - data.gradient(spectrum) / (data.power + prior.weight))

    def scene(u: Tensor) -> Tensor:
        x = operator.scene(u)
        return x - prior(x)

    return Formulation(Inclusion(operator), operator.origin(), scene, DENOISER_TOLERANCE(level))


def lasso(blur: Convolution, image: Tensor, level: Tensor, weight: float | None) -> Formulation:
    """The papers' problem, ½‖k∗x − y‖² + λ‖x‖₁ on pixels, started at the blurred picture."""
    penalty = _column(L1_WEIGHT(level)) if weight is None else weight
    problem = Lasso(blur, image, penalty, lipschitz=blur.gain**2)
    return Formulation(
        problem, blur.extend(image), lambda x: x, L1_TOLERANCE(level) * image[0].numel() ** 0.5
    )
