"""Bursts."""

import weakref

import numpy as np
import pytest
import torch
from astropy.io import fits
from click.testing import CliRunner
from PIL import Image
from scipy import ndimage

import restore
from restore.bursts import frames as reading
from restore.cli import main
from restore.files.images import read_image
from restore.imaging.blur.burst import fitting
from restore.imaging.blur.burst.predicting import Predictor
from restore.imaging.camera.capture import Capture
from restore.imaging.camera.curves import Curve
from restore.imaging.metrics import psnr
from scripts.benchmarks.shots import far_psnr
from scripts.random_raws import linear, sampled, write_dng
from tests.pictures import astronaut, camera, shaky, stars, to_bytes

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
    predictor = Predictor(scene, scene, fitting.WHOLE, 12, Curve(), 0.03)
    for frame in (torch.tensor(each / 255).permute(2, 0, 1).float() for each in frames):
        maps.append(predictor.realigned(Capture(frame), torch.tensor([[1.015, 0.01, 0], [0, 0.99, 0]])))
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


def sky(count=4):
    rng = np.random.default_rng(0)
    drifted = (np.roll(stars(), (2 * at, -at), (0, 1)) for at in range(count))
    return [rng.poisson(ndimage.gaussian_filter(each, 1.5)).astype(np.float32) for each in drifted]


def test_sharp_frames_come_out_less_noisy():
    frames = [SCENE + np.random.default_rng(seed).normal(0, 0.01, SCENE.shape) for seed in range(3)]
    assert psnr(restore.merge(frames).image, SCENE) > psnr(frames[0], SCENE) + 3


def test_a_bracket_has_its_middle_exposure():
    rng = np.random.default_rng(0)
    frames = [to_bytes(SCENE * gain + rng.normal(0, 0.01, SCENE.shape)) for gain in (0.5, 1.9, 1)]
    assert psnr(restore.merge(frames).image, SCENE) > psnr(frames[2], SCENE)


@pytest.mark.parametrize("prior", ["roughness", "learned"])
@pytest.mark.parametrize("number", [0, 2])
def test_a_trail_in_any_frame_is_left_out(number, prior):
    frames, line = sky(), np.zeros((140, 140))
    line[40] = 3000
    frames[number] += ndimage.gaussian_filter(line, 1.5)
    assert abs(restore.merge(frames, "gaussian:1.5", prior=prior).image[34:43, 3:-3].mean(1) - 200).max() < 15


def test_a_flipped_frame_and_one_of_another_size_count():
    first, second, third = burst(count=3)
    plain, odd = (
        restore.merge(each, FIRST)
        for each in ([first, second, third], [first, second[::-1, ::-1], third[3:, :-5]])
    )
    assert (
        odd.blur == "of 3 frames"
        and psnr(odd.image[INNER], SCENE[INNER]) > psnr(plain.image[INNER], SCENE[INNER]) - 0.2
    )


@pytest.mark.parametrize("gap", [np.nan, -9999])
def test_other_frames_fill_a_gap_and_what_none_saw_stays(gap):
    frames = [each / 255 for each in burst(count=3)]
    frames[0][60:72, 60:72] = gap
    for frame in frames:
        frame[100:116, 30:46] = gap
    image = restore.merge(frames, FIRST).image
    assert psnr(image[60:72, 60:72], SCENE[60:72, 60:72]) > 24
    np.testing.assert_array_equal(image[104:112, 34:42], gap)


def test_flagged_pixels_have_no_say(tmp_path):
    results = []
    for value in 200, 60000:
        (folder := tmp_path / str(value)).mkdir()
        for number, frame in enumerate(sky(3)):
            flags = np.zeros(frame.shape, np.int16)
            frame[place := np.s_[40:44, 10 + 30 * number : 14 + 30 * number]], flags[place] = value, 1
            planes = fits.PrimaryHDU(), fits.ImageHDU(frame, name="SCI"), fits.ImageHDU(flags, name="DQ")
            fits.HDUList(list(planes)).writeto(folder / f"{number}.fits")
        assert (
            CliRunner()
            .invoke(main, ["merge", str(folder), "-o", f"{folder}.fits", "--blur", "gaussian:1.5"])
            .exit_code
            == 0
        )
        results.append(fits.getdata(f"{folder}.fits"))
    np.testing.assert_array_equal(*results)


def test_a_copy_of_a_frame_counts_once():
    frame = burst(count=1)[0]
    result = restore.merge([frame, frame.copy()], FIRST)
    assert "frame 2 is a copy of frame 1" in result.note
    np.testing.assert_array_equal(result.image, restore.deblur(frame, FIRST).image)


def test_each_of_many_unrelated_pictures_is_aligned_only_a_few_times(monkeypatch):
    calls = []
    monkeypatch.setattr(reading, "affine_map", lambda *_: calls.append(1) or torch.eye(2, 3))
    restore.merge(np.random.default_rng(0).random((30, 64, 64)), "none", prior="tv")
    assert 30 < len(calls) < 3 * 30


def noisy(scene, noise, seed):
    return to_bytes(scene + np.random.default_rng(seed).normal(0, noise, scene.shape))


def test_noisier_frames_do_not_spoil_a_clean_one():
    frames = [noisy(SCENE, noise, seed) for seed, noise in enumerate((0.04, 0.005, 0.04))]
    assert psnr(restore.merge(frames).image, SCENE) > psnr(frames[1], SCENE) - 0.1


def test_a_short_exposure_that_is_the_sharp_one_is_kept():
    frames = [
        noisy(restore.blur(SCENE * gain, shaky(extent)), 0.004, extent)
        for gain, extent in ((1, 15), (0.75, 9))
    ]
    assert psnr(restore.merge([*frames, noisy(SCENE / 2, 0.004, 0)]).image, SCENE / 2) > 46


@pytest.mark.parametrize("level", [0, 0.02, np.nan])
def test_a_frame_with_nothing_in_it_is_left_out(level):
    empty = level * np.random.default_rng(0).random(SCENE.shape)
    result = restore.merge([empty, SCENE])
    assert result.note.startswith("frame 1") and psnr(result.image, SCENE) > 40


def test_the_other_frames_sky_glow_stays_out():
    first, *others = sky()
    glow = np.linspace(0, 40, 140, dtype=np.float32)
    image = restore.merge([first, *(each + glow for each in others)], "gaussian:1.5", prior="roughness").image
    assert abs(np.median(image[:, 15:40]) - np.median(image[:, 100:125])) < 2


def test_noisy_mosaics_merge_to_more_than_one_restored_alone():
    frames = [noisy(sampled(SCENE), 0.03, seed) for seed in range(3)]
    merged, alone = (
        restore.merge(frames, "none", mosaic="RGGB"),
        restore.deblur(frames[0], "none", mosaic="RGGB"),
    )
    assert psnr(merged.image, SCENE) > psnr(alone.image, SCENE) + 0.5
