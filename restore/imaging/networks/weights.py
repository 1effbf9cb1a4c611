"""Load the trained networks, whose weights lie inside the package in a wheel and beside it in a checkout."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import torch
from safetensors.torch import load_file

from restore.imaging.networks.freezing import Module, freeze

_PACKAGE = Path(__file__).parents[2]
FOLDER = _PACKAGE / "models" if (_PACKAGE / "models").is_dir() else _PACKAGE.parent / "models"
_BUILDING = threading.RLock()


@contextmanager
def building() -> Iterator[None]:
    """Building the layers draws first weights, which must not move the user's random generator."""
    with _BUILDING, torch.random.fork_rng(devices=[]), torch.inference_mode(False), torch.device("cpu"):
        yield


@cache
def shipped(kind: Callable[..., Module], name: str, device: torch.device, *sizes: int) -> Module:
    """A network of one fixed architecture with the weights of this name, frozen once for each device."""
    with building():
        (network := kind(*sizes)).load_state_dict(load_file(FOLDER / f"{name}.safetensors"))
    return freeze(network, device)
