"""The parameters of a method: sequences in k, and the ranges they must stay in."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, TypeAlias, cast

from restore.errors import UsageError

Schedule: TypeAlias = float | Callable[[int], float]
"""A sequence, given as a function of the iteration k = 1, 2, ... or as a constant."""


@dataclass(frozen=True)
class Decay:
    """The sequence `scale / (k + shift) ** power`. Unlike a lambda it prints, compares and pickles.

    >>> Decay(100, power=2)(9)
    1.0
    """

    scale: float = 1.0
    power: float = 1.0
    shift: float = 1.0

    def __call__(self, k: int) -> float:
        return number(self.scale / (k + self.shift) ** self.power)


def plain(value: Any) -> float:
    """A number's or a tensor's value, with no gradient."""
    return float(value.item() if is_learned(value) else value)


def is_learned(value: object) -> bool:
    """Whether a parameter is a tensor of one real number, through which gradients may flow."""
    return (
        hasattr(value, "requires_grad")
        and cast(Any, value).numel() == 1
        and not cast(Any, value).is_complex()
    )


def number(value: Any) -> float:
    """A float, except that a tensor stays one, of no axes, and then serves wherever a float does."""
    return cast(float, value.reshape(())) if is_learned(value) else float(value)


def term(schedule: Schedule, k: int) -> float:
    """The k-th term of a sequence."""
    return number(schedule(k) if callable(schedule) else schedule)


@dataclass(frozen=True)
class Interval:
    """An admissible range, written as in print.

    >>> 1 in Interval("(0, 1]"), 0 in Interval("(0, 1]")
    (True, False)
    """

    text: str

    @property
    def ends(self) -> tuple[float, float]:
        low, high = map(float, self.text[1:-1].split(","))
        return low, high

    def __contains__(self, value: object) -> bool:
        if isinstance(value, bool) or not isinstance(value, Real):
            return False
        (low, high), given = self.ends, float(value)
        above = given >= low if self.text[0] == "[" else given > low
        below = given <= high if self.text[-1] == "]" else given < high
        return above and below

    def require(self, value: object, what: str) -> None:
        """Raise a UsageError about `what` unless the value lies in the range."""
        if value not in self:
            raise UsageError(f"{what} is {value!r}; choose a number in {self.text}")


POSITIVE = Interval("(0, inf)")
NON_NEGATIVE = Interval("[0, inf)")


def constant(default: float | None, admissible: str) -> Any:
    """Declare a method's parameter that is one number. A default of None stands for an automatic choice."""
    return field(default=default, metadata={"range": Interval(admissible), "sequence": False})


def sequence(default: Schedule | None, admissible: str) -> Any:
    """Declare a method's parameter that is a number or a function of k."""
    return field(default=default, metadata={"range": Interval(admissible), "sequence": True})


def summable_cap() -> Any:
    """Declare the bound on the length of an inertial move. `math.inf` lifts it and saves a norm."""
    return sequence(Decay(1e4, power=2), "[0, inf]")
