"""Enlarging, mosaics, raw files and bursts."""

from collections.abc import Iterator
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from PIL import Image

import restore
from restore.files.images import read_image
from restore.imaging.metrics import psnr
from restore.training.blurs import shake
from scripts.benchmarks.bench import Bench, Table
from scripts.benchmarks.protocols import FIRST_SEED, LUMA, pictures
from scripts.benchmarks.shots import far_psnr, files_in
from scripts.random_raws import linear, sampled, write_dng

Row = list[str]


def _row(name: str, peer: str, pairs: list[tuple[float, float]]) -> Row:
    ours, theirs = map(fmean, zip(*pairs, strict=True))
    return [name, f"{ours:.2f}", f"{theirs:.2f}", peer]


def _resized(image: np.ndarray, like: tuple[int, ...], filter: Image.Resampling) -> np.ndarray:
    return np.array(Image.fromarray(image).resize((like[1], like[0]), filter))


def _luma_psnr(image: np.ndarray, clean: np.ndarray, border: int) -> float:
    """Of BT.601's luma, from 16 to 235."""
    first, second = (
        np.atleast_3d(each)[border:-border, border:-border] * (219 / 255**2) for each in (image, clean)
    )
    return float(-10 * np.log10(np.mean(((first - second) * np.ones(3) @ LUMA) ** 2)))


def _enlarged(bench: Bench, scale: int) -> Row:
    pairs = []
    for truth in files_in(bench, f"set5/x{scale}", "*-truth.png"):
        clean, small = (
            read_image(path).pixels for path in (truth, truth.with_stem(truth.stem.split("-")[0]))
        )
        ours, theirs = (
            bench.deblur(small, "bicubic", scale=scale).image,
            _resized(small, clean.shape, Image.Resampling.LANCZOS),
        )
        pairs.append((_luma_psnr(ours, clean, scale), _luma_psnr(theirs, clean, scale)))
    return _row(f"Set5 by {scale}, luma", "Lanczos", pairs)


def _scenes(bench: Bench) -> Iterator[tuple[np.ndarray, np.random.Generator]]:
    for number, scene in enumerate(bench.few(pictures(bench.data / "mcmaster", bench.side(320)))):
        yield np.rint(255 * scene).astype(np.uint8), np.random.default_rng(FIRST_SEED + number)


def _shaken_and_reduced(bench: Bench) -> Row:
    pairs = []
    for scene, rng in _scenes(bench):
        shaken = restore.blur(scene, shake(rng, len(scene) / 16), noise=0.01, seed=0)
        small = _resized(shaken, (len(scene) // 2,) * 2, Image.Resampling.BICUBIC)
        theirs = _resized(bench.deblur(small).image, scene.shape, Image.Resampling.LANCZOS)
        pairs.append((far_psnr(bench.deblur(small, scale=2).image, scene, 16), far_psnr(theirs, scene, 16)))
    return _row("Shaken and halved, no kernel given", "`deblur`, then Lanczos", pairs)


def _mosaics(bench: Bench, scratch: Path) -> Row:
    """LibRaw is given each mosaic as a DNG of the same numbers, and its best algorithm's mean counts."""
    import rawpy

    ours, theirs, inner = (
        [],
        {name: list[float]() for name in ("AHD", "DCB", "DHT", "AAHD", "VNG")},
        np.s_[10:-10, 10:-10],
    )
    for scene in bench.few(pictures(bench.data / "mcmaster", bench.side())):
        mosaic = sampled(np.rint(255 * scene).astype(np.uint8))
        ours.append(psnr(bench.deblur(mosaic, "none", mosaic="RGGB").image[inner], scene[inner]))
        write_dng(scratch / "mosaic.dng", scene, 1e4, np.random.default_rng(0))
        with rawpy.imread(str(scratch / "mosaic.dng")) as raw:
            raw.raw_image[:] = mosaic.astype(np.uint16) * 64
            plain: dict[str, Any] = {
                "user_black": 0,
                "user_sat": 255 * 64,
                "user_wb": [1.0] * 4,
                "output_color": rawpy.ColorSpace.raw,
            }
            plain |= {"gamma": (1, 1), "no_auto_bright": True, "adjust_maximum_thr": 0, "output_bps": 16}
            for name, scores in theirs.items():
                colours = raw.postprocess(demosaic_algorithm=rawpy.DemosaicAlgorithm[name], **plain)
                scores.append(psnr(colours[inner], scene[inner]))
    best = max(theirs, key=lambda name: fmean(theirs[name]))
    return _row("McMaster's mosaics", f"LibRaw's best, {best}", list(zip(ours, theirs[best], strict=True)))


def _raws(bench: Bench, scratch: Path) -> Row:
    pairs, path = [], scratch / "shot.dng"
    for scene, rng in _scenes(bench):
        write_dng(path, restore.blur(linear(scene / 255), kernel := shake(rng, len(scene) / 20)), 3000, rng)
        restore.deblur_files(path, scratch / "shot.tif", blur=kernel, overwrite=True, device=bench.device)
        images = (
            read_image(scratch / "shot.tif").pixels,
            bench.deblur(read_image(path).pixels, kernel, gamma=2.2).image,
        )
        pairs.append((psnr(images[0], scene), psnr(images[1], scene)))
    return _row("Shaken DNGs of 3,000 photons, kernel given", "LibRaw, then `deblur`", pairs)


def _against_best_frame(
    bench: Bench, frames: list[np.ndarray], clean: np.ndarray, border: int
) -> tuple[float, float]:
    best = max(frames, key=lambda frame: far_psnr(frame, clean, border))
    merged = restore.merge(frames, device=bench.device).image
    return far_psnr(merged, clean, border), far_psnr(bench.deblur(best).image, clean, border)


def _bursts(bench: Bench) -> Iterator[Row]:
    pairs, peer = [], "the best frame, restored alone"
    for scene, rng in _scenes(bench):
        kernels = [shake(rng, len(scene) * rng.uniform(0.03, 0.07)) for _ in range(6)]
        frames = [restore.blur(scene, kernel, noise=0.03, seed=at) for at, kernel in enumerate(kernels)]
        pairs.append(_against_best_frame(bench, frames, scene, 16))
    least = min(ours - theirs for ours, theirs in pairs)
    yield _row(f"Six generated frames at 3% noise (least gain {least:+.1f})", peer, pairs)
    if not bench.quick:
        frames = [read_image(path).pixels for path in files_in(bench, "burst/village", "*.jpg")]
        clean = read_image(bench.data / "burst/village-truth.jpg").pixels
        yield _row("Eight real frames of a village", peer, [_against_best_frame(bench, frames, clean, 64)])


def run(bench: Bench) -> Iterator[Table]:
    rows = [*(_enlarged(bench, scale) for scale in bench.few((2, 3, 4))), _shaken_and_reduced(bench)]
    with TemporaryDirectory() as scratch:
        rows += [_mosaics(bench, Path(scratch)), _raws(bench, Path(scratch)), *_bursts(bench)]
    yield Table("Mean PSNR in dB", ["Pictures", "`restore`", "Peer", "Which peer"], rows)
