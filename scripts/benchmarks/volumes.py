"""Volumes against Richardson–Lucy, the memory of a large one, and the photometry of stars."""

import importlib.util
import itertools
import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import scipy.fft
import tifffile
from skimage.restoration import deconvolution, richardson_lucy

import restore
from restore.imaging.operators.widefield import widefield
from scripts.benchmarks.bench import Bench, Table
from scripts.benchmarks.memory import peak_bytes
from scripts.random_volumes import Recording, aperture_fluxes, middle, recorded, spot, star_field

_SPACING = (200, 100, 100)
_PADDINGS = (0, 8, 16)
Peer = Callable[[np.ndarray, np.ndarray, int], np.ndarray]


def _skimage(seen: np.ndarray, kernel: np.ndarray, count: int) -> np.ndarray:
    return richardson_lucy(seen, kernel, count, clip=False)


def _redlionfish(seen: np.ndarray, kernel: np.ndarray, count: int) -> np.ndarray:
    from RedLionfishDeconv import doRLDeconvolutionFromNpArrays

    before = [n // 2 - k // 2 for n, k in zip(seen.shape, kernel.shape, strict=True)]
    sides = [(at, n - k - at) for at, n, k in zip(before, seen.shape, kernel.shape, strict=True)]
    return doRLDeconvolutionFromNpArrays(seen, np.pad(kernel, sides), niter=count, method="cpu")


def _mirrored(peer: Peer, case: Recording, pad: int, count: int) -> np.ndarray:
    found = peer(np.pad(case.seen, pad, "reflect"), case.kernel.astype(np.float32), count)
    return found[tuple(slice(pad, pad + length) for length in case.seen.shape)]


class _PastItsBest(BaseException):
    """Ends a peer's run. RedLionfish would swallow an ordinary exception."""


def _scores(case: Recording, peer: Peer, pad: int, most: int) -> list[float]:
    """After each iteration. Neither peer shows its iterates, so they are read as they enter a convolution."""
    module, name, before = (deconvolution, "convolve", 2) if peer is _skimage else (scipy.fft, "rfftn", 4)
    original, calls, scores = getattr(module, name), itertools.count(-before), list[float]()

    def watched(image: np.ndarray, *others: object, **keywords: object) -> np.ndarray:
        if (call := next(calls)) >= 0 and call % 2 == 0:
            scores.append(case.psnr(image[tuple(slice(pad, pad + length) for length in case.seen.shape)]))
            if len(scores) > 1.1 * np.argmax(scores) + 5:
                raise _PastItsBest
        return original(image, *others, **keywords)

    with patch.object(module, name, watched), suppress(_PastItsBest):
        _mirrored(peer, case, pad, most + 1)
    return scores


def _best(bench: Bench, case: Recording, peer: Peer) -> tuple[float, int, int]:
    """The score, padding and iterations of a peer's best run, as only the truth can tell."""
    runs = {pad: _scores(case, peer, pad, 3 if bench.quick else 400) for pad in bench.few(_PADDINGS)}
    return max((score, pad, count) for pad, scores in runs.items() for count, score in enumerate(scores, 1))


def _cases(bench: Bench) -> Iterator[tuple[str, Recording, tuple[int, ...] | None]]:
    if (bars := bench.data / "science/bars.tif").exists() and not bench.quick:
        seen, truth, kernel = (
            tifffile.imread(bars.with_stem(f"bars{end}")) for end in ("", "-truth", "-psf")
        )
        yield "bars", Recording(seen, truth * (seen.sum() / truth.sum()), kernel / kernel.sum()), None
    wide, narrow = (
        middle(widefield(1.4, 520, None, _SPACING), (8, 12, 12)),
        spot((13, 11, 11), (2.2, 1.5, 1.5)),
    )
    plan = [("filaments", "widefield", wide), ("shells", "widefield", wide)]
    plan += [("filaments", "confocal", narrow), ("shells", "confocal", narrow)] * bench.full
    for seed, (kind, optics, kernel) in enumerate(bench.few(plan)):
        shape = (18, 26, 26) if bench.quick else (24, 56, 56)
        yield f"{kind}, {optics}", recorded(kind, shape, kernel, 300, seed), _SPACING


def _race(bench: Bench) -> Table:
    peers: dict[str, Peer] = {"scikit-image": _skimage}
    if importlib.util.find_spec("RedLionfishDeconv"):
        peers["RedLionfish"] = _redlionfish
    rows = []
    for name, case, spacing in _cases(bench):
        # The bars were blurred around their own faces, which is also what the peers assume.
        boundary = "periodic" if name == "bars" else "unknown"
        ours = partial(bench.deblur, case.seen, case.kernel, spacing=spacing, boundary=boundary)
        result, seconds = bench.best(ours, 1)
        score = case.psnr(result.image)
        rows.append([name, "restore", f"{score:.2f}", "", str(result.iterations), f"{seconds:.2f}", "", ""])
        for label, peer in peers.items():
            best, pad, count = _best(bench, case, peer)
            counts = range(1, result.iterations + 1)
            enough = next((n for n in counts if case.psnr(ours(iterations=n).image) >= best), None)
            works: list[Callable[[], object]] = [
                partial(_mirrored, peer, case, pad, count),
                partial(ours, iterations=enough),
            ]
            theirs, matched = bench.in_turns(works, 1)
            times = [f"{matched:.2f}", f"{theirs / matched:.1f}"] if enough else ["never", ""]
            rows.append(
                ["", label, f"{best:.2f}", f"{score - best:+.2f}", str(count), f"{theirs:.2f}", *times]
            )
    headings = [
        "Volume",
        "Program",
        "PSNR, dB",
        "Our lead",
        "Iterations",
        "Seconds",
        "Ours to that score",
        "Ratio",
    ]
    return Table("Our default, and Richardson–Lucy at its best iteration and padding", headings, rows)


def _stars(bench: Bench) -> Table:
    field, places = star_field(bench.side(256) or 0, 0)
    image = bench.deblur(field.seen, field.kernel, prior="roughness").image
    rows = []
    for name, each in (("input", field.seen), ("restored", image)):
        errors = abs(aperture_fluxes(each, places) / aperture_fluxes(field.truth, places) - 1)
        rows.append([name, f"{np.median(errors):.2%}", f"{errors.max():.2%}", f"{each.min():.0f}"])
    headings = ["Picture", "Median error of flux", "Worst", "Darkest pixel"]
    return Table(f"{len(places)} stars on a sky of 200, in apertures of 8 pixels", headings, rows)


def _large(bench: Bench) -> Table:
    rows = []
    for side in [16] if bench.quick else [512, 1024]:
        command = [sys.executable, "-m", __name__, str(side), str(bench.device)]
        done = subprocess.run(
            command, cwd=Path(__file__).parents[2], capture_output=True, text=True, check=True
        )
        seconds, peak = json.loads(done.stdout)
        pace = seconds / (64 * side**2) * 1e6
        rows.append([f"64 × {side} × {side}", f"{seconds:.1f}", f"{pace:.2f}", f"{peak / 1e9:.2f}"])
    headings = ["Voxels", "Seconds", "A million voxels", "Peak memory, GB"]
    return Table("Large 16-bit volumes under a widefield PSF: the start and one iteration", headings, rows)


def run(bench: Bench) -> Iterator[Table]:
    yield _race(bench)
    yield _stars(bench)
    yield _large(bench)


def _measure(side: int, device: str) -> None:
    """In a process of its own. The volume repeats one block, so making it takes little memory."""
    edge = min(side, 64)
    block = recorded("filaments", (64, edge, edge), spot((9, 9, 9), (2, 1.5, 1.5)), 300, 0).seen
    volume, start = np.tile(block.astype(np.uint16), (1, side // edge, side // edge)), time.perf_counter()
    restore.deblur(volume, "widefield:1.4,520", spacing=(300, 100, 100), iterations=1, device=device)
    print(json.dumps([time.perf_counter() - start, peak_bytes()]))


if __name__ == "__main__":
    _measure(int(sys.argv[1]), sys.argv[2])
