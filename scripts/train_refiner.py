"""Train the refiner on what the product makes of generated photographs.

    python -m scripts.train_refiner FOLDER refiner.safetensors --run runs/outcomes

The outcomes are kept in RUN, where `scripts.fit_verdict` finds them too.
"""

import argparse
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.assessment.refiner import Refiner
from restore.imaging.networks.precision import quickest_precision
from scripts.training import outcomes
from scripts.training.descent import Descent, parser_for
from scripts.training.outcomes import Solve

_SHAPES = {(4, 128): 0.55, (7, 96): 0.25, (2, 192): 0.2}
"""The chance of each batch size and side."""
_BLOCK = 16
"""The side, in pixels, of the blocks whose errors count alike, in decibels."""
_NEGLIGIBLE = 4e-5
"""Squared errors under this hardly show, where white is 1."""
_HARM = 0.8
"""A block that ends worse than it went in counts so much more."""
_INVENTED = 5.0
"""Detail that the truth lacks offends the eye more than detail that is lost. It counts so much more."""
_TINT = 1.5
"""And so does an error of colour, by this much."""


def errors(pictures: Tensor, truth: Tensor) -> Tensor:
    """The squared error (B, 1, H, W), with more for ringing, speckle and blotches of colour."""
    error, greys = pictures - truth, torch.cat([pictures.mean(1, True), truth.mean(1, True)], 1)
    shown, true = (greys - functional.avg_pool2d(greys, 7, 1, 3, count_include_pad=False)).abs().split(1, 1)
    invented = (shown - functional.max_pool2d(true.detach(), 3, 1, 1)).relu()
    squares, tint = error.square().mean(1, True), (error - error.mean(1, True)).square().mean(1, True)
    return squares + _INVENTED * invented.square() + _TINT * tint


def decibels(squares: Tensor, block: int) -> Tensor:
    """Of each block, so that speckle on a cheek counts as much as a missed edge in a hedge."""
    return 10 * (functional.avg_pool2d(squares, block) + _NEGLIGIBLE).log10()


def _example(rng: np.random.Generator, solve: Solve, side: int) -> tuple[Tensor, Tensor]:
    """A square of the picture, its restoration and its truth, turned and recoloured; and the conditions."""
    conditions, zoom = solve.conditions, 2 if rng.random() < 0.1 else 1
    top, left = (rng.integers(length - side // zoom + 1) for length in solve.pictures.shape[1:3])
    three = torch.from_numpy(solve.pictures[:, top : top + side // zoom, left : left + side // zoom].copy())
    three = three.permute(0, 3, 1, 2).expand(-1, 3, -1, -1)[:, rng.permutation(3)] / 255
    if zoom > 1:  # As a large photograph is, which is solved at half its size.
        three = functional.interpolate(three, scale_factor=zoom, mode="bicubic")
        conditions = conditions._replace(spread=conditions.spread + 0.46)
    three = three.rot90(int(rng.integers(4)), (2, 3)).flip([3] * int(rng.integers(2)))
    # Neither the trust nor the noise may tell the network which picture it has.
    wavering = rng.normal(size=4) * [0.12 * (not conditions.is_map), 0, 0.06, 0.15]
    gain = rng.uniform(0.75, 1.05) if rng.random() < 0.5 else 1
    return three * gain, torch.tensor(conditions + wavering).float()


def train(solves: Sequence[Solve], options: argparse.Namespace) -> None:
    rng, network = np.random.default_rng(options.steps), Refiner()
    descent, sides = (
        Descent(network, options, 0.0015),
        [min(each.pictures.shape[1:3]) for each in solves],
    )
    chances = np.array([each.weight * each.pictures[0, ..., 0].size ** 0.5 for each in solves])
    for _ in range(options.steps):
        count, side = list(_SHAPES)[rng.choice(len(_SHAPES), p=list(_SHAPES.values()))]
        fitting = chances * (np.array(sides) >= side)
        chosen = rng.choice(len(solves), count, p=fitting / fitting.sum())
        threes, conditions = map(
            torch.stack, zip(*(_example(rng, solves[at], side) for at in chosen), strict=True)
        )
        seen, restored, truth = threes.unbind(1)
        with quickest_precision():
            answer = network(seen, restored, conditions)
        after, before = errors(answer, truth), errors(seen, truth)
        local, whole = (decibels(after, block) - decibels(before, block) for block in (_BLOCK, side))
        descent.step((local.mean() + whole.mean()) / 2 + _HARM * local.relu().mean())


def main(arguments: list[str] | None = None) -> None:
    outcomes.add_arguments(parser := parser_for(__doc__, steps=28000))
    parser.add_argument("--crowded", type=int, default=560, help="how many more to solve without a search")
    options = parser.parse_args(arguments)
    torch.manual_seed(0)
    solves = [solve for each in outcomes.of_photographs(options) for solve in each.for_refiner()]
    train([*solves, *outcomes.of_crowded(options)], options)


if __name__ == "__main__":
    main()
