"""Missing pixels have no influence, and come back as they went in or filled."""

import numpy as np
import pytest
import torch
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from PIL import Image

import restore
from restore.imaging.metrics import psnr
from restore.imaging.operators import shapes
from tests.pictures import astronaut, camera, degrade, jpeg, printed, shaky, to_bytes

KERNEL = shaky()
CLEAN, BLURRED = degrade(camera(128), KERNEL)
ROWS, COLUMNS = np.indices(CLEAN.shape)
HOLES = (COLUMNS < 9) | (COLUMNS == 70) | ((abs(ROWS - 50) < 3) & (abs(COLUMNS - 40) < 3))
PRIORS = ["learned", "tv", "wavelet", "l1"]
SEEDED = settings(max_examples=15, deadline=None, database=None)


def loss(image, valid, **options):
    """What the valid pixels lose against the whole picture's result, in dB."""
    whole = restore.deblur(BLURRED, KERNEL, **options).image
    return psnr(whole[valid], CLEAN[valid]) - psnr(np.asarray(image)[valid], CLEAN[valid])


@st.composite
def scenes(draw):
    """A small picture with even noise or of counts, a mask of boxes and dots, and options."""
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    blurred = degrade(draw(st.sampled_from([camera(72), astronaut(72)])), KERNEL, 0)[1]
    image = rng.poisson(80 * blurred) / 80 if draw(st.booleans()) else rng.normal(blurred, 0.01)
    mask = rng.random(image.shape[:2]) < draw(st.sampled_from([0, 0.02, 0.4]))
    for top, left, height, width in draw(
        st.lists(st.tuples(*[st.integers(1, 30)] * 4), min_size=1, max_size=2)
    ):
        mask[top - 1 : top + height, left - 1 : left + width] = True
    return image, mask, {"prior": draw(st.sampled_from(PRIORS)), "fill": draw(st.booleans())}


@seed(0)
@SEEDED
@given(scenes(), st.floats(), st.sampled_from([KERNEL, "auto"]))
def test_what_lies_under_a_mask_never_changes_the_rest(scene, value, blur):
    image, mask, options = scene
    other = image.copy()
    other[mask] = value
    first, second = (restore.deblur(each, blur, mask=mask, **options) for each in (image, other))
    np.testing.assert_array_equal(first.image[~mask], second.image[~mask])
    np.testing.assert_array_equal(second.image[mask], (first.image if options["fill"] else other)[mask])
    assert first.noise == second.noise


@seed(0)
@SEEDED
@given(scenes(), st.floats(1e-9, 1e9), st.booleans())
def test_scaling_the_input_scales_the_result(scene, factor, is_masked):
    image, mask, options = scene
    image[30, 41] = 9  # A hot pixel.
    first, second = (
        restore.deblur(image * each, KERNEL, mask=mask if is_masked else None, **options)
        for each in (1, factor)
    )
    np.testing.assert_allclose(second.image / factor, first.image, atol=1e-3)
    assert (second.noise / factor, second.repaired) == (pytest.approx(first.noise, rel=1e-3), first.repaired)


@pytest.mark.parametrize("prior", PRIORS)
def test_holes_cost_the_rest_little(prior):
    result = restore.deblur(np.where(HOLES, np.nan, BLURRED), KERNEL, prior=prior)
    assert np.array_equal(np.isnan(result.image), HOLES) and loss(result.image, ~HOLES, prior=prior) < 1


@pytest.mark.parametrize("method", restore.METHODS)
def test_every_method_takes_holes(method):
    result = restore.deblur(BLURRED, KERNEL, mask=HOLES, method=method)
    assert result.status == "converged" and loss(result.image, ~HOLES) < 1


def test_every_way_to_say_missing_means_the_same(tmp_path):
    expected = restore.deblur(BLURRED, KERNEL, mask=HOLES).image[~HOLES]
    Image.fromarray(HOLES).save(tmp_path / "mask.png")
    for mask in (HOLES * 255, torch.from_numpy(HOLES), Image.fromarray(HOLES), tmp_path / "mask.png"):
        np.testing.assert_array_equal(restore.deblur(BLURRED, KERNEL, mask=mask).image[~HOLES], expected)
    for value in (np.inf, -np.inf):
        image = restore.deblur(np.where(HOLES, value, BLURRED), KERNEL).image
        assert np.array_equal(image[~HOLES], expected) and (image[HOLES] == value).all()
    masked = np.ma.masked_array(np.where(HOLES, -9999, BLURRED), HOLES, fill_value=-1)
    image = restore.deblur(masked, KERNEL).image
    assert np.array_equal(image.mask, HOLES) and (image.data[HOLES] == -9999).all() and image.fill_value == -1
    np.testing.assert_array_equal(image.compressed(), expected)
    assert not np.ma.is_masked(restore.deblur(masked, KERNEL, fill=True).image)


def test_each_channel_and_each_picture_has_its_own_holes():
    batch = torch.from_numpy(np.stack([degrade(astronaut(), KERNEL, seed=each)[1] for each in range(3)]))
    batch = batch.permute(0, 3, 1, 2).clone()
    batch[0, 1, 20:30, 20:30] = batch[1, :, 50] = torch.nan
    together = restore.deblur(batch, KERNEL).image
    assert torch.equal(together.isnan(), batch.isnan())
    for one, image in zip(together, batch, strict=True):
        torch.testing.assert_close(
            one, restore.deblur(image, KERNEL).image, atol=1e-4, rtol=0, equal_nan=True
        )


@pytest.mark.parametrize("kernel", [shaky(17, 5), shapes.gaussian(1.5), shapes.disk(3)])
def test_half_the_pixels_are_filled(kernel):
    clean, blurred = degrade(camera(256), kernel)
    half = restore.deblur(blurred, kernel, mask=np.random.default_rng(0).random(clean.shape) < 0.5, fill=True)
    assert psnr(half.image, clean) > psnr(restore.deblur(blurred, kernel).image, clean) - 2
    assert (half.noise, half.repaired) == (pytest.approx(0.01, rel=0.2), 0)


def test_a_sharp_picture_is_filled_and_otherwise_left_alone():
    dots = np.random.default_rng(0).random((256, 256)) < 0.02
    image = restore.deblur(np.where(dots, np.nan, astronaut(256)[..., 1]), fill=True).image
    assert np.array_equal(image[~dots], astronaut(256)[~dots, 1]) and psnr(image, astronaut(256)[..., 1]) > 40


def test_tiles_take_holes_even_if_one_holds_nothing_else():
    clean, blurred = degrade(camera(300), KERNEL)
    mask = np.zeros(clean.shape, bool)
    mask[:150, :150] = True
    whole, tiled = (restore.deblur(blurred, KERNEL, mask=mask, fill=True, tile=n).image for n in (None, 100))
    assert np.isfinite(tiled).all() and psnr(tiled[~mask], whole[~mask]) > 48


OUTLINES = {
    "bars": (ROWS < 14) | (ROWS > 100),
    "wedge": COLUMNS < ROWS // 3,
    "circle": np.hypot(ROWS - 58, COLUMNS - 58) > 62,
}


@pytest.mark.parametrize("value", [0, 1.5])
@pytest.mark.parametrize("outline", OUTLINES)
def test_flat_fill_at_the_border_is_missing(outline, value):
    fill = OUTLINES[outline]
    image = restore.deblur(np.where(fill, value, BLURRED + 0.2), KERNEL).image
    masked = restore.deblur(BLURRED + 0.2, KERNEL, mask=fill).image
    assert (image[fill] == value).all() and psnr(image[~fill], masked[~fill]) > 50


def test_bars_that_jpeg_has_disturbed():
    bars = OUTLINES["bars"]
    stored = jpeg(np.where(bars, 0, 0.6 * BLURRED + 0.4), 92)
    image, clean = restore.deblur(np.array(stored) / 255, KERNEL).image, 0.6 * CLEAN + 0.4
    assert psnr(image[~bars], clean[~bars]) > psnr(0.6 * BLURRED[~bars] + 0.4, clean[~bars]) + 3


@pytest.mark.parametrize("kernel", [KERNEL, shapes.gaussian(1.5), shapes.motion(9, 0)])
@pytest.mark.parametrize(
    "scene", [printed(18, 26, 20), np.pad(camera(60) * (np.hypot(*np.ogrid[-30:30, -30:30]) < 28), 30)]
)
def test_a_white_page_and_a_black_sky_are_data(scene, kernel):
    clean, blurred = degrade(scene, kernel, 0)
    kept, filled = (restore.deblur(to_bytes(blurred), kernel, fill=fill).image for fill in (False, True))
    assert np.array_equal(kept, filled) and psnr(kept, clean) > psnr(blurred, clean) + 1


@pytest.mark.parametrize("fault", ["bars", "holes", "hot pixels"])
def test_the_kernel_search_is_not_misled(fault):
    kernel = shaky(15)
    clean, blurred = degrade(camera(256), kernel)
    image, rng, valid = blurred.copy(), np.random.default_rng(0), np.s_[60:180, 20:140]
    if fault == "bars":
        image[:30] = image[-30:] = 1.2
    elif fault == "holes":
        image[20:50, 40:200] = image[:, 170:175] = np.nan
    else:
        image[tuple(rng.integers(len(image), size=(2, 40)))] = 30
    found, whole = (restore.deblur(each, prior="tv") for each in (image, blurred))
    scores = [
        psnr(restore.deblur(blurred, each.kernel).image[valid], clean[valid]) for each in (found, whole)
    ]
    assert scores[0] > scores[1] - 1.5


@pytest.mark.parametrize(
    ("image", "mask", "words"),
    [
        (BLURRED, np.zeros((5, 7)), r"shape \(5, 7\), but the image has 116 rows"),
        (BLURRED, np.ones(CLEAN.shape), "covers every pixel"),
        (np.ma.masked_all((9, 9)), None, "covers every pixel"),
        (BLURRED, "gone.png", "no such file"),
        (BLURRED, [["a"]], "not an array of numbers"),
    ],
)
def test_a_bad_mask_gets_one_line(image, mask, words):
    with pytest.raises(restore.InputError, match=words) as caught:
        restore.deblur(image, KERNEL, mask=mask)
    assert "\n" not in str(caught.value)


def test_blurring_keeps_holes_and_stays_positive():
    blurred = restore.blur(np.where(HOLES, np.nan, np.pad(np.ones((16, 16)), 50)), "gaussian:2")
    assert np.array_equal(np.isnan(blurred), HOLES) and np.nanmin(blurred) == 0
