"""Train the network that maps the focus, on a folder of sharp images.

python -m scripts.train_focus FOLDER focus.safetensors
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from safetensors.torch import save_file
from torch import Tensor
from torch.nn import functional

from restore.imaging.blur.fields.focus_network import CELL, RADII, RIM, FocusNetwork, trials
from restore.imaging.priors.precision import quickest_precision
from scripts.training.lenses import SIDE, example
from scripts.training.scenes import Scenes
from scripts.training.soap import Soap

_BATCH = 6
"""Examples in a step. Set by hand."""
_FRESH = 2
"""New examples that join the pool in each step. Set by hand."""
_POOL = 1500
"""The latest examples from which a batch is drawn. Set by hand."""
_WARM_UP = 100
"""The steps over which the learning rate rises. Set by hand."""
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
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="sharp images, searched recursively")
    parser.add_argument("output", type=Path)
    parser.add_argument("--steps", type=int, default=6000)
    options, rng = parser.parse_args(arguments), np.random.default_rng(0)
    torch.manual_seed(0)
    scenes, pool, seen = Scenes(options.folder, rng, SIDE), list[np.ndarray](), []
    network = FocusNetwork().to(memory_format=torch.channels_last)  # type: ignore[call-overload]
    weights = list(network.parameters())
    convolutions = [each for each in weights if each.ndim == 4]
    optimisers = Soap(convolutions, 0), torch.optim.Adam([each for each in weights if each.ndim < 4])
    for step in range(options.steps):
        # Making an example costs more than learning from it, so each serves a few times, turned.
        pool = [*pool[-_POOL:], *(example(rng, scenes) for _ in range(_FRESH))]
        batch = np.stack(
            [np.rot90(pool[rng.integers(len(pool))], int(rng.integers(4)), (1, 2)) for _ in range(_BATCH)]
        )
        entropy, loss = losses(network, torch.from_numpy(batch))
        network.zero_grad()
        (entropy + 0.3 * loss).backward()
        torch.nn.utils.clip_grad_norm_(weights, 2)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = 0.002 * min(
                (step + 1) / _WARM_UP, 1, 1.5 * (1 - step / options.steps)
            )
            optimiser.step()
        seen.append((entropy.item(), -loss.item()))
        if (step + 1) % 250 == 0 or step + 1 == options.steps:
            print(
                "step {}: entropy {:.2f}, gain {:.2f} dB".format(step + 1, *np.mean(seen[-250:], 0)),
                flush=True,
            )
            save_file(
                {name: each.contiguous().half() for name, each in network.state_dict().items()},
                options.output,
            )


if __name__ == "__main__":
    main()
