"""The figures and pictures of a comparison on images."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from restore.comparison.chart import Chart, Measure
from restore.comparison.runs import Run
from restore.comparison.tables import COST_COLUMNS, Findings, Table
from restore.solvers.solution import Status, worst

if TYPE_CHECKING:
    from torch import Tensor

BLURRED = "blurred input"
MEASURES = ("snr", "psnr", "ssim", "residual")
"""What is measured of every iterate."""
_COLUMNS = {
    "snr": ("Final SNR", ".2f"),
    "peak_snr": ("Peak SNR", ".2f"),
    "psnr": ("PSNR", ".2f"),
    "ssim": ("SSIM", ".4f"),
    "residual": ("Residual", ".1e"),
    **COST_COLUMNS,
}


class Point(NamedTuple):
    """A run after one iteration. Evaluations and seconds are running totals; SNR and PSNR are in dB."""

    iteration: int
    evaluations: int
    seconds: float
    snr: float
    psnr: float
    ssim: float
    residual: float


class Row(NamedTuple):
    """How a method fared on an image. None stands for a figure that does not exist."""

    image: str
    method: str
    status: str
    snr: float | None = None
    psnr: float | None = None
    ssim: float | None = None
    residual: float | None = None
    iterations: float | None = None
    evaluations: float | None = None
    seconds: float | None = None
    peak_snr: float | None = None
    target_snr: float | None = None
    evaluations_to_target: float | None = None
    seconds_to_target: float | None = None


def as_image(picture: Tensor) -> np.ndarray:
    """(H, W, C) from (C, H, W)."""
    return picture.permute(1, 2, 0).contiguous().cpu().numpy()


class PictureRun(Run):
    """One method on one image, which is its one start."""

    @cached_property
    def curve(self) -> tuple[Point, ...]:
        """A point for each iteration."""
        return tuple(map(Point._make, self.traces[0].points(Point._fields)))

    @cached_property
    def image(self) -> np.ndarray | None:
        """The result, or None if the run diverged."""
        return None if self.status == Status.DIVERGED else as_image(self.traces[0].x)

    @property
    def peak(self) -> float | None:
        """The highest SNR of any iterate."""
        return max((point.snr for point in self.curve if not math.isnan(point.snr)), default=None)

    def row(self, image: str, target: float | None) -> Row:
        goal = math.nan if target is None else target
        if not (figures := self.traces[0].outcome(MEASURES, lambda curve: curve["snr"] >= goal)):
            return Row(image, self.method, self.status)
        return Row(image, self.method, self.status, peak_snr=self.peak, target_snr=target, **figures)


@dataclass(frozen=True, eq=False)
class Case:
    """One clean image and every method's run on it. Images are (H, W, C) floats with white at 1.

    `scores` are the SNR, PSNR and SSIM of `blurred`.
    """

    name: str
    clean: np.ndarray = field(repr=False)
    blurred: np.ndarray = field(repr=False)
    scores: tuple[float, float, float]
    runs: dict[str, PictureRun]
    stated_target: float | None = None

    @property
    def target(self) -> float | None:
        """The SNR that was stated, or else the highest that three quarters of the methods reach."""
        peaks = sorted(
            run.peak for run in self.runs.values() if run.peak is not None and run.status != Status.DIVERGED
        )
        if self.stated_target is not None or not peaks:
            return self.stated_target
        return float(np.floor(100 * peaks[len(peaks) // 4]) / 100)

    def rows(self) -> list[Row]:
        """The blurred input, then the methods from the highest peak SNR down, and last any that diverged."""
        target = self.target
        runs = (run.row(self.name, target) for run in self.runs.values())
        return _ranked([Row(self.name, BLURRED, "", *self.scores), *runs])

    def table(self) -> Table:
        target = "no target" if self.target is None else f"target SNR {self.target:.2f} dB"
        return Table.of(self.name, target, _COLUMNS, self.rows())


@dataclass(frozen=True, eq=False)
class Results(Findings):
    """A `Case` for each image, and the settings that they share."""

    cases: tuple[Case, ...]
    settings: dict[str, Any]
    description: str = ""
    highlight: tuple[str, ...] = ()
    sources: tuple[Path, ...] = field(default=(), repr=False)
    has_mean: bool = field(default=True, repr=False)

    def rows(self) -> list[Row]:
        """A row for each image and method, and one for each blurred input."""
        return [row for case in self.cases for row in case.rows()]

    def means(self) -> list[Row]:
        """Each method's mean over the images. A figure that is missing for any of them has no mean."""
        groups: dict[str, list[Row]] = {}
        for row in self.rows():
            groups.setdefault(row.method, []).append(row)
        return _ranked([_mean(rows) for rows in groups.values()])

    def tables(self) -> list[Table]:
        tables, means = [case.table() for case in self.cases], self.means()
        overall = Table.of(means[0].image, "each image has its target", _COLUMNS, means)
        return [*tables, overall] if len(tables) > 1 and self.has_mean else tables

    def points(self) -> tuple[Sequence[str], Iterable[Sequence[object]]]:
        runs = ((case.name, run) for case in self.cases for run in case.runs.values())
        points = ((name, run.method, *point) for name, run in runs for point in run.curve)
        return ("image", "method", *Point._fields), points

    def chart(self, case: Case) -> Chart:
        snr, psnr, ssim = case.scores
        measures = (
            Measure("snr", "SNR, dB", snr, case.target),
            Measure("psnr", "PSNR, dB", psnr),
            Measure("ssim", "SSIM", ssim),
            Measure("residual", "Residual"),
        )
        ranked = [case.runs[row.method] for row in case.rows()[1:]]
        has_log_costs = self.settings.get("evaluations") is None
        return Chart.of(f"{case.name}\n{self.caption}", ranked, measures, self.highlight, has_log_costs)


def _ranked(rows: list[Row]) -> list[Row]:
    def place(row: Row) -> tuple[bool, float]:
        return row.snr is None, math.inf if row.peak_snr is None else -row.peak_snr

    return [rows[0], *sorted(rows[1:], key=place)]


def _mean(rows: list[Row]) -> Row:
    columns: list[Any] = list(zip(*rows, strict=True))
    figures = (None if None in column else fmean(column) for column in columns[3:])
    status = "" if rows[0].method == BLURRED else worst(columns[2])
    return Row(f"mean of {len(rows)} images", rows[0].method, status, *figures)
