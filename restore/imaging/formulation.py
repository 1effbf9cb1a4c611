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
from restore.imaging.laws import Law
from restore.imaging.sparse_priors import TotalVariation, Wavelet
from restore.imaging.splitting import Denoised, Residual
from restore.imaging.staged import Staged
from restore.imaging.starts import QUICK, first_guess
from restore.imaging.whitened import Whitened
from restore.solvers import Inclusion, Lasso


@dataclass(frozen=True)
class Formulation:
    """A problem and its start. `scene` turns an iterate into the picture on the whole canvas.

    A sample is solved once its residual is within `tolerance` (B,), or has fallen to `share` of its first.
    If there are `stages`, that is asked of the last.
    """

    problem: Inclusion
    start: Tensor
    scene: Callable[[Tensor], Tensor]
    tolerance: Tensor
    share: float = 0.0
    stages: Staged | None = None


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
SPARSE_TOLERANCE = Law(5.5e-4, 0.85)
_USUAL_KERNEL = 30
DENOISER_TOLERANCE, DENOISER_SHARE = Law(0.003, 0.45), 0.38
"""The picture N(x) has settled by then. What is left of the residual is a slow drift that N hardly sees."""
STAGED_SHARE = 0.1
STAGED_WEIGHT = Law(0.01, 1.15)
"""The learned prior sets its own weights from the noise, so a user's weight stands for a noise level."""
LEAST_WEIGHT = 1e-8
"""With less, the change of variables would divide by zero where the kernel passes nothing."""
L1_WEIGHT = Law(0.001, 1.0)
L1_TOLERANCE = Law(0.0022, 1.0)
"""Loose on purpose: on pixels the ℓ1 solution is noisier than the iterates on the way to it."""


def _column(values: Tensor) -> Tensor:
    return values.view(-1, 1, 1, 1)


def sparse(name: str, data: Fidelity, level: Tensor, weight: float | None) -> Formulation:
    """The `tv` or `wavelet` problem."""
    settings = SPARSE[name]
    # A thin kernel lets more noise into the solution than a soft one.
    strength = (
        settings.weight(level)
        * data.passed**0.45
        * (1.0 if data.image.shape[1] == 1 else settings.coupled_share)
    )
    if weight is not None:
        strength = torch.full_like(level, max(weight, LEAST_WEIGHT))
    prior = settings.kind(_column(strength), settings.smoothing)
    operator = Whitened(data, prior, first_guess(data, level, QUICK))
    # With little noise or a long kernel the border is slow to settle, though its residual is small.
    tolerance = SPARSE_TOLERANCE(level) * (level / 0.01).clamp(0.3, 1)
    tolerance *= min(1, _USUAL_KERNEL / max(data.blur.kernel.shape))
    return Formulation(Inclusion(operator), operator.origin(), operator.scene, tolerance)


def denoised(prior: Residual, data: Fidelity, level: Tensor, guess: Tensor) -> Formulation:
    """The problem whose prior is a denoiser, started from an earlier estimate of the scene."""
    operator = Denoised(data, prior, guess)
    tolerance = DENOISER_TOLERANCE(level) * guess[0].numel() ** 0.5
    return Formulation(
        Inclusion(operator), torch.zeros_like(guess), operator.scene, tolerance, DENOISER_SHARE
    )


def staged(operator: Staged) -> Formulation:
    """The learned prior's problem. Its tolerance is only there for a residual that starts near 0."""
    tolerance = 1e-3 * operator.unit.flatten() * operator.start[0].numel()
    return Formulation(Inclusion(operator), operator.start, operator.scene, tolerance, STAGED_SHARE, operator)


def lasso(blur: Convolution, image: Tensor, level: Tensor, weight: float | None) -> Formulation:
    """The papers' problem, ½‖k∗x − y‖² + λ‖x‖₁ on pixels, started at the blurred picture."""
    penalty = _column(L1_WEIGHT(level)) if weight is None else weight
    problem = Lasso(blur, image, penalty, lipschitz=blur.gain**2)
    return Formulation(
        problem, blur.extend(image), lambda x: x, L1_TOLERANCE(level) * image[0].numel() ** 0.5
    )
