"""The critic keeps only what helps."""

import numpy as np
import pytest
import skimage.data
import skimage.io
import torch

import restore
from restore.arrays import examining
from restore.imaging.assessment import verdict
from restore.imaging.assessment.critic import reduction_for
from restore.imaging.blind.estimate import Estimate
from restore.imaging.metrics import psnr
from restore.imaging.operators.shapes import motion
from scripts import train_critic
from scripts.random_raws import sampled
from tests.pictures import astronaut, printed, shaky, to_bytes

SCENE, KERNEL = to_bytes(astronaut(192)), shaky(17)
SHAKEN = restore.blur(SCENE, KERNEL, noise=0.005, seed=0)


@pytest.fixture
def finds(monkeypatch):
    """Has the search return this kernel, and be sure of it."""
    return lambda kernel: monkeypatch.setattr(
        examining, "estimated", lambda *_: Estimate(kernel, "estimated", confidence=0.94)
    )


def test_a_right_kernel_loses_next_to_nothing(finds):
    finds(KERNEL)
    found, given = restore.deblur(SHAKEN), restore.deblur(SHAKEN, KERNEL)
    assert found.confidence > 0.9 and psnr(found.image, SCENE) > psnr(given.image, SCENE) - 0.1


@pytest.mark.parametrize(
    "picture", [SCENE, restore.blur(SCENE, "disk:2", noise=0.005, seed=0)], ids=["sharp", "soft"]
)
@pytest.mark.parametrize("kernel", [KERNEL, motion(45, 20)], ids=["short", "long"])
def test_a_wrong_kernel_leaves_the_picture_alone_and_says_so(finds, picture, kernel):
    finds(kernel)
    result = restore.deblur(picture)
    assert np.array_equal(result.image, picture) and result.status == "unchanged"
    assert result.doubtful and result.confidence < 0.5 and "would spoil" in result.note


def test_a_sharp_caption_is_not_ruined(finds):
    finds(KERNEL)
    picture, band = SHAKEN.copy(), np.s_[150:180, 20:170]
    picture[band] = to_bytes(printed(20, 30))[:30, :150, None]
    image = restore.deblur(picture).image
    assert (
        psnr(image[band], picture[band])
        > psnr(restore.deblur(picture, KERNEL).image[band], picture[band]) + 3
    )
    assert psnr(image[:120], SCENE[:120]) >= psnr(picture[:120], SCENE[:120])


def test_a_mosaic_under_a_wrong_kernel_is_still_demosaiced(finds):
    finds(KERNEL)
    result = restore.deblur(sampled(SCENE), mosaic="RGGB")
    assert result.doubtful and np.array_equal(
        result.image, restore.deblur(sampled(SCENE), "none", mosaic="RGGB").image
    )


def test_a_kernel_that_the_user_gave_is_only_warned_of():
    result = restore.deblur(SCENE, KERNEL)
    assert result.doubtful and "looks worse" in result.note and psnr(result.image, SCENE) < 25


def test_bands_give_the_verdict_of_the_whole(monkeypatch):
    pair = [
        torch.tensor(each).permute(2, 0, 1).float()
        for each in (SHAKEN, restore.deblur(SHAKEN, KERNEL.T).image)
    ]
    whole = verdict.judge(*pair, KERNEL, 255)
    monkeypatch.setattr(verdict, "_BAND", 96)
    assert (verdict.judge(*pair, KERNEL, 255).shares - whole.shares).abs().mean() < 0.03


def test_a_long_blur_is_judged_on_a_smaller_picture():
    assert [reduction_for(motion(length, 30)) for length in (5, 30, 50, 120)] == [1, 1, 2, 4]


def test_the_training_script_writes_weights_that_load(tmp_path, monkeypatch, capsys):
    skimage.io.imsave(tmp_path / "a.png", skimage.data.astronaut())
    train_critic.main([str(tmp_path), "--run", str(tmp_path / "run"), "--outcomes", "6", "--steps", "2"])
    monkeypatch.setattr(verdict, "FOLDER", tmp_path / "run")
    assert (
        verdict._critic.__wrapped__().calibration.isfinite().all() and "blended:" in capsys.readouterr().out
    )
