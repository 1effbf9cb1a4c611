"""From a user's choice to a prior."""

from typing import Any

from torch import Tensor

from restore.errors import UsageError
from restore.imaging.model import Model
from restore.imaging.priors.cascade.designs import finest_kind_of
from restore.imaging.priors.cascade.stages import LAYOUT
from restore.imaging.priors.denoiser import Denoiser
from restore.imaging.priors.l1 import Pixels
from restore.imaging.priors.pointwise import MAGNITUDE, ROUGHNESS
from restore.imaging.priors.protocol import ConvolutionPrior, Prior
from restore.imaging.priors.tv import TV
from restore.imaging.priors.wavelet import WAVELET
from restore.imaging.priors.weights import shipped_cascade, shipped_unrolled
from restore.imaging.problem.data_term import DataTerm
from restore.imaging.problem.formulation import Conditions, Formulation


class _Shipped:
    """The shipped cascades, each of which is loaded when it is first needed."""

    layout = LAYOUT

    def formulate(self, data: DataTerm, conditions: Conditions, weight: float | None) -> Formulation:
        kind = finest_kind_of(data.image.shape[1], conditions.is_noisy, conditions.is_doubtful)
        return shipped_cascade(kind, data.image.device).formulate(data, conditions, weight)


_NAMED: dict[str, ConvolutionPrior] = {"learned": _Shipped(), "tv": TV, "wavelet": WAVELET, "l1": Pixels()}


def prior_for(choice: Any) -> ConvolutionPrior:
    """A prior, such as a loaded network, as it is; any other callable as a denoiser; or the one so named."""
    if hasattr(choice, "formulate"):
        return choice
    return Denoiser(choice) if callable(choice) else _NAMED[choice]


class _ShippedUnrolled:
    """The shipped unrolled networks, each of which is loaded when it is first needed."""

    def pose(self, model: Model, weight: Tensor | None) -> Formulation:
        return shipped_unrolled(model.start.shape[1], model.start.device).pose(model, weight)


_GENERAL: dict[str, Prior] = {
    "learned": _ShippedUnrolled(),
    "tv": TV,
    "wavelet": WAVELET,
    "l1": MAGNITUDE,
    "roughness": ROUGHNESS,
}


def general_prior_for(choice: Any) -> Prior:
    """The same among the priors that take any model."""
    if hasattr(choice, "pose"):
        return choice
    if hasattr(choice, "formulate"):
        raise UsageError("these weights know only convolutions: give them to deblur, or use prior='learned'")
    return Denoiser(choice) if callable(choice) else _GENERAL[choice]


def takes_models(choice: Any) -> bool:
    """Whether `deblur` hands this prior a `Model`, and no convolution's data term."""
    return hasattr(choice, "pose") and not hasattr(choice, "formulate")
