"""From a user's choice to a prior."""

from typing import Any

from torch import Tensor

from restore.imaging.operators.layout import ROOMY
from restore.imaging.priors.denoiser import Denoiser
from restore.imaging.priors.l1 import Pixels
from restore.imaging.priors.roughness import Roughness
from restore.imaging.priors.sparse import TV, WAVELET
from restore.imaging.priors.weights import shipped_unrolled
from restore.imaging.solve.formulation import Formulation, Prior
from restore.imaging.solve.model import Model


class _Shipped:
    """The shipped unrolled networks, each of which is loaded when it is first needed."""

    layout = ROOMY

    def pose(self, model: Model, weight: Tensor | None) -> Formulation:
        return shipped_unrolled(model.start.shape[1], model.start.device).pose(model, weight)


NAMED: dict[str, Prior] = {"learned": _Shipped(), "tv": TV, "wavelet": WAVELET, "l1": Pixels(), "roughness": Roughness()}


def prior_for(choice: Any, keeps_gradients: bool = False) -> Prior:
    """A prior, such as a loaded network, as it is; any other callable as a denoiser; or the one so named."""
    if hasattr(choice, "pose"):
        return choice
    return Denoiser(choice, keeps_gradients) if callable(choice) else NAMED[choice]
