"""The test problems, and how a result is scored."""

import itertools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import signal

import restore
from restore.errors import InputError
from restore.files.formats import format_of_name
from restore.files.images import read_image
from restore.files.kernels import read_kernel
from restore.imaging import metrics
from restore.imaging.operators.kernels import normalise
from restore.imaging.operators.shapes import Kernel
from restore.support.depth import full_scale
from restore.training.blurs import random_blur

LUMA = 0.299, 0.587, 0.114
FIRST_SEED = 1000
"""Of generated kernels. The defaults were tuned on lower seeds."""
_BORDER = 15
_REACH = 10
_STEPS = 4


@dataclass(frozen=True)
class Problem:
    """Pictures are float32, (H, W) or (H, W, C), with white at 1."""

    clean: np.ndarray
    blurred: np.ndarray
    kernel: Kernel

    def psnr(self, image: np.ndarray) -> float:
        return metrics.psnr(image, self.clean)


def centre(image: np.ndarray, side: int | None = None) -> np.ndarray:
    """The middle `side` pixels each way, or all of them, as floats."""
    top, left = (max(0, length - (side or length)) // 2 for length in image.shape[:2])
    return (image[top:, left:][:side, :side] / full_scale(image.dtype)).astype(np.float32)


def pictures(folder: Path, side: int | None = None) -> list[np.ndarray]:
    """A folder's pictures in the order of their names."""
    paths = sorted(path for path in folder.glob("*") if format_of_name(path))
    if not paths:
        raise InputError(f"there are no pictures in {folder}: lay the data out as --help describes")
    return [centre(read_image(path).pixels, side) for path in paths]


def degrade(scene: np.ndarray, kernel: Kernel, noise: float, rng: np.random.Generator) -> Problem:
    """Keep the valid part of the convolution, so that nothing wraps around, and add Gaussian noise."""
    weights = kernel if scene.ndim == 2 else kernel[..., None]
    blurred = signal.fftconvolve(scene.astype(np.float64), weights, "valid", axes=(0, 1))
    top, left = ((length - 1) // 2 for length in kernel.shape)
    clean = scene[top : top + blurred.shape[0], left : left + blurred.shape[1]]
    return Problem(clean, (blurred + rng.normal(0, noise, blurred.shape)).astype(np.float32), kernel)


def generated(scene: np.ndarray, kind: str, noise: float, number: int) -> Problem:
    """The scene under a random blur of that kind, as harmful as 9 to 21 pixels of shake."""
    rng = np.random.default_rng(FIRST_SEED + number)
    return degrade(scene, random_blur(rng, kind, rng.uniform(9, 21)), noise, rng)


def known_blur(data: Path, side: int | None = None, noise: float = 0.01) -> list[Problem]:
    """Set12's picture i under Levin's kernel i mod 8 + 1, with noise from seed i."""
    return [
        degrade(scene, _levin(data, place % 8 + 1), noise, np.random.default_rng(place))
        for place, scene in enumerate(pictures(data / "set12", side))
    ]


def dpir_figure(data: Path, side: int | None = None) -> Problem:
    """The leaves under Levin's fourth kernel, wrapped around, with 3% noise."""
    clean, kernel = centre(read_image(data / "set3c/leaves.png").pixels, side), _levin(data, 4)
    noise = np.random.default_rng(0).normal(0, 0.03, clean.shape).astype(np.float32)
    return Problem(clean, restore.blur(clean, kernel, boundary="periodic") + noise, kernel)


def captures(data: Path) -> dict[str, Problem]:
    """Levin's shaken captures by name, in 8 bits as they were recorded. Score them with `aligned_psnr`."""
    found = {}
    for path in sorted((data / "levin").glob("im*_kernel?_img.png")):
        scene, kernel, _ = path.stem.split("_")
        clean = centre(read_image(path.with_name(f"{scene}.png")).pixels)
        found[f"{scene}, {kernel}"] = Problem(clean, read_image(path).pixels, _levin(data, int(kernel[-1])))
    if not found:
        raise InputError(f"there are no captures in {data / 'levin'}: lay the data out as --help describes")
    return found


def aligned_psnr(image: np.ndarray, clean: np.ndarray) -> float:
    """PSNR without 15 pixels a side, at the best bilinear shift within ±10 pixels in quarter steps.

    An estimated kernel is only known up to a shift. For each fraction of a pixel, one correlation gives the
    error at every whole shift.
    """
    target = np.atleast_3d(centre(clean))[_BORDER:-_BORDER, _BORDER:-_BORDER].astype(np.float64)
    edge, (height, width) = _BORDER - _REACH, target.shape[:2]
    pixels = np.atleast_3d(centre(image))[edge : 1 - edge, edge : 1 - edge].astype(np.float64)

    def best(down: float, across: float) -> float:
        rows = (1 - down) * pixels[:-1] + down * pixels[1:]
        moved = (1 - across) * rows[:, :-1] + across * rows[:, 1:]
        moved = moved[: -1 if down else None, : -1 if across else None]  # 10¼ is out of reach.
        sums = np.pad(np.square(moved).sum(2).cumsum(0).cumsum(1), (1, 0))
        energy = (
            sums[height:, width:] - sums[:-height, width:] - sums[height:, :-width] + sums[:-height, :-width]
        )
        error = energy - 2 * signal.fftconvolve(moved, target[::-1, ::-1], "valid", axes=(0, 1)).sum(2)
        top, left = divmod(int(error.argmin()), error.shape[1])
        return metrics.psnr(moved[top : top + height, left : left + width], target)

    return max(best(*fraction) for fraction in itertools.product(np.arange(_STEPS) / _STEPS, repeat=2))


def _levin(data: Path, number: int) -> Kernel:
    return normalise(read_kernel(data / f"kernels/levin{number}.npy"))
