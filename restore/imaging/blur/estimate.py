"""A blur, and how far it can be trusted."""

from collections.abc import Callable
from dataclasses import dataclass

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
    A PSF that is yet to be checked against the frame's points can be `widened` by a factor.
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
    widened: Callable[[float], Kernel] | None = None

    @property
    def blur(self) -> Kernel | KernelGrid:
        return self.kernel if self.grid is None else self.grid

    @classmethod
    def none(cls, note: str) -> "Estimate":
        return cls(np.ones((1, 1)), "none", note=note, kind=BlurKind.NONE)

    @classmethod
    def unsolved(cls, note: str, confidence: float) -> "Estimate":
        """No blur, for a picture that may well have one."""
        return cls(np.ones((1, 1)), "none", True, note, confidence, kind=BlurKind.NONE)


def advice(had_region: bool, had_map: bool) -> str:
    """What a user can do about a blur that was not undone, other than what has just been tried."""
    if had_region:
        return "draw the region closer around what is blurred, or give the blur"
    return f"try a region with strong edges{'' if had_map else ', the blur defocus'}, or give the blur"
