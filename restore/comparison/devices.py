"""Check that a device gives the CPU's pictures, and time both on the same work."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import torch
from PIL import Image
from skimage import data, transform, util

from restore.api import blur, deblur
from restore.arrays.batches import DEVICE_TILE
from restore.arrays.devices import CPU, clock
from restore.errors import RestoreError
from restore.imaging.metrics import psnr
from restore.imaging.operators.shapes import gaussian
from restore.jobs.folder import deblur_files
from restore.solvers import Lasso, solve

Work = Callable[[torch.device], np.ndarray]
_BLUR = "motion:15,30"
"""The blur of the test picture."""
_REPEATS = 2
"""How often each work is timed. Set by hand."""
_MIRRORS = (), (0,), (1,), (0, 1)
"""The axes along which the pictures of the folder are flipped."""
_EXACT = 60.0
"""The agreement that is asked of work in float32, in dB. Set by hand."""
_ROUNDED = 45.0
"""The same where rounding grows, as in a network that runs in TF32 or bfloat16. Set by hand."""
_ESTIMATED = 30.0
"""The same with a search for the kernel, since two searches may end apart. Set by hand."""


class Check(NamedTuple):
    """`agreement` is the PSNR of the device's result against the CPU's. A work that raised has an `error`."""

    work: str
    needed: float
    megapixels: float
    agreement: float = np.nan
    cpu_seconds: float = np.nan
    seconds: float = np.nan
    error: str = ""

    @property
    def passed(self) -> bool:
        return self.agreement >= self.needed


def _restored(image: np.ndarray, device: torch.device, **options: object) -> np.ndarray:
    return deblur(image, device=device, **options).image  # type: ignore[arg-type]


def _folder(photo: np.ndarray, device: torch.device) -> np.ndarray:
    """The photograph's mirror images, from file to file."""
    with TemporaryDirectory() as scratch:
        (folder := Path(scratch, "photos")).mkdir()
        for at, axes in enumerate(_MIRRORS):
            Image.fromarray(util.img_as_ubyte(np.flip(photo, axes).clip(0, 1))).save(folder / f"{at}.tif")
        records = deblur_files(folder, device=device, tile=DEVICE_TILE)
        if errors := [each.error for each in records if each.error]:
            raise RestoreError(errors[0])
        return np.stack([np.asarray(Image.open(str(each.output))) for each in records]) / 255


def _lasso(matrix: np.ndarray, sides: np.ndarray, device: torch.device) -> np.ndarray:
    start = torch.zeros(len(sides), matrix.shape[1], dtype=torch.float32, device=device)
    return solve(Lasso(matrix, sides, 0.02), start, "fista", 100, 0).x.cpu().numpy()


def _works(side: int) -> Iterator[tuple[str, float, float, Work]]:
    """Each with the agreement that it needs, and its megapixels."""
    rng, scene = np.random.default_rng(0), transform.resize(data.astronaut(), (side, side)).astype(np.float32)
    shot, size = blur(scene, _BLUR, noise=0.01, seed=0), side**2 / 1e6
    # The CPU gets the tiles of a GPU, since results differ slightly with the cuts.
    photo = partial(_restored, shot, tile=DEVICE_TILE)
    yield "known blur, tv", _EXACT, size, partial(photo, blur=_BLUR, prior="tv", iterations=5)
    yield "known blur", _ROUNDED, size, partial(photo, blur=_BLUR)
    yield "known blur, in tiles", _ROUNDED, size, partial(photo, blur=_BLUR, tile=max(side // 2, 64))
    yield "estimated blur", _ESTIMATED, size, photo
    yield "estimated blur, a folder", _ESTIMATED, len(_MIRRORS) * size, partial(_folder, shot)

    psf, shape = gaussian(1.5) * gaussian(1.5).sum(0)[:, None, None], (16, side // 4, side // 4)
    stack = blur((rng.random(shape) < 0.002) * np.float32(20) + 0.1, psf, noise=0.005, seed=0, axes="ZYX")
    yield "volume", _ROUNDED, size, partial(_restored, stack, blur=psf, axes="ZYX", iterations=10)

    matrix = rng.normal(size=(side, 4 * side)) / side**0.5
    yield "64 LASSOs", _EXACT, np.nan, partial(_lasso, matrix, (rng.random((64, 4 * side)) < 0.01) @ matrix.T)


def _timed(work: Work, device: torch.device) -> tuple[np.ndarray, float]:
    """The first run pays for plans and for loading the networks, so the least time counts."""
    times = []
    for _ in range(_REPEATS):
        start = clock(device)
        result = work(device)
        times.append(clock(device) - start)
    return result, min(times)


def check_device(device: torch.device, side: int) -> Iterator[Check]:
    """One check for each kind of work, on pictures of `side` pixels."""
    for name, needed, size, work in _works(side):
        expected, cpu_seconds = _timed(work, CPU)
        try:
            found, seconds = _timed(work, device)
        except Exception as error:  # Whatever the device raises is the finding.
            yield Check(name, needed, size, cpu_seconds=cpu_seconds, error=f"{type(error).__name__}: {error}")
        else:
            yield Check(name, needed, size, psnr(found, expected), cpu_seconds, seconds)
