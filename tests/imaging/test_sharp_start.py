"""The start of `tv` and `wavelet` under a convolution."""

import numpy as np
import pytest

import restore
from restore.imaging.metrics import psnr
from restore.imaging.operators import shapes
from tests.pictures import camera, degrade, shaky


@pytest.mark.parametrize("kernel", [shaky(), shapes.motion(13, 120), shapes.disk(3.5)])
def test_one_iteration_comes_near_a_whole_run(kernel):
    clean, blurred = degrade(camera(256), kernel)
    one, whole = (restore.deblur(blurred, kernel, prior="tv", iterations=count).image for count in (1, None))
    assert psnr(one, clean) > psnr(whole, clean) - 0.5


@pytest.mark.parametrize("prior", ["tv", "wavelet", "learned"])
def test_a_masked_pixel_takes_no_more_iterations(prior):
    blurred = degrade(camera(128), shaky())[1]
    (mask := np.zeros(blurred.shape, bool))[40, 70] = True
    whole, masked = (restore.deblur(blurred, shaky(), prior=prior, mask=each) for each in (None, mask))
    assert masked.iterations <= whole.iterations + 1
