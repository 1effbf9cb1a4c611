"""Night shots, pages of text and long real shakes, with no kernel given."""

from collections.abc import Iterator
from pathlib import Path
from statistics import fmean

import numpy as np
import torch
from scipy import signal

from restore.errors import InputError
from restore.files.images import read_image
from restore.files.kernels import read_kernel
from restore.imaging.blur.search.stacks import likeness
from restore.training.blurs import shake
from restore.training.shots import page, shoot
from scripts.benchmarks.bench import Bench, Table
from scripts.benchmarks.protocols import FIRST_SEED, LUMA, aligned_psnr, centre

_FOUND = 0.85
"""A kernel counts as found if it is so like the published one."""
_ALIGNED = 15
_HEIGHTS = (14, 18, 22, 26, 30, 34)


def run(bench: Bench) -> Iterator[Table]:
    yield _wild(bench)
    yield _recorded(bench)
    yield _pages(bench)


def far_psnr(image: np.ndarray, clean: np.ndarray, border: int) -> float:
    """PSNR of the grey picture without a `border`, at the best gain and the best shift within that."""
    image, clean = (each @ LUMA if each.ndim == 3 else each for each in (centre(image), centre(clean)))
    target = clean[border:-border, border:-border]
    match = signal.correlate(image, target, "valid", "fft")
    energy = signal.correlate(image**2, np.ones_like(target), "valid", "fft")
    top, left = place = np.unravel_index((match**2 / energy).argmax(), match.shape)
    rows, columns = (length + 2 * _ALIGNED for length in target.shape)
    moved = np.pad(image * match[place] / energy[place], _ALIGNED, "edge")[top:, left:][:rows, :columns]
    return aligned_psnr(moved, np.pad(target, _ALIGNED))


def files_in(bench: Bench, folder: str, pattern: str) -> list[Path]:
    if not (paths := sorted((bench.data / folder).glob(pattern))):
        raise InputError(
            f"there are no pictures in {bench.data / folder}: lay the data out as --help describes"
        )
    return list(bench.few(paths))


def _wild(bench: Bench) -> Table:
    kinds: dict[str, list[tuple[float, bool]]] = {}
    for path in files_in(bench, "wild", "*-*.*"):
        result = bench.deblur(read_image(path).pixels, prior="tv", iterations=1)
        kernels = result.kernel, read_kernel(path.parent / "published" / f"{path.stem}.kernel.png")
        ours, published = (torch.tensor(each, dtype=torch.float32) for each in kernels)
        alike = float(likeness(ours, published))
        kinds.setdefault(path.stem.split("-")[0], []).append((alike, result.doubtful))
    rows = [
        [
            kind,
            f"{sum(alike >= _FOUND for alike, _ in found)} of {len(found)}",
            f"{min(found)[0]:.2f} to {max(found)[0]:.2f}",
            str(sum(doubtful for _, doubtful in found)),
            str(sum(alike < _FOUND and not doubtful for alike, doubtful in found)),
        ]
        for kind, found in kinds.items()
    ]
    headings = ["Kind", "Found", "Likeness", "Doubtful", "Missed, not doubtful"]
    return Table("Published pictures: our kernel against the published one", headings, rows)


def _recorded(bench: Bench) -> Table:
    scenes: dict[str, list[list[float]]] = {}
    for path in files_in(bench, "koehler", "*_shake*.png"):
        name, shot = path.stem.split("_")[0], read_image(path).pixels
        clean, border = read_image(path.with_name(f"{name}.jpg")).pixels, min(64, len(shot) // 4)
        result = bench.deblur(shot)
        # A region has one kernel, even if it is the whole frame.
        single = result if result.grid is None else bench.deblur(shot, region=(0, 0, *shot.shape[1::-1]))
        scores = [far_psnr(image, clean, border) for image in (shot, single.image, result.image)]
        scenes.setdefault(name, []).append(scores)
    rows = [
        [
            name,
            *(f"{fmean(column):.2f}" for column in zip(*shots, strict=True)),
            *(f"{min(scores[-1] - scores[at] for scores in shots):+.2f}" for at in (0, 1)),
            " ".join(f"{scores[-1]:.1f}" for scores in shots),
        ]
        for name, shots in scenes.items()
    ]
    headings = ["Scene", "Input", "One kernel", "Default", "Least over input", "Over one kernel", "By shake"]
    return Table("Recorded shakes: PSNR in dB", headings, rows)


def _pages(bench: Bench) -> Table:
    rows = []
    for is_inverted, ground in enumerate(("dark on light", "light on dark")):
        gains = []
        for height in bench.few(_HEIGHTS):
            rng, side = (
                np.random.default_rng(FIRST_SEED + 2 * height + is_inverted),
                128 if bench.quick else 560,
            )
            scene, kernel = (
                page(rng, (side, side), height, bool(is_inverted)),
                shake(rng, rng.uniform(20, 40)),
            )
            shot = shoot(rng, scene, kernel, 1, 0.005, None)
            before, after = (
                far_psnr(each, shot.clean, 24) for each in (shot.pixels, bench.deblur(shot.pixels).image)
            )
            gains.append(f"{after - before:+.1f}")
        rows.append([ground, *gains])
    headings = ["Print", *(f"{height} pixels" for height in bench.few(_HEIGHTS))]
    return Table("Pages under 20 to 40 pixels of shake: the gain in dB", headings, rows)
