"""Ways to spare time that must not change the picture: batches, threads, a quota, half the size."""

import threading

import numpy as np
import pytest
import skimage.data
import torch
from scipy import ndimage

import restore
from restore.api import resolve
from restore.arrays import batches, threads
from restore.arrays.deblurring import deblur_many
from restore.imaging import pipeline
from restore.imaging.metrics import psnr
from restore.imaging.solve import halving
from restore.options import Options
from tests.pictures import astronaut, camera, degrade, shaky
from tests.samples import on_threads


@pytest.fixture
def solves(monkeypatch):
    """The size of each batch, its frame, and the thread that solved it."""
    calls, build = [], pipeline.reconstruct

    def watched(observations, *rest):
        calls.append((len(observations), observations[0].values.shape[1:], threading.current_thread().name))
        return build(observations, *rest)

    monkeypatch.setattr(pipeline, "reconstruct", watched)
    return calls


@pytest.fixture
def two_threads():
    with on_threads(2):
        yield


@pytest.mark.parametrize(("prior", "gamma"), [("learned", 1), ("tv", 1), ("tv", 2.2)])
def test_pictures_with_different_kernels_share_a_batch(solves, prior, gamma):
    kernels = [shaky(9, 3)[:7, :7], shaky(9, 5)[:7, :6]]
    pictures = np.stack([restore.blur(camera(250), kernel, noise=0.01, seed=0) for kernel in kernels])
    options = {"prior": prior, "gamma": gamma, "noise": 0.01}
    together = restore.deblur(pictures, kernels, axes="CYX", **options).image
    assert [count for count, *_ in solves] == [2]
    for picture, kernel, image in zip(pictures, kernels, together, strict=True):
        assert psnr(restore.deblur(picture, kernel, **options).image, image) > 90


def test_tiles_go_to_worker_threads_and_give_the_same_picture(solves, two_threads, monkeypatch):
    blurred, shares = degrade(astronaut(200), shaky())[1], []
    monkeypatch.setattr(batches, "_CPU_BATCH", 1)

    def note(share):
        shares.append((share, threading.current_thread()))

    shared = restore.deblur(blurred, shaky(), prior="tv", tile=100, progress=note).image
    assert all(name.startswith("restore-worker") for *_, name in solves) and len(solves) == 4
    assert torch.get_num_threads() == 2 and torch.is_grad_enabled()
    assert {thread for _, thread in shares} == {threading.current_thread()} and len(set(shares)) > 8
    monkeypatch.setattr(batches, "_THREADS", 1)
    assert psnr(restore.deblur(blurred, shaky(), prior="tv", tile=100).image, shared) > 100


def test_a_users_denoiser_stays_on_the_users_thread(solves, two_threads, monkeypatch):
    monkeypatch.setattr(batches, "_CPU_BATCH", 1)
    restore.deblur(camera(200), shaky(), prior=lambda x: 0.9 * x, tile=100, iterations=1)
    assert {name for *_, name in solves} == {threading.current_thread().name}


@pytest.mark.parametrize(
    ("files", "used"),
    [
        ({"cpu.max": "max 100000"}, 2),
        ({"cpu.max": "100000 100000"}, 1),
        ({"cpu.max": "150000 100000"}, 2),
        ({"jobs/cpu.max": "50000 100000", "jobs/ours/cpu.max": "max 100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": "100000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 2),
    ],
)
def test_a_containers_quota_bounds_the_threads_for_the_run(tmp_path, monkeypatch, two_threads, files, used):
    for name, text in (files | {"own": "0::/jobs/ours\n"}).items():
        (tmp_path / name).parent.mkdir(exist_ok=True, parents=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(threads, "_GROUPS", tmp_path)
    monkeypatch.setattr(threads, "_OWN_GROUP", tmp_path / "own")
    seen = set()
    deblur_many(
        [camera(32)], resolve(Options("disk:2", prior="tv")), lambda _: seen.add(torch.get_num_threads())
    )
    assert seen == {used} and torch.get_num_threads() == 2


def test_only_a_picture_without_fine_detail_is_solved_at_half_the_size(solves, monkeypatch):
    scene = skimage.data.camera()[60:261, 150:351] / 255
    kernels = shaky(15), shaky(15, 1), shaky(13, 2), shaky(19, 3), shaky(15, 4)
    pairs = [degrade(ndimage.zoom(scene[40:101, 40:101], 4), each) for each in kernels]

    def score():
        cases = zip(pairs, kernels, strict=True)
        return np.mean([psnr(restore.deblur(soft, kernel).image, clean) for (clean, soft), kernel in cases])

    whole = score()
    monkeypatch.setattr(halving, "_FEWEST_PIXELS", 0)
    assert score() > whole - 0.1
    assert solves[-1][1] == tuple((length + 1) // 2 for length in pairs[-1][1].shape)
    restore.deblur(sharp := degrade(scene, shaky(15))[1], shaky(15))
    assert solves[-1][1] == sharp.shape


def test_fine_detail_that_halving_dropped_is_brought_back(monkeypatch):
    clean, soft = degrade(camera(200), shaky(15), 0.004)
    for name, value in (("_FEWEST_PIXELS", 0), ("_USUAL", np.inf), ("_IN_BUSY", np.inf)):
        monkeypatch.setattr(halving, name, value)
    image = restore.deblur(soft, shaky(15)).image
    monkeypatch.setattr(halving, "_finest", lambda *_: 0)
    assert psnr(image, clean) > psnr(restore.deblur(soft, shaky(15)).image, clean) + 0.5


def test_a_cpu_takes_a_megapixel_whole_and_cuts_more_into_small_tiles(solves):
    for side, tiles in ((1000, 1), (1100, 4), (1900, 6)):
        solves.clear()
        restore.deblur(degrade(np.tile(camera(256), (7, 7))[:side, :side], shaky(5))[1], shaky(5), prior="tv")
        assert sum(count for count, *_ in solves) == tiles
