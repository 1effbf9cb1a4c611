import numpy as np
import pytest
import skimage.data
import torch
from scipy import ndimage

from restore.imaging.camera.capture import Capture
from restore.imaging.camera.noise import Spectra
from restore.imaging.operators import shapes
from tests.pictures import camera, degrade, jpeg, shaky


def measure(image, ceiling=None):
    return Spectra(torch.from_numpy(image)[None], 1, ceiling, None).noise(torch.from_numpy(shaky()))


@pytest.mark.parametrize("sigma", [0.002, 0.01, 0.03, 0.1])
def test_white_noise(sigma):
    found = measure(degrade(camera(200), shaky(), sigma)[1])
    assert (found.deviation, found.colour) == (pytest.approx(sigma, rel=0.15), 0)


def test_no_noise():
    assert measure(degrade(camera(200), shaky(), 0)[1]).deviation < 0.001


def test_jpeg_hides_no_noise():
    found = measure(np.array(jpeg(degrade(camera(200), shaky(), 0.01)[1], 85))[3:, 5:] / 255)
    assert (found.deviation, found.colour) == (pytest.approx(0.01, rel=0.3), 1)


@pytest.mark.parametrize(("side", "width"), [(200, 0.5), (200, 0.7), (400, 0.7), (400, 1)])
def test_smoothed_noise_is_not_missed(side, width):
    blurred = degrade(camera(side), shaky(), 0)[1]
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=blurred.shape), width)
    assert 0.01 < measure(blurred + 0.01 * noise / noise.std()).deviation < 0.02


def test_clipped_parts_do_not_count():
    blurred = degrade(camera(200), shaky(), 0.01)[1].clip(max=0.77)
    assert measure(blurred, 0.76).deviation == pytest.approx(0.01, rel=0.15)


def test_noise_that_grows_with_the_light_is_read_where_it_is_strong():
    blurred = degrade(camera(200), shaky(), 0)[1]
    noisy = blurred + 0.02 * blurred**0.5 * np.random.default_rng(0).normal(size=blurred.shape)
    assert measure(noisy).deviation == pytest.approx(0.02 * 0.8**0.5, rel=0.2)


@pytest.mark.parametrize("sigma", [0.6, 0.8])
def test_a_kernel_without_zeros_does_not_pass_noise_off_as_scene(sigma):
    kernel = shapes.gaussian(sigma)
    blurred = degrade(skimage.data.gravel()[:200, :200] / 255, kernel, 0.02)[1]
    found = Spectra(torch.from_numpy(blurred)[None], 1, None, None).noise(torch.from_numpy(kernel))
    assert found.deviation == pytest.approx(0.02, rel=0.15)


def test_texture_all_over_under_faint_noise_does_not_pass_for_a_camera():
    found = measure(degrade(skimage.data.coins()[:240, :240] / 255, shaky(), 0.004)[1])
    assert (found.deviation, found.camera) == (pytest.approx(0.004, rel=0.15), 0)


@pytest.mark.parametrize(("value", "is_kept"), [(0.75, True), (50, False)])
def test_a_repair_keeps_the_periodograms_unless_the_defect_spoiled_them(value, is_kept):
    blurred = degrade(camera(200), shaky(), 0.01)[1]
    blurred[np.unravel_index(abs(blurred - 0.1).argmin(), blurred.shape)] = value
    capture = Capture(torch.from_numpy(blurred)[None])
    repaired = capture.repaired(shaky())
    assert repaired.broken.sum() == 1 and (repaired.spectra is capture.spectra) == is_kept
    assert repaired.noise(shaky()).deviation * repaired.tones.contrast == pytest.approx(0.01, rel=0.15)
