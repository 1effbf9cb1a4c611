"""Train the refiner on what the product makes of generated photographs.

    python -m scripts.train_refiner FOLDER refiner.safetensors --run runs/outcomes

The outcomes are kept in RUN, where `scripts.fit_verdict` finds them too.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.assessment.refiner import Refiner
from restore.imaging.networks.precision import quickest_precision
from scripts.training import outcomes
from scripts.training.descent import Descent
from scripts.training.outcomes import Solve

_SHAPES = {(4, 128): 0.55, (7, 96): 0.25, (2, 192): 0.2}
"""The chance of each batch size and side."""
_BLURLESS = 0.24
"""The share of the examples that have noise alone."""
_BLOCK = 16
"""The side, in pixels, of the blocks whose errors count alike, in decibels."""
_NEGLIGIBLE = 4e-5
"""Squared errors under this hardly show, where white is 1."""
_HARM = 0.6
"""A block that ends worse than it went in counts so much more."""


def decibels(pictures: Tensor, truth: Tensor, block: int) -> Tensor:
    """The error of each block, so that speckle on a cheek counts as much as a missed edge in a hedge."""
    return (
        10 * (functional.avg_pool2d((pictures - truth).square().mean(1, True), block) + _NEGLIGIBLE).log10()
    )


def _example(rng: np.random.Generator, solve: Solve, side: int) -> tuple[Tensor, Tensor]:
    """A square of the picture, its restoration and its truth, turned and recoloured; and the conditions."""
    conditions, zoom = solve.conditions, 2 if rng.random() < 0.1 else 1
    top, left = (rng.integers(length - side // zoom + 1) for length in solve.pictures.shape[1:3])
    three = torch.from_numpy(solve.pictures[:, top : top + side // zoom, left : left + side // zoom].copy())
    three = three.permute(0, 3, 1, 2).expand(-1, 3, -1, -1)[:, rng.permutation(3)] / 255
    if zoom > 1:  # As a large photograph is, which is solved at half its size.
        three = functional.interpolate(three, scale_factor=zoom, mode="bicubic")
        conditions = conditions._replace(spread=conditions.spread + 0.46 * (not conditions.is_blurless))
    three = three.rot90(int(rng.integers(4)), (2, 3)).flip([3] * int(rng.integers(2)))
    # Neither the trust nor the noise may tell the network which picture it has.
    wavering = rng.normal(size=5) * [
        0.12 * (conditions.trust != 0),
        0,
        0,
        0.06 * (conditions.spread > 0),
        0.15,
    ]
    gain = rng.uniform(0.75, 1.05) if rng.random() < 0.5 else 1
    return three * gain, torch.tensor(conditions + wavering).float()


def train(solves: Sequence[Solve], steps: int, output: Path, start: Path | None = None) -> None:
    rng, network = np.random.default_rng(steps), Refiner()
    descent, sides = (
        Descent(network, steps, 0.0015, output, start),
        [min(each.pictures.shape[1:3]) for each in solves],
    )
    is_blurless = np.array([bool(each.conditions.is_blurless) for each in solves])
    chances = np.array([each.weight * each.pictures[0, ..., 0].size ** 0.5 for each in solves])
    chances *= (
        np.where(is_blurless, _BLURLESS, 1 - _BLURLESS) / np.bincount(is_blurless, chances)[1 * is_blurless]
    )
    for _ in range(steps):
        count, side = list(_SHAPES)[rng.choice(len(_SHAPES), p=list(_SHAPES.values()))]
        fitting = chances * (np.array(sides) >= side)
        chosen = rng.choice(len(solves), count, p=fitting / fitting.sum())
        threes, conditions = map(
            torch.stack, zip(*(_example(rng, solves[at], side) for at in chosen), strict=True)
        )
        seen, restored, truth = threes.unbind(1)
        with quickest_precision():
            answer = network(seen, restored, conditions)
        local = decibels(answer, truth, _BLOCK) - decibels(seen, truth, _BLOCK)
        whole = decibels(answer, truth, side) - decibels(seen, truth, side)
        descent.step((local.mean() + whole.mean()) / 2 + _HARM * local.relu().mean())


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    outcomes.add_arguments(parser)
    parser.add_argument("output", type=Path)
    parser.add_argument("--grainy", type=int, default=700, help="how many pictures with noise alone")
    parser.add_argument("--steps", type=int, default=24000)
    parser.add_argument("--start", type=Path, help="weights to go on from")
    options = parser.parse_args(arguments)
    torch.manual_seed(0)
    solves = [solve for each in outcomes.of_photographs(options) for solve in each.for_refiner()]
    train([*solves, *outcomes.of_grainy(options)], options.steps, options.output, options.start)


if __name__ == "__main__":
    main()
