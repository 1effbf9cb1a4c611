"""The losses of a `SeparateCascade`: solve one batch as `deblur` would, and score each stage's estimate."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from restore.imaging.priors.legacy.cascade.separate import Rounds, SeparateCascade
from restore.imaging.priors.precision import quickest_precision
from restore.imaging.solve.first_guess import CLOSE, first_guess
from restore.solvers import Inclusion, Method, get_method
from scripts.training.samples import Batch, Samples

_SHAPES = {(6, 64, 0): 0.58, (3, 88, 16): 0.3, (3, 96, 24): 0.12}
"""The chance of each batch size, side and margin."""
_EARLY_SHARE = 0.12
"""The say of the stages before the last, whose estimates are what a short run returns."""
_HARD_SHARE = 0.42
"""Of batches, for a cascade with a second round: they are what that round is for."""


def wavering_method(rng: np.random.Generator) -> Method:
    """`oaurn1` with steps a little short or long, which prepare a network for the other methods."""
    step, length = rng.uniform(0.58, 0.68), rng.uniform(0.92, 1.06)
    return get_method(
        "oaurn1", step=step, relaxation=length / step, safety=0.9, inertia=0, step_growth=0, pull=1e-6
    )


def _loss(scenes: list[Tensor], batch: Batch) -> Tensor:
    """Root-mean-square errors, scaled so that every noise level has a like say."""
    errors = (
        (batch.data.blur.crop(torch.stack(scenes)) - batch.clean).square().mean((2, 3, 4)).add(1e-6).sqrt()
    )
    mean = torch.lerp(errors[-1], errors[:-1].mean(0), _EARLY_SHARE)
    return (mean / batch.noise.clamp_min(0.004).sqrt()).mean()


def rounds(network: SeparateCascade, samples: Samples, rng: np.random.Generator) -> Iterator[Tensor]:
    """A loss for each round. No gradient passes from one round to the next."""
    size, side, margin = list(_SHAPES)[rng.choice(len(_SHAPES), p=list(_SHAPES.values()))]
    size -= (network.channels > 1) * size // 3
    hard = network.rounds > 1 and rng.random() < _HARD_SHARE
    batch = samples.batch(rng, size, side, margin, network.channels, hard)
    method = wavering_method(rng)
    with torch.no_grad():
        guess = first_guess(batch.data, batch.noise, CLOSE)
    with quickest_precision():
        noise = batch.noise.clamp_min(0.002)
        operator = Rounds(network, batch.data, guess, noise, batch.doubt, network.rounds)
    u = operator.start
    while True:
        with quickest_precision():
            steps, scenes = method.iterate(Inclusion(operator), u), []
            while True:
                scenes.append(torch.fft.irfft2(operator.estimate, s=operator.canvas))
                u = next(steps).x
                change, (fine, coarse) = operator.denoise(u)
                if operator.ends_round:
                    break
                operator.advance(change, (fine, coarse))
        yield _loss([*scenes, scenes[-1] + change], batch)
        if not operator.renewals_left or rng.random() > (0.9 if hard else 0.25):
            return
        u, operator.estimate = u.detach(), operator.estimate.detach()
        with quickest_precision():
            operator.advance(change.detach(), (fine.detach(), coarse.detach()))
