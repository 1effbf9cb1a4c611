"""What a run costs: against the FFT, by size, in tiles, in a folder, and at start-up."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import torch
from PIL import Image

import restore
from restore.comparison.problems.papers import quasimonotone_ball
from restore.files.images import read_image, write_image
from restore.files.picture import Picture
from restore.imaging.metrics import psnr
from scripts.benchmarks.bench import Bench, Table
from scripts.benchmarks.memory import BLUR, large_picture
from scripts.benchmarks.protocols import centre

_MEGAPIXELS = (1, 2.4, 10, 24)
_ROOT = Path(__file__).parents[2]


def run(bench: Bench) -> Iterator[Table]:
    for table in (against_fft, by_size, in_tiles, in_a_folder, start_up, large_example):
        yield table(bench)


def against_fft(bench: Bench) -> Table:
    side = bench.side() or 1024
    image = torch.from_numpy(centre(large_picture(side, side, colour=False))).to(bench.device)
    solve = partial(bench.deblur, image, BLUR, prior="tv")
    result = solve()
    # A pair is so short that it gets several readings in each round.
    whole, *pairs = bench.in_turns(
        [solve, *[lambda: torch.fft.irfft2(torch.fft.rfft2(image), s=image.shape)] * 5], 20
    )
    pair = min(pairs)
    return Table(
        f"A whole `tv` run on {side}×{side} grey pixels, against one `rfft2` and `irfft2` of that size",
        ["Iterations", "Run, ms", "FFT pair, ms", "Ratio"],
        [[str(result.iterations), f"{1e3 * whole:.0f}", f"{1e3 * pair:.2f}", f"{whole / pair:.0f}"]],
    )


def by_size(bench: Bench) -> Table:
    sizes = (0.02,) if bench.quick else _MEGAPIXELS
    cases = [("tv", size) for size in sizes] + [("learned", size) for size in sizes if bench.full]
    rows = []
    for prior, size in cases:
        printed = python("-m", "scripts.benchmarks.memory", size, prior, bench.device)
        seconds, host, device = json.loads(printed)
        memory = f"{host / 1e9:.2f}" + (f", and {device / 1e9:.2f} on the device" if device else "")
        rows.append([f"`{prior}`", f"{size:g}", f"{seconds:.1f}", f"{seconds / size:.2f}", memory])
    return Table(
        "Colour pictures by size, each in a fresh process; the memory includes torch's own",
        ["Prior", "Megapixels", "Seconds", "Seconds a megapixel", "Peak memory, GB"],
        rows,
    )


def in_tiles(bench: Bench) -> Table:
    side, tile = (160, 128) if bench.quick else (768, 384)
    image = centre(large_picture(side, side))
    rows = []
    for prior in bench.few(("tv", "learned")):
        tiled, whole = (bench.deblur(image, BLUR, prior=prior, tile=size).image for size in (tile, 2 * side))
        rows.append([f"`{prior}`", f"{psnr(tiled, whole):.1f}"])
    return Table(
        f"{side}×{side} colour pixels in tiles of {tile}, against no tiles", ["Prior", "PSNR, dB"], rows
    )


def in_a_folder(bench: Bench) -> Table:
    count, side = (3, 48) if bench.quick else (200, 128)
    strip = large_picture(512, side + 2 * count)
    with TemporaryDirectory() as scratch:
        inputs, output = Path(scratch, "in"), Path(scratch, "out")
        for number in range(count):
            crop = strip[number % 4 * side :, 2 * number :][:side, :side]
            write_image(inputs / f"{number}.png", Picture(crop))

        def loop() -> None:
            for path in inputs.iterdir():
                result = bench.deblur(read_image(path).pixels, BLUR, prior="tv")
                write_image(output / path.name, Picture(result.image), overwrite=True)

        def job() -> None:
            records = restore.deblur_files(
                inputs, output, blur=BLUR, prior="tv", device=bench.device, overwrite=True
            )
            if errors := [record.error for record in records if record.error]:
                raise restore.RestoreError(errors[0])

        plain, together = (bench.best(work, 2, patience=10)[1] for work in (loop, job))
    return Table(
        f"A folder of {count} colour pictures of {side}×{side}, with `tv`",
        ["Read, deblur and write in a loop, s", "`deblur_files`, s", "Ratio"],
        [[f"{plain:.2f}", f"{together:.2f}", f"{plain / together:.2f}"]],
    )


def start_up(bench: Bench) -> Table:
    def timed(program: str, *arguments: object) -> tuple[float, float]:
        """The whole time, and that after the import, which is steadier than a difference of two wholes."""
        start = time.time()
        printed = python("-c", f"import time, torch; print(time.time()); {program}", *arguments)
        return time.time() - start, time.time() - float(printed.split()[0])

    with TemporaryDirectory() as scratch:
        small, side = Path(scratch, "small.png"), bench.side() or 256
        Image.fromarray(large_picture(side, side)).save(small)
        shaken = shutil.copy(_ROOT / "data/shaken.png", scratch)
        deblur = ("from restore.cli import main; main()", "deblur", "--overwrite", "--device", bench.device)
        commands: dict[str, tuple[Any, ...]] = {
            # It exits as quickly as our command does, so that the difference is our work alone.
            "`import torch`": ("import atexit, gc; atexit.register(gc.freeze)",),
            "`restore deblur`, known blur, `tv`": (*deblur, small, "--blur", BLUR, "--prior", "tv"),
            "`restore deblur`, known blur": (*deblur, small, "--blur", BLUR),
            "`restore deblur`, estimated motion": (*deblur, small),
            "`restore deblur`, estimated shake": (*deblur, shaken),
        }
        chosen = list(commands)[: 2 if bench.quick else None]
        rounds = [[timed(*commands[name]) for name in chosen] for _ in bench.few(range(7))]
    times = np.median(rounds, axis=0)
    rows = [
        [name, f"{whole:.2f}", f"{after - times[0, 1]:+.2f}"]
        for name, (whole, after) in zip(chosen, times, strict=True)
    ]
    rows.append(["`restore --help`", f"{bench.best(partial(python, '-m', 'restore', '--help'))[1]:.2f}", ""])
    return Table(
        f"Start-up, and one colour picture of {side}×{side}: medians of fresh processes",
        ["Command", "Seconds", "Beyond `import torch`"],
        rows,
    )


def large_example(bench: Bench) -> Table:
    size = 500 if bench.quick else 50_000
    example, rows = quasimonotone_ball(size, bench.device), []
    for method in example.methods:
        solution, seconds = bench.best(partial(example.run, method))
        iterations = ", ".join(map(str, solution.sample_iterations))
        rows.append(
            [f"`{method.name}`", iterations, f"{example.error(solution.x).max():.1e}", f"{seconds:.3f}"]
        )
    headings = ["Method", "Iterations", "Largest error", "Seconds for all cases"]
    return Table(f"{example.title}, with n = {size:,}", headings, rows)


def python(*arguments: object) -> str:
    command = [sys.executable, *map(str, arguments)]
    # An installed copy has its bytecode, so a checkout may keep its own.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    return subprocess.check_output(command, cwd=_ROOT, env=environment, stderr=subprocess.PIPE, text=True)
