"""From a user's choice to a prior."""

from typing import Any

from torch import Tensor

from restore.imaging.operators.layout import ROOMY
from restore.imaging.priors.denoiser import Denoiser
from restore.imaging.priors.in_light import IN_LIGHT
from restore.imaging.priors.l1 import Pixels
from restore.imaging.priors.sparse import TV, WAVELET
from restore.imaging.priors.unrolled.weights import shipped_unrolled
from restore.imaging.solve.formulation import Formulation, Prior
from restore.imaging.solve.model import Model


class _Shipped:
    """The shipped unrolled networks, each of which is loaded when it is first needed."""

    layout = ROOMY

    def pose(self, model: Model, weight: Tensor | None) -> Formulation:
        return shipped_unrolled(model.start.shape[1], model.start.device).pose(model, weight)


_NAMED: dict[str, Prior] = {"learned": _Shipped(), "tv": TV, "wavelet": WAVELET, "l1": Pixels()}


def is_in_light(choice: Any, is_volume: bool) -> bool:
    """Whether a scene is solved for as amounts of light. In a volume that gains `tv` and `l1` up to 6 dB."""
    return choice == "roughness" or (is_volume and isinstance(choice, str) and choice in IN_LIGHT)


def prior_for(choice: Any, is_volume: bool = False, keeps_gradients: bool = False) -> Prior:
    """A prior, such as a loaded network, as it is; any other callable as a denoiser; or the one so named."""
    if hasattr(choice, "pose"):
        return choice
    if callable(choice):
        return Denoiser(choice, keeps_gradients)
    return IN_LIGHT[choice] if is_in_light(choice, is_volume) else _NAMED[choice]
