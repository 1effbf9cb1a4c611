"""Settings that follow the noise."""

from dataclasses import dataclass
from typing import Any

from torch import Tensor


@dataclass(frozen=True)
class Law:
    """`value` at a noise level of 0.01, times a `power` of the ratio."""

    value: float
    power: float

    def __call__(self, level: Tensor) -> Tensor:
        return self.value * (level / 0.01) ** self.power

    def level_for(self, value: Any) -> Any:
        """The noise level, a number or a tensor as `value` is, at which the law gives that."""
        return 0.01 * (value / self.value) ** (1 / self.power)


NETWORK_WEIGHT = Law(0.01, 1.15)
"""A network sets its own weights from the noise. A user's weight stands for a noise level by this law."""
