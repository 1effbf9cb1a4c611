"""An episode solves one batch with the network in the loop, and yields a loss for each stretch."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from restore.imaging.priors.denoiser import denoised
from restore.imaging.priors.legacy.unet import Learned, UNet
from restore.imaging.priors.precision import quickest_precision
from restore.imaging.priors.tv import warm_start
from restore.solvers import get_method
from scripts.training.samples import Batch, Samples


class _Recorded(Learned):
    """The U-Net as a prior, keeping every picture that it makes."""

    def __init__(self, network: UNet, batch: Batch, guess: Tensor) -> None:
        super().__init__(network, batch.data, guess, batch.noise, batch.doubt)
        self.pictures: list[Tensor] = []

    def __call__(self, x: Tensor) -> Tensor:
        with quickest_precision():
            error = super().__call__(x)
        self.pictures.append(x - error)
        return error


def _loss(pictures: list[Tensor], batch: Batch) -> Tensor:
    """Root-mean-square errors, scaled so that every noise level has a like say. Later pictures count more."""
    shares = 2.5 ** np.arange(len(pictures))
    errors = [(batch.data.blur.crop(picture) - batch.clean).square().mean((1, 2, 3)) for picture in pictures]
    mean = torch.tensor(shares / shares.sum()).float() @ torch.stack(errors).add(1e-6).sqrt()
    return (mean / batch.noise.clamp_min(0.004).sqrt()).mean()


def episode(network: UNet, samples: Samples, rng: np.random.Generator) -> Iterator[Tensor]:
    """The first two steps; then, now and again, two from much further on, which keeps the limit good.

    They are plain forward steps, each about as long as an iteration of `oaurn1` at half the cost.
    """
    size, side, margin = (4, 88, 16) if rng.random() < 0.45 else (6, 64, 0)
    batch = samples.batch(rng, size, side, margin, network.channels)
    method = get_method("forward-backward", step=rng.uniform(1.2, 1.7))
    with torch.no_grad():
        guess = warm_start(batch.data, batch.noise)

    def advance(u: Tensor | None, iterations: int, look: bool = True) -> tuple[Tensor, list[Tensor]]:
        prior = _Recorded(network, batch, guess)
        if u is not None:
            prior.weight = prior.weight.detach()  # A late stretch cannot see what μ did on the way there.
        task = denoised(prior, batch.data, batch.noise, guess)
        steps = method.iterate(task.problem, task.start if u is None else u)
        end = [next(steps).x for _ in range(iterations)][-1]
        if look:
            task.scene(end)
        return end.detach(), prior.pictures

    u, pictures = advance(None, 2)
    yield _loss(pictures, batch)
    while rng.random() < 0.25:
        with torch.no_grad():
            u, _ = advance(u, int(rng.integers(2, 9)), look=False)
        u, pictures = advance(u, 2)
        yield _loss(pictures, batch)
