"""Bursts."""

import weakref

import numpy as np
import pytest
import torch
from click.testing import CliRunner
from PIL import Image
from scipy import ndimage

import restore
from restore.cli import main
from restore.files.images import read_image
from restore.imaging.burst import fitting
from restore.imaging.burst.joining import Joint
from restore.imaging.metrics import psnr
from scripts.benchmarks.shots import far_psnr
from scripts.random_raws import linear, write_dng
from tests.pictures import astronaut, camera, shaky, to_bytes

SCENE, INNER = astronaut(160), np.s_[16:-16, 16:-16]
FIRST = shaky(5, 0)


def burst(change=lambda scene, _: scene, count=5):
    """The first frame is the sharpest."""
    kernels = [FIRST, *(shaky(11, seed) for seed in range(1, count))]
    return [to_bytes(restore.blur(change(SCENE, at), k, noise=0.03, seed=at)) for at, k in enumerate(kernels)]


def moved(scene, number):
    turned = ndimage.rotate(scene, 1.1 * number * (-1) ** number, reshape=False, mode="reflect")
    return ndimage.shift(turned, (2.3 * number, -1.4 * number, 0), mode="reflect") * (1 - 0.06 * number)


@pytest.mark.parametrize("frames", [burst(), burst(moved)], ids=["still", "moved"])
def test_a_burst_beats_its_best_frame_restored_alone(frames):
    merged, alone = restore.merge(frames, FIRST).image, restore.deblur(frames[0], FIRST).image
    assert (
        merged.dtype == np.uint8
        and psnr(merged[INNER], SCENE[INNER]) > psnr(alone[INNER], SCENE[INNER]) + 0.5
    )


def test_a_subject_that_moved_leaves_no_ghost():
    def crossed(scene, number):
        scene = scene.copy()
        scene[120:140, 10 + 28 * number : 30 + 28 * number] = (0, 0.9, 0)
        return scene

    error = restore.merge(burst(crossed), FIRST).image / 255 - crossed(SCENE, 0)
    assert abs(ndimage.uniform_filter(error, (9, 9, 1))).max() < 0.06


def test_a_sharper_frame_of_another_scene_is_left_out_and_named():
    result = restore.merge([np.dstack([to_bytes(camera(160))] * 3), *burst(count=3)], FIRST)
    assert result.note == "frame 1 shows another scene, and was left out" and psnr(result.image, SCENE) > 27


def test_frames_are_not_all_held_at_once():
    frames, alive, most = burst(count=6), weakref.WeakValueDictionary(), []

    class Lazy:
        def __len__(self):
            return len(frames)

        def __getitem__(self, index):
            alive[len(most)] = frame = (frames[index] / 255).astype(np.float32)[..., 1].copy()
            most.append(len(alive))
            return frame

    restore.merge(Lazy(), FIRST, prior="tv")
    assert max(most) <= 3


def test_a_frame_of_another_size_gets_one_line():
    with pytest.raises(restore.InputError, match="frame 2 is 160x150 with 3 channel.*frame 1 is 160x160"):
        restore.merge([SCENE, SCENE[10:]])


@pytest.mark.parametrize("suffix", [".png", ".dng"])
def test_the_command_takes_a_folder(tmp_path, suffix):
    (folder := tmp_path / "burst").mkdir()
    for number, frame in enumerate(burst(count=3)):
        path = folder / f"{number}{suffix}"
        if suffix == ".png":
            Image.fromarray(frame).save(path)
        else:
            write_dng(path, linear(frame / 255), 20000, np.random.default_rng(number))
    command = ["merge", str(folder), "-o", str(folder / "sharp.tif"), "--scale", "2"]
    for more, status in ([], 0), ([], 1), (["--overwrite"], 0):
        assert (run := CliRunner().invoke(main, command + more)).exit_code == status, run.output
    assert "of 3 frames" in run.output
    large = read_image(folder / "sharp.tif").pixels
    assert psnr(large.reshape(160, 2, 160, 2, 3).mean((1, 3)) / np.iinfo(large.dtype).max, SCENE) > 24


def test_frames_that_only_differ_in_their_blurs_are_not_warped():
    frames, maps = burst(), []
    scene = torch.tensor(SCENE).permute(2, 0, 1).float()
    joint = Joint(scene, scene, fitting.WHOLE, 12)
    for frame in (torch.tensor(each / 255).permute(2, 0, 1).float() for each in frames):
        maps.append(joint.realigned(frame, None, torch.tensor([[1.015, 0.01, 0], [0, 0.99, 0]])))
    assert max(80 * (each[:, :2] - torch.eye(2)).abs().max() for each in maps) < 0.35


def test_a_large_burst_finds_its_kernels_in_a_window(monkeypatch):
    monkeypatch.setattr(fitting, "_SIDE", 104)
    merged, alone = restore.merge(frames := burst()).image, restore.deblur(frames[0]).image
    assert far_psnr(merged, SCENE, 16) > far_psnr(alone, SCENE, 16) + 0.5


def test_the_window_avoids_clipped_light(monkeypatch):
    monkeypatch.setattr(fitting, "_SIDE", 96)
    blinds = np.broadcast_to(np.arange(160)[:, None, None] % 32 < 16, SCENE.shape)
    picture = torch.tensor(np.hstack([blinds, 0.4 * SCENE, 0.4 * SCENE])).permute(2, 0, 1)
    assert fitting.boldest_window(picture)[1].start >= 160
