"""`restore.deblur` gives back what it was given, and the faults of other tools stay away."""

import numpy as np
import pytest
import torch
from PIL import Image

import restore
from restore.imaging.metrics import psnr
from tests.pictures import astronaut, camera, degrade, shaky, to_bytes

KERNEL = shaky()
CLEAN, BLURRED = degrade(camera(), KERNEL)
PRIORS = ["learned", "tv", "wavelet", "l1"]


@pytest.mark.parametrize("prior", PRIORS)
def test_every_number_type_gives_the_same_picture(prior):
    pixels = to_bytes(BLURRED)
    expected = restore.deblur(pixels / 255, KERNEL, prior=prior).image
    twelve_bits = pixels.astype(np.uint16) * 16
    for image, white in ((pixels, 255), (pixels * np.uint16(257), 65535), (twelve_bits, 4080)):
        result = restore.deblur(image, KERNEL, prior=prior).image
        assert result.dtype == image.dtype
        np.testing.assert_allclose((result / white).clip(0, 1), expected.clip(0, 1), atol=0.6 / white + 1e-4)
    for factor in (255, 1e-9, 1e9):
        scaled = restore.deblur(pixels / 255 * factor, KERNEL, prior=prior).image
        np.testing.assert_allclose(scaled / factor, expected, atol=1e-4)


def test_noise_is_in_the_datas_units():
    found = [restore.deblur(image, KERNEL, prior="tv").noise for image in (to_bytes(BLURRED), 255 * BLURRED)]
    assert found == pytest.approx([0.01, 2.55], rel=0.1)


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("boundary", ["unknown", "periodic"])
def test_shapes_and_types_come_back(prior, boundary):
    rng = np.random.default_rng(0)
    arrays = [rng.random(shape) for shape in ((45, 45), (17, 19), (17, 19, 3), (17, 19, 1), (1, 9), (2, 2))]
    tensors = [torch.from_numpy(rng.random(shape)) for shape in ((17, 19), (3, 17, 19), (2, 3, 17, 19))]
    for image in [
        *arrays,
        arrays[0][::-1].astype(">f4"),
        *tensors,
        tensors[1].half(),
        (tensors[1] * 255).byte(),
    ]:
        before = image * 1
        result = restore.deblur(image, "gaussian:1", prior=prior, boundary=boundary, iterations=2).image
        assert (type(result), result.shape, result.dtype) == (type(image), image.shape, image.dtype)
        assert (image == before).all() and (result == result).all()


@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA", "LA", "CMYK", "F", "I", "I;16", "1"])
def test_pil_modes_come_back(mode):
    image = Image.fromarray(to_bytes(astronaut(40))).convert("L" if "I" in mode else "RGB").convert(mode)
    if "A" in mode:
        image.putalpha(Image.linear_gradient("L").resize(image.size))
    result = restore.deblur(image, "gaussian:1", prior="tv").image
    assert (result.mode, result.size) == (mode, image.size) and result.tobytes() != image.tobytes()
    assert "A" not in mode or result.getchannel("A") == image.getchannel("A")


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("boundary", ["unknown", "periodic"])
def test_an_impulse_comes_back_where_it_was(prior, boundary):
    impulse, box = np.zeros((32, 32)), np.ones((4, 4))
    impulse[13, 18] = 1
    result = restore.deblur(
        restore.blur(impulse, box, boundary=boundary), box, prior=prior, boundary=boundary
    )
    assert np.unravel_index(result.image.argmax(), impulse.shape) == (13, 18)
    assert result.image.max() > 4 / 16


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("height", [-3, 1, 255, 60000])
def test_a_plateau_on_a_noiseless_ground_is_no_fill_value(height, dtype):
    impulse, box = np.zeros((32, 32), dtype), np.ones((5, 5))
    impulse[13, 18] = height
    assert "missing" not in restore.deblur(restore.blur(impulse, box), box, prior="tv", iterations=1).note


@pytest.mark.parametrize("prior", ["learned", "tv", "wavelet"])
@pytest.mark.parametrize("kernel", [np.ones((1, 1)), "gaussian:0.2"], ids=["pixel", "narrow"])
@pytest.mark.parametrize(("cells", "side"), [(8, 4), (3, 1)])
def test_no_blur_and_almost_no_noise_return_the_input(prior, kernel, cells, side):
    colours = 255 * np.random.default_rng(0).integers(2, size=(cells, cells, 3), dtype=np.uint8)
    image = colours.repeat(side, 0).repeat(side, 1)
    assert np.array_equal(restore.deblur(image, kernel, prior=prior, noise=1e-4).image, image)


@pytest.mark.parametrize("prior", ["learned", "tv", "wavelet"])
def test_a_ramp_comes_back_without_ringing(prior):
    ramp = np.tile(np.linspace(0, 1, 128), (96, 1))
    restored = restore.deblur(restore.blur(ramp, "gaussian:3,21"), "gaussian:3,21", prior=prior).image
    errors = np.abs(restored - ramp)
    assert errors.max() < 0.025 and errors[:, 12:-12].max() < (0.012 if prior == "learned" else 0.004)


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("value", [0.0, 0.37, 255.0])
def test_a_constant_stays_constant(prior, value):
    assert (
        restore.deblur(np.full((20, 30), value), "motion:9,30", prior=prior, noise=0.01).image == value
    ).all()


@pytest.mark.parametrize("prior", PRIORS)
def test_a_batch_gives_what_its_pictures_give_alone(prior):
    blurred = [degrade(camera(), KERNEL, noise)[1] for noise in (0.003, 0.05)]
    batch = torch.from_numpy(np.stack([*blurred, 7 * BLURRED.clip(max=0.6), 0 * BLURRED]))[:, None]
    result = restore.deblur(batch, KERNEL, prior=prior)
    for image, sample in zip(batch, result.samples, strict=True):
        alone = restore.deblur(image, KERNEL, prior=prior)
        torch.testing.assert_close(sample.image, alone.image, atol=1e-4, rtol=0)
        assert (sample.iterations, sample.status) == (alone.iterations, alone.status)


def test_each_picture_of_a_batch_has_its_own_estimate():
    scene = camera(160)
    batch = np.stack([restore.blur(scene, f"motion:9,{angle}", noise=0.005, seed=0) for angle in (0, 90)])
    result = restore.deblur(torch.from_numpy(batch)[:, None], prior="tv")
    assert result.kernel.ndim == 3
    assert all(psnr(image[0].numpy(), scene) > psnr(batch[0], scene) + 3 for image in result.image)


@pytest.mark.parametrize(
    ("image", "options", "words"),
    [
        (np.full((8, 8), np.nan), {}, "NaN or infinite pixels"),
        (np.zeros((0, 8)), {}, "no pixels"),
        (np.zeros(8), {}, r"shape \(8,\)"),
        (np.zeros((3, 30, 30)), {}, "channels last"),
        (torch.zeros(30, 30, 3), {}, "channels before"),
        ("photo.png", {}, "deblur_files"),
        (BLURRED, {"blur": np.zeros((3, 3))}, "sums to zero"),
        (BLURRED, {"blur": np.full((3, 3), np.nan)}, "NaN"),
        (BLURRED, {"blur": "missing.npy"}, "missing.npy"),
        (BLURRED, {"method": "oarun1"}, "did you mean 'oaurn1'"),
        (BLURRED, {"prior": "TV"}, "did you mean 'tv'"),
        (BLURRED, {"noise": -1}, "at least 0"),
        (BLURRED, {"iterations": 2.5}, "whole number"),
        (BLURRED, {"device": "cuda:99"}, "not available"),
        (BLURRED, {"device": "gpu"}, "unknown device"),
    ],
)
def test_bad_input_gets_one_line(image, options, words):
    with pytest.raises(restore.RestoreError, match=words) as caught:
        restore.deblur(image, **options)
    assert "\n" not in str(caught.value)


def test_divergence_is_an_error_and_no_picture():
    reckless = restore.get_method("forward-backward", step=50.0)
    with pytest.raises(restore.DivergedError, match="diverged"):
        restore.deblur(BLURRED, KERNEL, prior="tv", method=reckless)


def test_the_library_is_silent_and_leaves_torch_alone(capfd):
    def settings():
        state = torch.get_rng_state().tolist()
        return torch.get_num_threads(), torch.is_grad_enabled(), torch.get_default_dtype(), state

    before, shares = settings(), []
    restore.deblur(BLURRED, progress=shares.append)
    assert settings() == before and capfd.readouterr() == ("", "")
    assert shares == sorted(shares) and shares[-1] == 1


def test_a_callers_torch_modes_change_nothing():
    blurred = torch.from_numpy(degrade(astronaut(128), KERNEL)[1]).permute(2, 0, 1).float()
    expected = restore.deblur(blurred).image
    with torch.inference_mode(), torch.autocast("cpu"):
        torch.testing.assert_close(restore.deblur(blurred).image, expected)
    torch.set_default_dtype(torch.float64)
    try:
        torch.testing.assert_close(restore.deblur(blurred.clone().requires_grad_()).image, expected)
    finally:
        torch.set_default_dtype(torch.float32)
    assert not torch.equal(expected, blurred)
