"""An episode solves one batch with the network in the loop, and yields a loss for each stretch of the way."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from restore.imaging.colour import opponent
from restore.imaging.network import Network
from scripts.training.samples import Batch, Samples


def _loss(estimate: Tensor, clean: Tensor, batch: Batch) -> Tensor:
    """The root-mean-square error, scaled so that every noise level has a like say."""
    error = (estimate - clean).square().mean((1, 2, 3)).add(1e-6).sqrt()
    return (error / batch.noise.clamp_min(0.004).sqrt()).mean()


def alternating(network: Network, samples: Samples, rng: np.random.Generator) -> Iterator[Tensor]:
    """The first stage: denoising alternates with an exact data step, two rounds to a loss."""
    batch = samples.batch(rng, 6, 64)
    clean, blurred = opponent(batch.clean), opponent(batch.blurred)
    power, data = batch.transfer.abs().square(), batch.transfer.conj() * torch.fft.rfft2(blurred)
    estimate = blurred
    for _ in range(rng.choice([2, 3, 3, 4])):
        weight = network.weight(batch.noise, batch.doubt, clean.shape[1])
        losses = []
        for _ in range(2):
            iterate = torch.fft.irfft2((data + weight * torch.fft.rfft2(estimate)) / (power + weight))
            with torch.autocast("cpu", torch.bfloat16):
                estimate = iterate - network(iterate, batch.noise, batch.doubt)
            losses.append(_loss(estimate, clean, batch))
        yield 0.25 * losses[0] + 0.75 * losses[1]
        estimate = estimate.detach()


STAGES = {"alternating": alternating}
