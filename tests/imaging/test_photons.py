"""Photon counts, of any gain and offset."""

import numpy as np
import pytest
import skimage.data
from skimage import restoration

import restore
from restore.imaging.metrics import psnr
from restore.imaging.operators import shapes
from tests.pictures import astronaut, camera, degrade, shaky, stars

KERNEL = shapes.gaussian(1.8)


def counted(scene, kernel=KERNEL):
    clean, blurred = degrade(scene, kernel, 0)
    return clean, np.random.default_rng(0).poisson(blurred.clip(0)).astype(float)


def best_of_lucy(counts, clean, kernel=KERNEL):
    padded = np.pad(counts, 16, "reflect")
    runs = (restoration.richardson_lucy(padded, kernel, n, clip=False) for n in (1, 2, 3, 5, 8, 12, 20, 40))
    return max(psnr(run[16:-16, 16:-16], clean) for run in runs)


def test_forty_photons_beat_even_noise_and_richardson_lucy():
    scene, kernel = skimage.data.camera()[::2, ::2] / 255, shaky(11)
    clean, counts = counted(40 * scene / scene.mean(), kernel)
    auto, told, even = (
        restore.deblur(counts, kernel, noise_model=m) for m in ("auto", "poisson", "gaussian")
    )
    assert (auto.noise_model, even.noise_model) == ("poisson", "gaussian")
    assert np.array_equal(auto.image, told.image) and auto.noise == pytest.approx(40**0.5, rel=0.05)
    assert psnr(auto.image, clean) > max(psnr(even.image, clean) + 0.2, best_of_lucy(counts, clean, kernel))


@pytest.mark.parametrize("prior", ["learned", "tv", "wavelet", "l1"])
@pytest.mark.parametrize("photons", [3, 200])
def test_counts_on_black_stay_positive_and_keep_their_flux(photons, prior):
    clean, counts = counted(np.pad(photons * (camera(64) + 0.3), 40))
    image = restore.deblur(counts, KERNEL, prior=prior).image
    assert image.min() >= 0 and image.sum() == pytest.approx(counts.sum(), rel=0.01)
    assert prior == "l1" or psnr(image, clean) > best_of_lucy(counts, clean)


@pytest.mark.parametrize("seed", range(8))
def test_the_rare_photons_beside_black_are_not_taken_for_smoothed_noise(seed):
    blurred = degrade(np.pad(60 * (camera(70) + 0.3), 66), shapes.gaussian(2), 0)[1]
    counts = np.random.default_rng(seed).poisson(blurred.clip(0)).astype(float)
    assert restore.deblur(counts, shapes.gaussian(2), prior="tv", iterations=1).noise_model == "poisson"


def test_gain_and_offset_are_found():
    clean, counts = counted(100 * camera(160))
    plain = restore.deblur(counts, KERNEL).image
    read = np.random.default_rng(1).normal(0, 1, counts.shape)
    result = restore.deblur((7.3 * (counts + read) + 400).astype(np.uint16), KERNEL)
    assert result.noise_model == "poisson"
    assert psnr((result.image - 400.0) / 7.3, clean) > psnr(plain, clean) - 0.2


@pytest.mark.parametrize("tilt", [0, 40])
def test_stars_get_no_rings_and_keep_their_light(tilt):
    sky = np.linspace(0, tilt, 140)
    clean, counts = counted(stars() + sky)
    image = restore.deblur(counts, KERNEL).image
    assert (image - sky[6:-6]).min() > 160
    for row, column in np.argwhere(clean > 2e4):
        around = np.s_[row - 7 : row + 8, column - 7 : column + 8]
        assert image[around].sum() == pytest.approx(counts[around].sum(), rel=0.015)


@pytest.mark.parametrize("scene", [camera(160), astronaut(160)], ids=["grey", "colour"])
@pytest.mark.parametrize("noise", [0.002, 0.03])
def test_even_noise_is_not_taken_for_photons(scene, noise):
    result = restore.deblur(degrade(scene, shaky(), noise)[1], shaky(), prior="tv")
    assert (result.noise_model, result.gamma) == ("gaussian", 1)


@pytest.mark.parametrize("are_counts", [True, False])
def test_a_dim_channel_does_not_suffer_from_a_bright_one(are_counts):
    scene = np.dstack([1e4 * camera(128), 60 * camera(128).T, 1e3 * camera(128)[::-1]])
    clean, image = counted(scene) if are_counts else degrade(scene, KERNEL, [90, 1, 9])
    together, alone = restore.deblur(image, KERNEL).image[..., 1], restore.deblur(image[..., 1], KERNEL).image
    assert psnr(together, clean[..., 1]) > psnr(alone, clean[..., 1]) - 0.1
