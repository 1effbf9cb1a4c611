"""Load the trained networks, whose weights lie inside the package in a wheel and beside it in a checkout."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import cast

import torch
from safetensors.torch import load_file

from restore.imaging.priors.freezing import Module, freeze
from restore.imaging.priors.unrolled.files import stated_architecture
from restore.imaging.priors.unrolled.network import Architecture
from restore.imaging.priors.unrolled.prior import Unrolled

_PACKAGE = Path(__file__).parents[2]
FOLDER = _PACKAGE / "models" if (_PACKAGE / "models").is_dir() else _PACKAGE.parent / "models"


@contextmanager
def building() -> Iterator[None]:
    """Building the layers draws first weights, which must not move the user's random generator."""
    with torch.random.fork_rng(devices=[]), torch.inference_mode(False), torch.device("cpu"):
        yield


def shipped(kind: Callable[[], Module], name: str) -> Module:
    """A network of one fixed architecture with the weights of this name, frozen on the CPU."""
    with building():
        (network := kind()).load_state_dict(load_file(FOLDER / f"{name}.safetensors"))
    return freeze(network, torch.device("cpu"))


def unrolled_from(architecture: Architecture, weights: dict[str, torch.Tensor]) -> Unrolled:
    with building():
        (network := Unrolled(architecture)).load_state_dict(weights)
    return network


@cache
def shipped_unrolled(channels: int, device: torch.device) -> Unrolled:
    """Three channels go jointly, and any other number one by one."""
    path = FOLDER / f"unrolled-{'colour' if channels == 3 else 'grey'}.safetensors"
    return freeze(unrolled_from(cast(Architecture, stated_architecture(path)), load_file(path)), device)
