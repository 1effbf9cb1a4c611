"""The unrolled network beside the default, on the protocols of the other sections."""

from collections.abc import Callable, Iterator
from functools import partial
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
import torch
from skimage import data

from restore.files.images import read_image
from restore.imaging.metrics import psnr
from restore.imaging.priors.weights import shipped_unrolled
from scripts.benchmarks.bench import Bench, Table
from scripts.benchmarks.cameras import day_jpeg, night_jpeg
from scripts.benchmarks.protocols import FIRST_SEED, aligned_psnr, captures, dpir_figure, known_blur, pictures
from scripts.benchmarks.shots import far_psnr, files_in

_LONGER = 2
"""The longer run has so many times the iterations."""


class Case(NamedTuple):
    """A picture, the options that go with it, and how to score a result."""

    image: np.ndarray
    options: dict[str, Any]
    score: Callable[[np.ndarray], float]


def _network(image: np.ndarray) -> Any:
    return shipped_unrolled(3 if image.ndim == 3 else 1, torch.device("cpu"))


def _estimated(bench: Bench, image: np.ndarray) -> dict[str, Any]:
    found = bench.deblur(image, iterations=1)
    return {"blur": found.kernel if found.grid is None else found.grid}


def _protocols(bench: Bench) -> Iterator[tuple[str, list[Case]]]:
    known, leaves = bench.few(known_blur(bench.data, bench.side())), dpir_figure(bench.data, bench.side())
    yield "Known blur", [Case(p.blurred, {"blur": p.kernel}, p.psnr) for p in known]
    yield (
        "DPIR's picture",
        [Case(leaves.blurred, {"blur": leaves.kernel, "boundary": "periodic"}, leaves.psnr)],
    )
    rng, small = np.random.default_rng(0), bench.few(known_blur(bench.data, bench.side(256)))
    holed = [np.where(rng.random(p.clean.shape) < 0.5, np.nan, p.blurred) for p in small]
    yield (
        "Half missing, filled",
        [
            Case(image, {"blur": p.kernel, "fill": True}, p.psnr)
            for image, p in zip(holed, small, strict=True)
        ],
    )
    scenes = bench.few([*pictures(bench.data / "set3c", bench.side())] * 4)
    for name, simulate in ("JPEGs by day", day_jpeg), ("JPEGs at night", night_jpeg):
        shots = [simulate(scene, np.random.default_rng(FIRST_SEED + n)) for n, scene in enumerate(scenes)]
        yield name, [Case(p.blurred, {"blur": p.kernel}, partial(psnr, clean=p.clean)) for p in shots]
    yield (
        "Levin's captures",
        [
            Case(p.blurred, _estimated(bench, p.blurred), partial(aligned_psnr, clean=p.clean))
            for p in bench.few(list(captures(bench.data).values()))
        ],
    )
    recorded = []
    for path in files_in(bench, "koehler", "*_shake*.png"):
        shot, clean = (
            read_image(each).pixels for each in (path, path.with_name(f"{path.stem.split('_')[0]}.jpg"))
        )
        score = partial(far_psnr, clean=clean, border=min(64, len(shot) // 4))
        recorded.append(Case(shot, _estimated(bench, shot), score))
    yield "Köhler's shots", recorded


def _scores(bench: Bench, case: Case) -> list[float]:
    restored, network = partial(bench.deblur, case.image, **case.options), _network(case.image)
    usual = restored(prior=network)
    results = restored(), usual, restored(prior=network, iterations=_LONGER * usual.iterations or None)
    return [case.score(result.image) for result in results]


def _time(bench: Bench) -> Table:
    """Too crisp for the default to solve it at half the size."""
    scene = np.tile(data.astronaut() / 255, (3, 3, 1))[: bench.side(), : bench.side()]
    shot = day_jpeg(scene, np.random.default_rng(FIRST_SEED))
    priors = "learned", _network(scene)
    old, new = bench.in_turns([partial(bench.deblur, shot.blurred, shot.kernel, prior=p) for p in priors], 3)
    return Table(
        "Seconds for a shaken colour JPEG, with its kernel given",
        ["Megapixels", "Default", "Unrolled", "Ratio"],
        [[f"{shot.blurred[..., 0].size / 1e6:.1f}", f"{old:.1f}", f"{new:.1f}", f"{old / new:.1f}"]],
    )


def run(bench: Bench) -> Iterator[Table]:
    rows = []
    for name, cases in _protocols(bench):
        default, usual, longer = map(fmean, zip(*(_scores(bench, case) for case in cases), strict=True))
        rows.append([name, f"{default:.2f}", f"{usual:.2f}", f"{usual - default:+.2f}", f"{longer:.2f}"])
    yield Table("Mean PSNR in dB", ["Protocol", "Default", "Unrolled", "Gap", "Twice the iterations"], rows)
    yield _time(bench)
