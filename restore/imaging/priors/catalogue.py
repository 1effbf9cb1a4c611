"""From a user's choice to a prior."""

from typing import Any

from torch import Tensor

from restore.errors import UsageError
from restore.imaging.priors.denoiser import Denoiser
from restore.imaging.priors.l1 import Pixels
from restore.imaging.priors.protocol import Prior
from restore.imaging.priors.roughness import ROUGHNESS
from restore.imaging.priors.tv import TV
from restore.imaging.priors.wavelet import WAVELET
from restore.imaging.priors.weights import shipped_unrolled
from restore.imaging.solve.formulation import Formulation
from restore.imaging.solve.model import Model


class _Shipped:
    """The shipped unrolled networks, each of which is loaded when it is first needed."""

    def pose(self, model: Model, weight: Tensor | None) -> Formulation:
        return shipped_unrolled(model.start.shape[1], model.start.device).pose(model, weight)


_NAMED = {"learned": _Shipped(), "tv": TV, "wavelet": WAVELET, "l1": Pixels(), "roughness": ROUGHNESS}


def prior_for(choice: Any, keeps_gradients: bool = False) -> Any:
    """A prior, such as a loaded network, as it is; any other callable as a denoiser; or the one so named."""
    if hasattr(choice, "pose") or hasattr(choice, "formulate"):
        return choice
    return Denoiser(choice, keeps_gradients) if callable(choice) else _NAMED[choice]


def general_prior_for(choice: Any) -> Prior:
    """The same for any operator, with gradients."""
    if choice == "l1":
        return Pixels(is_exact=True)
    if not hasattr(prior := prior_for(choice, keeps_gradients=True), "pose"):
        raise UsageError("these weights know only convolutions: give them to deblur, or use prior='learned'")
    return prior
