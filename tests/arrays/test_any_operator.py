"""`restore.reconstruct` on what is no blur: complex scenes, counts, bounds, and operators in every form."""

import numpy as np
import pylops
import pytest
import torch
from PIL import Image
from scipy import sparse
from skimage import data
from torch.nn import functional

import restore
from restore import LinearOperator, UsageError
from restore.operators import Decimation, Mask
from restore.training.inverse import projections
from tests.arrays.test_reconstruct import BLUR, GREY, psnr, seen

N = GREY.shape[-1]
PHANTOM = np.asarray(Image.fromarray(data.shepp_logan_phantom().astype("f4")).resize((N, N), Image.NEAREST))
PHANTOM = torch.tensor(PHANTOM)[None, None]


def noise_like(values, sigma, seed=0):
    return sigma * torch.randn(
        values.shape, dtype=values.dtype, generator=torch.Generator().manual_seed(seed)
    )


def fourier(share):
    kept = torch.rand(N, N, generator=torch.Generator().manual_seed(0)) < share
    kept[:2, :2] = kept[-1, :2] = kept[:2, -1] = True
    return LinearOperator(
        lambda x: kept * torch.fft.fft2(x, norm="ortho"), lambda y: torch.fft.ifft2(kept * y, norm="ortho")
    )


@pytest.mark.parametrize("noise", [None, 0.01])
@pytest.mark.parametrize("phase", [0, 0.5, 2])
def test_a_scene_is_complex_if_the_data_need_that(phase, noise):
    scene, operator = GREY * torch.exp(1j * phase * torch.linspace(-1, 1, N)), fourier(0.7)
    y = operator(scene)
    result = restore.reconstruct(y := y + noise_like(y, 0.014) * (y != 0), operator, noise=noise)
    ours, plain = ((each - scene).abs().square().mean() for each in (result.image, operator.adjoint(y)))
    assert result.image.is_complex() == bool(phase) and ours < plain / 1.5 and not result.doubtful


@pytest.mark.parametrize("prior", ["tv", None])
def test_a_drawing_is_recovered_from_exact_samples_with_no_noise_stated(prior):
    assert psnr(restore.reconstruct(fourier(0.5)(PHANTOM), fourier(0.5), prior).image, PHANTOM) > 55


def test_the_run_goes_on_until_an_uneven_gain_is_undone():
    gain = torch.logspace(-2, 0, N)
    y = gain * GREY + noise_like(GREY, 1e-4)
    assert psnr(restore.reconstruct(y, lambda x: gain * x, noise=1e-4).image, GREY) > psnr(y / gain, GREY) - 3


def test_a_result_that_does_not_explain_its_data_says_so():
    rays = LinearOperator(*projections(torch.linspace(0, 3, 80), GREY))
    y = seen(rays, GREY)
    right, wrong = (
        restore.reconstruct(each, rays, "tv", noise=0.005)
        for each in (y, y.flip(2).roll(9, 2) * torch.linspace(0.5, 1.5, 80)[:, None])
    )
    assert 0.5 < right.chi2 < 1.5 and not (right.doubtful or right.note)
    assert wrong.chi2 > 10 and wrong.doubtful and "does not fit" in wrong.note


def test_opposite_borders_stay_apart():
    ramp = torch.linspace(0, 1, N).expand(1, 1, N, N)
    for operator in Decimation((N, N), 2), Mask((torch.arange(N) >= 4).expand(N, N)):
        image = restore.reconstruct(operator(ramp), operator, "tv", noise=0.003).image
        assert image[..., 0].max() < 0.15 and image[..., -1].min() > 0.9


@pytest.mark.parametrize("prior", ["learned", "tv"])
@pytest.mark.parametrize("unit", [1, 0.05])
def test_counts_are_better_served_as_counts(prior, unit):
    rays = LinearOperator(*projections(torch.linspace(0, 3.1, 40), GREY))
    scene = 60 * GREY.square()
    y = unit * torch.poisson(rays(scene), torch.Generator().manual_seed(0))
    plain, counted = (
        restore.reconstruct(y, rays, prior, **each)
        for each in ({}, {"noise_model": "poisson", "bounds": (0, None)})
    )
    assert psnr(counted.image / unit, scene) > psnr(plain.image / unit, scene) and counted.image.min() >= 0
    assert 0.3 < counted.chi2 < 2


@pytest.mark.parametrize("prior", ["learned", "tv", "l1", "wavelet", "roughness"])
@pytest.mark.parametrize("operator", [BLUR, fourier(0.25)])
def test_bounds_hold_and_help(operator, prior):
    y = operator(PHANTOM)
    y = y + noise_like(y, 0.02) * (y != 0)
    free, bounded = (
        restore.reconstruct(y, operator, prior, noise=0.02, bounds=each).image for each in (None, (0, 1))
    )
    assert 0 <= bounded.min() <= bounded.max() <= 1 and psnr(bounded, PHANTOM) > psnr(free, PHANTOM) - 0.1


def test_flat_data_a_matrix_and_a_bare_function_are_one_problem():
    scene, matrix = GREY[..., :16, :16], noise_like(torch.empty(128, 256), 0.06)
    y = scene.flatten(1) @ matrix.T
    pair = LinearOperator(lambda x: x.flatten(1) @ matrix.T, lambda y: (y @ matrix).view(-1, 1, 16, 16))
    expected = restore.reconstruct(y, pair, "tv", noise=0.003).image
    assert psnr(expected, scene) > psnr((y @ matrix.pinverse().T).view_as(scene), scene) + 10
    assert psnr(restore.reconstruct(y, pair.apply, "tv", noise=0.003).image, expected) > 55
    for each in (
        matrix.numpy(),
        sparse.csr_array(matrix.numpy()),
        sparse.linalg.aslinearoperator(matrix.numpy()),
    ):
        found = restore.reconstruct(y[0].numpy(), each, "tv", noise=0.003, shape=(16, 16)).image
        assert found.shape == (16, 16) and psnr(torch.tensor(found), expected) > 55


def test_a_function_that_shrinks_and_an_operator_of_pylops_tell_their_scenes_shape():
    assert (
        restore.reconstruct(functional.avg_pool2d(GREY, 2), lambda x: functional.avg_pool2d(x, 2)).image.shape
        == GREY.shape
    )
    blur = pylops.signalprocessing.Convolve2D((N, N), np.ones((3, 3)) / 9, offset=(1, 1))
    y = torch.tensor(blur @ GREY[0, 0].numpy())[None, None]
    assert psnr(restore.reconstruct(y, blur, noise=0.002).image, GREY) > psnr(y, GREY) + 5


def test_stacked_data_may_differ_in_shape():
    views = LinearOperator(
        lambda x: [x[..., ::2, :], functional.avg_pool2d(x, 2)],
        lambda y: (
            torch.stack([y[0], 0 * y[0]], 3).flatten(2, 3) + functional.interpolate(y[1], scale_factor=2) / 4
        ),
    )
    assert psnr(restore.reconstruct(views(GREY), views, noise=0.002).image, GREY) > 28


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "transformed",
    [
        lambda layer: torch.vmap(layer)(GREY[None]),
        lambda layer: torch.func.jvp(layer, (GREY,), (GREY,)),
        lambda layer: torch.export.export(layer, (GREY,)),
    ],
)
def test_transforms_that_hide_the_values_are_declined(transformed):
    class Layer(torch.nn.Module):
        def forward(self, y):
            return restore.reconstruct(y, BLUR, "tv", noise=0.01, iterations=2).image

    with pytest.raises(UsageError, match="reconstruct"):
        transformed(Layer())


@pytest.mark.parametrize(
    "function", [lambda x: x + 0.01, lambda x: 2 * x - 1, torch.square, torch.tanh, torch.relu]
)
def test_a_function_that_is_not_linear_is_refused(function):
    with pytest.raises(restore.UsageError, match="not linear"):
        restore.reconstruct(function(torch.rand(1, 1, 16, 16)), function)


def test_a_function_may_take_only_real_scenes_and_give_complex_data():
    scene = torch.rand(1, 1, 24, 24, generator=torch.Generator().manual_seed(0))
    found = restore.reconstruct(torch.fft.rfft2(scene), torch.fft.rfft2, noise=0.001, shape=(1, 24, 24))
    assert (found.image - scene).abs().max() < 0.01
