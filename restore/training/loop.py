"""Train the unrolled network for a given time. The same call again resumes a run that was stopped."""

import hashlib
import os
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from io import BytesIO
from itertools import count, islice
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, IterableDataset, get_worker_info

from restore.api import needed_kernel
from restore.arrays.devices import choose_device
from restore.errors import InputError, UsageError
from restore.files.atomic import write_atomically
from restore.files.replacing import check_writable
from restore.imaging.networks.precision import quickest_precision
from restore.imaging.networks.weights import FOLDER
from restore.imaging.operators.base import IRREGULAR
from restore.imaging.priors.unrolled.network import Architecture, Network
from restore.imaging.priors.unrolled.run import Run
from restore.imaging.solve.method_parameters import ILL_CONDITIONED
from restore.solvers import Inclusion, Method, get_method
from restore.training.batches import Batch, Raw
from restore.training.pictures import are_grey, held_out, pictures_in
from restore.training.scenes import Scenes
from restore.training.simulator import LARGEST_SIDE, Simulator
from restore.training.soap import Soap
from restore.weight_files import load_network, save_network

AFRESH = "none"
_EARLY_SHARE = 0.06
"""The weight of the stages before the last, whose scenes are what a short run returns."""
_FURTHER_STAGES = *[0] * 14, 1, 3
_WARM_UP = 150
"""The steps over which the rate rises."""
_RATE = 1.5e-3
"""Its peak for a new network. One that is trained already takes a share of it."""
_TUNING = 0.25
_SAVE_SECONDS = 60
_JUDGED = 8
"""So many batches of the held-out pictures judge a network."""
_DEVICE_BATCHES = 8
"""An accelerator takes so many times as many patches in a step."""
_MOST_WORKERS = 12


@dataclass(frozen=True)
class Outcome:
    """`before` and `after` are the mean PSNR in dB on so many `held` pictures, which were not trained on."""

    steps: int
    held: int
    before: float
    after: float


class _Stream(IterableDataset[Raw]):
    """Endless batches, which worker processes may make. Each has a seed of its own."""

    def __init__(self, simulator: Simulator, first: int, factor: int) -> None:
        self.simulator, self.first, self.factor = simulator, first, factor

    def __iter__(self) -> Iterator[Raw]:
        worker = get_worker_info()
        for step in count(self.first + (worker.id if worker else 0), worker.num_workers if worker else 1):
            yield self.simulator.raw(np.random.default_rng([0, step]), self.factor)


def _wavering_method(rng: np.random.Generator) -> Method:
    """`oaurn1` with steps a little short or long, which prepare a network for the other methods."""
    step, length = rng.uniform(0.58, 0.68), rng.uniform(0.92, 1.06)
    return get_method(
        "oaurn1", step=step, relaxation=length / step, safety=0.9, inertia=0, step_growth=0, pull=1e-6
    )


def errors_of(network: Network, batch: Batch, rng: np.random.Generator) -> Tensor:
    """The root-mean-square error after each stage, as (stage, B). Light above the sensor's range is none."""
    model, architecture = batch.model, network.architecture
    run = Run(network, model, model.likelihood.sigma, partial(quickest_precision, model.data.device))
    steps, errors = model.operator.inner_iterations, []
    method = ILL_CONDITIONED.method("oaurn1") if steps > IRREGULAR else _wavering_method(rng)
    for index in architecture.plan(architecture.stages + rng.choice(_FURTHER_STAGES)):
        problem = run.pose(index)
        run.advance(next(islice(method.iterate(Inclusion(problem), problem.origin), steps - 1, None)).x)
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


def _first_network(start: str | None, size: int | None, channels: int) -> Network:
    if size and start not in (None, AFRESH):
        raise UsageError("a size makes a new network, but a start is given: leave one out")
    if size or start == AFRESH:
        fine, stages = size or 32, 6 if channels == 1 else 5
        return Network(Architecture(channels, fine, 2 * fine, ((fine, 2 * fine),) * stages, stages))
    path = start or FOLDER / f"unrolled-{'grey' if channels == 1 else 'colour'}.safetensors"
    if not isinstance(parent := load_network(path), Network):
        raise InputError(f"{start} is not an unrolled network: start from one, or from {AFRESH}")
    return parent


@torch.no_grad()
def _score(network: Network, judged: list[Raw], device: torch.device) -> float:
    errors = (errors_of(network, Batch.of(each, device), np.random.default_rng(0))[-1] for each in judged)
    return float(-20 * torch.cat(list(errors)).log10().mean())


class _Checkpoint:
    """A hidden file beside the output. It serves only the run whose `settings` it bears."""

    def __init__(self, output: Path, settings: object, parts: list[Any]) -> None:
        self.path, self.parts = output.with_name(f".{output.name}.checkpoint"), parts
        self.mark = hashlib.sha256(repr(settings).encode()).hexdigest()

    def load(self) -> tuple[int, float]:
        """The steps and the seconds that are done."""
        with suppress(OSError):
            mark, steps, seconds, *states = torch.load(self.path, map_location="cpu", weights_only=True)
            if mark == self.mark:
                for part, state in zip(self.parts, states, strict=True):
                    part.load_state_dict(state)
                return steps, seconds
        return 0, 0.0

    def save(self, steps: int, seconds: float) -> None:
        torch.save(
            [self.mark, steps, seconds, *(part.state_dict() for part in self.parts)], file := BytesIO()
        )
        write_atomically(self.path, file.getvalue(), overwrite=True)


def train(
    folder: Path,
    output: Path,
    *,
    minutes: float,
    start: str | None = None,
    blur: Any = None,
    size: int | None = None,
    device: Any = "auto",
    overwrite: bool = False,
    progress: Callable[[float], object] = lambda _: None,
) -> Outcome:
    """The keywords are the flags of `restore train`."""
    check_writable(output, overwrite=overwrite)
    chosen, kernel = choose_device(device), None if blur is None else needed_kernel(blur)
    own, held = held_out(pictures_in(folder, LARGEST_SIDE), LARGEST_SIDE)
    torch.manual_seed(0)
    network = _first_network(start, size, 1 if are_grey(own) else 3)
    network.to(chosen, memory_format=torch.channels_last)  # type: ignore[call-overload]
    rng = np.random.default_rng(0)
    simulator, judge = (
        Simulator(Scenes(each, rng, LARGEST_SIDE, kernel is None), network.channels, kernel, each is held)
        for each in (own, held)
    )
    judged = [judge.raw(np.random.default_rng([1, at])) for at in range(_JUDGED)]
    before, weights = _score(network, judged, chosen), list(network.parameters())
    optimisers = (
        Soap([each for each in weights if each.ndim == 4], 0),
        torch.optim.Adam([each for each in weights if each.ndim < 4], betas=(0.9, 0.99)),
    )
    settings = folder.resolve(), len(own), start, size, None if kernel is None else kernel.tobytes()
    checkpoint = _Checkpoint(output, settings, [network, *optimisers])
    (step, spent), peak = checkpoint.load(), _RATE * (1 if size or start == AFRESH else _TUNING)
    workers = 0 if chosen.type == "cpu" else min((os.cpu_count() or 1) - 1, _MOST_WORKERS)
    stream = _Stream(simulator, step, 1 if chosen.type == "cpu" else _DEVICE_BATCHES)
    began = saved = time.monotonic() - spent
    try:
        for raw in DataLoader(stream, None, num_workers=workers):
            if (done := (time.monotonic() - began) / (60 * minutes)) >= 1 and step:
                break
            progress(done)
            network.zero_grad()
            batch = Batch.of(raw, chosen)
            loss_of(errors_of(network, batch, np.random.default_rng([2, step])), batch).backward()
            step += 1
            if torch.nn.utils.clip_grad_norm_(weights, 0.3).isfinite():
                for optimiser in optimisers:
                    optimiser.param_groups[0]["lr"] = peak * min(
                        step / _WARM_UP, 1, max(1.3 * (1 - done), 0.01)
                    )
                    optimiser.step()
            if time.monotonic() - saved > _SAVE_SECONDS:
                checkpoint.save(step, (saved := time.monotonic()) - began)
    except KeyboardInterrupt:
        checkpoint.save(step, time.monotonic() - began)
        raise
    after = _score(network, judged, chosen)
    save_network(network, output, overwrite=overwrite)
    checkpoint.path.unlink(missing_ok=True)
    return Outcome(step, len(held), before, after)
