"""Raw camera files."""

import sys

import numpy as np
import pytest
from PIL import Image

import restore
from restore.files.formats import raw
from restore.files.images import read_image
from restore.imaging.metrics import psnr
from scripts.random_raws import X_TRANS, linear, write_dng
from tests.pictures import astronaut, shaky

SCENE = astronaut(144)[:120]


def shoot(path, blur="none", **form):
    write_dng(path, restore.blur(linear(SCENE), blur), 20000, np.random.default_rng(0), **form)
    return path


def developed(path, **options):
    (record,) = restore.deblur_files(path, **options)
    assert record.written, record.error
    return read_image(record.output)


@pytest.mark.parametrize("pattern", ["RGGB", "GBRG"])
def test_one_solve_beats_libraw_and_then_deblurring(tmp_path, pattern):
    path = shoot(tmp_path / "shot.dng", shaky(), pattern=pattern)
    ours, after = (
        developed(path, blur=shaky()),
        restore.deblur(read_image(path).pixels, shaky(), gamma=2.2).image,
    )
    assert ours.pixels.dtype == np.uint16 and ours.icc and b"Generated" in ours.exif
    assert psnr(ours.pixels, SCENE) > max(psnr(after, SCENE), 28)


def test_x_trans_is_one_more_mosaic(tmp_path):
    picture = developed(shoot(tmp_path / "shot.dng", shaky(), pattern=X_TRANS), blur=shaky())
    assert psnr(picture.pixels, SCENE) > 28


@pytest.mark.parametrize(("orientation", "turns"), [(3, 2), (6, -1), (8, 1)])
def test_it_comes_out_upright_in_its_own_colours(tmp_path, orientation, turns):
    picture = developed(shoot(tmp_path / "shot.dng", orientation=orientation), blur="none")
    assert psnr(picture.pixels, np.rot90(SCENE, turns)) > 31


def test_a_raw_file_is_never_replaced_and_clashes_with_no_namesake(tmp_path):
    content = shoot(tmp_path / "shot.DNG").read_bytes()
    for name in ("shot.jpg", "shot.tif"):
        Image.new("RGB", (8, 8)).save(tmp_path / name)
    for _ in range(2):
        records = restore.deblur_files(tmp_path, tmp_path, blur="none", overwrite=True)
    assert {each.output.name for each in records if each.output} == {
        "shot.DNG.restored.tif",
        "shot.jpg",
        "shot.tif",
    }
    assert (tmp_path / "shot.DNG").read_bytes() == content


def test_the_output_may_be_any_format_and_has_a_report(tmp_path):
    (record,) = restore.deblur_files(
        shoot(tmp_path / "a.dng"), tmp_path / "a.jpg", report=tmp_path / "report"
    )
    assert psnr(read_image(record.output).pixels, SCENE) > 27
    assert not any("report" in warning for warning in record.warnings)


def test_without_the_extra_a_named_file_says_so_and_a_folder_goes_on(tmp_path, monkeypatch):
    path = shoot(tmp_path / "a.dng")
    Image.new("RGB", (8, 8)).save(tmp_path / "b.png")
    monkeypatch.setitem(sys.modules, "rawpy", None)
    monkeypatch.setattr(raw, "is_readable", lambda: False)
    assert "pip install rawpy" in restore.deblur_files(path)[0].error
    assert [record.status for record in restore.deblur_files(tmp_path, tmp_path / "out")] == [
        "ignored",
        "unchanged",
    ]
