"""Volumes and star fields: the problem in amounts of light, its axes, and its tiles."""

import numpy as np
import pytest
import torch
from scipy import ndimage, signal
from skimage.restoration import richardson_lucy

import restore
from restore.arrays.tiles import cut
from restore.imaging.priors.light_penalties import Roughness
from restore.imaging.priors.local_weights import Exposure
from restore.options import LINEAR_PRIORS
from scripts.random_volumes import aperture_fluxes, galaxies, recorded, specimen, spot, star_field

PSF = spot((7, 7, 7), (1.5, 1.2, 1.2))
SMALL = recorded("filaments", (12, 32, 32), PSF, 300, 0)


def quickly(image, blur=PSF, **options):
    return restore.deblur(image, blur, iterations=3, **options)


def test_a_convolution_in_depth_is_a_true_one_with_an_exact_adjoint():
    torch.manual_seed(0)
    kernel, image = torch.rand(3, 4, 5).double(), torch.rand(6, 7, 8).double()
    blur = restore.Convolution(kernel, image.shape, dtype=torch.float64)
    right = signal.convolve(image, kernel / kernel.sum())[1:7, 2:9, 2:10]
    np.testing.assert_allclose(blur(blur.embed(image)), right, atol=1e-12)
    scene = torch.rand(blur.canvas).double()
    assert torch.isclose((blur(scene) * image).sum(), (scene * blur.adjoint(image)).sum())


def test_roughness_has_the_gradient_of_its_sum_under_unequal_spacing():
    blur, one = restore.Convolution(PSF, SMALL.seen.shape, dtype=torch.float64), torch.ones(1, 1, 1, 1, 1)
    exposure = Exposure(blur, torch.tensor(SMALL.seen).double()[None, None], one, one, (300, 100, 100))
    weight, u = (
        torch.rand_like(exposure.backprojection),
        torch.rand_like(exposure.backprojection).requires_grad_(),
    )
    sum(
        (weight * ((u.roll(-1, at) - u) / step) ** 2).sum() for at, step in ((2, 3), (3, 1), (4, 1))
    ).backward()
    Roughness(exposure, weight).add_gradient(u.detach(), half := torch.zeros_like(weight))
    assert torch.allclose(2 * half, u.grad)


@pytest.mark.parametrize("kind", ["filaments", "shells"])
def test_the_default_beats_richardson_lucy_at_its_best(kind):
    case = recorded(kind, (12, 32, 32), PSF, 300, 1)
    result, padded = restore.deblur(case.seen, PSF, spacing=(2, 1, 1)), np.pad(case.seen, 3, "reflect")
    lucy = [richardson_lucy(padded, PSF, count, clip=False)[3:-3, 3:-3, 3:-3] for count in (5, 15, 45)]
    assert case.psnr(result.image) > max(map(case.psnr, lucy)) + 0.5
    assert (result.prior, result.noise_model, result.status) == ("roughness", "poisson", "converged")
    assert result.image.min() >= 0 and result.image.sum() == pytest.approx(case.truth.sum(), rel=0.03)


@pytest.mark.parametrize(
    "options",
    [{"prior": prior} for prior in LINEAR_PRIORS]
    + [{"method": name} for name in ("fista", "oaurn2", "omuin")],
    ids=str,
)
def test_other_priors_and_methods_sharpen_too(options):
    result = restore.deblur(SMALL.seen, PSF, iterations=10, **options)
    assert SMALL.psnr(result.image) > SMALL.psnr(SMALL.seen) + 1


def test_the_cameras_gain_and_offset_change_nothing():
    plain, scaled = quickly(SMALL.seen).image, quickly(SMALL.seen * 4 + 500).image
    assert abs((scaled - 500) / 4 - plain).max() < 0.02 * plain.max()


def test_times_and_channels_are_a_batch_in_any_order():
    series = np.stack([[SMALL.seen, 3 * SMALL.seen[::-1]], [SMALL.seen[:, ::-1], 0 * SMALL.seen]])
    narrow = spot((5, 5, 5), (1, 1, 1))
    result = quickly(series.transpose(0, 2, 1, 3, 4), [PSF, narrow], axes="TZCYX")
    np.testing.assert_allclose(
        result.image[0, :, 1], quickly(series[0, 1], narrow).image, rtol=1e-3, atol=0.05
    )
    assert result.samples[1].image.shape == (12, 2, 32, 32) and not result.image[1, :, 1].any()
    turned = quickly(torch.tensor(SMALL.seen).permute(2, 1, 0), axes="XYZ").image
    np.testing.assert_allclose(turned.permute(2, 1, 0), quickly(SMALL.seen).image, rtol=1e-3, atol=0.05)


def test_missing_and_hot_voxels_do_not_spread():
    spoiled, hidden = SMALL.seen.copy(), np.zeros((32, 32), bool)
    spoiled[5, 9, 9], spoiled[:, 20, 20], spoiled[:, 3, 25], hidden[3, 25] = np.nan, 5000, -1e6, True
    result = quickly(spoiled, mask=hidden)
    assert np.isnan(result.image).sum() == 1 and (result.image[:, 3, 25] == -1e6).all() and result.repaired
    assert np.nanmax(abs(result.image - quickly(SMALL.seen).image)[:, ~hidden]) < 60


def test_tiles_agree_with_the_whole_and_report_progress():
    case, shares = recorded("filaments", (8, 24, 200), PSF, 300, 2), []
    whole, tiled = quickly(case.seen).image, quickly(case.seen, tile=64, progress=shares.append).image
    assert 0 < abs(tiled - whole).max() < 0.05 * whole.max() and shares == sorted(shares) and len(shares) > 8
    total = torch.zeros(1, 300, 20, 150)
    for tile in cut((300, 20, 150), PSF.shape, 64, False):
        tile.added(torch.ones(1, *tile.shape), total)
    assert torch.allclose(total, torch.ones(1))


def test_peaks_that_outgrow_the_type_come_back_as_floats():
    seen = (SMALL.seen / SMALL.seen.max() * 60000).astype(np.uint16)
    result = quickly(seen)
    assert result.image.dtype == np.float32 and result.image.max() > 65535 and "floats" in result.note
    assert quickly(seen // 100).image.dtype == np.uint16
    assert "clipped" in restore.deblur(seen[np.argmax(seen.max((1, 2)))], "gaussian:1.2", prior="tv").note


def test_a_stack_is_never_silently_taken_for_bands():
    with pytest.raises(restore.InputError, match="axes"):
        restore.deblur(SMALL.seen, "gaussian:1")
    planes = quickly(SMALL.seen[:5], "gaussian:1", axes="ZYX", prior="tv").image
    np.testing.assert_allclose(planes[3], quickly(SMALL.seen[3], "gaussian:1", prior="tv").image, atol=0.01)
    bands = np.random.default_rng(0).random((16, 16, 20))
    assert quickly(bands, "gaussian:1", prior="l1").note == ""
    assert "16 bands" in quickly(bands[..., :16], "gaussian:1", prior="l1").note


@pytest.mark.parametrize(
    ("image", "options", "said"),
    [
        (SMALL.seen[0], {}, "no Z among its axes"),
        (SMALL.seen, {"axes": "TZYX"}, "one letter for each axis"),
        (SMALL.seen, {"axes": "ZZX"}, "once each"),
        (SMALL.seen, {"spacing": "1,0,1"}, "spacing must be"),
        (SMALL.seen, {"prior": "learned"}, "for a volume choose"),
    ],
)
def test_misuse_is_named(image, options, said):
    with pytest.raises(restore.RestoreError, match=said):
        quickly(image, **options)


@pytest.mark.parametrize("taken_off", [0, 200, 230])
def test_stars_keep_their_flux_and_have_no_dark_rings(taken_off):
    field, places = star_field(128, 0)
    image = restore.deblur(field.seen - taken_off, field.kernel, prior="roughness").image + taken_off
    np.testing.assert_allclose(
        aperture_fluxes(image, places), aperture_fluxes(field.truth, places), rtol=0.03
    )
    assert image.min() > 185 and image.max() > 3 * field.seen.max()


def test_a_star_cuts_no_ring_into_a_galaxy_and_the_galaxy_stays_smooth():
    case = galaxies(96, 1)
    scene = case.truth.copy()
    scene[place := (40, 50)] += 30000
    seen = np.random.default_rng(0).poisson(
        restore.blur(scene + 400 * (hill := spot((96, 96), (25, 25))) / hill.max(), case.kernel)
    )
    image = restore.deblur(seen.astype("f4"), case.kernel, prior="roughness").image
    around = np.s_[place[0] - 5 : place[0] + 6, place[1] - 5 : place[1] + 6]
    assert image[around].min() > 0.7 * seen[around].min()
    assert (
        case.psnr(restore.deblur(case.seen, case.kernel, prior="roughness").image) > case.psnr(case.seen) + 2
    )


def test_compare_shows_richardson_lucy_itself():
    clean, kernel = np.pad(SMALL.truth.sum(0), 8), PSF.sum(0)
    methods = ["richardson-lucy", "oaurn1"]
    (case,) = restore.compare(clean, kernel, noise=0, methods=methods, prior="roughness", iterations=6).cases
    right = richardson_lucy(case.blurred[..., 0], kernel, 6, clip=False)
    np.testing.assert_allclose(case.runs["richardson-lucy"].image[..., 0], right, atol=1e-3)
    assert case.runs["oaurn1"].curve[-1].snr > case.runs["richardson-lucy"].curve[-1].snr
    fair = restore.compare(clean, kernel, methods=methods[:1], evaluations=3)
    assert len(fair.cases[0].runs["richardson-lucy"].curve) == 3


def test_a_volume_is_periodic_only_if_the_user_says_so():
    scene = 2000 * specimen("shells", (12, 32, 32), 2, np.random.default_rng(0)) + 5
    seen = np.random.default_rng(0).poisson(ndimage.convolve(scene, PSF, mode="wrap")).astype(np.float32)
    assert np.array_equal(quickly(seen).image, quickly(seen, boundary="unknown").image)
    assert not np.allclose(quickly(seen).image, quickly(seen, boundary="periodic").image, rtol=0.01)
