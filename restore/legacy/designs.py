"""The shapes of the cascades, and the kind of picture that each is for."""

from typing import NamedTuple

Plan = tuple[int, ...]
"""The order in which a picture passes through a cascade's networks."""
QUICK: Plan = (0, 1, 3)
FULL: Plan = (0, 1, 2, 1, 2, 3)
DEEP: Plan = (0, 1, 2, 1, 2, 1, 2, 1, 2, 3)
UNTIED: Plan = (0, 1, 2, 1, 2, 3, 4, 3, 4, 5)
"""`DEEP`, with networks of its own for the second half."""


def kind_of(channels: int, is_noisy: bool, has_mismatch: bool) -> str:
    """Many stages follow noisy data more closely, which is worth nothing where the model is in mismatch."""
    if channels != 3:
        return "grey"
    return "noisy" if is_noisy and not has_mismatch else "colour"


class Design(NamedTuple):
    """A cascade for one `kind` of picture, or with None for all.

    `fine` is the width at half resolution. `inner` are those inside each network's two blocks, which take
    most of the time.
    """

    kind: str | None
    fine: int
    inner: tuple[tuple[int, int], ...]
    plans: tuple[Plan, ...]

    @property
    def length(self) -> int:
        """The stages of all its plans."""
        return sum(map(len, self.plans))

    def places(self, plan: Plan) -> slice:
        """The rows of a plan, among those of all plans."""
        first = sum(map(len, self.plans[: self.plans.index(plan)]))
        return slice(first, first + len(plan))

    def plan_for(self, channels: int, is_noisy: bool, has_mismatch: bool) -> Plan:
        if self.kind:
            return self.plans[0]
        return QUICK if has_mismatch else GENERAL_PLANS[kind_of(channels, is_noisy, has_mismatch)]


GENERAL_PLANS = {"colour": QUICK, "grey": FULL, "noisy": DEEP}
GENERAL = Design(None, 32, ((24, 48), (24, 48), (32, 64), (24, 32)), tuple(GENERAL_PLANS.values()))
SPECIALISTS = {
    "grey": Design("grey", 32, ((32, 64),) * 6, (tuple(range(6)),)),
    "colour": Design("colour", 32, ((32, 64), (32, 64), (32, 48)), (tuple(range(3)),)),
    "noisy": Design("noisy", 48, ((32, 64),) * 4, (DEEP,)),
    "clean": Design("clean", 32, ((32, 64),) * 3 + ((32, 48),), (tuple(range(4)),)),
    "deep": Design("deep", 48, ((32, 64),) * 6, (UNTIED,)),
}


def design_with(places: int, networks: int) -> Design:
    """The design whose plans have so many stages in all, and so many networks."""
    designs = {(each.length, len(each.inner)): each for each in (GENERAL, *SPECIALISTS.values())}
    return designs[places, networks]
