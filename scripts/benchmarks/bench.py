"""What the sections share: the settings of a run, its clock, and its tables."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple, TypeVar

import torch

import restore
from restore.arrays.devices import clock
from scripts.benchmarks.protocols import Problem

T = TypeVar("T")
_PATIENCE = 1.0
"""Seconds after which work is not repeated: by then one reading is steady enough."""


class Table(NamedTuple):
    """A title, the headings, and rows of text."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]

    def __str__(self) -> str:
        head, *body = (f"| {' | '.join(row)} |" for row in (self.headings, *self.rows))
        return "\n".join([self.title, "", head, "|---" * len(self.headings) + "|", *body, ""])


class Outcome(NamedTuple):
    """Means over some problems, except that `seconds` is their sum. All are NaN if a run diverged."""

    psnr: float
    clipped_psnr: float
    iterations: float
    evaluations: float
    seconds: float


@dataclass(frozen=True)
class Bench:
    """`quick` shrinks every section to a trial of the script itself; `full` adds the slow cases."""

    data: Path
    device: torch.device
    output: Path
    quick: bool = False
    full: bool = False

    def few(self, items: Sequence[T]) -> Sequence[T]:
        return items[:1] if self.quick else items

    def side(self, usual: int | None = None) -> int | None:
        """The side to crop pictures to."""
        return 64 if self.quick else usual

    def best(self, work: Callable[[], T], repeats: int = 3, patience: float = _PATIENCE) -> tuple[T, float]:
        """What `work` returns, and its least time."""
        times: list[float] = []
        while not times or (len(times) < repeats and sum(times) < patience and not self.quick):
            start = clock(self.device)
            result = work()
            times.append(clock(self.device) - start)
        return result, min(times)

    def in_turns(self, works: Sequence[Callable[[], object]], rounds: int) -> list[float]:
        """The least time of each work. They take turns, so that a slow spell of the machine hits them all."""
        times = [[self.best(work, 1)[1] for work in works] for _ in range(1 if self.quick else rounds)]
        return [min(column) for column in zip(*times, strict=True)]

    def deblur(self, image: Any, blur: Any = "auto", **options: Any) -> restore.Result:
        return restore.deblur(image, blur, device=self.device, **options)

    def solve(self, problems: Sequence[Problem], repeats: int = 1, **options: Any) -> Outcome:
        """Restore each problem, told its kernel and nothing else."""

        def figures(problem: Problem) -> list[float]:
            result, seconds = self.best(
                lambda: self.deblur(problem.blurred, problem.kernel, **options), repeats
            )
            scores = problem.psnr(result.image), problem.psnr(result.image.clip(0, 1))
            return [*scores, result.iterations, max(result.history.evaluations, default=0), seconds]

        try:
            *means, seconds = zip(*map(figures, problems), strict=True)
        except restore.DivergedError:
            return Outcome._make([math.nan] * len(Outcome._fields))
        return Outcome._make([*map(fmean, means), sum(seconds)])
