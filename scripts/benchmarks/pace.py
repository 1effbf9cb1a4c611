"""The default command on real photographs and on generated ones of up to 48 megapixels, stage by stage."""

import json
import math
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from PIL import Image

import restore
from restore.arrays import batches
from restore.arrays.devices import clock
from restore.files.images import read_image
from restore.imaging import examining
from restore.jobs import local
from restore.training.blurs import shake
from scripts.benchmarks.bench import Bench, Table
from scripts.benchmarks.cost import python
from scripts.benchmarks.memory import peak_bytes
from scripts.benchmarks.protocols import FIRST_SEED
from scripts.benchmarks.shots import files_in

_MEGAPIXELS = (1, 4, 48)
_REAL = "street", "fine", "triplets/phone-shaken.jpg"
_STAGES = {
    "Read": (local, "load"),
    "Estimate": (examining, "estimated"),
    "Observe": (examining, "observed"),
    "Solve": (batches.Batcher, "run"),
    "Write": (local, "save"),
}


def shaken_jpeg(path: Path, scene: np.ndarray, megapixels: float, seed: int = FIRST_SEED) -> tuple[int, int]:
    """Write mirrored copies of a scene under 25 pixels of shake, at quality 92, and return their size."""
    tile = np.pad(scene, [(0, scene.shape[0]), (0, scene.shape[1]), (0, 0)], "symmetric")
    kernel = shake(np.random.default_rng(seed), 25)
    tile = restore.blur(tile, kernel, noise=0.006, seed=seed, boundary="periodic")
    height = round((megapixels * 1e6 * 0.75) ** 0.5)
    rows, columns = np.arange(height) % tile.shape[0], np.arange(height * 4 // 3) % tile.shape[1]
    Image.fromarray(tile[rows].take(columns, axis=1)).save(path, quality=92)
    return len(rows), len(columns)


def _pair(bench: Bench) -> float:
    """The seconds of one `rfft2` and `irfft2` of a million pixels."""
    plane = torch.rand(1024, 1024, device=bench.device)
    return bench.best(lambda: torch.fft.irfft2(torch.fft.rfft2(plane)), 30)[1] * 1e6 / plane.numel()


def _row(bench: Bench, name: str, source: Path, megapixels: float) -> list[str]:
    whole, stages, peak = json.loads(python("-m", __name__, source, bench.device))
    paces = (
        f"{megapixels:.3g}",
        f"{whole:.1f}",
        f"{whole / megapixels:.2f}",
        f"{whole / megapixels / _pair(bench):.0f}",
    )
    return [name, *paces, *(f"{stages.get(stage, 0):.1f}" for stage in _STAGES), f"{peak / 1e9:.2f}"]


def run(bench: Bench) -> Iterator[Table]:
    scene, rows = read_image(files_in(bench, "koehler", "scene?.jpg")[0]).pixels, []
    for name in () if bench.quick else _REAL:
        files = sorted((source := bench.data / name).glob("*")) or [source]
        size = sum(math.prod(read_image(each).pixels.shape[:2]) for each in files) / 1e6
        rows.append(_row(bench, f"`{name}`", source, size))
    with TemporaryDirectory() as scratch:
        for size in (0.01,) if bench.quick else _MEGAPIXELS:
            shaken_jpeg(path := Path(scratch, f"{size}.jpg"), scene, size)
            rows.append(_row(bench, "generated", path, size))
    headings = ["Pictures", "Megapixels", "Seconds", "A megapixel", "FFT pairs", *_STAGES, "Peak memory, GB"]
    yield Table("No kernel given, each in a fresh process, without the import", headings, rows)


def _measure(source: Path, device: torch.device) -> None:
    """In a process of its own. The stages of a folder overlap."""
    seconds = Counter[str]()

    def timed(name: str, work: Callable[..., Any], *arguments: Any) -> Any:
        start, result = clock(device), work(*arguments)
        seconds[name] += clock(device) - start  # type: ignore[assignment]
        return result

    with ExitStack() as stack:
        for name, (owner, attribute) in _STAGES.items():
            watched = partial(timed, name, getattr(owner, attribute))
            stack.enter_context(patch.object(owner, attribute, side_effect=watched, autospec=True))
        output = Path(stack.enter_context(TemporaryDirectory()), source.name)
        start, records = clock(device), restore.deblur_files(source, output, device=device)
    if errors := [record.error for record in records if record.error]:
        raise SystemExit(errors[0])
    print(json.dumps([clock(device) - start, seconds, peak_bytes()]))


if __name__ == "__main__":
    _measure(Path(sys.argv[1]), torch.device(sys.argv[2]))
