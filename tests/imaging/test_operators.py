"""The forward operators are what they claim to be, by autograd on the objectives written out plainly."""

import pytest
import torch

from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.total_variation import TotalVariation
from restore.imaging.priors.sparse import Penalised
from restore.imaging.priors.wavelet import Wavelet
from restore.imaging.solve.likelihood import Gaussian, Poisson
from restore.imaging.solve.model import Model
from restore.legacy.denoised import Denoised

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
@pytest.mark.parametrize(("boundary", "clips"), [("periodic", False), ("unknown", False), ("unknown", True)])
def test_penalised_operator_is_the_objectives_gradient(kind, penalty, boundary, clips):
    blur, data = (
        Convolution(random(4, 5), (15, 17), boundary, dtype=torch.float64),
        random(2, 3, 15, 17, seed=1),
    )
    clipped = data > (0.4 if clips else 2)
    model = Model(blur, Gaussian(sigma=WEIGHT, clipped=clipped.double() if clips else None), data, 0 * WEIGHT)
    operator = Penalised(model, kind(WEIGHT, EPSILON), torch.fft.rfft2(random(2, 3, *blur.canvas, seed=2)))
    u = (1e-4 * torch.view_as_real(torch.fft.rfft2(random(2, 3, *blur.canvas, seed=3)))).requires_grad_()
    misfit = blur(x := operator.scene(u)) - data
    objective = misfit.where(~clipped, misfit.clamp_max(0)).square().sum() / 2 + (WEIGHT * penalty(x)).sum()
    (expected,) = torch.autograd.grad(objective / x[0, 0].numel(), u)
    torch.testing.assert_close(operator(u.detach()), expected, atol=1e-10, rtol=1e-8)


def test_poissons_gradient_is_that_of_counts_on_a_pedestal_of_read_noise():
    data, sigma, gain = 50 + 20 * random(2, 1, 4, 4), torch.tensor(3.0).double(), torch.tensor(2.0).double()
    prediction = (50 + 20 * random(2, 1, 4, 4, seed=1)).requires_grad_()
    counts, rates = ((each + sigma**2 / gain) / gain for each in (data, prediction))
    (expected,) = torch.autograd.grad((rates - counts * rates.log()).sum(), prediction)
    gradient = Poisson(sigma=sigma, gain=gain, dark=sigma**2).gradient(prediction.detach(), data)
    torch.testing.assert_close(gradient, expected * sigma**2)


class SoftThreshold:
    """x − N(x) for a firmly nonexpansive N."""

    weight = WEIGHT

    def __call__(self, x):
        return x.clamp(-0.3, 0.3)


@pytest.mark.parametrize("seed", range(5))
def test_denoiser_operator_is_monotone_for_a_firmly_nonexpansive_denoiser(seed):
    blur = Convolution(random(5, 5, seed=seed), (12, 12), "periodic", dtype=torch.float64)
    image = random(2, 1, 12, 12)
    operator = Denoised(Model(blur, Gaussian(sigma=WEIGHT), image, 0 * WEIGHT), SoftThreshold(), image)
    a = random(2, 1, 12, 12, seed=seed + 10) - operator.start - 0.5
    b = a + 0.01 * (random(2, 1, 12, 12, seed=seed + 20) - 0.5)
    assert (((operator(a) - operator(b)) * (a - b)).sum((1, 2, 3)) > 0).all()
