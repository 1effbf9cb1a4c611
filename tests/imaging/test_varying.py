"""Finding a blur that varies over the frame: a roll, a focus that falls off, and a moving subject."""

import math
from dataclasses import replace

import numpy as np
import pytest
import skimage.data
import torch

import restore
from restore.imaging.blur.blind import estimate_shake
from restore.imaging.blur.estimate import Estimate
from restore.imaging.blur.fields.roll import rotation, tracing
from restore.imaging.blur.fields.roll.motion import Motion
from restore.imaging.blur.fields.subject import confined
from restore.imaging.blur.search.choice import BlindEstimator, regions_of
from restore.imaging.blur.search.stacks import likeness
from restore.imaging.camera.capture import Capture
from restore.imaging.operators.kernels import stack
from restore.imaging.operators.shapes import disk, gaussian, motion
from scripts.benchmarks.protocols import aligned_psnr
from scripts.random_fields import blurred, camera_path, defocused, recorded, swept
from tests.pictures import shaky

SCENE = skimage.data.astronaut()[:300, 60:460].mean(2) / 255
GRAVEL = skimage.data.gravel()[:160, :320] / 255


def psnr(image, clean):
    return -10 * np.log10(np.mean((image - clean) ** 2) + 1e-20)


def shot(picture, noise=0.005):
    return recorded(np.random.default_rng(0), picture, noise) / 255


def captured(picture):
    return Capture.of(torch.tensor(picture[None], dtype=torch.float32))


def estimate(picture):
    return estimate_shake(captured(picture), torch.device("cpu"))


def test_a_motions_kernels_are_what_the_camera_draws_of_points():
    path, scene = camera_path(np.random.default_rng(1), 3, 6, 0), np.zeros((201, 301))
    scene[30, 260] = 1
    last = torch.tensor(path[-1] * 48 / 47, dtype=torch.float32)
    curve = Motion.of_curve(torch.stack([last[2] * 180, last[0], last[1]])[:, None], 1, 180)
    drawn = torch.tensor(swept(scene, path)[18:43, 248:273], dtype=torch.float32)
    assert float(likeness(curve.kernels(torch.tensor([[-70, 110]]), 25)[0], drawn)) > 0.995
    assert math.degrees(curve.sweep) == pytest.approx(3, rel=0.03)


@pytest.mark.parametrize(
    ("degrees", "drift", "turns", "gain"), [(2.5, 5, 0, 3), (2.5, 0, 0, 2), (2, 10, 2, 3)]
)
def test_a_roll_is_found_and_undone_into_the_corners(degrees, drift, turns, gain):
    picture = shot(swept(SCENE, camera_path(np.random.default_rng(4), degrees, drift, turns)))
    result = restore.deblur(picture, prior="tv")
    assert "with a roll of" in result.blur and not result.doubtful
    np.testing.assert_array_equal(result.kernel, result.grid.centre)
    for part in (np.s_[:, :], np.s_[:110, :110], np.s_[-110:, -110:]):
        assert aligned_psnr(result.image[part], SCENE[part]) > aligned_psnr(picture[part], SCENE[part]) + gain
    np.testing.assert_array_equal(restore.deblur(picture, result.grid, prior="tv").image, result.image)


def test_the_slopes_of_a_motions_spectra_are_their_derivatives():
    curve = Motion.of_curve(torch.tensor([[3, 1], [2, -1], [1, 2]], dtype=torch.float64), 1, 100)
    places, step = torch.tensor([[-40, 70]]), torch.arange(7, dtype=torch.float64) * 1e-7 + 1e-7
    moved = replace(
        curve, variance=curve.variance + float(step[0]), weights=curve.weights + step[1:].view(3, 2)
    )
    before, after = (each.otfs(places, (16, 16)).flatten(2) for each in (curve, moved))
    predicted = (step[:, None] * curve.with_roll(before[:, 1:], places)).sum(1)
    np.testing.assert_allclose(after[:, 0] - before[:, 0], predicted, atol=1e-10)


def test_a_slight_roll_under_a_long_shake_beats_the_one_kernel(monkeypatch):
    picture = shot(swept(SCENE, camera_path(np.random.default_rng(2), 0.6, 20, 4)))
    rolled = restore.deblur(picture, prior="tv")
    monkeypatch.setattr(rotation, "_LEAST_SCORE", math.inf)
    single = restore.deblur(picture, prior="tv")
    assert (
        single.grid is None and aligned_psnr(rolled.image, SCENE) > aligned_psnr(single.image, SCENE) + 0.25
    )


def test_one_kernel_and_a_sharp_picture_end_at_the_hints(monkeypatch):
    monkeypatch.setattr(tracing, "fitted", lambda *_: pytest.fail("a motion was fitted"))
    assert estimate(shot(SCENE)).kernel.size == 1
    found = estimate(shot(blurred(SCENE, shaky(13))))
    assert found.grid is None and found.kernel.size > 1


def test_defocus_sharpens_the_soft_side_and_keeps_the_sharp_one():
    picture = shot(defocused(GRAVEL, np.linspace(0, 5, 320)))
    result = restore.deblur(picture, "defocus", prior="tv")
    assert psnr(result.image[:, 240:], GRAVEL[:, 240:]) > psnr(picture[:, 240:], GRAVEL[:, 240:]) + 2
    assert psnr(result.image[:, :20], GRAVEL[:, :20]) > 40 and result.blur.startswith("defocus of 0.0 to 4")


def test_the_refiner_leaves_the_sharp_side_of_fine_texture_alone():
    image = restore.deblur(shot(defocused(GRAVEL, np.linspace(0, 5, 320))), "defocus").image
    assert psnr(image[:, :32], GRAVEL[:, :32]) > 42


def test_defocus_leaves_no_halo_where_depth_jumps_and_a_sharp_picture_alone():
    picture = shot(defocused(GRAVEL, 4.0 * (np.arange(320) >= 150)))
    image = restore.deblur(picture, "defocus", prior="tv").image
    assert psnr(image[:, 130:150], GRAVEL[:, 130:150]) > 44
    assert psnr(image[:, 150:180], GRAVEL[:, 150:180]) > psnr(picture[:, 150:180], GRAVEL[:, 150:180]) - 0.1
    assert psnr(image[:, 190:], GRAVEL[:, 190:]) > psnr(picture[:, 190:], GRAVEL[:, 190:]) + 2
    assert restore.deblur(shot(GRAVEL), "defocus").status == "unchanged"


def test_a_loose_region_is_blurred_over_the_subject_alone_and_where_that_is_flat():
    scene, kernel = GRAVEL.copy(), motion(13, 20)
    scene[60:100, 220:260] = 0.5
    scene[:, 160:] = blurred(scene, kernel)[:, 160:]
    grid = confined(regions_of(captured(shot(scene))), (0, 0), scene.shape, Estimate(kernel, "")).grid
    assert not grid.choice[:, grid.x < 140].any() and grid.choice[:, grid.x > 190].all()


@pytest.mark.parametrize("margin", [0, 14])
def test_only_a_moving_subject_changes_and_a_shaken_picture_changes_all_over(margin):
    scene, box = SCENE[:260, :300], np.s_[40:200, 90:250]
    moved = scene.copy()
    moved[box] = blurred(scene, motion(13, 20))[box]
    picture, region = shot(moved), (90 - margin, 40 - margin, 160 + 2 * margin, 160 + 2 * margin)
    image = restore.deblur(picture, region=region, prior="tv").image
    assert psnr(image[box], scene[box]) > psnr(picture[box], scene[box]) + 3
    outside = np.ones(scene.shape, bool)
    outside[box] = False
    assert psnr(image[outside], picture[outside]) > (45 if margin else 60)
    assert restore.deblur(shot(blurred(scene, motion(13, 20))), region=region, prior="tv").grid is None


@pytest.mark.parametrize(("roll", "is_taken"), [(2, False), (40, True)])
def test_a_curve_that_lost_the_kernels_tail_replaces_it_only_if_it_rolls_much(monkeypatch, roll, is_taken):
    curve = Motion.of_curve(torch.tensor([[roll / 2], [0], [35]]), 1, 250)
    monkeypatch.setattr(rotation, "_straight", lambda *_: (curve, math.inf))
    monkeypatch.setattr(rotation, "_curve", lambda *_: rotation._Trial(curve, 0.05, 0.2, 1, 0))
    blind = BlindEstimator.of(captured(shot(blurred(SCENE, motion(100, 0)))), torch.device("cpu"))
    kernel = torch.tensor(motion(100, 0)).float()
    assert (rotation._best(tracing.Tracer(blind, kernel), kernel, True, 0.7) is not None) == is_taken


def test_missed_focus_is_mended_unasked_unless_a_subject_is_sharp():
    scene = skimage.data.gravel()[:224, :320] / 255
    picture = shot(defocused(scene, np.linspace(2.2, 6, 320)))
    result = restore.deblur(picture)
    assert result.blur.startswith("defocus") and psnr(result.image, scene) > psnr(picture, scene) + 2
    picture[60:170, 100:220] = shot(scene)[60:170, 100:220]
    assert restore.deblur(picture).status == "unchanged"


def test_a_sharp_corner_does_not_weaken_the_rest():
    scene, soft = skimage.data.gravel()[:96, :320] / 255, np.s_[:, 200:]
    grid = np.array([[np.pad([[1.0]], 4), *[np.pad(disk(3.5), (9 - len(disk(3.5))) // 2)] * 3]])
    picture = restore.blur(scene, grid, noise=0.005, seed=0)
    varying, even = (restore.deblur(picture, blur, noise=0.005).image for blur in (grid, disk(3.5)))
    assert psnr(varying[soft], scene[soft]) > psnr(even[soft], scene[soft]) - 1


@pytest.mark.parametrize("degrees", [0.5, 3])
def test_one_step_a_stage_under_a_grid_gains_about_as_much_as_many_under_its_bound(degrees):
    """A mask takes the solve the long way round, with four iterations to a stage."""
    path, scene = camera_path(np.random.default_rng(3), degrees, 9, 1), SCENE[:200, :260]
    y, x, kernels = np.linspace(0, 199, 6), np.linspace(0, 259, 7), []
    for row, column in (
        np.stack(np.meshgrid(y, x, indexing="ij"), -1).reshape(-1, 2).clip(12, (187, 247)).astype(int)
    ):
        point = np.zeros(scene.shape)
        point[row, column] = 1
        kernels.append(swept(point, path)[row - 12 : row + 13, column - 12 : column + 13].clip(0))
    grid = restore.KernelGrid(np.reshape(kernels, (6, 7, 25, 25)), y, x, scene.shape)
    picture = restore.blur(scene, grid, noise=0.005, seed=0)
    holed = picture.copy()
    holed[0, 0] = np.nan
    quick, slow = (restore.deblur(each, grid) for each in (picture, holed))
    assert slow.iterations == 4 * quick.iterations
    assert psnr(quick.image[1:], scene[1:]) > max(
        psnr(slow.image[1:], scene[1:]) - 0.25, psnr(picture, scene) + 5
    )


@pytest.mark.parametrize("gamma", [1, 2.2])
def test_a_subjects_tone_curve_is_read_where_it_is_blurred(gamma):
    scene, box = SCENE[:260, :300].copy(), np.s_[40:200, 90:250]
    scene[box] = blurred(scene**gamma, motion(13, 20))[box].clip(0) ** (1 / gamma)
    assert restore.deblur(shot(scene), region=(90, 40, 160, 160), prior="tv", iterations=1).gamma == gamma


def test_precise_data_under_a_grid_are_explained_and_the_default_is_ahead_of_tv():
    scene, grid = SCENE[60:172, 100:212], np.array([[gaussian(sigma, 19) for sigma in (0.5, 1.7, 3)]])
    picture = restore.blur(scene, grid, noise=0.001, seed=0)
    learned, tv = (restore.deblur(picture, grid, prior=each, noise=0.001) for each in ("learned", "tv"))
    assert learned.chi2 < 1.5 and not learned.doubtful and psnr(learned.image, scene) > psnr(tv.image, scene)


@pytest.mark.parametrize(("length", "turn"), [(40, 2), (40, 14), (60, 14)])
def test_a_long_line_that_turns_over_the_frame_is_undone(length, turn):
    lines = stack([motion(length, 80 + angle) for angle in np.linspace(-turn, turn, 9)])
    scene, grid = SCENE[:, :300], lines.reshape(3, 3, *lines.shape[1:])
    picture = restore.blur(scene, grid, noise=0.006, seed=0)
    assert psnr(restore.deblur(picture, grid).image, scene) > psnr(picture, scene) + 5
