import numpy as np
import pytest
import torch

import restore
from restore.arrays.tiles import cut
from restore.imaging import pipeline
from restore.imaging.metrics import psnr
from tests.pictures import astronaut, camera, degrade, shaky

KERNEL = shaky()


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("size", [(130, 257), (9, 700), (65, 65)])
def test_tiles_add_up_to_the_picture(size, periodic):
    image = torch.rand(2, *size, generator=torch.Generator().manual_seed(0))
    total, tiles = torch.zeros_like(image), cut(size, (9, 9), 64, periodic)
    for tile in tiles:
        tile.added(tile.read(image), total)
    assert len(tiles) > 1
    torch.testing.assert_close(total, image)


@pytest.mark.parametrize("prior", ["tv", "learned"])
@pytest.mark.parametrize("boundary", ["unknown", "periodic"])
def test_tiles_leave_no_seam(prior, boundary):
    blurred = restore.blur(astronaut(300), KERNEL, noise=0.01, seed=0, boundary=boundary)
    whole, tiled = (
        restore.deblur(blurred, KERNEL, prior=prior, boundary=boundary, tile=n) for n in (None, 160)
    )
    # The network knows where a whole picture wraps around. A tile shows it only a straight edge there.
    wraps = (prior, boundary) == ("learned", "periodic")
    assert (44 if wraps else 50) < psnr(tiled.image, whole.image) < np.inf
    assert not wraps or psnr(tiled.image[4:-4, 4:-4], whole.image[4:-4, 4:-4]) > 50
    assert tiled.noise == whole.noise


def scarce(monkeypatch, room, error):
    """Make every problem of more than `room` values fail as a full device does."""
    sizes, build = [], pipeline.reconstruct

    def limited(observations, *rest):
        sizes.append(sum(each.values.numel() for each in observations))
        if sizes[-1] > room:
            raise error
        return build(observations, *rest)

    monkeypatch.setattr(pipeline, "reconstruct", limited)
    return sizes


@pytest.mark.parametrize(
    "error", [torch.OutOfMemoryError("CUDA out of memory"), RuntimeError("could not create a primitive")]
)
def test_a_full_device_shrinks_the_batch_and_then_the_tile(monkeypatch, error):
    batch = torch.from_numpy(np.stack([degrade(camera(250), KERNEL, seed=seed)[1] for seed in range(3)]))[
        :, None
    ]
    expected = restore.deblur(batch, KERNEL, prior="tv").image
    sizes = scarce(monkeypatch, 40_000, error)
    assert psnr(restore.deblur(batch, KERNEL, prior="tv").image.numpy(), expected.numpy()) > 50
    assert sizes[:2] == [batch.numel(), batch[0].numel()]


@pytest.mark.parametrize(
    "words",
    [
        "cuFFT error: CUFFT_ALLOC_FAILED",
        "cuFFT error: CUFFT_INTERNAL_ERROR",
        "cuDNN error: CUDNN_STATUS_INTERNAL_ERROR_DEVICE_ALLOCATION_FAILED",
        "std::bad_alloc",
        "bad allocation",
        "could not execute a primitive",
        "DefaultCPUAllocator: can't allocate memory:\nyou tried to allocate 8 bytes",
        "MPS backend out of memory",
        "UR_RESULT_ERROR_OUT_OF_DEVICE_MEMORY",
    ],
)
def test_no_memory_at_all_is_one_line(monkeypatch, words):
    scarce(monkeypatch, 0, RuntimeError(words))
    with pytest.raises(restore.RestoreError, match=r"out of memory even for a small tile \(.*\): free"):
        restore.deblur(camera(100), KERNEL)


def test_a_thread_on_which_onednn_has_given_up_goes_on_without_it(monkeypatch):
    blurred, convolve = degrade(camera(48), KERNEL)[1], torch.conv2d
    expected = restore.deblur(blurred, KERNEL).image

    def broken(*arguments, **keywords):
        if torch.backends.mkldnn.enabled:
            raise RuntimeError("could not create a primitive")
        return convolve(*arguments, **keywords)

    for home in (torch, torch.nn.functional):
        monkeypatch.setattr(home, "conv2d", broken)
    assert psnr(restore.deblur(blurred, KERNEL).image, expected) > 80
    assert torch.backends.mkldnn.enabled


def test_another_failure_is_not_taken_for_a_lack_of_memory(monkeypatch):
    sizes = scarce(monkeypatch, 0, RuntimeError("could not create a primitive descriptor for a convolution"))
    with pytest.raises(RuntimeError, match="descriptor"):
        restore.deblur(camera(200), KERNEL)
    assert len(sizes) == 1


def test_the_tiles_of_the_largest_kernel_are_bounded():
    tiles = cut((9000, 12000), (1025, 1025), 1536, False)
    assert max(max(tile.shape) for tile in tiles) <= 3072
    assert all(rows.first - rows.start > 512 for rows, _ in (tile.spans for tile in tiles) if rows.first)
