"""After any command, finished, killed or run twice at once, every file that is not its output is as it was,
and no copy is more readable than its original."""

import os
import stat
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import click
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from PIL import Image

import restore
from restore.cli import main
from restore.files.images import read_pages
from scripts.random_raws import write_dng
from tests.laws.seeds import seeds
from tests.pictures import astronaut, camera, to_bytes
from tests.science.instruments import write_zarr

PICTURES = ["in/a.png", "in/b.tif", "in/c.fits", "in/shot.dng", "cell.zarr"]
FRAMES = [f"burst/{number}.png" for number in range(3)]
PSFS = ["psf.npy", "project.zarr/psf.npy", "old/table.csv"]
NEW = ["new.png", "new.tif", "new.fits", "new.npy", "new.dng", "new.zarr", "new/", "burst/new.png", "in/new/"]
TAKEN = [*PICTURES, *FRAMES, *PSFS, "in", "burst", "old", "old/a.png", "old.zarr", "project.zarr", "mask.png"]
TAKEN += ["project.zarr/", "project.zarr/day1", "cell.zarr/new.tif", "link.png"]
FLAGS = [["--scale", "2"], ["--dtype", "uint8"], ["--dtype", "float32"], ["--fill"], ["--mask", "mask.png"]]
FLAGS += [["--strength", "0.5"], ["--mosaic", "RGGB"], ["--boundary", "periodic"], ["--json"]]
OF_DEBLUR = [["--report", each] for each in ("report", "in", "old", "cell.zarr")]
OF_DEBLUR += [["--save-kernel", each] for each in ("kernel.npy", "psf.npy", "in/a.png", "cell.zarr/k.npy")]
OF_DEBLUR += [["--reference", "old/a.png"]]


class Killed(BaseException):
    pass


class Killer:
    """From its `last` change of the disk on, a process gets no further one through, nor can it clean up."""

    last = None
    EVENTS = ("os.rename", "os.link", "os.remove", "os.mkdir", "os.rmdir", "os.chmod", "shutil.rmtree")

    def __call__(self, event, _):
        if self.last is not None and event in self.EVENTS:
            self.last -= 1
            if self.last < 0:
                raise Killed


@pytest.fixture(scope="module")
def killer():
    sys.addaudithook(hook := Killer())
    return hook


@pytest.fixture(autouse=True)
def tree(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mask = os.umask(0o022)
    for folder in "in", "burst", "old":
        Path(folder).mkdir()
    for seed, name in enumerate(["in/a.png", "old/a.png", *FRAMES]):
        Image.fromarray(to_bytes(restore.blur(camera(48), "disk:2", noise=0.01, seed=seed))).save(name)
    counts = (4000 * camera(48)).astype(np.uint16)
    tifffile.imwrite("in/b.tif", counts)
    fits.writeto("in/c.fits", counts.astype(np.float32))
    write_dng(Path("in/shot.dng"), astronaut(48), 5000, np.random.default_rng(0))
    Image.fromarray(np.eye(48, dtype=bool)).save("mask.png")
    zarr.open_group("project.zarr", mode="w", zarr_format=2)
    for name in "cell.zarr", "old.zarr", "project.zarr/day1":
        write_zarr(Path(name), np.broadcast_to(counts, (2, 2, 48, 48)).copy())
    Path("old.zarr/notes.txt").write_text("mine")
    for name in PSFS:
        np.save(name, np.ones((3, 3))) if name.endswith("npy") else Path(name).write_text(
            "1,1,1\n1,2,1\n1,1,1\n"
        )
    Path("link.png").symlink_to("in/a.png")
    yield
    os.umask(mask)


def snapshot():
    files = (Path(folder, name) for folder, _, names in os.walk(".") for name in names)
    return {
        path: (path.read_bytes(), stat.S_IMODE(path.stat().st_mode))
        for path in files
        if not path.is_symlink()
    }


def command(rng):
    """Its words, its pictures, and the files that it may replace."""

    def pick(choices):
        return choices[rng.integers(len(choices))]

    name, psf = pick(["deblur", "deblur", "deblur", "merge", "blur", "compare"]), pick(PSFS)
    inputs = {
        "deblur": pick([*([each] for each in PICTURES), ["in"], PICTURES[:2], ["link.png"]]),
        "merge": pick([["burst"], FRAMES]),
    }.get(name, [pick(PICTURES[:3])])
    output, overwrite = pick(pick([NEW, NEW, TAKEN])), rng.random() < 0.7
    words = [name, *inputs, "-o", output, "--blur", psf, *["--overwrite"] * overwrite]
    if name != "blur":
        words += [
            "--prior",
            "tv",
            "--iterations",
            "1",
            "--quiet",
            *["--methods", "fista"] * (name == "compare"),
        ]
    extras = {"deblur": FLAGS + OF_DEBLUR, "merge": FLAGS}.get(name, [])
    flags = dict(tuple([*pick(extras), ""][:2]) for _ in range(rng.integers(3) if extras else 0))
    words += [word for pair in flags.items() for word in pair if word]
    pictures = [
        each
        for path in map(Path, inputs)
        for each in (path.iterdir() if path.name in ("in", "burst") else [path])
    ]
    own = {Path(output), *(Path(output, each.name) for each in pictures), Path(output, "table.csv")}
    own |= {Path(flags["--save-kernel"])} if "--save-kernel" in flags else set()
    # Only `deblur` may replace a picture, by its own result. Nothing may replace a raw file.
    in_place = {each for each in pictures if name == "deblur" and output in (str(each), "in")} - {
        Path("in/shot.dng")
    }
    in_place |= {Path("in/a.png")} if inputs == ["link.png"] and output == "in/a.png" else set()
    read = {*pictures, *(each.resolve().relative_to(Path.cwd()) for each in pictures), Path(psf)}
    read |= {Path(flags[flag]) for flag in ("--mask", "--reference") if flag in flags}
    return words, pictures, (own - read | in_place) if overwrite else set()


def run(words):
    with suppress(SystemExit, click.ClickException, restore.RestoreError):
        main.main(words, standalone_mode=False)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
@pytest.mark.parametrize("seed", seeds(60))
def test_a_command_changes_only_its_outputs_and_exposes_nothing(seed, killer):
    words, pictures, replaceable = command(rng := np.random.default_rng(seed))
    mode = int(rng.choice([0o600, 0o640, 0o644]))
    for path in pictures:
        for each in path.rglob("*") if path.is_dir() else [path]:
            each.chmod(mode | 0o111 * each.is_dir())
    before = snapshot()
    if (fate := rng.choice(["finished", "killed", "twice"])) == "twice":
        gate = threading.Barrier(2)
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(lambda _: (gate.wait(), run(words)), range(2)))
    else:
        killer.last = rng.integers(12) if fate == "killed" else None
        try:
            with suppress(Killed):
                run(words)
        finally:
            killer.last = None
    after = snapshot()
    assert {path for path in before if before[path] != after.get(path)} <= replaceable, (fate, words)
    for path in (path for path in after if after[path] != before.get(path)):
        is_shut = [any(not each.stat().st_mode & bit for each in path.parents[:-1]) for bit in (0o010, 0o001)]
        reachable = after[path][1] & (0o040 * (not is_shut[0]) | 0o004 * (not is_shut[1]))
        assert not (reachable & ~mode and after[path][0]), (fate, words, path)
        if path in replaceable and path.suffix != ".csv":
            assert read_pages(path) if path.suffix != ".npy" else np.load(path).size
