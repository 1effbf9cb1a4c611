"""`restore.reconstruct`: any operator under any prior, with gradients."""

from types import SimpleNamespace

import pytest
import torch
from skimage import data
from torch.nn import functional

import restore
from restore import InputError, LinearOperator, UsageError
from restore.operators import Convolution, Decimation, Mask, Mosaic, Stack, bicubic, gaussian, motion

SIZE = (48, 48)
COLOUR = torch.tensor(data.astronaut()[40:184:3, 150:294:3] / 255).permute(2, 0, 1)[None].float()
GREY = COLOUR.mean(1, keepdim=True)
BLUR = Convolution(motion(7, 30), SIZE, "periodic")


def psnr(image, truth):
    return float(-10 * (image - truth).square().mean().log10())


def seen(operator, scene, noise=0.005):
    y = operator(scene)
    return y + noise * torch.randn(y.shape, generator=torch.Generator().manual_seed(0)) * (y != 0)


def with_adjoint(apply, like):
    return LinearOperator(apply, lambda y: torch.func.vjp(apply, like.to(y.dtype))[1](y)[0])


def radon(views=24):
    angles = torch.arange(views) * torch.pi / views
    turns = torch.stack([angles.cos(), -angles.sin(), 0 * angles, angles.sin(), angles.cos(), 0 * angles], 1)
    rays = functional.affine_grid(1.42 * turns.view(-1, 2, 3), [views, 1, 68, 68], False).view(1, -1, 68, 2)
    return lambda x: functional.grid_sample(x, rays, align_corners=False).mean(-1).view(1, 1, views, 68)


def soften(x):
    return functional.avg_pool2d(x, 3, 1, 1, count_include_pad=False).lerp(x, 0.4)


PRIORS = ["learned", "tv", "wavelet", "roughness", soften]


@pytest.mark.parametrize("prior", PRIORS)
def test_a_users_decimation_beats_repeating_pixels(prior):
    operator = with_adjoint(lambda x: functional.avg_pool2d(x, 2), COLOUR)
    y = seen(operator, COLOUR)
    image = restore.reconstruct(y, operator, prior, noise=0.005).image
    assert psnr(image, COLOUR) > psnr(functional.interpolate(y, scale_factor=2), COLOUR) + 0.5


@pytest.mark.parametrize("prior", PRIORS)
def test_a_radon_transform_is_inverted(prior):
    operator = with_adjoint(radon(), GREY)
    assert (
        psnr(restore.reconstruct(seen(operator, GREY, 0.001), operator, prior, noise=0.001).image, GREY) > 23
    )


@pytest.mark.parametrize(
    "operator",
    [
        BLUR,
        Mask(torch.rand(SIZE, generator=torch.Generator().manual_seed(0)) > 0.4),
        Mosaic(SIZE),
        Decimation(SIZE, 2) @ Convolution(bicubic(2), SIZE, "periodic"),
        Stack(BLUR, Convolution(motion(7, 120), SIZE, "periodic")),
    ],
)
def test_an_operator_needs_no_structure_and_no_stated_noise(operator):
    scene = torch.tensor(data.astronaut()[:48, 130:178] / 255).permute(2, 0, 1)[None].float()
    y = seen(operator, scene, 0.02)
    for each in (operator, LinearOperator(operator.apply, operator.adjoint)):
        result = restore.reconstruct(y, each, "tv")
        assert psnr(result.image, scene) > psnr(operator.rough_inverse(y), scene) + 0.3
        assert result.noise == pytest.approx(0.02, rel=0.25) and result.status == "converged"


@pytest.mark.parametrize("method", ["oaurn2", "omuin", "tseng", "fista", "anderson"])
def test_other_methods_reach_the_same_scene(method):
    ours, theirs = (
        restore.reconstruct(seen(BLUR, GREY), BLUR, "tv", each, 0.005, iterations=150)
        for each in ("oaurn1", method)
    )
    assert psnr(theirs.image, ours.image) > 45 and theirs.iterations == len(theirs.history) == 150


def test_l1_finds_points_from_random_projections():
    generator, points = torch.Generator().manual_seed(0), torch.zeros(1, 1, 120)
    points[..., [7, 30, 31, 88]] = torch.tensor([1.0, 0.5, -0.8, 0.7])
    matrix = torch.randn(60, 120, generator=generator)
    operator = LinearOperator(lambda x: x @ matrix.T, lambda y: y @ matrix)
    assert (
        restore.reconstruct(operator(points), operator, "l1", noise=0.02).image - points
    ).abs().max() < 0.1


@pytest.mark.parametrize("prior", ["tv", "wavelet", "roughness"])
def test_a_volume_is_sharpened(prior):
    scene, kernel = torch.zeros(1, 1, 12, 16, 16), gaussian(1.2) * gaussian(1.2).sum(0)[:, None, None]
    scene[..., 3:8, 4:10, 5:12] = 1
    blur = Convolution(kernel, scene.shape[2:], "periodic")
    y = seen(blur, scene)
    assert psnr(restore.reconstruct(y, blur, prior, noise=0.005).image, scene) > psnr(y, scene) + 3


def test_complex_data_under_a_physics_give_a_real_scene():
    kept = torch.rand(SIZE, generator=torch.Generator().manual_seed(0)) < 0.5
    kept[:3, :3] = True
    physics = SimpleNamespace(
        A=lambda x: torch.fft.fft2(x, norm="ortho") * kept,
        A_adjoint=lambda y: torch.fft.ifft2(y * kept, norm="ortho"),
    )
    y = physics.A(GREY)
    image = restore.reconstruct(y, physics, "tv", noise=0.005).image
    assert psnr(image, GREY) > psnr(physics.A_adjoint(y).real, GREY) + 6


@pytest.mark.parametrize("factor", [1e-20, 1e20])
def test_units_change_nothing(factor):
    y, scaled = seen(BLUR, GREY), LinearOperator(lambda x: 300 * BLUR(x), lambda y: 300 * BLUR.adjoint(y))
    usual = restore.reconstruct(y, LinearOperator(BLUR, BLUR.adjoint), "tv", iterations=10).image
    other = restore.reconstruct(300 * factor * y, scaled, "tv", iterations=10).image
    assert psnr(other / factor, usual) > 60


def test_each_sample_gets_what_it_would_alone():
    y, operator = seen(BLUR, torch.cat([GREY, 5 * GREY.mT])), LinearOperator(BLUR, BLUR.adjoint)
    both = restore.reconstruct(y, operator, "tv", iterations=8).image
    assert psnr(both[1:], restore.reconstruct(y[1:], operator, "tv", iterations=8).image) > 60


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("value", [0.0, 0.7])
def test_flat_data_give_a_flat_scene(prior, value):
    image = restore.reconstruct(torch.full_like(GREY, value), BLUR, prior).image
    assert (image - value).abs().max() < 1e-3


@pytest.mark.parametrize("is_ours", [True, False])
@pytest.mark.parametrize("prior", ["tv", "wavelet", "denoiser"])
def test_gradients_reach_the_data_the_weight_the_kernel_and_the_denoiser(prior, is_ours):
    def solved(y, weight, kernel, share):
        blur = Convolution(kernel, (6, 8), "periodic", dtype=torch.float64)
        operator = blur if is_ours else LinearOperator(blur, blur.adjoint)
        chosen = (lambda x, sigma: x.lerp(soften(x), share + sigma)) if prior == "denoiser" else prior
        return restore.reconstruct(y, operator, chosen, weight=weight, iterations=3).image

    inputs = GREY[..., 20:26, 20:28], torch.tensor(0.01), torch.tensor(gaussian(0.6, 3)), torch.tensor(0.6)
    inputs = [each.double().clone().requires_grad_() for each in inputs]
    assert torch.autograd.gradcheck(solved, inputs, eps=1e-7, atol=1e-4, fast_mode=True)
    gradients = torch.autograd.grad(solved(*inputs).square().sum(), inputs[: 3 + (prior == "denoiser")])
    assert all(each.abs().max() > 1e-6 for each in gradients)


@pytest.mark.parametrize("prior", ["tv", "roughness"])
def test_gradients_under_a_stated_noise_are_the_true_ones(prior):
    def solved(y, noise, kernel):
        blur = Convolution(kernel, SIZE, "periodic", dtype=torch.float64)
        return restore.reconstruct(y, blur, prior, noise=noise, iterations=3).image.square().sum()

    kernel, y = torch.tensor(gaussian(1.0, 5)), seen(BLUR, GREY).double()
    inputs = [each.clone().requires_grad_() for each in (y, y.new_tensor(0.01), kernel)]
    assert torch.autograd.gradcheck(solved, inputs, eps=1e-8, fast_mode=True)


@pytest.mark.parametrize("prior", ["tv", "wavelet", "l1", "roughness"])
def test_a_signal_of_one_side_is_sharpened(prior):
    signal, blur = torch.zeros(1, 1, 128), Convolution(torch.ones(7), (128,), "periodic")
    signal[..., 20:50] = signal[..., 90:93] = 1
    y = seen(blur, signal + 0.1)
    assert (
        psnr(restore.reconstruct(y, blur, prior, noise=0.005).image, signal + 0.1) > psnr(y, signal + 0.1) + 2
    )


@pytest.mark.parametrize("operator", [Stack(BLUR), LinearOperator(BLUR, BLUR.adjoint)])
def test_l1_stops_early_on_a_photograph_under_any_operator(operator):
    y = seen(BLUR, GREY, 0.01)
    assert psnr(restore.reconstruct(y, operator, "l1", noise=0.01).image, GREY) > psnr(y, GREY) + 2


def test_a_module_is_trained_in_place():
    module = torch.nn.Conv2d(1, 1, 3, padding=1, padding_mode="circular")
    module.weight.data.fill_(1 / 9), module.bias.data.zero_()
    restore.reconstruct(seen(BLUR, GREY), BLUR, module, iterations=2).image.square().sum().backward()
    assert module.weight.grad.abs().min() > 0


@pytest.mark.parametrize(
    ("operator", "words"),
    [
        (LinearOperator(BLUR, lambda y: BLUR(y).roll(2, -1)), "not the adjoint"),
        (LinearOperator(BLUR, lambda y: 2 * BLUR.adjoint(y)), "not the adjoint"),
        (LinearOperator(lambda x: x[..., ::2], lambda y: y), r"returns shape \(1, 1, 48, 24\)"),
        (LinearOperator(lambda x: x, lambda y: y @ torch.ones(5, 5)), "adjoint failed on shape"),
        (LinearOperator(lambda x: x, lambda y: y[0, 0]), "return real scenes"),
        (LinearOperator(lambda x: x.numpy(), lambda y: y), "returned a ndarray"),
        (LinearOperator(lambda x: 0 * x, lambda y: 0 * y), "only zeros"),
        (Convolution(motion(5), (40, 40)), "build it for that size"),
        (Decimation(SIZE, 2), "build it for that size"),
        (lambda x: x.detach(), "no adjoint"),
        ("blur", "pass a linear function or a matrix"),
    ],
)
def test_a_wrong_operator_gets_one_line(operator, words):
    with pytest.raises(UsageError, match=words) as raised:
        restore.reconstruct(GREY, operator, "tv")
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    ("y", "keywords", "error", "words"),
    [
        (GREY[0], {}, InputError, r"\(B, C, ...\)"),
        (GREY, {"bounds": (1, 0)}, UsageError, "bounds must be"),
        (-GREY, {"noise_model": "poisson"}, UsageError, "mean above 0"),
        (GREY.numpy(), {}, InputError, "ndarray"),
        (GREY / 0, {}, InputError, "NaN"),
        (GREY, {"prior": "tb"}, UsageError, "unknown prior"),
        (GREY, {"weight": torch.tensor([1.0, 2.0])}, UsageError, "weight"),
        (GREY, {"noise": -1}, UsageError, "noise"),
        (GREY, {"iterations": 0}, UsageError, "iterations"),
    ],
)
def test_wrong_arguments_are_named(y, keywords, error, words):
    with pytest.raises(error, match=words):
        restore.reconstruct(y, BLUR, **keywords)
