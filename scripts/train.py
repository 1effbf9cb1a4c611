"""Train the learned prior on a folder of images. The same command again resumes a stopped run.

    python -m scripts.train FOLDER --steps 20000 --run runs/first

`torchrun --nproc-per-node N -m -- scripts.train …` uses N cores, with N times the pictures in a step.
The weights land in RUN/cascade.safetensors, with `--kind` in RUN/specialist-KIND.safetensors, and with
`--channels` in RUN/grey or RUN/colour.safetensors.
models/README.md has the commands behind the shipped ones.
"""

import argparse
import re
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import torch
from safetensors.torch import load_file, save_file

from restore.imaging.priors.legacy.cascade.designs import GENERAL, HEIRS, SPECIALISTS
from restore.imaging.priors.legacy.cascade.prior import Cascade
from restore.imaging.priors.legacy.cascade.separate import SeparateCascade
from restore.imaging.priors.legacy.unet import UNet
from restore.imaging.priors.legacy.unet_network import NAMES
from restore.imaging.priors.weights import Network, network_for
from scripts.training import team
from scripts.training.episodes import episode
from scripts.training.growth import specialised
from scripts.training.optimiser import Muon
from scripts.training.plans import DIETS, planned
from scripts.training.runs import rounds
from scripts.training.samples import Samples
from scripts.training.scenes import Scenes
from scripts.training.shots import SIDE, Shots, read_shots, take_shots
from scripts.training.soap import Soap

OPEN_EPISODES = 6

Episodes = Callable[[np.random.Generator], Iterator[torch.Tensor]]


def parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="sharp images, searched recursively")
    parser.add_argument("--run", type=Path, required=True, help="folder for the checkpoint and the weights")
    layout = parser.add_mutually_exclusive_group()
    layout.add_argument("--kind", choices=SPECIALISTS, help="train a specialist; --start may be smaller")
    layout.add_argument("--channels", type=int, choices=NAMES, help="train a research network's layout")
    parser.add_argument("--shots", type=int, default=700, help="simulated photographs; not with --channels")
    parser.add_argument("--banks", type=Path, nargs="+", help="another run's shots-N.pt, in place of --shots")
    parser.add_argument("--steps", type=int, required=True)
    parser.add_argument("--start", type=Path, help="weights to start from")
    parser.add_argument("--rate", type=float, default=1.5e-3, help="peak learning rate")
    parser.add_argument("--final-rate", type=float, default=0.02, help="last rate, as a share of the peak")
    parser.add_argument("--save-every", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    return parser.parse_args(arguments)


def _episodes(network: Network, options: argparse.Namespace, rank: int) -> Episodes:
    rng = np.random.default_rng(options.seed)
    scenes = Scenes(options.folder, rng, smallest=SIDE if isinstance(network, Cascade) else 96)
    if isinstance(network, UNet):
        return partial(episode, network, Samples(scenes, rng))
    if isinstance(network, SeparateCascade):
        return partial(rounds, network, Samples(scenes, rng))
    if options.banks:
        shots = [shot for bank in options.banks for shot in read_shots(bank)]
    else:
        shots = take_shots(scenes, options.shots, 2 * options.seed + rank, options.run / f"shots-{rank}.pt")
    diet = DIETS[options.kind]
    samples = Samples(scenes, rng, blurs=diet.blurs, photos=diet.photos)
    return partial(planned, network, samples, Shots(shots, network.design))


def _network(weights: dict[str, torch.Tensor] | None, channels: int | None, kind: str | None) -> Network:
    if weights is None:
        return SeparateCascade(channels) if channels else Cascade(SPECIALISTS[kind] if kind else GENERAL)
    network = network_for(weights)
    own = network.design.kind if isinstance(network, Cascade) else None
    if own and kind not in (own, HEIRS.get(own, own)):
        raise SystemExit(f"these weights are for --kind {own}")
    if (wanted := None if isinstance(network, Cascade) else network.channels) != channels:
        raise SystemExit(f"these weights are for {f'--channels {wanted}' if wanted else 'no --channels'}")
    if kind and isinstance(network, Cascade) and kind != own:
        return specialised(network, kind)
    return network


def losses(begin: Episodes, rng: np.random.Generator) -> Iterator[torch.Tensor]:
    """A loss for each step. Episodes take turns, so that steps in a row see different pictures."""
    episodes = [begin(rng) for _ in range(OPEN_EPISODES)]
    while True:
        for index in range(OPEN_EPISODES):
            loss = next(episodes[index], None)
            if loss is None:
                episodes[index] = begin(rng)
            else:
                yield loss


def _optimisers(network: Network, rate: float) -> list[torch.optim.Optimizer]:
    """SOAP or Muon for the convolutions, and Adam for the rest."""
    if isinstance(network, Cascade):
        rest = [weight for weight in network.parameters() if weight.ndim < 4]
        convolutions = [weight for weight in network.parameters() if weight.ndim == 4]
        return [Soap(convolutions, rate), torch.optim.Adam(rest, rate, betas=(0.9, 0.99), foreach=True)]
    if isinstance(network, UNet):
        outer = [*network.ends.parameters(), network.log_weight]
    else:
        named = network.named_parameters()
        outer = [weight for name, weight in named if weight.ndim < 4 or re.search("tail|unseen|carry", name)]
    inner = [weight for weight in network.parameters() if all(weight is not other for other in outer)]
    return [Muon(inner, rate), torch.optim.Adam(outer, rate, betas=(0.9, 0.99), foreach=True)]


def stored(weights: dict[str, torch.Tensor], kind: str | None) -> dict[str, torch.Tensor]:
    """In half precision. The largest keep only bfloat16's bits of a convolution, so that the wheel packs."""
    is_large = kind in HEIRS.values()
    return {
        name: (value.bfloat16() if is_large and value.ndim == 4 else value).half()
        for name, value in weights.items()
    }


def main(arguments: list[str] | None = None) -> None:
    options, rank = parse(arguments), team.join()
    torch.manual_seed(options.seed)
    checkpoint, done = options.run / "checkpoint.pt", 0
    saved = torch.load(checkpoint) if checkpoint.exists() else None
    first = saved["network"] if saved else load_file(options.start) if options.start else None
    network = _network(first, options.channels, options.kind)
    network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
    optimisers = _optimisers(network, options.rate)
    options.run.mkdir(parents=True, exist_ok=True)
    episodes = _episodes(network, options, rank)
    if saved:
        done = saved["done"]
        for optimiser, state in zip(optimisers, saved["optimisers"], strict=True):
            optimiser.load_state_dict(state)

    while done < options.steps:
        # Each stretch between checkpoints has its own seed, so a resumed run equals an unbroken one.
        stream = losses(episodes, np.random.default_rng([options.seed, done, rank]))
        stretch = range(done, min(done + options.save_every, options.steps))
        total, started = 0.0, time.process_time()
        for step, loss in zip(stretch, stream, strict=False):
            network.zero_grad()
            loss.backward()
            team.share_gradients(network)
            if not torch.nn.utils.clip_grad_norm_(network.parameters(), 0.3, foreach=True).isfinite():
                continue
            share = min((step + 1) / 200, 1 - (1 - options.final_rate) * step / options.steps)
            for optimiser in optimisers:
                optimiser.param_groups[0]["lr"] = options.rate * share
                optimiser.step()
            total += loss.item()
        done = stretch.stop
        if rank:
            continue
        weights = {name: value.contiguous() for name, value in network.state_dict().items()}
        stem = f"specialist-{options.kind}" if options.kind else NAMES.get(options.channels, "cascade")
        save_file(stored(weights, options.kind), options.run / f"{stem}.safetensors")
        states = [optimiser.state_dict() for optimiser in optimisers]
        torch.save({"done": done, "network": weights, "optimisers": states}, checkpoint.with_suffix(".part"))
        checkpoint.with_suffix(".part").replace(checkpoint)
        seconds = time.process_time() - started
        print(f"step {done}: loss {total / len(stretch):.4f}, {seconds:.0f} CPU seconds", flush=True)


if __name__ == "__main__":
    main()
