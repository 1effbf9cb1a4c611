"""The refiner keeps only what helps."""

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont

import restore
from restore.imaging import examining
from restore.imaging.assessment import refining
from restore.imaging.blur.estimate import Estimate
from restore.imaging.metrics import psnr
from restore.imaging.operators.kernels import stack
from restore.imaging.operators.shapes import disk, motion
from restore.psf.kinds import BlurKind
from scripts.random_raws import sampled
from tests.pictures import astronaut, jpeg, printed, shaky, to_bytes

SCENE, KERNEL = to_bytes(astronaut(192)), shaky(17)
SHAKEN = restore.blur(SCENE, KERNEL, noise=0.005, seed=0)


@pytest.fixture
def finds(monkeypatch):
    """Has the search return this kernel, and be sure of it."""
    return lambda kernel, confidence=0.94: monkeypatch.setattr(
        examining,
        "estimated",
        lambda *_: Estimate(kernel, "estimated", confidence=confidence, kind=BlurKind.UNIFORM),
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


@pytest.mark.parametrize("is_given", [True, False], ids=["given", "found"])
@pytest.mark.parametrize("colour, size", [((255, 170, 30), 15), ((255, 255, 255), 28), ((0, 0, 0), 20)])
def test_a_sharp_caption_survives(finds, is_given, colour, size):
    finds(KERNEL)
    picture = Image.fromarray(SHAKEN)
    ImageDraw.Draw(picture).text((12, 8), "May 2019", colour, ImageFont.load_default(size))
    picture = np.asarray(picture)
    image, strokes = (
        restore.deblur(picture, KERNEL if is_given else "auto").image,
        abs(picture - 1.0 * SHAKEN).max(2) > 64,
    )
    assert (abs(image - 1.0 * picture).max(2) <= 32)[strokes].mean() > 0.8
    assert psnr(image[80:], SCENE[80:]) > psnr(picture[80:], SCENE[80:]) + 3


def test_a_mosaic_under_a_wrong_kernel_is_still_demosaiced(finds):
    finds(KERNEL)
    result = restore.deblur(sampled(SCENE), mosaic="RGGB")
    assert result.doubtful and np.array_equal(
        result.image, restore.deblur(sampled(SCENE), "none", mosaic="RGGB").image
    )


def test_a_kernel_that_the_user_gave_is_only_warned_of():
    result = restore.deblur(SCENE, KERNEL)
    assert result.doubtful and "looks worse" in result.note and psnr(result.image, SCENE) < 25


def drifted():
    """Under a shake that changes across the frame, in light, as a JPEG."""
    kernels = stack([motion(15, 20), motion(19, 40)])[None]
    return np.array(jpeg(restore.blur(astronaut(192) ** 2.2, kernels).clip(0) ** (1 / 2.2), 80))


def test_ringing_under_a_shake_that_drifts_is_calmed_in_tiles_as_in_the_whole(finds, monkeypatch):
    finds(kernel := motion(17, 30), 0.85)
    solved, refined = (restore.deblur(drifted(), blur, gamma=2.2).image for blur in (kernel, "auto"))
    assert psnr(refined, SCENE) > psnr(solved, SCENE) + 0.5 > psnr(drifted(), SCENE) + 2
    monkeypatch.setattr(refining, "_TILE", 96)
    assert psnr(restore.deblur(drifted(), gamma=2.2).image, refined) > 50


def test_advice_names_nothing_that_was_just_tried(finds, monkeypatch):
    finds(KERNEL)
    assert "try a region" not in restore.deblur(SCENE, region=(0, 0, 90, 90)).note
    wide = Estimate(disk(6), "estimated", kind=BlurKind.DEFOCUS)
    monkeypatch.setattr(examining, "estimated", lambda *_: wide)
    note = restore.deblur(SCENE, "defocus").note
    assert "try a region" in note and "defocus" not in note


def test_small_print_under_a_long_shake_is_kept(finds):
    finds(kernel := shaky(40), 0.97)
    page = to_bytes(np.tile(1 - 0.9 * printed(14, 18), (2, 2)))
    shaken = restore.blur(page, kernel, noise=0.004, seed=0)
    assert psnr(restore.deblur(shaken).image, page) > psnr(restore.deblur(shaken, kernel).image, page) - 1
