"""Nothing is invented, and flux is kept."""

import numpy as np
import pytest
from scipy import ndimage, signal

import restore
from restore.imaging.operators.shapes import moffat
from restore.imaging.operators.widefield import widefield
from scripts.benchmarks.measuring import false_detections, field, flux_shares, resolved_pairs
from scripts.random_volumes import aperture_fluxes, middle, recorded, spot, star_field

SPACING = (300, 100, 100)
WIDE = middle(widefield(1.4, 520, None, SPACING), (9, 20, 20))
STARS = field(moffat(3, 3), 3, 5, 200, seed=1)


def measured(frame, kernel=STARS.recording.kernel, **options):
    return restore.deblur(frame, kernel, prior="roughness", **options)


@pytest.mark.parametrize("photons", [0.5, 20, 5000])
def test_background_stays_background_at_any_level_of_light(photons):
    stack = np.random.default_rng(0).poisson(photons, (12, 36, 36)).astype(np.float32)
    image = restore.deblur(stack, WIDE, spacing=SPACING).image
    assert image.max() <= stack.max() and image.std() < stack.std() / 2


@pytest.mark.parametrize("kind", ["bleached", "sloping", "vignetted"])
def test_an_uneven_background_grows_no_spots(kind):
    z, y, x = np.indices((12, 48, 48))
    light = {
        "bleached": 1000 - 20 * z,
        "sloping": 60 + x,
        "vignetted": 2000 * np.exp(-((y - 15) ** 2 + (x - 24) ** 2) / 10000),
    }[kind]
    stack = np.random.default_rng(0).poisson(light).astype(np.float32)
    image = restore.deblur(stack, "widefield:1.4,520", axes="ZYX", spacing=(250, 80, 80)).image
    assert ((image - ndimage.median_filter(image, (1, 11, 11))) / light**0.5).max() < 4


@pytest.mark.parametrize("photons", [0.004, 0.02])
def test_rare_photons_are_kept(photons):
    stack = np.random.default_rng(0).poisson(photons, (12, 48, 48)).astype(np.uint16)
    image = restore.deblur(stack, WIDE, spacing=SPACING).image
    assert image.sum() == pytest.approx(stack.sum(), rel=0.2) and image.max() < 0.2


@pytest.mark.parametrize(("shift", "zoom"), [(0.5, 1), ((0.5, 0, 0), 1), (0, 2)])
def test_a_resampled_background_stays_background(shift, zoom):
    stack = np.random.default_rng(0).poisson(50, (14, 48 // zoom, 48 // zoom)).astype(np.float32)
    stack = ndimage.zoom(ndimage.shift(stack, shift, order=1, mode="grid-wrap"), (1, zoom, zoom), order=1)
    result = restore.deblur(stack, "widefield:1.4,520", axes="ZYX", spacing=(300, 80, 80))
    assert "correlated" in result.note and result.image.max() < 50 + 4 * 50**0.5


@pytest.mark.parametrize("photons", [30, 3000, 1e6])
def test_a_coarsely_sampled_specimen_is_not_taken_for_correlated_noise(photons):
    case = recorded("filaments", (24, 56, 56), spot((9, 7, 7), (2, 0.7, 0.7)), photons, 1)
    assert "correlated" not in restore.deblur(case.seen, case.kernel, iterations=1).note


@pytest.mark.parametrize("sigma", [0.6, 0.9, 1.2])
@pytest.mark.parametrize(("shape", "share"), [((10, 64, 64), 0.02), ((128, 128), 0.06)])
def test_a_crowd_of_bright_points_is_not_taken_for_correlated_noise(sigma, shape, share):
    rng, point = np.random.default_rng(0), np.pad(np.ones((1,) * len(shape)), 4)
    crowd = rng.poisson(50 + ndimage.gaussian_filter(3e4 * (rng.random(shape) < share), sigma))
    result = measured(crowd.astype(np.float32), ndimage.gaussian_filter(point, sigma), iterations=1)
    assert "correlated" not in result.note


def test_bright_stars_grow_no_false_ones_and_pairs_part():
    seen, image = STARS.recording.seen, measured(STARS.recording.seen).image
    assert false_detections(image, STARS) <= false_detections(seen, STARS)
    assert resolved_pairs(image, STARS) > resolved_pairs(seen, STARS) + 2
    assert np.median(flux_shares(image, STARS)[0]) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("offset", [-200, -230, 1000])
def test_an_offset_only_moves_the_result(offset):
    plain, moved = (measured(STARS.recording.seen + each).image - each for each in (0, offset))
    np.testing.assert_allclose(flux_shares(moved, STARS)[0], flux_shares(plain, STARS)[0], atol=0.02)


@pytest.mark.parametrize("order", [1, 3])
def test_the_correlated_noise_of_an_aligned_frame_is_not_sharpened(order):
    sky = np.random.default_rng(0).normal(200, 14, (128, 128))
    aligned = ndimage.shift(sky, 0.5, order=order, mode="wrap")
    result = measured(aligned)
    assert "correlated" in result.note and result.image.std() < aligned.std() / 2
    assert "correlated" not in measured(sky).note


def test_dim_counts_come_back_as_floats_unless_a_type_is_named():
    kernel, light = (
        spot((5, 7, 7), (1, 1.2, 1.2)),
        np.pad(np.full((4, 14, 14), 0.4), ((4, 4), (9, 9), (9, 9))),
    )
    counts = np.random.default_rng(0).poisson(signal.convolve(light, kernel, "same").clip(0) + 0.01)
    result = restore.deblur(counts.astype(np.uint8), kernel)
    assert result.image.dtype == np.float32 and "floats" in result.note
    assert result.image.sum() == pytest.approx(counts.sum(), rel=0.05)
    assert restore.deblur(counts.astype(np.uint8), kernel, dtype="uint16").image.dtype == np.uint16


def test_a_blank_plane_is_missing():
    kernel = spot((5, 7, 7), (1.2, 1.2, 1.2))
    whole = np.random.default_rng(0).poisson(100, (10, 24, 24)).astype(np.uint16)
    cut = whole.copy()
    cut[-1] = cut[-2, 12:] = 0
    result = restore.deblur(cut, kernel)
    assert "blank" in result.note and not result.image[-1].any()
    assert abs(result.image[:-2].astype(float) - 100).max() < 15


def test_a_psf_that_is_too_wide_is_reported_and_no_core_is_replaced():
    result = measured(STARS.recording.seen, moffat(5, 3))
    assert result.doubtful and "pixels wide" in result.note and result.repaired == 0
    assert not measured(STARS.recording.seen).doubtful


def test_a_stated_variance_keeps_a_noisy_part_from_turning_into_stars():
    variance = np.where(np.arange(96) < 72, 100.0, 10000.0) * np.ones((96, 1))
    sky = np.random.default_rng(0).normal(500, variance**0.5)
    told, untold = (measured(sky, variance=each).image[:, 76:] for each in (variance, None))
    assert told.max() < 600 and untold.max() > 1000


@pytest.mark.parametrize(
    ("variance", "words"),
    [(np.ones((5, 5)), "variance has shape"), (np.zeros((160, 160)), "nowhere a positive")],
)
def test_a_bad_variance_gets_one_line(variance, words):
    with pytest.raises(restore.InputError, match=words):
        measured(STARS.recording.seen, variance=variance)


@pytest.mark.parametrize("prior", ["learned", "tv", "wavelet", "l1"])
@pytest.mark.parametrize("stated", ["noise", "variance"])
def test_stating_the_noise_does_not_inflate_stars(prior, stated):
    field, places = star_field(128, 0)
    options = {"noise": 200**0.5} if stated == "noise" else {"variance": field.seen}
    image = restore.deblur(field.seen, field.kernel, prior=prior, **options).image
    ratios = aperture_fluxes(image, places) / aperture_fluxes(field.truth, places)
    assert np.median(ratios) == pytest.approx(1, abs=0.1)


FLAT = {"blur": "widefield:1.4,520", "spacing": (65, 65)}


def exposed(scene):
    return np.random.default_rng(0).poisson(restore.blur(scene, **FLAT)).astype(np.float32)


@pytest.mark.parametrize(("mean", "swing", "period"), [(200, 100, 12), (200, 60, 10), (50, 30, 12)])
def test_the_troughs_of_striations_deepen(mean, swing, period):
    y, x = np.indices((96, 96))
    scene = mean + swing * np.sin((0.9 * x + 0.44 * y) * 2 * np.pi / period)
    troughs, image = scene < np.quantile(scene, 0.1), restore.deblur(seen := exposed(scene), **FLAT).image
    assert image[troughs].mean() < (seen[troughs].mean() + scene[troughs].mean()) / 2


@pytest.mark.parametrize("share", [0.0005, 0.02])
def test_the_wings_of_bright_spots_are_no_glow(share):
    scene = 5 + 1e5 * (np.random.default_rng(0).random((128, 128)) < share)
    result = restore.deblur(exposed(scene), **FLAT)
    assert np.quantile(result.image, 0.2) < 10 and result.chi2 < 1.5 and not result.doubtful


@pytest.mark.parametrize("spread", [1, 5])
@pytest.mark.parametrize("photons", [0.05, 0.4])
def test_an_amplifiers_single_photons_are_no_defects(photons, spread):
    """An EMCCD's have exponential heights, and a photomultiplier's are more alike."""
    rng = np.random.default_rng(0)
    counts = rng.poisson(photons, (128, 128))
    frame = rng.normal(100 + rng.gamma(spread * counts, 60 / spread), 5).round().astype("u2")
    result = restore.deblur(frame, **FLAT)
    assert result.image.mean() - 100 == pytest.approx(frame.mean() - 100, rel=0.03)
    assert not (result.repaired or result.doubtful)


def test_a_drift_that_cubic_splines_corrected_is_allowed_for():
    planes = np.random.default_rng(0).poisson(20, (12, 80, 80)).astype(float)
    stack = np.array([ndimage.shift(each, 0.15 * at, mode="reflect") for at, each in enumerate(planes)])
    result = restore.deblur(stack, "confocal:1.4,488,520", axes="ZYX", spacing=(150, 50, 50))
    assert "correlated" in result.note and result.chi2 == pytest.approx(1, abs=0.15)


def test_a_saturated_measurement_says_so():
    frame = exposed(np.pad([[1e7]], 40) + 100)
    assert "saturated" in restore.deblur(frame.clip(max=30000), **FLAT).note
    assert "saturated" not in restore.deblur(frame, **FLAT).note
