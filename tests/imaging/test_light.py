"""Tone curves, clipped lamps, and parts that the kernel does not explain."""

import numpy as np
import pytest
import torch

import restore
from restore.imaging.camera import observation
from restore.imaging.camera.capture import Capture
from restore.imaging.metrics import psnr
from restore.options import Sensing
from scripts.benchmarks.cameras import day_jpeg, night_jpeg
from tests.pictures import astronaut, camera, degrade, printed, shaky, to_bytes

KERNEL = shaky(13)


@pytest.mark.parametrize("scene", [camera(200), astronaut(200)], ids=["grey", "colour"])
def test_a_tone_curve_is_found_and_modelled(scene):
    clean, light = degrade(scene**2.2, KERNEL, 0)
    stored = to_bytes(np.random.default_rng(0).normal(light.clip(0) ** (1 / 2.2), 0.003))
    auto, told, plain = (restore.deblur(stored, KERNEL, gamma=gamma) for gamma in ("auto", 2.2, 1))
    assert (auto.gamma, plain.gamma) == (2.2, 1) and np.array_equal(auto.image, told.image)
    assert psnr(auto.image, clean ** (1 / 2.2)) > psnr(plain.image, clean ** (1 / 2.2)) + 2


@pytest.mark.parametrize("gamma", ["steep", 0, np.nan, None])
def test_a_bad_gamma_gets_one_line(gamma):
    with pytest.raises(restore.UsageError, match="gamma must be auto or a number"):
        restore.deblur(camera(), KERNEL, gamma=gamma)


def test_the_curve_is_found_among_lamps():
    shot = night_jpeg(astronaut(256), np.random.default_rng(0))
    capture = Capture.of(torch.tensor(shot.blurred).permute(2, 0, 1).float())
    assert observation.observe(capture, shot.kernel, Sensing())[0].curve.gamma == 2.2


@pytest.mark.parametrize("seed", range(3))
def test_the_streaks_of_lamps_are_not_kept_as_a_caption(monkeypatch, seed):
    shot = night_jpeg(astronaut(200), np.random.default_rng(seed))
    image = restore.deblur(shot.blurred, shot.kernel).image
    monkeypatch.setattr(
        "restore.imaging.assessment.consistency.with_unblurred_parts", lambda picture, *_: picture
    )
    assert np.array_equal(image, restore.deblur(shot.blurred, shot.kernel).image)


def test_a_night_shot_with_an_inexact_kernel():
    problem = night_jpeg(astronaut(220), np.random.default_rng(0))
    image = restore.deblur(problem.blurred, problem.kernel).image
    assert psnr(image, problem.clean) > psnr(problem.blurred, problem.clean) + 6


@pytest.mark.parametrize("prior", ["learned", "tv"])
def test_a_sharp_passer_by_does_not_ring_into_the_rest(prior):
    def loss(kernel):
        clean, blurred = degrade(camera(200), kernel)
        image, rest = blurred.copy(), np.ones(clean.shape, bool)
        image[70:120, 80:105], rest[60:130, 70:115] = printed(13, 14)[:50, :25], False
        crossed, whole = (restore.deblur(each, kernel, prior=prior).image for each in (image, blurred))
        return psnr(whole[rest], clean[rest]) - psnr(crossed[rest], clean[rest])

    # Under one kernel the loss scatters by more than half a dB with the network's training.
    kernels = KERNEL, shaky(15, 1), shaky(13, 2), shaky(19, 3), shaky(15, 4)
    assert np.mean([loss(each) for each in kernels]) < (2.4 if prior == "learned" else 1)


@pytest.mark.parametrize(("size", "pitch"), [(10, 12), (13, 16)])
def test_small_print_is_not_taken_for_noise(size, pitch):
    clean, blurred = degrade(0.1 + 0.8 * printed(size, pitch), KERNEL, 0.005)
    found, told = (restore.deblur(blurred, KERNEL, noise=noise) for noise in (None, 0.005))
    assert found.noise < 0.008 and psnr(found.image, clean) > psnr(told.image, clean) - 1


def test_a_cameras_night_has_outliers_and_its_day_has_none():
    for shoot in (night_jpeg, day_jpeg):
        shot = shoot(0.7 * astronaut(200), np.random.default_rng(0))
        capture = Capture.of(torch.tensor(shot.blurred).permute(2, 0, 1).float())
        assert observation.observe(capture, shot.kernel, Sensing(gamma=1))[0].has_outliers == (
            shoot is night_jpeg
        )
