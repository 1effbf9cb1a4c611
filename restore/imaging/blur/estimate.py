"""A blur, and how far it can be trusted."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from restore.imaging.operators.shapes import Kernel
from restore.psf.grid import KernelGrid
from restore.psf.kinds import BlurKind

DOUBTFUL = 0.5
"""A result with less confidence is `doubtful`: it is more likely wrong than right."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """`name` says what the kernel is in a few words, and `note` why it is none or `doubtful`.

    A blur that varies is a placed `grid`, and `kernel` is then the one at the centre. Stars come with the
    `resolution` that suits them. One that `is_approximate` is not trusted closely, whatever its fit.
    """

    kernel: Kernel
    name: str
    doubtful: bool = False
    note: str = ""
    confidence: float = 1.0
    grid: KernelGrid | None = None
    resolution: float | None = None
    is_approximate: bool = False
    kind: BlurKind = BlurKind.GIVEN

    @property
    def blur(self) -> Kernel | KernelGrid:
        return self.kernel if self.grid is None else self.grid

    @classmethod
    def none(cls, note: str) -> "Estimate":
        return cls(np.ones((1, 1)), "none", note=note, kind=BlurKind.NONE)


class Features(NamedTuple):
    """What speaks for and against a kernel. All but the verdict are compressed by an asinh.

    Attributes:
        verdict: the network's log odds that it is right.
        gain: its evidence over no blur.
        sharp: the share of patches that are sharper than it allows.
        ringing: how far a trial deconvolution undershoots black.
    """

    verdict: float
    gain: float
    sharp: float
    ringing: float


_OFFSET = -0.11
"""The log odds of a kernel whose features are all 0. From `python -m scripts.fit_confidence`."""
_WEIGHTS = Features(1.56, 0.41, -0.35, -0.46)
"""The log odds that a unit of each feature adds. From the same script."""


def confidence(features: Features) -> float:
    """The chance that a kernel with these features is right."""
    odds = _OFFSET + sum(weight * value for weight, value in zip(_WEIGHTS, features, strict=True))
    return (1 + math.tanh(odds / 2)) / 2
