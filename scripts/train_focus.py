"""Train the network that maps the focus, on a folder of sharp images.

python -m scripts.train_focus FOLDER focus.safetensors
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.blur.fields.focus_network import CELL, RADII, RIM, FocusNetwork, trials
from restore.imaging.networks.precision import quickest_precision
from restore.training.scenes import Scenes
from scripts.training.descent import Descent, parser_for
from scripts.training.lenses import SIDE, example

_BATCH = 6
"""Examples in a step. Set by hand."""
_FRESH = 2
"""New examples that join the pool in each step. Set by hand."""
_POOL = 1500
"""The latest examples from which a batch is drawn. Set by hand."""
_NEGLIGIBLE = 1e-4
"""Squared errors under this hardly show, where white is 1. Set by hand."""


def losses(network: FocusNetwork, batch: Tensor) -> tuple[Tensor, Tensor]:
    """The cross-entropy of the radii where there is detail, and the loss in dB of the trials' blend.

    That loss teaches caution beside a jump in depth.
    """
    inner = np.s_[..., RIM:-RIM, RIM:-RIM]
    changes, (seen, truth, radii) = trials(batch[:, :1])[inner], batch[inner].split(1, 1)
    with quickest_precision():
        logits = network(seen, changes)
    # Where a block holds two depths, the sharper one counts.
    places = np.interp(-functional.max_pool2d(-radii, CELL), RADII, np.arange(len(RADII)))
    wanted = (1 - (torch.tensor(places).float() - torch.arange(len(RADII))[:, None, None]).abs()).relu()
    detail = functional.avg_pool2d(
        (truth - functional.avg_pool2d(truth, 5, 1, 2, count_include_pad=False)).abs(), CELL
    )
    weights = (detail / 0.015).clamp(0.05, 1)
    entropy = -(weights * wanted * logits.log_softmax(1)).sum() / weights.sum()
    shares = functional.interpolate(logits.softmax(1)[:, 1:], seen.shape[2:], mode="bilinear")
    blend = seen + (shares * changes).sum(1, keepdim=True)
    before, after = (
        ((each - truth).square().mean((1, 2, 3)) + _NEGLIGIBLE).log10() for each in (seen, blend)
    )
    return entropy, 10 * (after - before).mean()


def main(arguments: list[str] | None = None) -> None:
    options, rng = parser_for(__doc__, steps=6000).parse_args(arguments), np.random.default_rng(0)
    torch.manual_seed(0)
    scenes, pool = Scenes(options.folder, rng, SIDE), list[np.ndarray]()
    descent = Descent(network := FocusNetwork(), options, 0.002)
    for _ in range(options.steps):
        # Making an example costs more than learning from it, so each serves a few times, turned.
        pool = [*pool[-_POOL:], *(example(rng, scenes) for _ in range(_FRESH))]
        batch = np.stack(
            [np.rot90(pool[rng.integers(len(pool))], int(rng.integers(4)), (1, 2)) for _ in range(_BATCH)]
        )
        entropy, loss = losses(network, torch.from_numpy(batch))
        descent.step(entropy + 0.3 * loss)


if __name__ == "__main__":
    main()
