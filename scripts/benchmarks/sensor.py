"""Missing, broken and clipped pixels, photon counts and tone curves, told the kernel."""

from collections.abc import Iterator, Sequence
from statistics import fmean

import numpy as np
from skimage import restoration

from restore.imaging.metrics import psnr
from scripts.benchmarks.bench import Bench, Table
from scripts.benchmarks.cameras import day_jpeg, night_jpeg
from scripts.benchmarks.protocols import FIRST_SEED, Problem, known_blur, pictures

_PHOTONS = 40
_MOST_LUCY = 30


def run(bench: Bench) -> Iterator[Table]:
    problems = bench.few(known_blur(bench.data, bench.side(256)))
    yield _faults(bench, problems)
    yield _counts(bench, bench.few(known_blur(bench.data, bench.side(256), noise=0)))
    yield _cameras(bench, bench.few(pictures(bench.data / "set3c", bench.side())))


def _row(name: str, scores: Sequence[float], against: Sequence[float]) -> list[str]:
    gaps = np.subtract(scores, against)
    return [name, f"{fmean(scores):.2f}", f"{gaps.mean():+.2f}", f"{gaps.min():+.2f} to {gaps.max():+.2f}"]


def _faults(bench: Bench, problems: Sequence[Problem]) -> Table:
    def scores(share: float, value: float) -> list[float]:
        rng = np.random.default_rng(0)
        images = [np.where(rng.random(each.clean.shape) < share, value, each.blurred) for each in problems]
        return [
            p.psnr(bench.deblur(i, p.kernel, fill=True).image) for p, i in zip(problems, images, strict=True)
        ]

    whole = scores(0, 0)
    faults = {"half missing, filled": (0.5, np.nan), "0.1% hot": (0.001, 50), "0.1% dead": (0.001, 0)}
    rows = [
        _row("none", whole, whole),
        *(_row(name, scores(*fault), whole) for name, fault in faults.items()),
    ]
    return Table("Faulty pixels", ["Fault", "PSNR, dB", "Change", "By picture"], rows)


def _best_lucy(counts: np.ndarray, problem: Problem, unit: float) -> float:
    """Richardson–Lucy, with the picture mirrored across its border, stopped by the truth."""
    reach, best = max(problem.kernel.shape), -np.inf
    for count in range(1, _MOST_LUCY):
        scene = restoration.richardson_lucy(
            np.pad(counts, reach, "reflect"), problem.kernel, count, clip=False
        )
        if (score := problem.psnr(scene[reach:-reach, reach:-reach] / unit)) < best:
            break
        best = score
    return best


def _counts(bench: Bench, problems: Sequence[Problem]) -> Table:
    scores: dict[str, list[float]] = {
        name: [] for name in ("`gaussian`", "`auto`", "`poisson`", "Richardson–Lucy")
    }
    for number, each in enumerate(problems):
        unit = _PHOTONS / float(each.blurred.mean())
        counts = np.random.default_rng(number).poisson(unit * each.blurred.clip(0)).astype(float)
        for model in ("gaussian", "auto", "poisson"):
            scores[f"`{model}`"].append(
                each.psnr(bench.deblur(counts, each.kernel, noise_model=model).image / unit)
            )
        scores["Richardson–Lucy"].append(_best_lucy(counts, each, unit))
    rows = [_row(name, values, scores["`gaussian`"]) for name, values in scores.items()]
    return Table(
        f"A mean of {_PHOTONS} photons a pixel",
        ["Noise model", "PSNR, dB", "Over `gaussian`", "By picture"],
        rows,
    )


def _cameras(bench: Bench, scenes: Sequence[np.ndarray]) -> Table:
    rows = []
    for name, simulate in ("day", day_jpeg), ("night", night_jpeg):
        shots = [
            simulate(s, np.random.default_rng(FIRST_SEED + n)) for n, s in enumerate(bench.few([*scenes] * 4))
        ]
        results = [
            [bench.deblur(each.blurred, each.kernel, gamma=g) for each in shots] for g in (1, "auto", 2.2)
        ]
        columns = [[each.blurred for each in shots], *([each.image for each in some] for some in results)]
        means = (
            fmean(psnr(i, each.clean) for i, each in zip(images, shots, strict=True)) for images in columns
        )
        found = sum(each.gamma > 1 for each in results[1])
        rows.append([name, *(f"{mean:.2f}" for mean in means), f"{found} of {len(shots)}"])
    headings = ["Light", "Input", "`gamma=1`", "`auto`", "`gamma=2.2`", "Curves found"]
    return Table("Simulated JPEGs with a rough kernel: PSNR in dB", headings, rows)
