"""With no kernel given, blurred pictures get better and others are left alone."""

from pathlib import Path

import numpy as np
import pytest
import skimage.data
import torch
from PIL import Image
from scipy import ndimage
from torch._subclasses.fake_tensor import FakeTensorMode

import restore
from restore.files.kernels import write_kernel
from restore.imaging.blur.estimate import DOUBTFUL
from restore.imaging.blur.search import choice
from restore.imaging.blur.search.edge_network import EdgeNetwork
from restore.imaging.blur.search.guided import Guided
from restore.imaging.blur.search.stacks import likeness, room_around
from restore.imaging.blur.verdict.judge import Judge
from restore.imaging.camera.capture import Capture
from restore.imaging.camera.misfit import missing_dips
from restore.imaging.metrics import psnr
from restore.imaging.operators import shapes
from restore.imaging.operators.shapes import motion
from restore.training.blurs import shake
from restore.training.shots import GAMMA, at_night, page, shoot
from scripts.benchmarks.shots import far_psnr
from scripts.training.structures import fence, wall
from tests.pictures import astronaut, camera, degrade, jpeg, shaky, to_bytes


def alike(first, second):
    return likeness(torch.from_numpy(first).float(), torch.from_numpy(second).float())


@pytest.mark.parametrize(
    ("kernel", "name"),
    [
        (shaky(15), "x"),
        (shapes.motion(13, 120), "motion:"),
        (shapes.disk(3.5), "disk:"),
        (shapes.gaussian(1.8), "gaussian:"),
    ],
)
def test_each_kind_is_recognised_and_undone(kernel, name):
    clean, blurred = degrade(camera(256), kernel)
    result = restore.deblur(blurred, prior="tv")
    assert name in result.blur and not result.doubtful and result.confidence > 0.7
    assert alike(result.kernel, kernel) > 0.95
    assert psnr(result.image, clean) > psnr(restore.deblur(blurred, kernel, prior="tv").image, clean) - 2


def test_long_shake_on_a_large_photo():
    scene = np.array(Image.fromarray(skimage.data.astronaut()).convert("L").resize((1100, 1100))) / 255
    kernel = shaky(70, seed=5)
    assert alike(restore.deblur(degrade(scene, kernel)[1], prior="tv", iterations=1).kernel, kernel) > 0.85


def test_jpeg_gets_better():
    clean, blurred = degrade(astronaut(220), shaky(13))
    assert psnr(np.array(restore.deblur(jpeg(blurred, 85)).image), clean) > psnr(blurred, clean) + 3


def portrait():
    scene = camera(256)
    inside = np.hypot(*(np.indices(scene.shape) - 110)) < 60
    return np.where(inside, scene, ndimage.gaussian_filter(scene, 3))


@pytest.mark.parametrize(
    ("image", "reason"),
    [
        (astronaut(256), "sharp"),
        (skimage.data.coins() / 255, "sharp"),
        (portrait(), "sharp"),
        (page(np.random.default_rng(0), (160, 200), 14, False), "sharp"),
        (at_night(np.random.default_rng(0), astronaut(200)).clip(0, 1) ** (1 / GAMMA), "sharp"),
        (np.full((64, 64), 0.3), "flat"),
        (np.add.outer(np.linspace(0, 0.3, 200), np.linspace(0.1, 0.7, 260)), "smooth"),
        (
            np.random.default_rng(0).normal(1 - np.hypot(*np.mgrid[-100:100, -130:130] / 200) ** 2, 0.005),
            "smooth",
        ),
        (np.random.default_rng(0).random((128, 128)), "noise"),
        (camera(20), "too small"),
    ],
)
def test_left_alone_with_a_reason(image, reason):
    result = restore.deblur(to_bytes(image))
    assert np.array_equal(result.image, to_bytes(image))
    assert result.status == "unchanged" and reason in result.note and not result.doubtful


@pytest.mark.parametrize("seed", range(4))
def test_railings_before_a_soft_wall_are_no_shake(seed):
    rng = np.random.default_rng(seed)
    cover, ground = fence(rng, (300, 352))[..., None], wall(rng, astronaut(400)[:300])
    picture = to_bytes(0.15 * cover + (1 - cover) * restore.blur(ground, "disk:4"))
    assert restore.deblur(picture, prior="tv").status == "unchanged"


def test_a_false_long_kernel_is_dropped_whole_and_the_next_is_tried(monkeypatch):
    blurred, kernel = degrade(camera(256), shaky(13))[1], shaky(13)
    offered = [torch.from_numpy(each).float() for each in (shaky(70, seed=3), kernel)]
    monkeypatch.setattr(choice.BlindEstimator, "candidates", lambda self: map(self.candidate, offered))
    result = restore.deblur(blurred, prior="tv")
    assert alike(result.kernel, kernel) > 0.97 and not result.doubtful


def test_a_photograph_with_a_cameras_marks_is_solved_in_light_and_a_plain_blur_is_not():
    rng, kernel = np.random.default_rng(0), shaky(15)
    shots = (
        shoot(rng, astronaut(256) ** gamma, kernel, gamma, 0.005, quality)
        for gamma, quality in ((GAMMA, 90), (1, None))
    )
    assert [restore.deblur(each.pixels, prior="tv", iterations=1).gamma for each in shots] == [GAMMA, 1]


@pytest.mark.parametrize(
    "kernel", [shaky(15), shapes.disk(4), np.ones((1, 1))], ids=["shake", "focus", "none"]
)
def test_a_mirror_or_a_crop_of_one_pixel_changes_no_verdict(kernel):
    picture = np.array(jpeg(degrade(astronaut(230), kernel)[1], 92))
    whole, *others = (
        restore.deblur(each.copy(), prior="tv", iterations=1)
        for each in (picture, picture[:, ::-1], picture[1:, 1:])
    )
    assert all((each.kind, each.doubtful) == (whole.kind, whole.doubtful) for each in others)


def test_a_saved_kernel_gives_the_same_result(tmp_path):
    blurred = to_bytes(degrade(camera(160), shaky())[1])
    result = restore.deblur(blurred)
    assert result.status == "converged"
    for name in ("kernel.png", "kernel.npy"):
        write_kernel(tmp_path / name, result.kernel)
        assert np.abs(restore.deblur(blurred, tmp_path / name).image.astype(int) - result.image).max() <= 1


@pytest.mark.parametrize(("height", "is_inverted", "gain"), [(16, True, 4), (34, True, 8), (28, False, 5)])
def test_a_page_of_text_becomes_legible(height, is_inverted, gain):
    rng = np.random.default_rng(height)
    shot = shoot(rng, page(rng, (320, 400), height, is_inverted), shake(rng, 26), 1, 0.005, None)
    after = far_psnr(restore.deblur(shot.pixels).image, shot.clean, 20)
    assert after > far_psnr(shot.pixels, shot.clean, 20) + gain


def test_a_faint_tail_behind_a_bright_head_is_found_on_a_page():
    kernel = 0.6 * np.pad(motion(25, 50), 12)
    kernel[np.unravel_index(np.flatnonzero(kernel > kernel.max() / 2)[0], kernel.shape)] += 0.4
    rng = np.random.default_rng(1)
    shot = shoot(rng, page(rng, (300, 360), 18, False), kernel, 1, 0.005, None)
    after = far_psnr(restore.deblur(shot.pixels, prior="tv").image, shot.clean, 24)
    assert after > far_psnr(shot.pixels, shot.clean, 24) + 5


def test_a_long_shake_does_not_lose_to_its_brightest_part():
    rng = np.random.default_rng(1045)
    shot = shoot(rng, page(rng, (560, 560), 22, True), shake(rng, rng.uniform(20, 40)), 1, 0.005, None)
    assert alike(restore.deblur(shot.pixels, prior="tv", iterations=1).kernel, shot.kernel) > 0.95


def test_a_scene_that_was_drawn_on_the_grid_comes_back_on_it():
    kernel = ndimage.shift(np.pad(shaky(11), 1), (0.45, 0), order=1)
    blocks = np.kron(np.random.default_rng(1).random((40, 48)) > 0.7, np.ones((5, 5)))
    blurred = degrade(0.9 - 0.8 * blocks, kernel, 0.005)[1]
    found = restore.deblur(blurred, prior="tv", iterations=1).kernel
    assert abs(ndimage.center_of_mass(found)[0] - len(found) // 2) == pytest.approx(0.45, abs=0.15)


def test_a_night_with_clipped_lamps_is_solved():
    rng = np.random.default_rng(5)
    shot = shoot(rng, at_night(rng, astronaut(360)), shake(rng, 28, 0.6, 0.3), GAMMA, 0.005, 92)
    result = restore.deblur(shot.pixels, prior="tv", iterations=1)
    assert (shot.pixels == 255).any() and alike(result.kernel, shot.kernel) > 0.85 and not result.doubtful


def test_the_real_sample_shows_its_pan():
    result = restore.deblur(
        Image.open(Path(__file__).parents[2] / "data/tower.jpg"), prior="tv", iterations=1
    )
    assert alike(result.kernel, shapes.motion(22.5, 8)) > 0.9 and not result.doubtful


def test_a_blur_that_is_not_solved_does_not_pass_for_sharp(monkeypatch):
    blurred, wrong = degrade(camera(160), shaky(15))[1], torch.from_numpy(shaky(45, seed=9)).float()
    monkeypatch.setattr(choice.BlindEstimator, "candidates", lambda self: [self.candidate(wrong)])
    result = restore.deblur(blurred)
    assert np.array_equal(result.image, blurred) and result.doubtful and result.confidence < DOUBTFUL
    assert "seems blurred" in result.note and "region" in result.note


def test_a_wrong_kernel_has_little_confidence():
    blurred = torch.from_numpy(degrade(camera(200), shaky(15))[1]).float()[None]
    judge = Judge(estimator := choice.BlindEstimator.of(Capture.of(blurred), torch.device("cpu")))
    candidates = (
        estimator.candidate(torch.from_numpy(each).float())
        for each in (shaky(15), shaky(21, seed=9).T.copy())
    )
    right, wrong = (judge(each.kernel, each.odds).confidence for each in candidates)
    assert wrong < DOUBTFUL < 0.8 < right


def test_a_round_of_several_starts_stays_on_a_fake_device():
    with FakeTensorMode(), torch.no_grad():
        with torch.device("cuda"):
            network, layers, kernels = EdgeNetwork(), torch.ones(3, 1, 2, 40, 40), torch.ones(4, 15, 15)
        step = Guided(network, layers, 15).refine(kernels, room_around(kernels, kernels[:, 0, 0]))
        assert step.kernels.is_cuda and step.kernels.shape == kernels.shape and step.odds.shape == (4,)


def test_missing_dips_show_that_a_blur_varies():
    first, second = (degrade(camera(400), shapes.motion(length), 0.003)[1] for length in (17, 13))
    varying = (first + second[:, 2:-2]) / 2
    kernel = torch.from_numpy(shapes.motion(17))
    exact, rough = (missing_dips(torch.from_numpy(each).float(), 0.003, kernel) for each in (first, varying))
    assert exact == 0 and rough > 0.8
