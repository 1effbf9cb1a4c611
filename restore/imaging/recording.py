"""What the pipeline takes, what it holds between its steps, and what it answers."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from restore.imaging.blur.estimate import Estimate
from restore.imaging.camera.calibration import Calibration
from restore.imaging.camera.observation import Observation
from restore.imaging.operators.shapes import Kernel
from restore.imaging.priors.catalogue import is_in_light
from restore.options import Options, Solving
from restore.psf.grid import KernelGrid
from restore.solvers import History, Status


@dataclass(frozen=True)
class Recording:
    """One picture or volume as a sensor recorded it, and what the user has said of it.

    pixels: (C, H, W) floats in their own units. The planes of a volume lie below each other.
    frame: the sides of the picture or the volume. white: an integer type's full range, and 1 for floats.
    missing, calibration: of each pixel, in one channel or all.
    blurs: none if that is to be estimated, else one, or one for each channel.
    repaired: how many broken sites a mosaic had, before its colours were interpolated.
    """

    pixels: Tensor
    frame: tuple[int, ...]
    white: float
    precision: torch.dtype
    options: Options
    blurs: list[Estimate]
    missing: Tensor | None = None
    calibration: Calibration | None = None
    repaired: int = 0

    @property
    def is_in_light(self) -> bool:
        return is_in_light(self.options.prior, len(self.frame) == 3)


@dataclass
class Job:
    """Channels that are solved together, and what became of them. The figures are their slowest tile's.

    residual: the observation's, under the restored scene, in half precision.
    predicted: the observation's values without their noise. It is kept only for draws.
    """

    observation: Observation
    blur: Kernel | KernelGrid
    precision: torch.dtype
    choices: Solving
    restored: Tensor | None = None
    iterations: int = 0
    status: Status = Status.CONVERGED
    history: History = field(default_factory=lambda: History(torch.empty(0, 1), [], []))
    residual: Tensor | None = None
    predicted: Tensor | None = None

    def afresh(self) -> "Job":
        """Itself, without what an unfinished run has left."""
        self.restored, self.iterations, self.status = None, 0, Status.CONVERGED
        self.residual = self.predicted = None
        return self

    @property
    def pixels(self) -> Tensor:
        return self.observation.values

    @property
    def reach(self) -> tuple[int, ...]:
        """The size of its kernels."""
        return self.blur.kernels.shape[-2:] if isinstance(self.blur, KernelGrid) else self.blur.shape


@dataclass(frozen=True)
class Fit:
    """`chi2` is the mean squared residual over the noise's variance. A `note` says where it is amiss."""

    chi2: float = 0.0
    note: str = ""


@dataclass(frozen=True)
class Examined:
    """A recording's blur and camera. It has a job for each observation, unless there is nothing to undo."""

    recording: Recording
    estimate: Estimate
    observations: list[Observation]
    jobs: list[Job]
    missing: Tensor | None = None
    """The recording's own missing pixels, and those that were found."""
    repaired: int = 0
    """How many pixels were broken."""
    mended: Tensor | None = None
    """The pixels with inpainted values for the broken and the missing, if any are broken."""
    unit: float = 1.0
    """What 1 in the observations stands for in the recording's pixels."""
    notes: tuple[str, ...] = ()
    channels: tuple["Examined", ...] = ()
    """Its parts, if each channel was examined alone."""
    restored: Tensor | None = None
    """Its jobs' scenes as one picture, once they are solved."""
    kept: Tensor | None = None
    """The share of the change that the refiner kept in each block, if it left parts as they were."""
    fit: Fit = Fit()
    draws: Tensor | None = None
    """Answers under resampled noise, along a first axis."""

    def with_jobs(self, jobs: Sequence[Job]) -> "Examined":
        """With others, one for each of its own, and their observations."""
        pairs = zip(self.observations, self.jobs, jobs, strict=False)
        seen = [new.observation if old.observation is one else one for one, old, new in pairs]
        left = iter(jobs)
        channels = tuple(each.with_jobs([next(left) for _ in each.jobs]) for each in self.channels)
        seen = [one for each in channels for one in each.observations] or seen or self.observations
        return replace(self, observations=seen, jobs=list(jobs), channels=channels)

    @property
    def noises(self) -> list[float]:
        own = [self.unit * one.reported_noise for one in self.observations]
        return [noise for channel in self.channels for noise in channel.noises] or own

    @property
    def resolution(self) -> float | None:
        """The FWHM of the result's PSF, if it is given one. An option of 0 turns the estimate's off."""
        stated = self.recording.options.resolution
        return (self.estimate.resolution if stated is None else stated) or None if self.jobs else None
