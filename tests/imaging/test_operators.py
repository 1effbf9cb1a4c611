"""The forward operators are what they claim to be, by autograd on the objectives written out plainly."""

import pytest
import torch

from restore.imaging.operators.colour import opponent
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.total_variation import TotalVariation
from restore.imaging.priors.denoiser import Denoised
from restore.imaging.priors.wavelet import Wavelet
from restore.imaging.solve.change_of_variables import Whitened
from restore.imaging.solve.data_term import DataTerm

EPSILON = 0.05
WEIGHT = torch.tensor([0.02, 0.3], dtype=torch.float64).view(2, 1, 1, 1)


def random(*shape, seed=0):
    return torch.rand(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))


def total_variation(x):
    squares = sum((x - x.roll(shift, axis)).square() for shift in (1, -1) for axis in (2, 3))
    return x.shape[1] * (squares.mean(1, keepdim=True) / 2 + EPSILON**2).sqrt()


def haar(x):
    total = 0
    for shift, share in ((1, 1), (2, 0.25)):
        a, b, c, d = x, x.roll(shift, 2), x.roll(shift, 3), x.roll((shift, shift), (2, 3))
        for band in (a + b - c - d, a - b + c - d, a - b - c + d):
            total = total + share * ((band / 4).square().mean(1, keepdim=True) + EPSILON**2).sqrt()
        x = (a + b + c + d) / 4
    return x.shape[1] * total


@pytest.mark.parametrize(("kind", "penalty"), [(TotalVariation, total_variation), (Wavelet, haar)])
@pytest.mark.parametrize(
    ("frame", "boundary", "clips", "uses_strips"),
    [
        ((15, 17), "periodic", False, False),
        ((15, 17), "unknown", False, False),
        ((15, 17), "unknown", True, False),
        ((110, 121), "unknown", False, True),
    ],
)
def test_whitened_operator_is_the_objectives_gradient(kind, penalty, frame, boundary, clips, uses_strips):
    blur = Convolution(random(4, 5), frame, boundary, dtype=torch.float64)
    rgb = random(2, 3, *frame, seed=1)
    clipped = rgb > (0.4 if clips else 2)
    data = DataTerm(blur, opponent(rgb), clipped if clips else None)
    operator = Whitened(data, kind(WEIGHT, EPSILON), torch.fft.rfft2(random(2, 3, *blur.canvas, seed=2)))
    assert bool(operator.strips) == uses_strips

    u = (1e-4 * torch.view_as_real(torch.fft.rfft2(random(2, 3, *blur.canvas, seed=3)))).requires_grad_()
    x = operator.scene(u)
    misfit = opponent(blur(x), inverse=True) - rgb
    objective = misfit.where(~clipped, misfit.clamp_max(0)).square().sum() / 2 + (WEIGHT * penalty(x)).sum()
    (expected,) = torch.autograd.grad(objective / x[0].numel(), u)
    torch.testing.assert_close(operator(u.detach()), expected, atol=1e-10, rtol=1e-8)


class SoftThreshold:
    """x − N(x) for a firmly nonexpansive N."""

    weight = WEIGHT

    def __call__(self, x):
        return x.clamp(-0.3, 0.3)


@pytest.mark.parametrize("seed", range(5))
def test_denoiser_operator_is_monotone_for_a_firmly_nonexpansive_denoiser(seed):
    blur = Convolution(random(5, 5, seed=seed), (12, 12), "periodic", dtype=torch.float64)
    image = random(2, 1, 12, 12)
    data, prior = DataTerm(blur, image), SoftThreshold()
    operator = Denoised(data.gradient, data.power + prior.weight, prior, image)
    a = random(2, 1, 12, 12, seed=seed + 10) - operator.start - 0.5
    b = a + 0.01 * (random(2, 1, 12, 12, seed=seed + 20) - 0.5)
    assert (((operator(a) - operator(b)) * (a - b)).sum((1, 2, 3)) > 0).all()
