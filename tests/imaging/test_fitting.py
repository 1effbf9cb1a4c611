"""A kernel's fit and the latent image, against problems whose answers are known."""

import pytest
import torch
from torch.fft import irfft2, rfft2

from restore.imaging.blur.fitting import NormalEquations, Penalties
from restore.imaging.blur.latent import Blurred, few_gradients, half_quadratic
from restore.imaging.operators.fourier import transfer

CANVAS = (96, 80)


def random(*shape, seed=0):
    return torch.rand(shape, generator=torch.Generator().manual_seed(seed))


def sparse_kernels(*shape):
    kernels = random(*shape, seed=1) * (random(*shape, seed=2) > 0.8)
    return kernels / kernels.sum((1, 2), True)


def equations_of(truth, start, is_exact):
    edges = rfft2(random(2, len(truth), 3, *CANVAS) - 0.5)
    residual = edges * transfer(truth - start, CANVAS)[:, None]
    return NormalEquations.of(start, edges, residual, CANVAS, is_exact)


@pytest.mark.parametrize("is_exact", [False, True])
def test_each_kernel_of_a_batch_is_recovered(is_exact):
    truth = sparse_kernels(2, 7, 11)
    fitted = torch.zeros_like(truth)
    for _ in range(3):
        equations = equations_of(truth, fitted, is_exact)
        fitted = equations.fit(fitted, torch.ones_like(truth), Penalties(0.5), 20).kernels
    torch.testing.assert_close(fitted, truth, atol=1e-3, rtol=0)


def test_a_fit_keeps_to_its_support_and_its_lower_bound():
    truth, support = random(1, 7, 7) - 0.5, (random(1, 7, 7, seed=3) > 0.3).float()
    equations = equations_of(truth, 0 * truth, True)
    bounded, signed = (equations.fit(0 * truth, support, Penalties(0.5), 30, least)[0] for least in (0, -1))
    torch.testing.assert_close(bounded, truth.clamp_min(0) * support, atol=0.02, rtol=0)
    torch.testing.assert_close(signed, truth * support, atol=0.02, rtol=0)


def test_planes_are_recovered_from_their_mixtures():
    planes, shares = sparse_kernels(2, 7, 7), torch.tensor([[1.0, 0.2], [0.3, 1.0], [0.5, 0.5]])
    kernels = torch.tensordot(shares, planes, 1)
    equations = equations_of(kernels, kernels, False)
    basis = shares[..., None, None] * torch.ones_like(equations.target[0])
    weights, support = torch.full((3, 1, 1), 1 / 3), torch.ones_like(planes)
    fitted = equations.fit_in_basis(basis, weights, 0 * planes, support, Penalties(0.1), 40).kernels
    torch.testing.assert_close(fitted, planes, atol=1e-3, rtol=0)


def test_splitting_restores_flat_blocks_better_than_its_start():
    scene = torch.kron((random(6, 5) > 0.5).float(), torch.ones(16, 16))
    otf = transfer(torch.full((7, 7), 1 / 49), CANVAS)
    blurred = Blurred.of(irfft2(rfft2(scene) * otf, CANVAS), torch.ones(CANVAS))
    start = blurred.spectrum * blurred.wiener(otf, 0.01)
    found = half_quadratic(
        blurred, otf, start, few_gradients(blurred, 1e-3), [0.002 * 2**k for k in range(12)]
    )
    before, after = ((blurred.image(each) - scene).norm() for each in (start, found))
    assert after < before / 2
