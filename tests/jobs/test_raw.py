"""Raw camera files."""

import shutil
import struct
import subprocess
import sys

import numpy as np
import pytest
import rawpy
import tifffile
from PIL import Image
from PIL.ExifTags import IFD, Base

import restore
from restore.files.formats import raw
from restore.files.formats.raw.exif import stated_exif
from restore.files.images import read_image
from restore.imaging.metrics import psnr
from scripts.random_raws import BLACK, X_TRANS, linear, write_dng
from tests.pictures import astronaut, shaky
from tests.samples import lacking

SCENE = astronaut(144)[:120]
LIGHT = linear(SCENE)


def shoot(path, blur="none", light=LIGHT, photons=20000, **form):
    write_dng(path, restore.blur(light, blur), photons, np.random.default_rng(0), **form)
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


def by_libraw(path, **choices):
    with rawpy.imread(str(path)) as file:
        plain = {"no_auto_bright": True, "adjust_maximum_thr": 0, "gamma": (1, 1), "output_bps": 16}
        return file.postprocess(**{"use_camera_wb": True} | plain | choices) / 65535


def light_of(path, **options):
    return linear(developed(path, **{"blur": "none"} | options).pixels / 65535)


@pytest.mark.parametrize(("top", "left"), [(0, 24), (12, 6)])
def test_x_trans_may_have_a_wide_margin(tmp_path, top, left):
    area = 50829, "I", 4, (top, left, top + 120, left + 144)
    path = shoot(
        tmp_path / "a.dng",
        pattern=X_TRANS,
        altered=lambda each: np.pad(each, ((top, 0), (left, 0))),
        more=[area],
    )
    assert psnr(developed(path, blur="none").pixels, SCENE) > 31


@pytest.mark.parametrize("orientation", [1, 6])
def test_the_picture_is_the_default_crop(tmp_path, orientation):
    crop = [(50719, "I", 2, (5, 7)), (50720, "I", 2, (130, 110))]
    picture = developed(shoot(tmp_path / "a.dng", orientation=orientation, more=crop), blur="none")
    assert psnr(picture.pixels, np.rot90(SCENE[7:117, 5:135], -(orientation == 6))) > 31


@pytest.mark.parametrize("tag", [51009, 51022])
def test_a_gain_map_is_applied_and_a_warp_is_named(tmp_path, tag):
    gains = np.array([[1, 2], [1.5, 2.5]], ">f4")
    body = struct.pack(">10I4dI", 0, 0, 120, 144, 0, 3, 1, 1, 2, 2, 1, 1, 0, 0, 1) + gains.tobytes()
    opcodes = struct.pack(">5I", 2, 9, 0, 0, len(body)) + body + struct.pack(">4I", 1, 0, 0, 0)
    rows, columns = np.indices((120, 144))
    shaded = 0.4 / (1 + rows / 240 + columns / 144)[..., None] * np.ones(3)
    (record,) = restore.deblur_files(
        shoot(tmp_path / "a.dng", light=shaded, more=[(tag, 7, len(opcodes), opcodes)]), blur="none"
    )
    assert abs(linear(read_image(record.output).pixels / 65535) - 0.4).mean() < 0.004
    assert record.warnings == ("the DNG's correction of the lens's distortion was left out",)


def test_black_may_differ_from_site_to_site(tmp_path):
    offsets = np.random.default_rng(0).integers(300, size=(4, 4)).astype(np.uint16)
    tags = [(50713, "H", 2, (4, 4)), (50714, "H", 16, tuple(BLACK + offsets.ravel()))]
    path = shoot(
        tmp_path / "a.dng", light=LIGHT / 8, altered=lambda each: each + np.tile(offsets, (30, 36)), more=tags
    )
    assert psnr(8 * light_of(path), LIGHT) > 30


def test_a_dng_s_own_matrix_and_white_level_hold(tmp_path):
    tags = [(271, "s", 0, "Canon"), (272, "s", 0, "Canon EOS 5D Mark II"), (50734, "2I", 1, (1, 2))]
    assert psnr(developed(shoot(tmp_path / "a.dng", more=tags), blur="none").pixels, SCENE) > 31


def test_a_missing_white_balance_is_libraw_s(tmp_path):
    path = shoot(tmp_path / "a.dng", light=LIGHT / 2, more=[(50728,)])
    np.testing.assert_allclose(light_of(path).mean((0, 1)), by_libraw(path).mean((0, 1)), rtol=0.03)


def test_noise_below_black_keeps_a_shadow_dark(tmp_path):
    light = np.concatenate([LIGHT[:40] / 10, np.full((80, 144, 3), 0.002)])
    path = shoot(tmp_path / "a.dng", "gaussian:1.5", light, 1000, read_noise=4)
    np.testing.assert_allclose(light_of(path, blur="gaussian:1.5")[50:].mean((0, 1)), 0.002, rtol=0.25)


@pytest.mark.parametrize("spread", [0, 12])
def test_a_sensor_that_saturates_early_gives_white(tmp_path, spread):
    (light := LIGHT / 2)[20:60, 20:60] = 5
    level = np.random.default_rng(0).normal(14000, spread, (120, 144)).astype(np.uint16)
    path = shoot(tmp_path / "a.dng", light=light, altered=lambda each: np.minimum(each, level))
    assert light_of(path)[30:50, 30:50].mean((0, 1)).min() > 0.99


def test_a_bright_wall_is_not_taken_for_saturation(tmp_path):
    assert light_of(shoot(tmp_path / "a.dng", light=np.full((60, 60, 3), 0.85))).mean() == pytest.approx(
        0.85, 0.01
    )


@pytest.mark.parametrize("pattern", ["RGGB", X_TRANS])
def test_hot_and_dead_sites_leave_no_mark(tmp_path, pattern):
    def broken(numbers):
        numbers[[20, 41, 90], [30, 100, 21]], numbers[[60, 75], [70, 81]] = 16383, 0
        return numbers

    forms = {"clean.dng": np.asarray, "broken.dng": broken}
    paths = (
        shoot(tmp_path / name, shaky(), LIGHT / 3, pattern=pattern, altered=form)
        for name, form in forms.items()
    )
    clean, mended = (developed(path, blur=shaky()).pixels / 65535 for path in paths)
    assert abs(clean - mended).max() < 0.06


def test_a_file_gives_the_same_bytes_on_any_day(tmp_path):
    assert developed(shoot(tmp_path / "a.dng"), blur="none").icc[24:26] == (2000).to_bytes(2)


def tiff_of(tags):
    (block := Image.Exif()).update(tags)
    return block.tobytes()[6:]


CAMERA = {Base.Make: "Maker", Base.Model: "One"}
HEAP = b"Maker\0One\0" + struct.pack("<HHIII", 1, 0x080A, 10, 0, 10)


@pytest.mark.parametrize(
    "content",
    [
        b"\0\0\0\x18ftypcrx CMT1" + tiff_of(CAMERA) + b"CMT2" + tiff_of({Base.LensModel: "Wide"}),
        b"FUJIFILMCCD-RAW \xff\xd8Exif\0\0" + tiff_of(CAMERA),
        b"\0MRM\0\0\0\0\0TTW\0\0\0\0" + tiff_of(CAMERA),
        b"II\x0e\0\0\0HEAPCCDR" + HEAP + struct.pack("<HHIII", 1, 0x2807, len(HEAP), 0, len(HEAP)),
    ],
    ids=["CR3", "RAF", "MRW", "CRW"],
)
def test_exif_is_found_in_files_that_are_no_tiffs(tmp_path, content):
    (path := tmp_path / "a").write_bytes(content)
    tags = stated_exif(path)
    assert tags[Base.Model] == "One" and (b"CMT2" not in content or tags[IFD.Exif][Base.LensModel] == "Wide")


def test_a_linear_dng_leaves_white_balance_and_highlights_to_the_developer(tmp_path):
    (light := LIGHT.copy())[10:40, 10:40] = 1.6, 0.3, 0.3
    path = shoot(tmp_path / "a.dng", shaky(), light)
    (record,) = restore.deblur_files(path, tmp_path / "b.dng", blur=shaky(), report=tmp_path / "report")
    assert not record.warnings and b"Generated" in read_image(record.output).exif
    rest = np.s_[50:]
    assert psnr(by_libraw(record.output)[rest], LIGHT[rest]) > psnr(by_libraw(path)[rest], LIGHT[rest]) + 4
    for choices in {"highlight_mode": 1}, {"use_camera_wb": False, "user_wb": [1, 1.5, 3, 1.5]}:
        own, new = (by_libraw(each, **choices)[20:30, 20:30].mean((0, 1)) for each in (path, record.output))
        np.testing.assert_allclose(new, own, atol=0.01)


def test_rawtherapee_develops_a_linear_dng_as_it_does_the_original(tmp_path):
    if not shutil.which("rawtherapee-cli"):
        lacking("rawtherapee-cli on PATH")
    restore.deblur_files(
        shoot(tmp_path / "a.dng", "gaussian:1", np.tile(LIGHT, (3, 3, 1))), tmp_path / "b.dng", blur="none"
    )
    folders = {"RT_SETTINGS": str(tmp_path), "RT_CACHE": str(tmp_path)}
    subprocess.run(
        [shutil.which("rawtherapee-cli"), "-n", "-Y", "-c", "a.dng", "b.dng"],
        cwd=tmp_path,
        env=folders,
        check=True,
    )
    own, new = (np.array(Image.open(tmp_path / name)).mean((0, 1)) for name in ("a.png", "b.png"))
    np.testing.assert_allclose(new, own, rtol=0.03)


def test_only_a_raw_file_becomes_a_dng_and_never_itself(tmp_path):
    Image.new("RGB", (8, 8)).save(tmp_path / "a.png")
    assert "only a restored raw file" in restore.deblur_files(tmp_path / "a.png", tmp_path / "b.dng")[0].error
    with pytest.raises(restore.UsageError, match="would replace the input"):
        restore.deblur_files(shoot(tmp_path / "a.dng"), tmp_path / "a.dng", overwrite=True)


@pytest.mark.parametrize("tags", [[], [(33421,), (33422,), (50721,), (50728,)]], ids=["colour", "monochrome"])
def test_a_linear_dng_is_read_again_as_the_same_picture(tmp_path, tags):
    path = shoot(tmp_path / "a.dng", light=LIGHT * 0.8, more=tags)
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages[0].tags[262].overwrite(34892 if tags else 32803)
    (record,) = restore.deblur_files(path, tmp_path / "b.dng", blur="none")
    again = developed(record.output, blur="none")
    assert not record.warnings and psnr(again.pixels, developed(path, blur="none").pixels) > 60
