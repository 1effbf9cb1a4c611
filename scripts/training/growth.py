"""Make a specialist out of a smaller cascade. With as many stages, it gives the same pictures of its kind."""

import torch
from torch import Tensor

from restore.imaging.priors.legacy.cascade.designs import GENERAL_PLANS, HEIRS, SPECIALISTS
from restore.imaging.priors.legacy.cascade.prior import Cascade

_PLANS = GENERAL_PLANS | {heir: GENERAL_PLANS[kind] for kind, heir in HEIRS.items()}


def _widen(new: Tensor, old: Tensor) -> None:
    """New outputs keep their random weights, and old outputs ignore new inputs."""
    new[: len(old)] = 0
    new[tuple(map(slice, old.shape))] = old


@torch.no_grad()
def specialised(parent: Cascade, kind: str) -> Cascade:
    specialist, small = Cascade(SPECIALISTS[kind]), parent.design
    large, plan = specialist.design, small.plans[0] if small.kind else _PLANS[kind]
    # A longer plan repeats stages.
    stages = torch.linspace(0, len(plan) - 1, large.length).round().long()
    for new, old in dict(zip(large.plans[0], (plan[stage] for stage in stages), strict=True)).items():
        for pair in zip(specialist.stages[new].parameters(), parent.stages[old].parameters(), strict=True):
            _widen(*pair)
    _widen(specialist.maps.weight, parent.maps.weight)
    specialist.condition[0].load_state_dict(parent.condition[0].state_dict())
    specialist.laws.copy_(parent.laws[places := small.places(plan).start + stages])
    # These hold the fine features' rows and then the coarse ones'.
    for wide, narrow in (
        *zip(specialist.condition[2].parameters(), parent.condition[2].parameters(), strict=True),
        (specialist.keep.T, parent.keep[places].T),
        (specialist.bias.T, parent.bias[places].T),
    ):
        wide[: small.fine], wide[large.fine :] = narrow[: small.fine], narrow[small.fine :]
    return specialist
