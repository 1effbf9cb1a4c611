"""What a job may replace, and who may read what it writes."""

import html
import os
import re
import shlex
import stat
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from click.testing import CliRunner
from PIL import Image

import restore
from restore.cli import main
from scripts.random_raws import write_dng
from tests.pictures import astronaut, camera, to_bytes
from tests.samples import QUICK


@pytest.fixture(autouse=True)
def photos(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mask = os.umask(0o022)
    Path("in").mkdir()
    for seed, name in enumerate("abc"):
        Image.fromarray(to_bytes(restore.blur(camera(48), "disk:2", noise=0.01, seed=seed))).save(
            f"in/{name}.png"
        )
    yield
    os.umask(mask)


def run(command):
    return CliRunner().invoke(main, shlex.split(command))


def mode(path):
    return stat.S_IMODE(Path(path).stat().st_mode)


def commands():
    return [
        html.unescape(each)
        for each in re.findall('data-command="(.*?)"', Path("report/index.html").read_text())
    ]


@pytest.mark.parametrize("command", ["merge in", "blur in/c.png", "deblur in/a.png --reference in/c.png"])
def test_an_input_is_not_replaced(command):
    before = Path("in/c.png").read_bytes()
    result = run(f"{command} -o in/c.png --blur disk:2 --overwrite")
    assert (
        result.exit_code == 2
        and "would replace the" in result.output
        and Path("in/c.png").read_bytes() == before
    )


def test_an_earlier_merge_under_any_name_is_no_frame():
    for name in "one.png", "two.zarr", "two.zarr --overwrite", "three.tif":
        assert "of 3 frames" in run(f"merge in -o in/{name} --blur disk:2 --prior tv").output


def test_the_previews_cannot_be_a_job_s_input():
    Path("report").mkdir()
    Path("in").rename("report/previews.restored")
    with pytest.raises(restore.UsageError, match="overlaps the input"):
        restore.deblur_files("report/previews.restored", "out", report="report", **QUICK)


@pytest.mark.parametrize(
    ("file", "folder", "expected"), [(0o644, 0o755, 0o644), (0o640, 0o755, 0o640), (0o644, 0o700, 0o600)]
)
def test_an_output_is_as_readable_as_its_input(file, folder, expected):
    Path("in/a.png").chmod(file), Path("in").chmod(folder)
    restore.deblur_files("in/a.png", "out.png", report="report", save_kernel="k.npy", **QUICK)
    assert {mode(each) for each in ("out.png", "k.npy", *Path("report").rglob("*.*g"))} == {expected}


def test_a_report_keeps_only_what_it_shows_and_what_is_not_its_own():
    restore.deblur_files("in", report="report", **QUICK)
    Path("in/c.png").unlink(), Path("report/previews.restored/mine.png").touch()
    restore.deblur_files("in", report="report", **QUICK)
    stems = {each.name[:16] for each in Path("report/previews.restored").iterdir()} - {"mine.png"}
    assert len(stems) == 2 and all(stem in Path("report/index.html").read_text() for stem in stems)
    assert Path("report/previews.restored/mine.png").exists()


def test_the_report_s_command_gives_the_same_file_and_outlives_other_flags():
    restore.deblur_files("in", report="report", scale=2, strength=0.5, fill=True, spacing=(9, 9), **QUICK)
    before = Path("in.restored/a.png").read_bytes()
    restore.deblur_files("in", report="report", blur="none")
    assert (
        run(commands()[0].removeprefix("restore")).exit_code == 0
        and Path("in.restored/a.png").read_bytes() == before
    )


def test_a_kernel_that_no_flag_can_name_gives_no_command():
    restore.deblur_files("in/a.png", report="report", blur=np.ones((3, 3)), prior="tv")
    assert commands() == [""]


@pytest.mark.parametrize("name", ["at 1.00\u202fPM.png", "it's $(odd)\n.png"])
def test_the_report_s_command_names_the_file_in_a_shell(name):
    restore.deblur_files(Path("in/a.png").rename(name), report="report", **QUICK)
    assert subprocess.run(["bash", "-c", f'restore() {{ test -f "$2"; }}; {commands()[0]}']).returncode == 0


def test_a_namesake_that_joins_a_raw_file_gets_its_own_output():
    write_dng(Path("in/shot.dng"), astronaut(48), 5000, np.random.default_rng(0))
    restore.deblur_files("in", **QUICK)
    tifffile.imwrite("in/shot.tif", to_bytes(camera(40)))
    for written in ["shot.tif"], []:
        records = restore.deblur_files("in", **QUICK)
        assert [each.input.name for each in records if each.written] == written
    assert [tifffile.imread(each.output).shape for each in records[-2:]] == [(48, 48, 3), (40, 40)]


@pytest.mark.parametrize(
    ("values", "dtype", "remedy"),
    [
        ((60000 * camera(48)).astype("u2"), "uint8", "uint16"),
        ((60000 * camera(48)).astype("u2"), "int16", "uint16"),
        (camera(48), "uint8", "float32"),
        (1000 * camera(48) - 500, "uint16", "int16"),
        (1e6 * camera(48), "float16", "int32"),
        (np.where(np.eye(48), np.nan, 1000 * camera(48)), "uint16", "float32"),
    ],
)
def test_a_dtype_that_would_spoil_the_values_is_refused_with_one_that_would_not(values, dtype, remedy):
    for call in restore.deblur, lambda image, **options: restore.merge([image, image + 1], **options):
        with pytest.raises(restore.InputError, match=f"the dtype {dtype} .*: choose {remedy}"):
            call(values, dtype=dtype, **QUICK)
    assert restore.deblur(values, dtype=remedy, **QUICK).image.dtype == remedy


def test_a_dtype_must_hold_the_value_that_marks_gaps():
    values = np.where(np.eye(48), -9999, 1000 * camera(48))
    tifffile.imwrite("map.tif", values, extratags=[(42113, "s", 0, "-9999", True)])
    assert "-9999" in restore.deblur_files("map.tif", dtype="uint16", **QUICK)[0].error
    assert tifffile.imread(restore.deblur_files("map.tif", dtype="int16", **QUICK)[0].output)[3, 3] == -9999
    fits.writeto("sky.fits", np.where(np.eye(48), np.nan, values))
    assert restore.deblur_files("sky.fits", dtype="uint16", fill=True, **QUICK)[0].written


def test_the_limit_of_size_holds_for_a_mask_too():
    np.save("mask.npy", np.zeros((100, 100), bool))
    with pytest.raises(restore.InputError, match="mask.npy.*over the limit of 0.005"):
        restore.deblur_files("in", mask="mask.npy", max_megapixels=0.005, **QUICK)


def test_a_raw_file_does_not_take_a_tiff_s_output_for_its_own():
    tifffile.imwrite("shot.tif", to_bytes(camera(40)))
    write_dng(Path("in/shot.dng"), astronaut(48), 5000, np.random.default_rng(0))
    outputs = [
        restore.deblur_files(each, "out/", overwrite=True, **QUICK)[0].output
        for each in ("shot.tif", "in/shot.dng")
    ]
    assert [tifffile.imread(each).shape for each in outputs] == [(40, 40), (48, 48, 3)]


def test_previews_follow_an_input_that_is_made_private():
    for new in 0o644, 0o600:
        Path("in/a.png").chmod(new)
        restore.deblur_files("in", report="report", **QUICK)
    assert sorted(map(mode, Path("report").rglob("*before-full*"))) == [0o600, 0o644, 0o644]


def test_a_dtype_is_judged_on_a_whole_stack_and_leaves_the_scores_alone():
    tifffile.imwrite("stack.tif", np.stack([camera(48), 4000 * camera(48)]))
    assert restore.deblur_files("stack.tif", dtype="uint16", **QUICK)[0].written
    own, wide = (
        restore.deblur_files("in/a.png", f"{dtype}.tif", reference="in/b.png", dtype=dtype, **QUICK)[0].psnr
        for dtype in ("uint8", "uint16")
    )
    assert wide == pytest.approx(own, abs=0.1)
