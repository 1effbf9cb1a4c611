"""What no blurred scene could have made is repaired and counted, and what one could is left."""

import numpy as np
import pytest
import skimage.data
from skimage import draw

import restore
from restore.imaging.metrics import psnr
from restore.imaging.operators import shapes
from tests.pictures import astronaut, camera, degrade, jpeg, shaky, stars

KERNELS = {"soft": shapes.gaussian(1.8), "shake": shaky(11)}
DOTS = ([10, 30, 31, 77, 90], [50, 20, 88, 5, 60])
FAULTS = {
    "hot": (DOTS, 500),
    "dead": (DOTS, 0),
    "cluster": (np.s_[40:42, 60:62], 9),
    "cosmic ray": (draw.line(30, 30, 41, 37), 9),
    "column": (np.s_[:, 47], 0),
    "two rows": (np.s_[60:62], 1.4),
}


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("fault", FAULTS)
def test_defects_are_repaired_and_counted(fault, kernel):
    (where, value), kernel = FAULTS[fault], KERNELS[kernel]
    clean, blurred = degrade(0.4 + 0.6 * camera(128), kernel, 0.005)
    broken = blurred.copy()
    broken[where] = value
    result, whole = (restore.deblur(each, kernel) for each in (broken, blurred))
    assert (result.repaired, whole.repaired, whole.note) == (np.sum(broken != blurred), 0, "")
    assert result.note == f"{result.repaired} broken pixels were repaired"
    assert psnr(result.image, clean) > psnr(whole.image, clean) - 0.5


@pytest.mark.parametrize("kernel", [shapes.gaussian(1), shapes.disk(3), shaky(13)])
@pytest.mark.parametrize("side", [2, 3])
def test_a_hot_cluster_is_repaired_under_any_blur(kernel, side):
    blurred = degrade(0.4 + 0.6 * camera(96), kernel, 0.005)[1]
    blurred[40 : 40 + side, 50 : 50 + side] = 3
    assert restore.deblur(blurred, kernel, prior="tv").repaired == side**2


def test_a_pixel_counts_once_however_many_of_its_channels_broke():
    blurred = degrade(astronaut(), KERNELS["shake"])[1]
    blurred[20, 20], blurred[50, 60, 2] = 7, 7
    result = restore.deblur(blurred, KERNELS["shake"])
    assert result.repaired == 2 and result.image.max() < 1.3


def test_a_lone_hot_pixel_in_a_jpeg_is_repaired_with_no_more_work():
    clean, blurred = degrade(skimage.data.astronaut()[:288, 100:388] / 255, KERNELS["shake"], 0.004)
    broken = blurred.copy()
    broken[150, 60] = 1 - broken[150, 60].round()
    result, whole = (restore.deblur(np.array(jpeg(each, 92)), KERNELS["shake"]) for each in (broken, blurred))
    assert result.repaired > whole.repaired and result.iterations == whole.iterations
    assert np.abs(result.image / 255 - clean)[149:153, 58:63].max() < 0.1
    assert psnr(result.image / 255, clean) > psnr(whole.image / 255, clean) - 0.1


def test_a_column_that_is_only_a_little_off():
    blurred = degrade(camera(128), KERNELS["soft"])[1]
    blurred[:, 70] += 0.05
    assert restore.deblur(blurred, KERNELS["soft"]).repaired == len(blurred)


@pytest.mark.parametrize("kernel", [shapes.gaussian(0.8), shapes.disk(2), shaky(11), shapes.motion(11, 0)])
def test_stars_are_no_defects(kernel):
    counts = np.random.default_rng(0).poisson(degrade(stars(), kernel, 0)[1])
    assert restore.deblur(counts, kernel, prior="tv").repaired == 0


def test_single_photons_are_no_defects():
    counts = np.random.default_rng(0).poisson(degrade(camera(128), KERNELS["soft"], 0)[1] * 0.3) * 16
    assert restore.deblur(counts, KERNELS["soft"], prior="tv").repaired == 0


@pytest.mark.parametrize("seed", [0, 1])
def test_the_sharpened_glints_of_a_jpeg_are_not_repaired(seed):
    rng, blurred = np.random.default_rng(seed), degrade(astronaut(256), KERNELS["shake"], 0.006)[1]
    blurred[tuple(rng.integers(len(blurred), size=(2, 40)))] += rng.uniform(0.05, 0.15, (40, 1))
    assert restore.deblur(np.array(jpeg(blurred, 95)), KERNELS["shake"], prior="tv").repaired == 0


def test_an_edge_just_outside_the_frame_is_no_bad_column_but_a_dead_one_at_the_border_is():
    scene, kernel = np.tile(np.linspace(0.6, 1, 104), (104, 1)), shapes.motion(9)
    scene[:, :1], scene[40:60, 40:60] = 0, 0
    blurred = degrade(scene, kernel, 0.002)[1]
    assert restore.deblur(blurred, kernel, prior="tv").repaired == 0
    blurred[:, -1] *= 0.2
    assert restore.deblur(blurred, kernel, prior="tv").repaired == len(blurred)
