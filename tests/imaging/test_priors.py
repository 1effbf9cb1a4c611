"""What each prior and method makes of a known blur."""

import tomllib
from functools import partial

import numpy as np
import pytest
import skimage.data
import torch
from torch.nn import functional

import restore
from restore.imaging.metrics import psnr
from restore.imaging.networks.weights import FOLDER
from tests.pictures import astronaut, camera, degrade, shaky, to_bytes

KERNEL = shaky()
CLEAN, BLURRED = degrade(camera(), KERNEL)


def score(blurred=BLURRED, clean=CLEAN, **options):
    return psnr(restore.deblur(blurred, KERNEL, **options).image, clean)


def test_priors_rank_as_documented():
    scores = {prior: score(prior=prior) for prior in ("l1", "wavelet", "tv", "learned")}
    assert psnr(BLURRED, CLEAN) + 3 < scores["l1"] < min(scores["wavelet"], scores["tv"]) - 1
    assert scores["learned"] > max(scores["wavelet"], scores["tv"]) + 0.5


@pytest.mark.parametrize("noise", [0, 0.002, 0.03, 0.1])
@pytest.mark.parametrize("scene", [camera(), astronaut()], ids=["grey", "colour"])
def test_weights_follow_the_noise(scene, noise):
    clean, blurred = degrade(scene, KERNEL, noise)
    classical = score(blurred, clean, prior="tv")
    assert classical > psnr(blurred, clean) + 3
    # With no noise at all there is nothing for the network to add.
    assert score(blurred, clean) > classical - (0.2 if noise == 0 else 0)


def test_tv_stops_by_itself_near_its_limit():
    result = restore.deblur(BLURRED, KERNEL, prior="tv")
    assert result.status == "converged" and len(result.history) == result.iterations <= 14
    assert psnr(result.image, CLEAN) == pytest.approx(score(prior="tv", iterations=200), abs=0.15)


def test_learned_prior_holds_for_ten_times_the_iterations():
    result = restore.deblur(BLURRED, KERNEL)
    assert score(iterations=10 * result.iterations) > psnr(result.image, CLEAN) - 0.2


@pytest.mark.parametrize("method", restore.METHODS)
def test_every_method_deblurs(method):
    for prior, slack in (("tv", 0.2), ("learned", 0.3), ("l1", 1.5)):
        result = restore.deblur(BLURRED, KERNEL, prior=prior, method=method)
        assert result.status == "converged"
        assert psnr(result.image, CLEAN) > score(prior=prior) - slack, prior


def test_methods_differ_inside_the_learned_prior():
    first, second = (
        restore.deblur(BLURRED, KERNEL, method=name, iterations=1) for name in ("oaurn1", "fista")
    )
    assert (first.history.evaluations, second.history.evaluations) == ([2], [1])
    assert np.abs(first.image - second.image).max() > 1e-3


def test_paper_preset_is_the_printed_lasso():
    blurred = torch.from_numpy(BLURRED / BLURRED.max())[None, None]
    blur = restore.Convolution(KERNEL, BLURRED.shape, "periodic", dtype=torch.float64)
    method = restore.get_method("oaurn1", preset="paper")
    expected = restore.solve(restore.Lasso(blur, blurred, 1e-3), blurred, method, 12, tolerance=0).x
    result = restore.deblur(blurred, KERNEL, preset="paper", boundary="periodic", weight=1e-3, iterations=12)
    torch.testing.assert_close(result.image, expected)


def test_colour_is_treated_jointly():
    clean, blurred = degrade(astronaut(), KERNEL, 0.03)
    apart = np.dstack([restore.deblur(blurred[..., channel], KERNEL).image for channel in range(3)])
    assert score(blurred, clean) > psnr(apart, clean) + 0.7


@pytest.mark.parametrize("channels", [2, 4, 5])
def test_other_channel_counts(channels):
    clean, blurred = degrade(np.dstack([astronaut(), astronaut()])[..., :channels], KERNEL)
    assert score(blurred, clean) > psnr(blurred, clean) + 5


def smooth(x):
    return functional.avg_pool2d(functional.pad(x, (1, 1, 1, 1), "replicate"), 3, 1)


class Told(torch.nn.Module):
    def forward(self, x, sigma):
        assert not self.training and 0 < sigma < 1
        return smooth(x)


@pytest.mark.parametrize("denoiser", [smooth, Told()], ids=["function", "module"])
def test_own_denoiser(denoiser):
    assert score(prior=denoiser) > psnr(BLURRED, CLEAN) + 3
    assert getattr(denoiser, "training", True)


def test_faulty_denoiser_is_named():
    with pytest.raises(restore.UsageError, match="must keep the shape"):
        score(prior=lambda x: x[..., 1:])
    with pytest.raises(restore.DivergedError, match="diverged"):
        score(prior=lambda x: x * np.nan)


@pytest.mark.parametrize("row", [40, 60, 85])
def test_lamps_leave_no_rings(row):
    scene = 0.3 * camera(128)
    scene[row : row + 3, 60:63] = 25
    clean, blurred = degrade(scene, KERNEL, 0.004)
    restored = restore.deblur(to_bytes(blurred), KERNEL).image / 255
    around = np.hypot(*(np.indices(clean.shape) - np.array(np.nonzero(clean > 1)).mean(1)[:, None, None])) > 8
    assert np.abs(restored - clean)[around].max() < 0.15


def test_text_on_clipped_paper():
    clean, blurred = degrade((skimage.data.page()[20:130, 150:300] / 200).clip(max=1), KERNEL, 0.004)
    assert score(to_bytes(blurred), clean) > psnr(blurred, clean) + 7


def test_weights_stay_small():
    build = tomllib.loads((FOLDER.parent / "pyproject.toml").read_text())["tool"]["hatch"]["build"]
    shipped = build["targets"]["wheel"]["force-include"]
    # The wheel may have 5 MB.
    assert 0 < sum((FOLDER.parent / name).stat().st_size for name in shipped) <= 5e6


def test_a_denoisers_second_argument_or_sigma_is_the_noise_unless_it_is_a_size_or_a_switch():
    seen = []

    def record(x, value):
        seen.append(value)
        return x

    denoisers = [
        lambda x, ths=None: record(x, ths),
        lambda x, strength=0.5: record(x, strength),
        lambda x, size=3: record(x, size),
        lambda x, inplace=False: record(x, inplace),
        lambda x, level: record(x, level),
        lambda x, *, sigma: record(x, sigma),
        lambda x, size=3, *, sigma=None: record(x, sigma),
    ]
    given = []
    for denoiser in denoisers:
        seen.clear()
        restore.deblur(degrade(camera(40), shaky())[1], shaky(), prior=denoiser, iterations=1)
        (value,) = set(seen)
        given.append(value)
    assert 0 < given[0] == given[1] < 0.2 and given[2:4] == [3, False] and given[4:] == [given[0]] * 3


def test_a_sigma_that_has_a_value_keeps_it():
    seen = set()

    def denoise(x, sigma):
        seen.add(sigma)
        return x

    for denoiser in partial(denoise, sigma=1.5), lambda x, level, *, sigma=1.5: denoise(x, sigma):
        restore.deblur(degrade(camera(40), shaky())[1], shaky(), prior=denoiser, iterations=1)
    assert seen == {1.5}


def test_four_times_the_iterations_buy_a_better_picture():
    result = restore.deblur(BLURRED, KERNEL)
    assert score(iterations=4 * result.iterations) > psnr(result.image, CLEAN) + 0.05
