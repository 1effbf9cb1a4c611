"""Whatever the picture, `deblur` gives a finite result or a `RestoreError`."""

import numpy as np
import pytest
import torch

import restore
from restore.support.depth import cast
from tests.laws.seeds import seeds
from tests.pictures import camera, degrade, shaky

DTYPES = [np.dtype(code) for code in ["?", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8"]]
BLURS = ["auto", "auto", "defocus", "gaussian:1.5", "motion:9,30", "disk:30", np.ones((1, 1))]


def pattern(rng, shape):
    """From 0 to 1."""
    kind, values = rng.integers(8), np.zeros(shape)
    if kind in (1, 2):
        values[tuple(rng.integers(shape[:2], size=(1 if kind == 1 else 3, 2)).T)] = 1
    elif kind == 3:
        values[:, : shape[1] // 2] = 1
    elif kind == 4:
        values += np.indices(shape)[:2].sum(0) % 2
    elif kind == 5:
        values += rng.random(shape)
    elif kind == 6:
        values += np.indices(shape)[0] / shape[0]
    elif kind == 7:
        values = (values.T + camera()[: shape[0], : shape[1]].T).T
    return 1 - values if rng.random() < 0.5 else values


def degenerate(rng):
    shape = (*rng.choice([1, 2, 3, 7, 21, 48, 64, 64], 2), *[[], [], [], [1], [3], [3]][rng.integers(6)])
    dtype, values = DTYPES[rng.integers(len(DTYPES))], pattern(rng, shape)
    if dtype.kind == "b":
        return values > 0.5
    if dtype.kind == "f":
        top, tiny, step = (float(getattr(np.finfo(dtype), n)) for n in ("max", "smallest_subnormal", "eps"))
        ranges = [(0, 1), (0, top), (-top, top), (0, 9 * tiny), (1, 1 + 4 * step), (-top, 1), (0, top**-0.9)]
    else:
        bottom, top = float(np.iinfo(dtype).min), float(np.iinfo(dtype).max)
        ranges = [(bottom, top), (0, 1), (top - 3, top), (bottom, bottom + 100), (0, 100)]
    low, high = ranges[rng.integers(len(ranges))]
    return cast(low * (1 - values) + high * values, dtype)


@pytest.mark.parametrize("seed", seeds(150))
def test_a_degenerate_picture_gives_a_finite_result_or_our_error(seed):
    rng = np.random.default_rng(seed)
    image, blur = degenerate(rng), BLURS[rng.integers(len(BLURS))]
    prior = [None, None, None, "tv", "wavelet", "l1", "roughness"][rng.integers(7)]
    if image.ndim == 2 and rng.random() < 0.25:
        image = torch.from_numpy(image)
    try:
        result = restore.deblur(image, blur, prior=prior)
    except restore.RestoreError as error:
        assert not isinstance(error, restore.DivergedError), "the picture was finite, so it is no cause"
        return
    assert result.image.shape == image.shape and np.isfinite(np.asarray(result.image)).all()
    assert np.isfinite([result.noise, result.confidence]).all()


@pytest.mark.parametrize("ground", [0, 255])
@pytest.mark.parametrize("blur", ["auto", "defocus"])
def test_a_speck_on_a_flat_ground_is_left_alone(ground, blur):
    page = np.full((96, 96), ground, np.uint8)
    page[40, 40] = 255 - ground
    assert (restore.deblur(page, blur).image == page).all()


@pytest.mark.parametrize(
    ("dtype", "factor"), [("f8", 2.0**1000), ("f8", 2.0**-1000), ("f4", 2.0**126), ("f4", 2.0**-100)]
)
def test_values_at_the_ends_of_a_floats_range_scale_the_result(dtype, factor):
    seen = degrade(camera(64), shaky())[1].astype(dtype)
    for noise in (None, 0.01):
        usual = restore.deblur(seen, shaky(), prior="tv", noise=noise)
        scaled = restore.deblur(seen * factor, shaky(), prior="tv", noise=noise and noise * factor)
        np.testing.assert_allclose(scaled.image / factor, usual.image, atol=1e-4)
        assert scaled.noise / factor == pytest.approx(usual.noise, rel=1e-3)


@pytest.mark.parametrize("container", [np.asarray, torch.from_numpy])
@pytest.mark.parametrize("dtype", ["f2", "f4", "i4", "u4", "i8", "u8"])
def test_peaks_past_the_top_of_a_type_stop_there(dtype, container):
    dtype, seen = np.dtype(dtype), degrade(camera(64), shaky())[1].clip(0)
    top = float((np.finfo if dtype.kind == "f" else np.iinfo)(dtype).max)
    wanted = restore.deblur(seen / seen.max() * 0.999, shaky(), prior="l1").image
    image = restore.deblur(container(cast(seen / seen.max() * 0.999 * top, dtype)), shaky(), prior="l1").image
    assert wanted.max() > 1.001
    np.testing.assert_allclose(np.asarray(image).astype(float).clip(0) / top, wanted.clip(0, 1), atol=0.01)


@pytest.mark.parametrize(
    ("values", "place"),
    [
        ([-9999], np.s_[20:26, 20:26]),
        ([-999], np.s_[::5, ::3]),
        ([-9999, -8888], np.s_[:, 50:]),
        ([9999], np.s_[20:26, 20:26]),
        ([1e20], np.s_[30, 30:32]),
        ([np.finfo("f4").min], np.s_[30:36, 30:36]),
        ([np.finfo("f4").min, np.finfo("f4").max], np.s_[30:36, 30:36]),
    ],
)
def test_an_undeclared_fill_value_is_missing_and_is_named(values, place):
    seen = 400 * degrade(camera(80), shaky())[1].astype("f4")
    hidden = np.zeros(seen.shape, bool)
    hidden[place] = True
    seen[hidden] = np.resize(values, hidden.sum())
    result, masked = (restore.deblur(seen, shaky(), prior="tv", mask=mask) for mask in (None, hidden))
    np.testing.assert_array_equal(result.image, masked.image)
    assert (result.image[hidden] == seen[hidden]).all()
    assert f"{values[0]:g}" in result.note and "missing" not in masked.note


@pytest.mark.parametrize("value", [0, -1])
def test_a_fill_value_that_is_strewn_over_data_far_from_zero_is_missing(value):
    kelvins = 280 + 10 * degrade(camera(80), shaky())[1].astype("f4")
    hidden = np.random.default_rng(0).random(kelvins.shape) < 0.05
    kelvins[hidden] = value
    result, masked = (restore.deblur(kelvins, shaky(), prior="tv", mask=mask) for mask in (None, hidden))
    np.testing.assert_array_equal(result.image, masked.image)


def test_a_hot_pixel_or_a_clipped_star_is_no_fill_value():
    seen = 1000 * degrade(camera(80), shaky())[1]
    clipped, seen[30, 30] = seen.clip(None, 700), 65535
    assert restore.deblur(seen, shaky(), prior="tv").note == "1 broken pixel was repaired"
    assert restore.deblur(clipped, shaky(), prior="tv").note == ""
