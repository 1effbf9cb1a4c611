"""`strength`, `grain`, `dtype` and `lens`."""

import numpy as np
import pytest
import torch

import restore
from restore.imaging.metrics import psnr
from tests.pictures import astronaut, camera, degrade, shaky, to_bytes

BLURRED = degrade(camera(), shaky(), 0.02)[1]


def restored(**options):
    return restore.deblur(BLURRED, shaky(), **options).image


def test_strength_goes_from_the_input_to_the_result():
    np.testing.assert_array_equal(restored(strength=0), BLURRED)
    np.testing.assert_allclose(restored(strength=0.25), 0.75 * BLURRED + 0.25 * restored(), atol=1e-6)


def test_grain_is_a_share_of_the_picture_s_own_noise():
    noise, kept = BLURRED - degrade(camera(), shaky(), 0)[1], restored(grain=0.5) - restored()
    assert kept.std() == pytest.approx(0.01, rel=0.15) and np.corrcoef(noise.flat, kept.flat)[0, 1] > 0.75


@pytest.mark.parametrize("options", [{"strength": -1}, {"strength": 3}, {"grain": 2}, {"dtype": "text"}])
def test_values_out_of_range_are_refused(options):
    with pytest.raises(restore.UsageError, match=next(iter(options))):
        restored(**options)


def test_another_type_keeps_the_units():
    whole, real = (
        restore.deblur(to_bytes(BLURRED), shaky(), dtype=each).image for each in (None, np.float32)
    )
    assert real.dtype == np.float32 and abs(real.clip(0, 255) - whole).max() <= 0.5
    assert restore.deblur(torch.rand(16, 16), "disk:1", dtype=torch.float64).image.dtype == torch.float64


@pytest.mark.parametrize("deviation", [0.9, 1.6])
def test_lens_sharpens_a_soft_picture_and_leaves_a_crisp_one(deviation):
    scene = to_bytes(camera(256))
    soft = restore.blur(scene, f"gaussian:{deviation}", noise=0.003, seed=0)
    assert psnr(restore.deblur(soft, "lens").image, scene) > psnr(soft, scene) + 0.7
    assert restore.deblur(scene, "lens").status == "unchanged"


def test_the_refiner_lets_a_gentle_sharpening_stand():
    scene = to_bytes(camera(160))
    soft = restore.blur(scene, "gaussian:0.9", noise=0.003, seed=0)
    assert psnr(restore.deblur(soft, "lens").image, scene) > psnr(soft, scene) + 0.4


def test_grey_that_is_stored_as_colour_stays_grey():
    assert not np.ptp(restore.deblur(np.dstack([to_bytes(BLURRED)] * 3), shaky()).image, axis=2).any()
    assert np.ptp(restore.deblur(astronaut(), shaky()).image, axis=2).any()
