"""Generated blurs that change over the frame: a camera that rolls, and a focus that falls off."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import skimage.data
from skimage.metrics import peak_signal_noise_ratio
from skimage.transform import rescale

from restore.files.images import read_image
from scripts.benchmarks.bench import Bench, Table
from scripts.benchmarks.protocols import FIRST_SEED
from scripts.benchmarks.shots import far_psnr, files_in
from scripts.random_fields import camera_path, defocused, recorded, swept

_WIDTH = 700
_HEIGHT = 520
_NOISE = 0.005
_BORDER = 20
_PATHS = (1.0, 8, 0), (2.0, 6, 0), (1.5, 12, 2)
"""Degrees of roll, pixels of drift, and turns of the hand."""


def run(bench: Bench) -> Iterator[Table]:
    scenes = {path.stem: read_image(path).pixels for path in files_in(bench, "koehler", "scene?.jpg")}
    if not bench.quick:
        scenes |= {"coffee": skimage.data.coffee(), "rocket": skimage.data.rocket()}
    width = 128 if bench.quick else _WIDTH
    scenes = {
        name: rescale(scene, width / scene.shape[1], order=3, channel_axis=2)[:_HEIGHT]
        for name, scene in scenes.items()
    }
    yield _rolls(bench, scenes)
    yield _focus(bench, scenes)


def _corners(image: np.ndarray, clean: np.ndarray) -> list[float]:
    """The scores of the whole, and of the ninth of the frame at each corner."""
    rows, columns = ([slice(max(n // 3, 64)), slice(-max(n // 3, 64), None)] for n in clean.shape[:2])
    parts = [np.s_[:, :], *((down, across) for down in rows for across in columns)]
    return [far_psnr(image[part], clean[part], _BORDER) for part in parts]


def _rolls(bench: Bench, scenes: dict[str, np.ndarray]) -> Table:
    rows = []
    for seed, (name, scene) in enumerate(scenes.items(), FIRST_SEED):
        rng, cells, ratios = np.random.default_rng(seed), [], []
        for path in bench.few(_PATHS):
            shot = recorded(rng, swept(scene, camera_path(rng, *path)), _NOISE)
            result = bench.deblur(shot)
            whole, *corners = np.subtract(_corners(result.image, scene), _corners(shot, scene))
            cells.append(f"{whole:+.1f} ({min(corners):+.1f})")
            if result.grid is not None:
                grid, centre = (
                    bench.best(partial(bench.deblur, shot, each), 1)[1]
                    for each in (result.grid, result.kernel)
                )
                ratios.append(grid / centre)
        rows.append([name, *cells, ", ".join(f"{each:.1f}" for each in ratios)])
    paths = (f"{roll:g}°, {drift} pixels{', bent' * bool(turns)}" for roll, drift, turns in bench.few(_PATHS))
    title = "A roll with drift: the gain in dB, and that of the worst corner"
    return Table(title, ["Scene", *paths, "Time under each grid / its centre kernel"], rows)


def _focus(bench: Bench, scenes: dict[str, np.ndarray]) -> Table:
    rows = []
    for seed, (name, scene) in enumerate(scenes.items(), FIRST_SEED):
        width = scene.shape[1]
        shot = recorded(np.random.default_rng(seed), defocused(scene, np.linspace(0, 5, width)), _NOISE) / 255
        images = shot, bench.deblur(shot, "defocus").image
        parts = np.s_[:, : width // 10], np.s_[:, -width // 3 :]
        scores = (
            peak_signal_noise_ratio(scene[part], image[part], data_range=1)
            for part in parts
            for image in images
        )
        rows.append([name, *(f"{score:.1f}" for score in scores)])
    headings = ["Scene", "Sharpest tenth, input", "Restored", "Softest third, input", "Restored"]
    return Table("A radius that grows from 0 to 5 pixels across the frame: PSNR in dB", headings, rows)
