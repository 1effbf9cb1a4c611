"""`restore.denoise` and `restore denoise`."""

import json

import numpy as np
import pytest
import torch
from click.testing import CliRunner
from PIL import Image

import restore
from restore.cli import main
from restore.imaging.metrics import psnr
from scripts.random_raws import sampled
from tests.pictures import astronaut, camera, jpeg, printed, to_bytes

SCENE = to_bytes(astronaut(160))
NOISY = restore.blur(SCENE, "none", noise=25 / 255, seed=0)


def test_white_noise_is_measured_and_removed():
    result = restore.denoise(NOISY)
    assert psnr(result.image, SCENE) > psnr(NOISY, SCENE) + 9
    assert result.noise == pytest.approx(25 / 255, rel=0.15) and result.status == "converged"


def test_a_cameras_smoothed_noise_is_removed():
    grain = restore.blur(np.random.default_rng(0).normal(0, 0.09, SCENE.shape), "gaussian:0.7")
    picture = np.array(jpeg(SCENE / 255 + grain, 90))
    assert psnr(restore.denoise(picture).image, SCENE) > psnr(picture, SCENE) + 1.5


def test_faint_noise_on_print_is_removed_without_its_strokes():
    page = 0.05 + 0.88 * printed(11, 14)
    noisy = np.random.default_rng(0).normal(page, 0.02)
    assert psnr(restore.denoise(noisy).image, page) > psnr(noisy, page)


def test_jpegs_blocks_are_calmed():
    picture = np.array(jpeg(SCENE / 255, 20))
    assert psnr(restore.denoise(picture).image, SCENE) > psnr(picture, SCENE) + 0.5


@pytest.mark.parametrize(
    "picture",
    [
        to_bytes(camera(160)),
        to_bytes(printed(14, 18)),
        np.tile(np.arange(200, dtype=np.uint8), (80, 1)),
        np.full((40, 40), 0.5),
        to_bytes(np.kron(np.random.default_rng(0).random((60, 60)) > 0.5, np.ones((2, 2)))),
    ],
    ids=["photograph", "print", "gradient", "flat", "code"],
)
def test_a_clean_picture_is_left_alone(picture):
    result = restore.denoise(picture)
    assert result.status == "unchanged" and np.array_equal(result.image, picture)


def test_other_containers_priors_and_mosaics():
    floats = torch.tensor(NOISY).permute(2, 0, 1) * 40.0 + 1000
    assert (
        psnr(((restore.denoise(floats).image - 1000) / 40).permute(1, 2, 0).numpy() / 255, SCENE / 255)
        > psnr(NOISY, SCENE) + 8
    )
    assert psnr(restore.denoise(NOISY, prior="tv").image, SCENE) > psnr(NOISY, SCENE) + 5
    assert psnr(restore.denoise(sampled(NOISY), mosaic="RGGB").image, SCENE) > psnr(NOISY, SCENE) + 5


def test_a_blur_is_refused():
    with pytest.raises(restore.UsageError, match="takes no blur"):
        restore.denoise(NOISY, blur="disk:2")


@pytest.mark.parametrize("blur", ["auto", "none"])
def test_deblur_points_to_it_where_there_is_noise_alone(blur):
    assert "restore denoise" in restore.deblur(NOISY, blur).note
    assert "denoise" not in restore.deblur(SCENE, blur).note


def test_the_command_takes_a_folder(tmp_path):
    (folder := tmp_path / "photos").mkdir()
    Image.fromarray(NOISY).save(folder / "noisy.png")
    Image.fromarray(to_bytes(camera(160))).save(folder / "clean.png")
    done = CliRunner().invoke(main, ["denoise", str(folder), "--json", "--report", str(tmp_path / "report")])
    statuses = {json.loads(line)["status"] for line in done.stdout.splitlines()}
    assert done.exit_code == 0 and statuses == {"unchanged", "converged"}
    assert np.array_equal(Image.open(tmp_path / "photos.restored/noisy.png"), restore.denoise(NOISY).image)
    assert "restore deblur" not in (tmp_path / "report/index.html").read_text(encoding="utf-8")
