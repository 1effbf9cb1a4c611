"""A kernel together with what its file says of it. Files make one, and arrays read it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np


@dataclass(frozen=True, eq=False)
class Sampled:
    """`axes` names those of `values`, or is empty. `spacing` is that of its last axes in space, if known.

    One that is `oversampled` has so many pixels to each of the picture's. `are_beads` marks a field of them.
    """

    values: "np.ndarray"
    axes: str = ""
    spacing: tuple[float, ...] | None = None
    oversampled: float | None = None
    are_beads: bool = False
