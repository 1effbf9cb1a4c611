"""Estimated kernels on generated blurs, and sharp photographs that should be left alone."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import astuple, replace

import numpy as np
import skimage.data
from PIL import Image

from restore.imaging.metrics import psnr
from restore.support.depth import cast
from restore.training.blurs import KINDS
from scripts.benchmarks.bench import Bench, Table
from scripts.benchmarks.protocols import Problem, aligned_psnr, centre, generated, pictures

_CONDITIONS = ("plain", "JPEG 85", "clipped")
_SAMPLES = ("astronaut", "brick", "camera", "chelsea", "coffee", "coins", "grass", "gravel", "page", "rocket")
_CLIPPED_SHARE = 0.05
_GAMMA = 2.2


def run(bench: Bench) -> Iterator[Table]:
    scenes = pictures(bench.data / "validation", bench.side())
    rows = []
    for condition in _CONDITIONS:
        for place, kind in enumerate(bench.few(KINDS)):
            numbered = list(enumerate(scenes, place * len(scenes)))
            chosen = bench.few(numbered if bench.full else numbered[place :: len(KINDS)])
            if problems := [photograph(scene, kind, condition, number) for number, scene in chosen]:
                rows.append(
                    [condition, kind, *_figures(bench, problems, told=bench.full or condition == "plain")]
                )
    headings = [
        "Pictures",
        "Input",
        "Estimated",
        "Least gain",
        "Worse than input",
        "Doubtful",
        "Gap to true kernel",
    ]
    yield Table(
        "Generated blurs at 1% noise: PSNR in dB at the best shift", ["File", "Blur", *headings], rows
    )

    samples = [centre(getattr(skimage.data, name)(), bench.side()) for name in _SAMPLES]
    yield Table(
        "Sharp photographs: PSNR in dB against the input",
        ["Source", "Pictures", "Unchanged", "Under 40 dB", "Least PSNR"],
        [
            ["validation", *_harm(bench, bench.few(scenes))],
            ["scikit-image", *_harm(bench, bench.few(samples))],
        ],
    )
    yield _gamma(bench, [centre(scene, 200) for scene in bench.few(scenes[::2])])


def _gamma(bench: Bench, scenes: Sequence[np.ndarray]) -> Table:
    """Whether to model the file's tone curve, for blurs that happened before it and after it."""
    rows = []
    for name, actual in (("in linear light", _GAMMA), ("on the stored values", 1.0)):
        scores = []
        for number, scene in enumerate(scenes):
            clean, blurred, kernel = astuple(generated(scene**actual, "shake", 0, number))
            noise = np.random.default_rng(number).normal(0, 0.01, blurred.shape)
            stored = (blurred.clip(0) ** (1 / actual) + noise).clip(0, 1)
            results = [
                bench.deblur(stored, kernel, gamma=gamma).image.clip(0, 1) for gamma in (1, "auto", _GAMMA)
            ]
            scores.append([psnr(image, clean ** (1 / actual)) for image in (stored, *results)])
        rows.append([name, *(f"{score:.2f}" for score in np.mean(scores, axis=0))])
    headings = ["Blurred", "Input", "`gamma=1`", "`auto`", f"`gamma={_GAMMA}`"]
    return Table("Gamma, with the true kernel: PSNR in dB", headings, rows)


def photograph(scene: np.ndarray, kind: str, condition: str, number: int) -> Problem:
    """An 8-bit picture of the scene. "clipped" overexposes it, so that a twentieth is lost after the blur."""
    if condition == "clipped":
        bright = generated(scene, kind, 0, number).blurred
        scene = scene / np.float32(np.quantile(bright, 1 - _CLIPPED_SHARE))
    problem = generated(scene, kind, 0.01, number)
    blurred = _eight_bits(problem.blurred)
    if condition == "JPEG 85":
        stream = io.BytesIO()
        Image.fromarray(blurred).save(stream, "JPEG", quality=85)
        blurred = np.array(Image.open(stream))
    return replace(problem, clean=problem.clean.clip(0, 1), blurred=blurred)


def _eight_bits(image: np.ndarray) -> np.ndarray:
    return cast(image * 255, np.dtype(np.uint8))


def _figures(bench: Bench, problems: Sequence[Problem], *, told: bool) -> list[str]:
    def scores(images: Sequence[np.ndarray]) -> np.ndarray:
        return np.array(
            [aligned_psnr(image, each.clean) for image, each in zip(images, problems, strict=True)]
        )

    results = [bench.deblur(each.blurred) for each in problems]
    before, after = scores([each.blurred for each in problems]), scores([each.image for each in results])
    gap = ""
    if told:
        true = scores([bench.deblur(each.blurred, each.kernel).image for each in problems])
        gap = f"{np.mean(after - true):+.2f}"
    means = f"{before.mean():.2f}", f"{after.mean():.2f}", f"{np.min(after - before):+.2f}"
    return [
        str(len(problems)),
        *means,
        str(np.sum(after < before)),
        str(sum(r.doubtful for r in results)),
        gap,
    ]


def _harm(bench: Bench, scenes: Sequence[np.ndarray]) -> list[str]:
    scores = np.array([psnr(bench.deblur(image).image, image) for image in map(_eight_bits, scenes)])
    return [str(len(scores)), str(np.isinf(scores).sum()), str(np.sum(scores < 40)), f"{scores.min():.1f}"]
