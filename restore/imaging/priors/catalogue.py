"""From a user's choice to a prior."""

from typing import Any

from restore.imaging.priors.cascade.designs import finest_kind_of
from restore.imaging.priors.cascade.stages import LAYOUT
from restore.imaging.priors.denoiser import Denoiser
from restore.imaging.priors.l1 import Pixels
from restore.imaging.priors.protocol import Prior
from restore.imaging.priors.tv import TV
from restore.imaging.priors.wavelet import WAVELET
from restore.imaging.priors.weights import shipped_cascade
from restore.imaging.problem.data_term import DataTerm
from restore.imaging.problem.formulation import Conditions, Formulation


class _Shipped:
    """The shipped cascades, each of which is loaded when it is first needed."""

    layout = LAYOUT

    def formulate(self, data: DataTerm, conditions: Conditions, weight: float | None) -> Formulation:
        kind = finest_kind_of(data.image.shape[1], conditions.is_noisy, conditions.is_doubtful)
        return shipped_cascade(kind, data.image.device).formulate(data, conditions, weight)


_NAMED: dict[str, Prior] = {"learned": _Shipped(), "tv": TV, "wavelet": WAVELET, "l1": Pixels()}


def prior_for(choice: Any) -> Prior:
    """A prior, such as a loaded network, as it is; any other callable as a denoiser; or the one so named."""
    if hasattr(choice, "formulate"):
        return choice
    return Denoiser(choice) if callable(choice) else _NAMED[choice]
