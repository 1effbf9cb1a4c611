"""The learned prior against `tv`, away from the protocol's blur, noise and subjects."""

from collections.abc import Iterator, Sequence

import numpy as np
import skimage.data

from restore.training.blurs import KINDS
from scripts.benchmarks.bench import Bench, Table
from scripts.benchmarks.protocols import LUMA, Problem, centre, generated, pictures

_NOISES = (0.002, 0.01, 0.03, 0.1)
_USUAL_NOISES = (0.004, 0.015, 0.04)
_SUBJECTS = {"text": "page", "microscope": "immunohistochemistry", "star field": "hubble_deep_field"}


def run(bench: Bench) -> Iterator[Table]:
    side, noises, kinds = bench.side(160), bench.few(_NOISES), bench.few(KINDS)
    grey, colour = pictures(bench.data / "set12", side), pictures(bench.data / "set3c", side)
    photos = bench.few([*grey, *colour] if bench.full else [*grey[::4], *colour[:2]])
    groups = {f"photographs, {kind}": [(photo, kind) for photo in photos] for kind in kinds}
    for subject, name in _SUBJECTS.items():
        scene = centre(getattr(skimage.data, name)(), side)
        groups[f"{subject}, every blur"] = [(scene, kind) for kind in kinds]
    headings = [f"Noise {noise:.1%}" for noise in noises]
    yield Table(
        "Mean PSNR of `learned` in dB, and its lead over `tv`",
        ["Pictures", *headings],
        [
            [name, *(_lead(bench, _problems(pairs, noise)) for noise in noises)]
            for name, pairs in groups.items()
        ],
    )
    yield _by_set(bench)
    mixed = list(zip(photos[::-1], KINDS[:2], strict=False))
    yield Table(
        "Change of PSNR in dB from ten times the iterations: the mean, and the worst",
        ["Prior", *headings],
        [
            [f"`{prior}`", *(_drift(bench, _problems(mixed, noise), prior) for noise in noises)]
            for prior in ("learned", "tv")
        ],
    )


def _by_set(bench: Bench) -> Table:
    noises, rows = bench.few(_USUAL_NOISES), []
    grey, colour, tuning = (
        bench.few(pictures(bench.data / name, bench.side(224))) for name in ("set12", "set3c", "validation")
    )
    sets = {"Set12, grey": grey, "Set3C, colour": colour}
    sets |= {"validation, grey": [photo @ LUMA for photo in tuning], "validation, colour": tuning}
    for name, photos in sets.items():
        pairs = [(photo, kind) for photo in photos for kind in ("shake", "gaussian")]
        leads = [learned - tv for learned, tv in (_scores(bench, _problems(pairs, each)) for each in noises)]
        rows.append([name, *(f"{lead:+.2f}" for lead in (*leads, np.mean(leads)))])
    headings = ["Pictures", *(f"Noise {noise:.1%}" for noise in noises), "Mean"]
    return Table("The lead in dB, with each picture under a shake and under a Gaussian", headings, rows)


def _problems(pairs: Sequence[tuple[np.ndarray, str]], noise: float) -> list[Problem]:
    return [generated(scene, kind, noise, number) for number, (scene, kind) in enumerate(pairs)]


def _scores(bench: Bench, problems: Sequence[Problem]) -> list[float]:
    return [bench.solve(problems, prior=prior).psnr for prior in ("learned", "tv")]


def _lead(bench: Bench, problems: Sequence[Problem]) -> str:
    learned, tv = _scores(bench, problems)
    return f"{learned:.2f} ({learned - tv:+.2f})"


def _drift(bench: Bench, problems: Sequence[Problem], prior: str) -> str:
    changes = []
    for problem in problems:
        usual = bench.deblur(problem.blurred, problem.kernel, prior=prior)
        longer = bench.solve([problem], prior=prior, iterations=10 * usual.iterations)
        changes.append(longer.psnr - problem.psnr(usual.image))
    return f"{np.mean(changes):+.2f}, {np.min(changes):+.2f}"
