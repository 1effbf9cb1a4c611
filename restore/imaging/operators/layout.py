"""The canvas on which a blur of unknown border is solved."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from torch import Tensor

from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.varying import operator

CELL = 4
"""In pixels. A network takes pictures whose sides are multiples of this."""


@dataclass(frozen=True)
class Layout:
    """`margin`, `slack` and `shared` are as for `Convolution`, and `tolerance` as for a grid's `operator`."""

    margin: int
    slack: int = 0
    shared: tuple[int, ...] = ()
    tolerance: float = 0.0

    def blur(
        self, kernel: Any, frame: tuple[int, ...], boundary: str, like: Tensor, period: int = 1
    ) -> Convolution:
        """A lattice of samples of this `period` continues across the canvas's edge."""
        # On large sizes that 8 does not divide, MKL takes up to a third longer a pixel.
        step = math.lcm(8 if min(frame) > 240 else 2, period)
        layout = COMPACT if len(frame) == 3 else self
        # On the networks' coarsest grid, so that a tile shows them each pixel as the whole picture would.
        placing = asdict(layout) | {"cell": CELL if layout.slack else 0}
        return operator(kernel, frame, boundary, step=step, dtype=like.dtype, device=like.device, **placing)


ROOMY = Layout(margin=16, slack=24, tolerance=0.022)
"""A network does worst at the edge of what it sees, so that edge lies in the margin. The slack is room for
the jump between opposite edges, which would ring into a picture of low noise. The tolerance leaves an error
of about a thousandth of the contrast. Set by hand."""
COMPACT = Layout(margin=2, shared=(-2, -1))
"""For a PSF with faint, wide wings, and for any volume. Along Z the margin is whole, since a thick specimen
goes on brightly beyond both ends."""
