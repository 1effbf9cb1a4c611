"""What is too large is refused in one line, in little memory and time. What is just small enough runs."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import restore
from restore.files.images import read_header
from restore.files.kernels import read_kernel, write_kernel
from tests.samples import noise


def capped(folder, *arguments, seconds=5):
    """Run the command under 2 GB of data and so many seconds of the processor, however busy that is."""
    resource = pytest.importorskip("resource")

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))

    Image.fromarray(noise((24, 24))).save(folder / "a.png")
    environment = os.environ | {"PYTHONPATH": str(Path(restore.__file__).parents[1]), "OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-m", "restore", "deblur", *arguments, "--device", "cpu", "--quiet"]
    return subprocess.run(
        command, cwd=folder, env=environment, preexec_fn=cap, capture_output=True, text=True
    )


def many_bands(path, bands):
    tiles, settings = (b"\0" for _ in range(bands)), {"photometric": "minisblack", "planarconfig": "separate"}
    tifffile.imwrite(
        path, tiles, shape=(bands, 4096, 4096), dtype="u1", tile=(4096, 4096), compression="zstd", **settings
    )


@pytest.mark.parametrize(
    ("arguments", "status", "make"),
    [
        ("a.png --blur disk:1000", 2, None),
        ("a.png --blur k.txt", 1, lambda: Path("k.txt").write_text(("0 " * 5500 + "\n") * 5500)),
        ("a.png --blur k.png", 1, lambda: Image.new("1", (10_000, 10_000), 1).save("k.png")),
        ("a.png --blur k.npy", 1, lambda: np.lib.format.open_memmap("k.npy", "w+", "f4", (90_000, 90_000))),
        ("b.tif", 1, lambda: many_bands("b.tif", 200)),
    ],
)
def test_too_much_is_refused_under_a_cap(tmp_path, monkeypatch, arguments, status, make):
    monkeypatch.chdir(tmp_path)
    if make:
        make()
    result = capped(tmp_path, *arguments.split())
    assert (result.returncode, result.stderr.count("\n")) == (status, 1)
    assert "limit" in result.stderr or "at most 512" in result.stderr


def test_the_largest_kernel_runs_under_the_cap(tmp_path):
    result = capped(tmp_path, "a.png", "--blur", "disk:512", "--prior", "tv", "--iterations", "1", seconds=90)
    assert (result.returncode, result.stderr) == (0, "") and (tmp_path / "a.restored.png").exists()


def test_the_largest_kernel_is_read_back_from_text(tmp_path):
    kernel = noise((1025, 1025), np.float64)
    write_kernel(tmp_path / "k.csv", kernel)
    np.testing.assert_array_equal(read_kernel(tmp_path / "k.csv"), kernel)


@pytest.mark.parametrize(
    "blur", ["motion:1026,45", "gaussian:171", "gaussian:3,1026", "disk:513", np.ones((2, 1026))]
)
def test_a_kernel_just_over_the_limit_is_refused(blur):
    with pytest.raises(restore.RestoreError, match="1025|170|512"):
        restore.blur(np.ones((8, 8)), blur)


@pytest.mark.parametrize("text", ["1 " * 1026, "1\n" * 1026, "1," * 5_000_000, "\n" * 5_000_000], ids=len)
def test_text_under_the_size_limit_may_still_hold_too_much(tmp_path, text):
    (tmp_path / "k.txt").write_text(text)
    with pytest.raises(restore.InputError, match="over the limit of 1025"):
        read_kernel(tmp_path / "k.txt")


def test_a_kernel_s_shape_is_judged_before_its_values(tmp_path):
    for shape in [(3, 1026), (1, 1, 1026, 3), (1026,)]:
        np.save(tmp_path / "k.npy", np.ones(shape))
        with pytest.raises(restore.InputError, match="over the limit of 1025"):
            read_kernel(tmp_path / "k.npy")


def test_bands_and_planes_count_in_a_picture_s_size(tmp_path):
    np.save(tmp_path / "bands.npy", noise((50, 50, 16)))
    tifffile.imwrite(
        tmp_path / "bands.tif", noise((50, 50, 16)), photometric="minisblack", planarconfig="contig"
    )
    tifffile.imwrite(tmp_path / "planes.tif", noise((4, 50, 50)), photometric="minisblack", truncate=True)
    for path in tmp_path.iterdir():
        assert read_header(path, max_megapixels=0.01).pixels == 10_000
        with pytest.raises(restore.InputError, match="over the limit"):
            read_header(path, max_megapixels=0.0099)
