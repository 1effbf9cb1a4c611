"""A measurement's result explains its data, keeps its light, and makes nothing of nothing."""

import numpy as np
import pytest
from scipy import ndimage

from tests.laws.measurements import COLUMNS, DTYPES, blurred, measurement
from tests.laws.seeds import seeds


def significance(case):
    """Of a lane's depth in the data, smoothed by the PSF, against the noise and the columns' offsets."""
    psf, depth = case.psf, 0.9 * case.lane
    for _ in range(2):
        depth = blurred(depth, psf)
    columns = (case.noise == "patterned") * COLUMNS * psf.reshape(-1, psf.shape[-1]).sum(0)
    return depth[case.lane].mean() * (case.photons / ((psf**2).sum() + (columns**2).sum())) ** 0.5


@pytest.mark.parametrize("seed", seeds(24, 128, 151, 190, 254, 265, 2114, 2148, 2260))
def test_the_result_explains_the_data(seed):
    case = measurement(seed)
    result = case.restored(seen := case.exposure())
    assert 0.3 < result.chi2 < 2, case
    assert result.chi2 == pytest.approx(np.nanmean(result.residual**2), rel=0.01)
    assert not result.doubtful, (case, result.note)
    if case.lane.any() and significance(case) > 12:
        assert result.image[case.lane].mean() < seen[case.lane].mean(), case


@pytest.mark.parametrize("seed", seeds(8))
def test_a_result_under_a_wrong_psf_is_doubted_and_says_where(seed):
    case = measurement(seed, structure="bright", photons=200.0, significance=1000)
    seen = case.exposure()
    # One point is a streak, which no scene under this PSF can give.
    y, x = case.places[-1]
    seen[..., y, x - 4 : x + 5] = seen.max()
    seen[..., y + 1, x - 4 : x + 5] = seen.min()
    result = case.restored(seen)
    near = np.array([int(word.strip(",;")) for word in result.note.split(" near ")[-1].split()[1:4:2]])
    assert result.doubtful and abs(near - (x, y)).max() <= 16, (case, result.note)


@pytest.mark.parametrize("seed", seeds(14, 126, 135, 271, 1054))
def test_offset_gain_and_type_change_nothing_else(seed):
    dtype = np.dtype(DTYPES[seed % len(DTYPES)])
    room, case = {"uint8": 107, "float16": 1000}.get(dtype.name, 15000), measurement(seed)
    while (
        np.ptp(counts := np.rint(case.exposure())) + counts.min().clip(0) > room
    ):  # Until the type holds it.
        case = measurement(seed, photons=case.photons / 2, significance=min(30, 3 * room**0.5 / 4))
    wiped = (case.exposure() - counts).sum() * (case.noise == "correlated")
    counts -= min(counts.min(), 0)
    plain, typed = (
        case.restored(each).image.astype(float) for each in (counts, (2 * counts + 40).astype(dtype))
    )
    typed, light = (typed - 40) / 2, (counts - counts.min()).sum()
    assert abs(typed.sum() - plain.sum()) < 0.015 * light, case
    # Rounding wipes out aligned light of under half a photon, such as a bead's haze.
    assert abs(plain.sum() - counts.sum()) < 0.03 * light + max(wiped, 0), case
    if case.structure == "bright":
        np.testing.assert_allclose(case.fluxes(typed), case.fluxes(plain), rtol=0.1, err_msg=str(case))


@pytest.mark.parametrize("seed", seeds(8))
def test_equal_sources_come_out_equal(seed):
    case = measurement(seed, structure="bright", significance=400)
    shares = case.fluxes(case.restored(case.exposure()).image) / case.fluxes(case.scene)
    np.testing.assert_allclose(shares, 1, atol=0.1, err_msg=str(case))


@pytest.mark.parametrize("axis", "CT")
@pytest.mark.parametrize("seed", seeds(4, 225, 269, 277, 1077))
def test_channels_and_time_points_do_not_leak(seed, axis):
    case = measurement(seed, structure="bright", significance=200)
    pair = np.stack([case.exposure(), case.emptied().exposure(1)])
    lit, empty = case.restored(pair, axes=axis + "ZYX"[-case.scene.ndim :]).image
    true = case.fluxes(case.scene)
    assert abs(case.fluxes(empty) / true).mean() < 0.1 > abs(case.fluxes(lit) / true - 1).mean(), case
    assert empty.max() - case.photons < 2 * (pair[1].max() - case.photons), case


@pytest.mark.parametrize("seed", seeds(24, 115, 169, 211, 2235))
def test_a_frame_with_no_source_has_no_more_peaks_than_before(seed):
    case = measurement(seed).emptied()
    result, level = case.restored(seen := case.exposure()), case.photons + 5 * case.photons**0.5
    before, after = (((ndimage.maximum_filter(v, 3) == v) & (v > level)).sum() for v in (seen, result.image))
    assert after <= before and not result.doubtful, case
