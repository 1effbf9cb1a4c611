"""Train the unrolled network on a folder of images. The same command again resumes a stopped run.

    python -m scripts.train_unrolled FOLDER --channels 3 --steps 20000 --run runs/colour

The weights land in RUN/unrolled.safetensors. models/README.md has the commands behind the shipped ones.
"""

import argparse
import time
from collections import defaultdict
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from restore.imaging.networks.precision import quickest_precision
from restore.imaging.priors.unrolled.files import save_network
from restore.imaging.priors.unrolled.network import Architecture, Network
from restore.imaging.priors.unrolled.run import Run
from restore.solvers import Inclusion, Method, get_method
from restore.weight_files import load_network
from scripts.training.scenes import Scenes
from scripts.training.simulator import LARGEST_SIDE, Batch, Simulator
from scripts.training.soap import Soap

_EARLY_SHARE = 0.06
"""The weight of the stages before the last, whose scenes are what a short run returns."""
_FURTHER_STAGES = *[0] * 14, 1, 3
_WARM_UP = 150


def parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="sharp images, searched recursively")
    parser.add_argument("--run", type=Path, required=True, help="folder for the checkpoint and the weights")
    parser.add_argument("--steps", type=int, required=True)
    parser.add_argument("--start", type=Path, help="an unrolled network to go on from")
    parser.add_argument("--channels", type=int, choices=(1, 3), default=3, help="without --start")
    parser.add_argument("--stages", type=int, default=5, help="without --start")
    parser.add_argument("--rate", type=float, default=1.5e-3, help="peak learning rate")
    parser.add_argument("--kernels", type=int, default=3000, help="how many to generate")
    parser.add_argument("--save-every", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    return parser.parse_args(arguments)


def _first_network(options: argparse.Namespace) -> Network:
    if options.start is None:
        return Network(Architecture(options.channels, 32, 64, ((32, 64),) * options.stages, options.stages))
    if not isinstance(parent := load_network(options.start), Network):
        raise SystemExit(f"{options.start} is not an unrolled network: start from one, or from nothing")
    return parent


def wavering_method(rng: np.random.Generator) -> Method:
    """`oaurn1` with steps a little short or long, which prepare a network for the other methods."""
    step, length = rng.uniform(0.58, 0.68), rng.uniform(0.92, 1.06)
    return get_method(
        "oaurn1", step=step, relaxation=length / step, safety=0.9, inertia=0, step_growth=0, pull=1e-6
    )


def errors_of(network: Network, batch: Batch, rng: np.random.Generator) -> Tensor:
    """The root-mean-square error after each stage, as (stage, B). Light above the sensor's range is none."""
    model, architecture = batch.model, network.architecture
    run, errors = Run(network, model, model.likelihood.sigma, quickest_precision), []
    method, iterations = wavering_method(rng), model.operator.inner_iterations
    for index in architecture.plan(architecture.stages + rng.choice(_FURTHER_STAGES)):
        problem = run.pose(index)
        run.advance(next(islice(method.iterate(Inclusion(problem), problem.origin), iterations - 1, None)).x)
        scene = batch.frame(run.scene)
        is_beyond = (scene > batch.truth) & (batch.truth >= batch.ceiling)
        error = (scene - batch.truth).masked_fill(is_beyond, 0)
        # Developing a raw file brings back the colours' saturation, and that of their errors.
        error = error.mean(1, keepdim=True).lerp(error, 1 / batch.saturation)
        errors.append(error.square().mean((1, 2, 3)))
    return (torch.stack(errors) + 1e-6).sqrt()


def loss_of(errors: Tensor, batch: Batch) -> Tensor:
    """Scaled so that every noise level has a like weight."""
    likelihood = batch.model.likelihood
    hardness = likelihood.sigma.clamp_min(0.004) + 0.008 * (getattr(likelihood, "mismatch", None) is not None)
    return (errors[-1].lerp(errors[:-1].mean(0), _EARLY_SHARE) / hardness.flatten().sqrt()).mean()


def _optimisers(network: Network) -> list[torch.optim.Optimizer]:
    """SOAP for the convolutions, and Adam for the rest."""
    weights = list(network.parameters())
    rest = torch.optim.Adam([each for each in weights if each.ndim < 4], betas=(0.9, 0.99), foreach=True)
    return [Soap([each for each in weights if each.ndim == 4], 0), rest]


def main(arguments: list[str] | None = None) -> None:
    options = parse(arguments)
    torch.manual_seed(options.seed)
    network = _first_network(options).to(memory_format=torch.channels_last)  # type: ignore[call-overload]
    optimisers, checkpoint, done = _optimisers(network), options.run / "checkpoint.pt", 0
    options.run.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(options.seed)
    simulator = Simulator(Scenes(options.folder, rng, LARGEST_SIDE), network.channels, rng, options.kernels)
    parts: list[Any] = [network, *optimisers]
    if checkpoint.exists():
        done, *states = torch.load(checkpoint)
        for part, state in zip(parts, states, strict=True):
            part.load_state_dict(state)

    while done < options.steps:
        # Each stretch between checkpoints has its own seed, so a resumed run equals an unbroken one.
        rng, started = np.random.default_rng([options.seed, done]), time.process_time()
        stretch, scores = range(done, min(done + options.save_every, options.steps)), defaultdict(list)
        for step in stretch:
            batch = simulator.batch(rng)
            errors = errors_of(network, batch, rng)
            network.zero_grad()
            loss_of(errors, batch).backward()
            if torch.nn.utils.clip_grad_norm_(network.parameters(), 0.3, foreach=True).isfinite():
                scores[batch.kind].append(-20 * errors[-1].detach().log10().mean().item())
                rate = options.rate * min((step + 1) / _WARM_UP, 1, 1.3 * (1 - step / options.steps))
                for optimiser in optimisers:
                    optimiser.param_groups[0]["lr"] = rate
                    optimiser.step()
        done = stretch.stop
        save_network(network, options.run / "unrolled.safetensors")
        torch.save([done, *(part.state_dict() for part in parts)], checkpoint.with_suffix(".part"))
        checkpoint.with_suffix(".part").replace(checkpoint)
        means = ", ".join(f"{kind} {np.mean(scores[kind]):.2f}" for kind in sorted(scores))
        print(f"step {done}: {means} dB; {time.process_time() - started:.0f} CPU seconds", flush=True)


if __name__ == "__main__":
    main()
