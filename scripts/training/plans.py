"""The losses of a `Cascade`: solve one batch as `deblur` would, and score each stage's estimate."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from restore.imaging.camera.observation import NOISY
from restore.imaging.operators.colour import opponent
from restore.imaging.priors.legacy.cascade.prior import Cascade, Planned
from restore.imaging.priors.precision import quickest_precision
from restore.imaging.solve.first_guess import CLOSE, first_guess
from restore.imaging.solve.formulation import LEAST_NETWORK_LEVEL, Conditions
from restore.solvers import Inclusion
from scripts.training import team
from scripts.training.runs import wavering_method
from scripts.training.samples import BLURS, Batch, Samples
from scripts.training.shots import Shots

_SHAPES = (4, 64, 0), (2, 88, 16), (2, 96, 24)
"""Batch sizes, sides and margins."""
_EARLY_SHARE = 0.08
"""The say of the stages before the last, whose estimates are what a short run returns."""


class Diet(NamedTuple):
    """The share of the batches from each source, a factor on their size, and the arguments of `Samples`.

    The sources that are named for a kind of picture have an exact kernel and white noise. `shapes` are the
    chances of the `_SHAPES`.
    """

    sources: dict[str, float]
    factor: int = 1
    blurs: tuple[float, ...] = BLURS
    photos: float = 0
    shapes: tuple[float, ...] = 0.66, 0.26, 0.08


_MORE_GAUSSIANS = 0.64, 0.09, 0.08, 0.19
_NOISY_DIET = Diet({"shots": 0.03, "noisy": 0.97}, 2, BLURS, 0.6)
DIETS = {
    None: Diet({"shots": 0.33, "grey": 0.35, "colour": 0.15, "noisy": 0.17}),
    "grey": Diet({"shots": 0.22, "flawed": 0.15, "grey": 0.63}, 2, _MORE_GAUSSIANS, 0.5),
    "colour": Diet({"shots": 0.35, "flawed": 0.13, "colour": 0.52}, 2, _MORE_GAUSSIANS, 0.65),
    "noisy": _NOISY_DIET,
    "clean": Diet({"shots": 0.12, "colour": 0.88}, 2, _MORE_GAUSSIANS, 0.7, (0.4, 0.35, 0.25)),
    "deep": _NOISY_DIET,
}
"""For a general cascade and for each specialist."""


def draw(network: Cascade, samples: Samples, shots: Shots, rng: np.random.Generator) -> Batch:
    diet = DIETS[network.design.kind]
    source = list(diet.sources)[team.agreed(int(rng.choice(len(diet.sources), p=[*diet.sources.values()])))]
    size, side, margin = _SHAPES[rng.choice(len(_SHAPES), p=diet.shapes)]
    size *= diet.factor
    # A small bank may hold no shot of a specialist's kind.
    if source == "shots" and shots.groups:
        return shots.batch(rng, size, side, margin)
    if source in ("shots", "flawed"):
        return samples.flawed(rng, size, side, margin, network.channels)
    if source == "grey":
        return samples.exact(
            rng, size, side, margin, 1, (0.004, 0.04) if rng.random() < 0.75 else (8e-4, 0.16)
        )
    if source == "colour":
        return samples.exact(rng, size, side, margin, 3, (rng.choice([8e-4, 0.004, 0.004]), NOISY))
    noises = 0.014, rng.choice([0.045, 0.045, 0.045, 0.16])
    return samples.exact(rng, size * 3 // 4 + (size < 3), side, margin, 3, noises, is_noisy=True)


def scenes_of(network: Cascade, batch: Batch, rng: np.random.Generator) -> list[Tensor]:
    """The estimate after each stage."""
    data, level = batch.data, batch.noise.clamp_min(LEAST_NETWORK_LEVEL)
    conditions = Conditions(level, batch.doubt, level, batch.is_noisy, batch.is_doubtful)
    with torch.no_grad():
        guess = first_guess(data, batch.noise, CLOSE)
    with quickest_precision():
        operator = Planned(network, data, guess, level, conditions)
        steps = wavering_method(rng).iterate(Inclusion(operator), operator.start)
        scenes = [torch.fft.irfft2(operator.estimate, s=operator.canvas)]
        while True:
            change, memory = operator.denoise(next(steps).x)
            scenes.append(scenes[-1] + change)
            if not operator.renewals_left:
                return scenes
            operator.advance(change, memory)


def errors_of(scenes: list[Tensor], batch: Batch) -> Tensor:
    """Root-mean-square errors, as (stage, B). Light above the sensor's range is no error."""
    pictures = batch.data.blur.crop(torch.cat(scenes))
    if batch.ceiling is not None:
        ceiling = batch.ceiling.repeat(len(scenes), 1, 1, 1)
        pictures = opponent(opponent(pictures, inverse=True).minimum(ceiling))
    return (pictures.unflatten(0, (len(scenes), -1)) - batch.clean).square().mean((2, 3, 4)).add(1e-6).sqrt()


def planned(network: Cascade, samples: Samples, shots: Shots, rng: np.random.Generator) -> Iterator[Tensor]:
    """One loss, scaled so that every noise level has a like say."""
    batch = draw(network, samples, shots, rng)
    errors = errors_of(scenes_of(network, batch, rng), batch)
    mean = torch.lerp(errors[-1], errors[:-1].mean(0), _EARLY_SHARE)
    yield (mean / (batch.noise.clamp_min(0.004) + 0.008 * batch.doubt).sqrt()).mean()
