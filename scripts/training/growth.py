"""Make a specialist out of a general cascade, such that it gives the same pictures of its kind."""

import torch
from torch import Tensor

from restore.imaging.priors.cascade.designs import GENERAL, GENERAL_PLANS, SPECIALISTS
from restore.imaging.priors.cascade.prior import Cascade


def _widen(new: Tensor, old: Tensor) -> None:
    """New outputs keep their random weights, and old outputs ignore new inputs."""
    new[: len(old)] = 0
    new[tuple(map(slice, old.shape))] = old


@torch.no_grad()
def specialised(general: Cascade, kind: str) -> Cascade:
    specialist, plan = Cascade(SPECIALISTS[kind]), GENERAL_PLANS[kind]
    for new, old in dict(zip(specialist.design.plans[0], plan, strict=True)).items():
        for pair in zip(specialist.stages[new].parameters(), general.stages[old].parameters(), strict=True):
            _widen(*pair)
    _widen(specialist.maps.weight, general.maps.weight)
    specialist.condition[0].load_state_dict(general.condition[0].state_dict())
    specialist.laws.copy_(general.laws[places := GENERAL.places(plan)])
    # These hold the fine features' rows and then the coarse ones'.
    for wide, narrow in (
        *zip(specialist.condition[2].parameters(), general.condition[2].parameters(), strict=True),
        (specialist.keep.T, general.keep[places].T),
        (specialist.bias.T, general.bias[places].T),
    ):
        wide[: GENERAL.fine], wide[specialist.design.fine :] = narrow[: GENERAL.fine], narrow[GENERAL.fine :]
    return specialist
