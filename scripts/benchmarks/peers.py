"""PSNR against time on the known-blur protocol, beside other libraries."""

import io
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib import metadata, util
from typing import NamedTuple

import numpy as np
import torch
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from restore.arrays.devices import clock
from restore.files.atomic import write_atomically
from scripts.benchmarks import peer_solvers
from scripts.benchmarks.bench import Bench, Table
from scripts.benchmarks.peer_solvers import Results
from scripts.benchmarks.protocols import Problem, known_blur

PLOT = "peers.png"
GOAL = 29.9
DEEPINVERSE_GOAL = 29.97
TV = "restore, tv"
LEARNED = "restore, learned"
DEEPINVERSE = "DeepInverse, FISTA TV"


class Contender(NamedTuple):
    """`resumes` is whether each result builds on the one before, so that their times add up."""

    package: str
    solve: Callable[[Problem], Results]
    resumes: bool
    repeats: int = 3


class Mark(NamedTuple):
    """The mean PSNR after so many iterations, and the time for all the pictures."""

    iterations: int
    psnr: float
    seconds: float


def run(bench: Bench) -> Iterator[Table]:
    problems = bench.few(known_blur(bench.data, bench.side()))
    contenders = _contenders(bench)
    present = {name: one for name, one in contenders.items() if _installed(one.package)}
    # They take turns on each picture, so that a slow spell of the machine hits them all.
    turns = [{name: trace(bench, one, [problem]) for name, one in present.items()} for problem in problems]
    curves = {name: _joined([turn[name] for turn in turns]) for name in present}
    rows = []
    for name, contender in contenders.items():
        if name not in curves:
            rows.append([name, f"{contender.package} is not installed", *[""] * 5])
            continue
        peak, first = max(curves[name], key=lambda mark: mark.psnr), first_at(curves[name], GOAL)
        reached = [str(first.iterations), f"{first.seconds:.2f}"] if first else ["never", ""]
        version = (
            "" if name in (TV, LEARNED) else metadata.version(contender.package.replace("sk", "scikit-"))
        )
        rows.append(
            [name, version, f"{peak.psnr:.2f}", str(peak.iterations), f"{peak.seconds:.2f}", *reached]
        )
    headings = [
        "Solver",
        "Version",
        "Best PSNR, dB",
        "Iterations",
        "Seconds",
        f"Iterations to {GOAL} dB",
        "Seconds",
    ]
    yield Table(f"Peers on the known-blur protocol, plotted in {PLOT}", headings, rows)
    yield Table("Ratios of time", ["Ratio", "Value"], ratios(curves, bench.solve(problems, 2).seconds))
    write_atomically(bench.output / PLOT, _plot(curves, len(problems)), overwrite=True)


def trace(bench: Bench, contender: Contender, problems: Sequence[Problem]) -> list[Mark]:
    """Time each result, with scoring off the clock, and keep the least time of the repeats."""

    def once(problem: Problem) -> np.ndarray:
        marks, spent, start = [], 0.0, clock(bench.device)
        for iterations, image in contender.solve(problem):
            spent = clock(bench.device) - start + (spent if contender.resumes else 0)
            marks.append((iterations, problem.psnr(torch.as_tensor(image).cpu().numpy()), spent))
            start = clock(bench.device)
        return np.array(marks)

    next(contender.solve(problems[0]))
    repeats = range(1 if bench.quick else contender.repeats)
    return _joined([np.min([once(problem) for _ in repeats], axis=0) for problem in problems])


def _joined(curves: ArrayLike) -> list[Mark]:
    """One curve for all the pictures, from each one's marks."""
    steps = np.swapaxes(np.asarray(curves), 0, 1)
    return [Mark(int(step[0, 0]), step[:, 1].mean(), step[:, 2].sum()) for step in steps]


def first_at(curve: Sequence[Mark], psnr: float) -> Mark | None:
    return min((mark for mark in curve if mark.psnr >= psnr), key=lambda mark: mark.seconds, default=None)


def ratios(curves: dict[str, list[Mark]], default_seconds: float) -> list[list[str]]:
    """The two headline ratios, where what they need was installed and got far enough."""
    rows = []
    firsts = {name: mark.seconds for name, curve in curves.items() if (mark := first_at(curve, GOAL))}
    peers = {name: seconds for name, seconds in firsts.items() if name not in (TV, LEARNED)}
    if peers and TV in firsts:
        fastest = min(peers, key=peers.__getitem__)
        rows.append(
            [f"the fastest peer ({fastest}) / our `tv`, to {GOAL} dB", f"{peers[fastest] / firsts[TV]:.1f}"]
        )
    else:
        rows.append([f"the fastest peer / our `tv`, to {GOAL} dB", "one of them never got there"])
    if DEEPINVERSE in curves:
        goal = min(DEEPINVERSE_GOAL, max(mark.psnr for mark in curves[DEEPINVERSE]))
        if mark := first_at(curves[DEEPINVERSE], goal):
            rows.append(
                [f"our default run / DeepInverse to {goal:.2f} dB", f"{default_seconds / mark.seconds:.2f}"]
            )
    return rows


def _installed(package: str) -> bool:
    return util.find_spec(package) is not None


def _contenders(bench: Bench) -> dict[str, Contender]:
    def ours(prior: str, counts: Sequence[int], problem: Problem) -> Results:
        for count in counts:
            yield count, bench.deblur(problem.blurred, problem.kernel, prior=prior, iterations=count).image

    return {
        TV: Contender("restore", partial(ours, "tv", (1, 2, 3, 4, 5, 6, 8, 12)), False),
        LEARNED: Contender("restore", partial(ours, "learned", (1, 2, 3, 4, 5)), False, 1),
        "scikit-image, Wiener": Contender("skimage", peer_solvers.wiener, False),
        "scikit-image, Richardson–Lucy": Contender("skimage", peer_solvers.richardson_lucy, False, 2),
        "PyProximal, primal-dual TV": Contender("pyproximal", peer_solvers.primal_dual, True, 2),
        DEEPINVERSE: Contender("deepinv", partial(peer_solvers.fista, device=bench.device), True, 2),
    }


def _plot(curves: dict[str, list[Mark]], count: int) -> bytes:
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    for name, curve in curves.items():
        _, psnr, seconds = zip(*curve, strict=True)
        axes.semilogx(seconds, psnr, "o-" if len(curve) < 20 else "-", markersize=4, label=name)
    axes.axhline(GOAL, color="0.5", linestyle=":", label=f"{GOAL} dB")
    axes.set(xlabel=f"Seconds for {count} pictures", ylabel="Mean PSNR, dB")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(color="0.9")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=120)
    return stream.getvalue()
