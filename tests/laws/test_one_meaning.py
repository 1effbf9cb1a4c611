"""A prior, a weight and a noise act alike in `deblur`, in `reconstruct`, and with one pixel masked."""

import numpy as np
import pytest
import skimage.data
import torch
from torch.nn import functional

import restore
from restore.imaging.metrics import psnr
from restore.training.blurs import KINDS, random_blur
from scripts.random_volumes import recorded, spot
from tests.laws.seeds import seeds
from tests.pictures import astronaut, degrade

SCENES = skimage.data.astronaut, skimage.data.camera, skimage.data.chelsea, skimage.data.coffee
WEIGHTS = {"learned": 0.02, "tv": 0.002, "wavelet": 0.003, "l1": 0.002, "roughness": 20, "own": 0.1}


def soften(x):
    return functional.avg_pool2d(x, 3, 1, 1, count_include_pad=False).lerp(x, 0.4)


def as_batch(picture):
    return torch.from_numpy(np.atleast_3d(picture)).permute(2, 0, 1)[None].float()


def scores(y, clean, kernel, boundary, rng, **options):
    """By `deblur`, by `reconstruct`, and with a masked pixel."""
    mask, blur = np.zeros(y.shape[2:], bool), restore.operators.Convolution(kernel, y.shape[2:], boundary)
    mask.flat[rng.integers(mask.size)] = True
    # `reconstruct` is told that the noise is even and the values are light, and so is `deblur` here.
    plain = {"boundary": boundary, "noise_model": "gaussian", "gamma": 1, "axes": "BC" + "ZYX"[2 - y.ndim :]}
    images = (
        restore.deblur(y, kernel, **plain, **options).image,
        blur.crop(restore.reconstruct(y, blur, **options).image),
        restore.deblur(y, kernel, mask=mask, fill=True, **plain, **options).image,
    )
    return [psnr(image, clean) for image in images]


@pytest.mark.parametrize("seed", seeds(3))
@pytest.mark.parametrize("prior", WEIGHTS)
def test_a_picture_scores_alike(prior, seed):
    rng = np.random.default_rng([seed, len(prior)])
    whole, side = SCENES[rng.integers(len(SCENES))]() / 255, rng.integers(96, 128)
    top, left = (rng.integers(length - side) for length in whole.shape[:2])
    scene, noise = whole[top : top + side, left : left + side], float(rng.choice([0.005, 0.01, 0.03]))
    kernel, boundary = (
        random_blur(rng, rng.choice(KINDS), rng.uniform(7, 15)),
        str(rng.choice(["unknown", "periodic"])),
    )
    clean, y = degrade(scene, kernel, noise, seed)
    if boundary == "periodic":
        clean, y = scene, restore.blur(scene, kernel, noise=noise, seed=seed, boundary=boundary)
    options = {"noise": rng.choice([None, noise]), "weight": rng.choice([None, None, WEIGHTS[prior]])}
    found = scores(
        as_batch(y),
        as_batch(clean),
        kernel,
        boundary,
        rng,
        prior=soften if prior == "own" else prior,
        **options,
    )
    assert np.ptp(found) < 0.15


@pytest.mark.parametrize("seed", seeds(1))
@pytest.mark.parametrize("prior", ["roughness", "tv", "l1"])
def test_a_volume_scores_alike(prior, seed):
    case = recorded("filaments", (12, 32, 32), psf := spot((7, 7, 7), (1.5, 1.2, 1.2)), 300, seed)
    y, clean = (torch.from_numpy(each).float()[None, None] for each in (case.seen, case.truth))
    assert np.ptp(scores(y, clean, psf, "unknown", np.random.default_rng(seed), prior=prior)) < 0.15


@pytest.mark.parametrize("width", [0.5, 0.8])
def test_a_mild_blur_scores_alike(width):
    clean, y = degrade(astronaut(104), kernel := restore.operators.gaussian(width), 0.002)
    assert (
        np.ptp(scores(as_batch(y), as_batch(clean), kernel, "unknown", np.random.default_rng(0), prior="tv"))
        < 0.15
    )


@pytest.mark.parametrize("prior", ["tv", "wavelet"])
def test_a_few_clipped_highlights_cost_no_more_iterations(prior):
    blurred = restore.blur(skimage.data.astronaut() / 255, "motion:15,30", noise=0.01, seed=0)
    whole, clipped = (
        restore.deblur(y, "motion:15,30", prior=prior) for y in (blurred, blurred.clip(0, 0.97))
    )
    assert clipped.iterations <= whole.iterations + 2
