"""PSFs from a frame's stars, from beads, and from the optics."""

import numpy as np
import pytest
import tifffile
from scipy import signal

import restore
from restore.imaging.operators.measured import full_widths, width_of
from restore.imaging.operators.shapes import gaussian, moffat
from restore.imaging.operators.widefield import confocal, widefield
from scripts.random_volumes import middle, spot

PLACES = np.mgrid[16:192:32, 16:192:32].reshape(2, -1).T
FLUXES = np.random.default_rng(0).permutation(np.geomspace(5e3, 5e5, len(PLACES)))


def sky(width_at):
    """Moffat stars between the pixels, whose FWHM is a function of their column."""
    rng, light = np.random.default_rng(1), np.full((192, 192), 200.0)
    for place, flux in zip(PLACES + rng.uniform(-0.5, 0.5, PLACES.shape), FLUXES, strict=True):
        squares = ((np.indices(light.shape).T - place).T ** 2).sum(0)
        star = (1 + squares / (0.98 * width_at(place[1])) ** 2) ** -3.0
        light += flux * star / star.sum()
    return rng.poisson(light).astype(np.float32)


def around(image, reach):
    return np.array([image[y - reach : y + reach + 1, x - reach : x + reach + 1] - 200 for y, x in PLACES])


def test_stars_give_their_psf_and_get_tighter_cores_with_the_same_flux():
    result = restore.deblur(frame := sky(lambda _: 4), "stars")
    assert result.grid is None and width_of(result.kernel) == pytest.approx(4, rel=0.05)
    before, after = (np.median(around(each, 1).sum((1, 2)) / FLUXES) for each in (frame, result.image))
    assert after > 2 * before
    assert np.median(around(result.image, 9).sum((1, 2)) / FLUXES) == pytest.approx(1, abs=0.04)


def test_a_psf_that_grows_across_the_frame_becomes_a_grid():
    grid = restore.deblur(sky(lambda x: 3 + x / 192), "stars", iterations=1).grid
    assert [width_of(grid.at(96, x)) for x in (16, 176)] == pytest.approx([3.08, 3.92], rel=0.07)


def test_stars_count_on_the_soft_side_of_a_frame_too():
    grid = restore.deblur(sky(lambda x: 2.3 + x / 90), "stars", iterations=1).grid
    assert [width_of(grid.at(96, x)) for x in (16, 176)] == pytest.approx([2.48, 4.26], rel=0.1)


@pytest.mark.parametrize("ground", [100.4, 100.6])
def test_dim_beads_do_not_drown_in_the_rounding_of_their_ground(tmp_path, ground):
    kernel, beads = spot((13, 13, 13), (1.6, 1.4, 1.4)), np.zeros((31, 96, 96))
    beads[15, 24, 24] = beads[14, 70, 30] = beads[16, 40, 72] = 4000
    light = signal.convolve(beads, kernel, "same") + ground
    tifffile.imwrite(
        tmp_path / "b.tif", counts := np.random.default_rng(0).normal(light, 3).round().astype("u2")
    )
    found = restore.deblur(
        counts[:, :40, :40], f"beads:{tmp_path / 'b.tif'}", axes="ZYX", iterations=1
    ).kernel
    assert found.max() == pytest.approx(kernel.max(), rel=0.15)


def test_outskirts_that_only_faint_stars_show_hold_no_noise():
    points, true = np.zeros((160, 160)), moffat(3, 3)
    points[40, 7], points[120, 7] = 4e6, 3e6
    points[[30, 80, 130], [60, 100, 130]] = 8e3
    frame = np.random.default_rng(0).normal(signal.convolve(points, true, "same"), 25)
    kernel = restore.deblur(frame, "stars", iterations=1).kernel
    assert kernel[:, : kernel.shape[1] // 2 - 7].max() < 0.003 * kernel.max()


def test_faint_and_bright_stars_get_the_stated_resolution():
    result = restore.deblur(sky(lambda _: 4), moffat(4, 3), resolution=3)
    stamps = around(result.image, 5)
    widths = [full_widths(each, np.unravel_index(each.argmax(), each.shape)).mean() for each in stamps]
    for some in FLUXES < 2e4, FLUXES > 1e5:
        assert np.median(np.array(widths)[some]) == pytest.approx(3, rel=0.1)


def test_a_frame_without_stars_is_refused():
    with pytest.raises(restore.InputError, match="0 isolated, unsaturated stars"):
        restore.deblur(np.random.default_rng(0).normal(size=(64, 64)), "stars")


@pytest.mark.parametrize("prefix", ["beads:", ""])
def test_a_field_of_beads_is_averaged(tmp_path, prefix):
    kernel, beads = spot((11, 11, 11), (1.6, 1.4, 1.4)), np.zeros((21, 64, 64))
    beads[10, 14, 16], beads[9, 44, 40], beads[11, 18, 48] = 3e5, 2e5, 1e5
    counts = np.random.default_rng(0).poisson(signal.convolve(beads, kernel, "same").clip(0) + 100)
    tifffile.imwrite(tmp_path / "beads.tif", counts.astype(np.uint16))
    result = restore.deblur(
        counts[:, :24, :24], f"{prefix}{tmp_path / 'beads.tif'}", axes="ZYX", iterations=1
    )
    assert "mean of 3 beads" in result.note
    assert abs(middle(result.kernel, (4, 4, 4)) - middle(kernel, (4, 4, 4))).sum() < 0.05


def test_widefield_agrees_with_an_independent_model_at_high_aperture():
    import psfmodels

    ours = middle(widefield(1.4, 520, 1.515, (200, 50, 50)), (5, 20, 20))
    same = {"ni": 1.515, "ni0": 1.515, "ns": 1.515}
    theirs = psfmodels.make_psf(11, 41, dxy=0.05, dz=0.2, NA=1.4, wvl=0.52, oversample_factor=5, **same)
    assert abs(ours - theirs / theirs.sum()).sum() < 0.05


def test_a_watery_specimen_under_oil_lengthens_the_psf_on_one_side():
    matched, deep = (widefield(1.3, 520, 1.515, (150, 80, 80), n, 1e4)[:, 64, 64] for n in (1.515, 1.333))
    assert deep.argmax() == matched.argmax() == len(deep) // 2
    assert deep.max() < 0.7 * matched.max()
    assert abs(deep - deep[::-1]).max() > 0.1 * deep.max() > 100 * abs(matched - matched[::-1]).max()


def test_a_small_pinhole_narrows_the_psf_by_about_root_two_and_cuts_the_haze():
    wide, narrow = widefield(1.2, 520, None, (200, 30, 30)), confocal(1.2, 520, 520, (200, 30, 30), 0.1)
    assert width_of(wide) / width_of(narrow) == pytest.approx(2**0.5, rel=0.05)
    assert narrow[0].sum() < 0.01 * narrow[len(narrow) // 2].sum()


def test_moffat_has_its_width_and_tends_to_a_gaussian():
    assert width_of(moffat(6)) == pytest.approx(6, rel=0.02)
    np.testing.assert_allclose(middle(moffat(4.71, 100), (4, 4)), middle(gaussian(2), (4, 4)), atol=3e-4)


@pytest.mark.parametrize(
    "blur",
    ["moffat:3,1", "confocal:1.4,488", "confocal:1.4,488,520,0", "widefield:1.4,520,1.5,1.33", "bicubic"],
)
def test_a_bad_specification_is_wrong_usage(blur):
    with pytest.raises(restore.UsageError):
        restore.deblur(np.zeros((8, 8)), blur)


def test_a_spacing_in_micrometres_is_refused():
    with pytest.raises(restore.InputError, match="not micrometres"):
        restore.deblur(np.zeros((8, 8)), "widefield:1.4,520", spacing=0.1)


def test_a_kernel_file_keeps_a_name_that_now_has_a_meaning(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with (tmp_path / "lens").open("wb") as stream:
        np.save(stream, gaussian(1))
    assert restore.deblur(np.eye(16), "lens", iterations=1).blur == "kernel 7x7"
