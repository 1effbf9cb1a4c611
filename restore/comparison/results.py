"""The figures and pictures of a comparison on images."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from restore.comparison.chart import FAILED, Chart, Measure, worst
from restore.comparison.entrants import Entrant, featured
from restore.comparison.tables import COSTS, Findings, Table

BLURRED = "blurred input"
DIVERGED = "diverged"
_COLUMNS = {
    "snr": ("Final SNR", ".2f"),
    "peak_snr": ("Peak SNR", ".2f"),
    "psnr": ("PSNR", ".2f"),
    "ssim": ("SSIM", ".4f"),
    "residual": ("Residual", ".1e"),
    **COSTS,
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


@dataclass(frozen=True, eq=False)
class Run:
    """One method on one image. `status` is the solver's; a run that diverged has no `image`."""

    method: str
    status: str
    curve: tuple[Point, ...] = field(repr=False)
    image: np.ndarray | None = field(repr=False)
    entrant: Entrant = Entrant()

    @property
    def peak(self) -> float | None:
        """The highest SNR of any iterate."""
        return max((point.snr for point in self.curve if not math.isnan(point.snr)), default=None)

    def row(self, image: str, target: float | None = None) -> Row:
        if not self.curve:
            return Row(image, self.method, self.status)
        last = self.curve[-1]
        row = Row(image, self.method, self.status, *last[3:], *last[:3], self.peak, target)
        there = next((point for point in self.curve if target is not None and point.snr >= target), None)
        if there is not None:
            row = row._replace(evaluations_to_target=there.evaluations, seconds_to_target=there.seconds)
        return row._replace(snr=None, psnr=None, ssim=None, residual=None) if self.image is None else row


@dataclass(frozen=True, eq=False)
class Case:
    """One clean image and every method's run on it. Images are (H, W, C) floats with white at 1.

    `scores` are the SNR, PSNR and SSIM of `blurred`.
    """

    name: str
    clean: np.ndarray = field(repr=False)
    blurred: np.ndarray = field(repr=False)
    scores: tuple[float, float, float]
    runs: dict[str, Run]
    stated_target: float | None = None

    @property
    def target(self) -> float | None:
        """The SNR that was stated, or else the highest that three quarters of the methods reach."""
        peaks = sorted(
            run.peak for run in self.runs.values() if run.peak is not None and run.image is not None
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
        return [*tables, overall] if len(tables) > 1 else tables

    def points(self) -> tuple[Sequence[str], Iterable[Sequence[object]]]:
        runs = ((case.name, run) for case in self.cases for run in case.runs.values())
        points = ((name, run.method, *point) for name, run in runs for point in run.curve)
        return ("image", "method", *Point._fields), points

    def chart(self, case: Case) -> Chart:
        runs = [case.runs[row.method] for row in case.rows()[1:]]
        snr, psnr, ssim = case.scores
        curves = (np.array(run.curve, float).reshape(-1, len(Point._fields)).T for run in runs)
        return Chart(
            f"{case.name}\n{self.caption}",
            {
                run.method: [dict(zip(Point._fields, curve, strict=True))]
                for run, curve in zip(runs, curves, strict=True)
            },
            (
                Measure("snr", "SNR, dB", snr, case.target),
                Measure("psnr", "PSNR, dB", psnr),
                Measure("ssim", "SSIM", ssim),
                Measure("residual", "Residual"),
            ),
            featured({run.method: run.entrant for run in runs}, self.highlight),
            frozenset(run.method for run in runs if run.status in FAILED),
            has_log_costs=self.settings.get("evaluations") is None,
        )


def _ranked(rows: list[Row]) -> list[Row]:
    def place(row: Row) -> tuple[bool, float]:
        return row.snr is None, math.inf if row.peak_snr is None else -row.peak_snr

    return [rows[0], *sorted(rows[1:], key=place)]


def _mean(rows: list[Row]) -> Row:
    columns: list[Any] = list(zip(*rows, strict=True))
    figures = (None if None in column else fmean(column) for column in columns[3:])
    return Row(f"mean of {len(rows)} images", rows[0].method, worst(columns[2]), *figures)
