"""Missing pixels in files, and the sensor's flags."""

import json

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from PIL import Image

import restore
from restore.cli import main
from tests.pictures import camera, to_bytes

BLUR = "gaussian:1.5"
BLURRED = restore.blur(camera(), BLUR, noise=0.005, seed=0)
HOLE = np.pad(np.ones((10, 20), bool), ((30, 56), (40, 36)))


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def restored(pixels, no_data, **options):
    tifffile.imwrite("in.tif", pixels, extratags=[(42113, "s", 0, no_data, True)])
    (record,) = restore.deblur_files("in.tif", blur=BLUR, overwrite=True, **options)
    with tifffile.TiffFile(record.output) as file:
        assert file.pages[0].tags[42113].value == no_data
        return file.asarray()


@pytest.mark.parametrize(
    ("dtype", "value", "text"),
    [
        ("f4", -9999, "-9999"),
        ("i2", -32768, "-32768"),
        ("f4", np.finfo("f4").min, "-3.40282e+38"),
        ("f8", np.nan, "nan"),
    ],
)
def test_a_geotiffs_no_data_value_is_missing(dtype, value, text):
    pixels = np.where(HOLE, value, 1000 * BLURRED).astype(dtype)
    np.testing.assert_array_equal(restored(pixels, text), restore.deblur(pixels, BLUR, mask=HOLE).image)
    assert restored(pixels, text, fill=True).min() > -200


def test_data_never_comes_to_equal_the_no_data_value():
    pixels = np.where(
        HOLE, 0, to_bytes(restore.blur(1.0 * (camera() > 0.4), BLUR, noise=0.02, seed=0)).clip(1)
    )
    assert (restore.deblur(pixels, BLUR, mask=HOLE).image[~HOLE] == 0).any()
    np.testing.assert_array_equal(restored(pixels, "0") == 0, HOLE)


def run(line):
    return CliRunner().invoke(main, line.split())


def test_the_flags_and_what_they_report():
    pixels = to_bytes(np.where(HOLE, 1, BLURRED * 0.5))
    pixels[70, 70] = 255
    Image.fromarray(pixels).save("a.png")
    Image.fromarray(to_bytes(HOLE)).save("mask.png")
    result = run(f"deblur a.png --blur {BLUR} --mask mask.png --fill --noise-model poisson --gamma 2 --json")
    fields = json.loads(result.stdout)
    assert (fields["repaired"], fields["noise_model"], fields["gamma"]) == (1, "poisson", 2)
    assert np.asarray(Image.open("a.restored.png")).max() < 160
    line = run(f"deblur a.png --blur {BLUR} --mask mask.png --gamma 2 -o b.png -v").stdout
    assert "gamma 2" in line and "(1 broken pixel was repaired)" in line


@pytest.mark.parametrize(
    ("size", "value", "words"), [((9, 9), 0, "same size"), ((96, 96), 255, "every pixel")]
)
def test_a_bad_mask_file_gets_one_line_and_no_output(size, value, words, tmp_path):
    Image.fromarray(to_bytes(BLURRED)).save("a.png")
    Image.new("L", size, value).save("mask.png")
    result = run(f"deblur a.png --blur {BLUR} --mask mask.png")
    assert (result.exit_code, len(result.stderr.splitlines())) == (1, 1) and words in result.stderr
    assert not (tmp_path / "a.restored.png").exists()
