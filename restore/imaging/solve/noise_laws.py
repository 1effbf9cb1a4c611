"""Settings that follow the noise."""

from dataclasses import dataclass

from torch import Tensor

BANDWIDTH_POWER = 0.45
"""A penalty's weight grows as this power of the operator's bandwidth, since a thin kernel lets more noise
into the solution than a soft one. Chosen on validation photographs."""


@dataclass(frozen=True)
class Law:
    """`value` at a sigma of 0.01, times a `power` of the ratio."""

    value: float
    power: float

    def __call__(self, sigma: Tensor) -> Tensor:
        return self.value * (sigma / 0.01) ** self.power

    def sigma_for(self, value: Tensor) -> Tensor:
        """The sigma at which the law gives this."""
        return 0.01 * (value / self.value) ** (1 / self.power)


NETWORK_WEIGHT = Law(0.01, 1.15)
"""A network sets its own weights from the noise. A user's weight stands for a sigma by this law."""
