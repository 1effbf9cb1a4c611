"""Real pictures of shallow or missed focus and of moving subjects, with no kernel given."""

from collections.abc import Iterator
from statistics import fmean

from restore.files.images import read_image
from scripts.benchmarks.bench import Bench, Table
from scripts.benchmarks.shots import far_psnr, files_in

_BORDER = 24


def _gains(bench: Bench, folder: str, blur: str) -> list[float]:
    gains = []
    for truth in files_in(bench, folder, "*-truth.png"):
        clean, seen = (read_image(path).pixels for path in (truth, truth.with_stem(truth.stem.split("-")[0])))
        before, after = (far_psnr(each, clean, _BORDER) for each in (seen, bench.deblur(seen, blur).image))
        gains.append(after - before)
    return gains


def run(bench: Bench) -> Iterator[Table]:
    rows = []
    for folder, blur in ("lens", "auto"), ("focus", "auto"), ("focus", "defocus"), ("moving", "auto"):
        gains = _gains(bench, folder, blur)
        rows.append([folder, f"`{blur}`", f"{fmean(gains):+.2f}", " ".join(f"{gain:+.1f}" for gain in gains)])
    yield Table(
        "The gain in dB, in grey, at the best gain and shift", ["Pictures", "Blur", "Mean", "Each"], rows
    )
