"""Settings that follow the noise."""

from dataclasses import dataclass
from typing import Any

from torch import Tensor

BANDWIDTH_OF_SHAKE = 0.03
"""The share of white noise's power that a typical shake passes. The weights' laws were fitted with it."""
BANDWIDTH_POWER = 0.45
"""A penalty's weight grows as this power of the operator's bandwidth, since a thin kernel lets more noise
into the solution than a soft one. Chosen on validation photographs."""


@dataclass(frozen=True)
class Law:
    """`value` at a sigma of 0.01, times a `power` of the ratio."""

    value: float
    power: float

    def __call__(self, sigma: Any) -> Any:
        return self.value * (sigma / 0.01) ** self.power

    def sigma_for(self, value: Tensor) -> Tensor:
        """The sigma at which the law gives this."""
        return 0.01 * (value / self.value) ** (1 / self.power)


NETWORK_WEIGHT = Law(0.01, 1.15)
"""A network sets its own weights from the noise. A user's weight stands for a sigma by this law."""
TV_WEIGHT = Law(0.00078, 1.46)
"""That of total variation under a typical shake, at a contrast of 1. Chosen on validation photographs."""


def usual_weight(sigma: float, mtf2: Tensor) -> Tensor:
    """That of total variation under a kernel with this squared MTF."""
    return TV_WEIGHT(sigma) * (mtf2.mean() / BANDWIDTH_OF_SHAKE) ** BANDWIDTH_POWER
