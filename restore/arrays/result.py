"""What `restore.deblur` returns."""

from dataclasses import dataclass, field
from typing import Any

from restore.psf.grid import KernelGrid
from restore.psf.kinds import BlurKind
from restore.solvers import History

UNCHANGED = "unchanged"


@dataclass(frozen=True, eq=False)
class Result:
    """A restored picture, and how it came about.

    image: of the input's type, shape, dtype and device. If the peaks of a volume, or of a picture under the
        prior "roughness", outgrow the dtype, it is of floats, and the note says so.
    kernel: the normalised blur that was undone, a tensor for a tensor and otherwise an array. Kernels
        that differ among the channels are stacked. Of a blur that varies, it is the one at the centre.
    noise: its standard deviation; a share of the full range for integers, in the data's units for floats.
    status: "converged", "iteration limit", "oscillating", or "unchanged" if there was nothing to undo.
    history: the residual, operator evaluations and seconds after each iteration.
    blur: the kernel in a few words.
    kind: where it came from: "given", "none", "uniform", "roll", "defocus", "subject", "stars" or "burst".
    doubtful: whether `confidence` is low, a blur that was given does not suit the picture, or the result
        does not explain the data.
    note: why the picture or a part of it was left alone, what was repaired, and what was done to a PSF.
    samples: for a batch of several, each picture's own result. The batch's `noise` is then their mean; its
        `iterations`, `status` and `history` are the slowest picture's; and kernels that differ are stacked.
    repaired: how many broken pixels were found and replaced.
    noise_model: "gaussian" or "poisson", as given or found. `noise` is then that at the mean brightness.
    gamma: the exponent, given or found, that turned the values into light.
    confidence: from 0 to 1, the chance that an estimated kernel is right and does no harm, or that a picture
        left alone needs nothing.
        It is 1 for a kernel that was given, and a batch's is its least.
    prior: the one that was used.
    grid: the whole blur if it varies over the frame, and else None. `deblur` and `blur` take it as a blur.
    kept: if much of the change was taken back, the share that stayed in each block of the frame.
    resolution: the FWHM of the result's own Gaussian PSF, if it was given one.
    chi2: the mean squared residual of the data under the result, over the noise's variance: near 1 if it
        fits, and 0 if nothing was changed.
    residual: of a measurement, that residual in deviations of the noise, as floats; NaN where there are no
        data. It is None for a photograph.
    draws: if asked for, the restorations under resampled noise, as floats along a new first axis.
    errors: their standard deviation in each pixel. It shows the noise, and not the prior's bias.

    >>> import numpy as np, restore
    >>> restore.deblur(np.full((8, 8), 0.5), "disk:2").status
    'unchanged'
    """

    image: Any = field(repr=False)
    kernel: Any = field(repr=False)
    noise: float
    iterations: int
    status: str
    history: History = field(repr=False)
    blur: str
    doubtful: bool = False
    note: str = ""
    samples: tuple["Result", ...] = field(default=(), repr=False)
    repaired: int = 0
    noise_model: str = "gaussian"
    gamma: float = 1.0
    confidence: float = 1.0
    prior: Any = field(default=None, repr=False)
    grid: KernelGrid | None = field(default=None, repr=False)
    kept: Any = field(default=None, repr=False)
    resolution: float | None = None
    kind: BlurKind = field(default=BlurKind.GIVEN, repr=False)
    chi2: float = 0.0
    residual: Any = field(default=None, repr=False)
    draws: Any = field(default=None, repr=False)
    errors: Any = field(default=None, repr=False)
