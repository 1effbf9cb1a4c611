"""The optimiser and the schedule that the small networks are trained with."""

import argparse
import time
from pathlib import Path
from statistics import fmean

import torch
from safetensors.torch import load_file, save_file
from torch import Tensor, nn

from restore.training.soap import Soap

_WARM_UP = 100
"""The steps over which the rate rises."""
_REPORT = 500
"""The loss is printed and the weights are saved once in so many steps."""


def parser_for(description: str | None, steps: int) -> argparse.ArgumentParser:
    """With the arguments that every such training takes."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="sharp images, searched recursively")
    parser.add_argument("output", type=Path)
    parser.add_argument("--steps", type=int, default=steps)
    parser.add_argument("--start", type=Path, help="weights to go on from")
    return parser


class Descent:
    """The steps from a peak `rate`, by SOAP for the convolutions and Adam for the rest."""

    def __init__(self, network: nn.Module, options: argparse.Namespace, rate: float) -> None:
        """A run that starts from given weights takes half the rate."""
        if options.start:
            network.load_state_dict(load_file(options.start))
        self.network = network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        self.steps, self.output, self.losses = options.steps, options.output, list[float]()
        self.rate = rate / 2 if options.start else rate
        weights = list(network.parameters())
        self.optimisers = (
            Soap([each for each in weights if each.ndim == 4], 0),
            torch.optim.Adam([each for each in weights if each.ndim < 4], betas=(0.9, 0.99), foreach=True),
        )

    def step(self, loss: Tensor) -> None:
        self.network.zero_grad()
        loss.backward()
        share = min((len(self.losses) + 1) / _WARM_UP, 1, 1.4 * (1 - len(self.losses) / self.steps))
        if torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1, foreach=True).isfinite():
            for optimiser in self.optimisers:
                optimiser.param_groups[0]["lr"] = self.rate * share
                optimiser.step()
        self.losses.append(loss.item())
        if (done := len(self.losses)) % _REPORT == 0 or done == self.steps:
            print(
                f"step {done}: {fmean(self.losses[-_REPORT:]):.3f}; {time.process_time():.0f} s", flush=True
            )
            weights = self.network.state_dict().items()  # bfloat16 packs a seventh smaller than float16.
            save_file({name: value.contiguous().bfloat16() for name, value in weights}, self.output)
