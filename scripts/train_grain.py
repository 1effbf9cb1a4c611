"""Train the network that reads the noise of a sharp picture, on generated ones.

python -m scripts.train_grain FOLDER grain.safetensors
"""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.camera.grain import SIDE, USUAL, views
from restore.imaging.networks.voting import Voting
from scripts.training.descent import Descent, parser_for
from scripts.training.photographs import Photographer

_PICTURE = 144
"""The side of a generated picture, in pixels."""
_BATCH = 10
"""Pictures in a step."""
_PATCHES = 3
"""Of each picture."""
_LEAST = 0.003
"""The noise that stands for none, where white is 1."""


def _picture(rng: np.random.Generator, photographer: Photographer) -> tuple[Tensor, float]:
    """As bytes (3, H, W), and the white noise that the solve should be told of.

    Noise that neighbours share does not average out over a block of four, and needs a firmer hand.
    """
    seen, truth = (
        torch.from_numpy(each).permute(2, 0, 1) for each in photographer.take_grainy(rng, _PICTURE)
    )
    error = (seen.float() - truth) / 255
    fine, coarse = (
        float(each.square().mean().sqrt()) for each in (error, 2 * functional.avg_pool2d(error, 2))
    )
    return seen.expand(3, -1, -1), max(fine, fine**0.25 * coarse**0.75, _LEAST)


def _example(rng: np.random.Generator, picture: Tensor, noise: float) -> tuple[Tensor, Tensor]:
    corners = rng.integers(np.subtract(picture.shape[1:], SIDE - 1), size=(_PATCHES, 2))
    patches = torch.stack([picture[:, top : top + SIDE, left : left + SIDE] for top, left in corners]) / 255
    gain = rng.uniform(0.8, 1 / max(float(patches.max()), 0.5) + 0.05)
    wanted = math.log(max(gain * noise, _LEAST) / USUAL)
    return views(gain * patches.rot90(int(rng.integers(4)), (2, 3))), torch.tensor([wanted])


def main(arguments: list[str] | None = None) -> None:
    options = parser_for(__doc__, steps=3000).parse_args(arguments)
    torch.manual_seed(0)
    rng, photographer = np.random.default_rng(options.steps), Photographer(options.folder)
    pool = [_picture(rng, photographer) for _ in range(options.steps * 2 // 3)]
    descent = Descent(network := Voting(1), options, 0.003)
    for _ in range(options.steps):
        examples = (_example(rng, *pool[at]) for at in rng.integers(len(pool), size=_BATCH))
        shown, wanted = map(torch.stack, zip(*examples, strict=True))
        descent.step(functional.smooth_l1_loss(network(shown), wanted, beta=0.1))


if __name__ == "__main__":
    main()
