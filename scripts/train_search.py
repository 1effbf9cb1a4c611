"""Train the network that guides the search for a kernel, from random weights.

    python -m scripts.train_search PHOTOS OUT.safetensors [--steps N]

PHOTOS is a folder of sharp colour photographs, 512 pixels a side or more. Each step runs one round of a few
searches, and asks for kernels like the true ones and for a right verdict on those it was given.
"""

import argparse
import copy
import time
from pathlib import Path

import numpy as np
import torch
from safetensors.torch import load_file, save_file
from torch import Tensor
from torch.nn import functional

from restore.imaging.blur.search.edge_network import EdgeNetwork
from restore.imaging.blur.search.guided import Guided
from restore.imaging.blur.search.stacks import likeness, room_around
from restore.imaging.operators.total_variation import gradients
from restore.imaging.operators.windows import box_mean
from scripts.benchmarks.protocols import pictures
from scripts.search_episodes import WINDOW, Episode, Scenes
from scripts.training.optimiser import Muon

_BATCH = 4
"""Searches that advance in one step. Set by hand."""
_RUNNING = 64
"""Searches under way, from which a batch is drawn. Set by hand."""
_RATE = 2e-3
"""The greatest learning rate. Set by hand."""
_REPORT = 500
"""Steps between two reports, at each of which the weights are saved."""
_WEIGHTS = 1.0, 2.0, 0.3
"""Of the errors in the kernels, the edges and the verdicts. Set by hand."""


def _overlap(found: Tensor, truth: Tensor) -> Tensor:
    """The likeness of the kernels' square roots, in which a faint tail counts for the light that it holds."""
    found, truth = ((box_mean(each, 1) + each + 2e-4).sqrt() - 2e-4**0.5 for each in (found, truth))
    return likeness(found, truth, 0.5)


def _losses(network: EdgeNetwork, batch: list[Episode], rng: np.random.Generator) -> tuple[Tensor, Tensor]:
    """The errors of the new kernels, of the edges and of the verdicts; and the new kernels."""
    given, truth = torch.stack([one.kernel for one in batch]), torch.stack([one.truth for one in batch])
    room = room_around(given, torch.tensor(rng.uniform(3, 12, len(batch))))
    layers = torch.stack([one.patch() for one in batch], 1)[:, :, None]
    found, odds, edges, _ = Guided(network, layers[:3], WINDOW).refine(given, room)
    misfit = (1.02 - _overlap(found, truth)).sqrt() + 0.3 * (1.02 - likeness(found, truth, 0.7)).sqrt()
    true_edges = gradients(layers[3])[..., 8:-8, 8:-8]
    error, size = (
        (each.square().sum(0) + 1e-4).pow(0.7).mean((1, 2, 3))
        for each in (edges[..., 8:-8, 8:-8] - true_edges, true_edges)
    )
    is_right = torch.sigmoid((_overlap(given, truth) - 0.88) / 0.05)
    verdict = functional.binary_cross_entropy_with_logits(odds, is_right)
    return torch.stack([misfit.mean(), (error / size).mean(), verdict]), found.detach()


def train(folder: Path, output: Path, steps: int, seed: int, start: Path | None) -> None:
    rng = np.random.default_rng(seed)
    torch.manual_seed(seed)
    network, scenes = EdgeNetwork(), Scenes(rng, pictures(folder))
    network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
    if start:
        network.load_state_dict(load_file(start))
    average, running = copy.deepcopy(network), [Episode(rng, scenes) for _ in range(_RUNNING)]
    optimisers = (
        Muon([each for each in network.parameters() if each.ndim == 4], _RATE, 0.05),
        torch.optim.Adam([each for each in network.parameters() if each.ndim < 4]),
    )
    totals, began = torch.zeros(3), time.process_time()
    for step in range(1, steps + 1):
        rate = _RATE * min(step / 100, 1, 1.5 * (1 - step / steps) + 0.01)
        places = rng.choice(_RUNNING, _BATCH, replace=False)
        losses, found = _losses(network, [running[place] for place in places], rng)
        network.zero_grad()
        (losses @ torch.tensor(_WEIGHTS)).backward()
        if torch.nn.utils.clip_grad_norm_(network.parameters(), 0.5).isfinite():
            for optimiser in optimisers:
                optimiser.param_groups[0]["lr"] = rate
                optimiser.step()
            with torch.no_grad():
                for mean, weight in zip(average.parameters(), network.parameters(), strict=True):
                    mean.lerp_(weight, 0.005)
        for place, kernel in zip(places, found, strict=True):
            if not running[place].advance(kernel):
                running[place] = Episode(rng, scenes)
        totals += losses.detach()
        if step % _REPORT == 0 or step == steps:
            kernels, edges, verdicts = (totals / _REPORT).tolist()
            seconds = time.process_time() - began
            print(
                f"{step}: kernels {kernels:.3f}, edges {edges:.3f}, verdicts {verdicts:.3f}, {seconds:.0f} s"
            )
            save_file({name: each.contiguous() for name, each in average.state_dict().items()}, output)
            totals.zero_()


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("photos", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--steps", type=int, default=16000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--start", type=Path, help="weights to go on from")
    options = parser.parse_args(arguments)
    train(options.photos, options.output, options.steps, options.seed, options.start)


if __name__ == "__main__":
    main()
