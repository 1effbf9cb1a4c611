"""Load the trained networks, whose weights lie inside the package in a wheel and beside it in a checkout."""

import copy
from functools import cache
from os import PathLike
from pathlib import Path
from typing import TypeVar

import torch
from safetensors import SafetensorError
from safetensors.torch import load_file

from restore.errors import InputError, UsageError
from restore.imaging.cascade import Cascade
from restore.imaging.network import NAMES, Network

_PACKAGE = Path(__file__).parent.parent
FOLDER = _PACKAGE / "models" if (_PACKAGE / "models").is_dir() else _PACKAGE.parent / "models"

Layout = TypeVar("Layout", Cascade, Network)


def network_for(weights: dict[str, torch.Tensor]) -> Cascade | Network:
    """The network, of either layout, that holds these weights."""
    # Building the layers draws first weights, which must not move the user's random generator.
    with torch.random.fork_rng(devices=[]), torch.inference_mode(False):
        if "log_weight" in weights:
            network: Cascade | Network = Network(weights["ends.head.weight"].shape[1])
        else:
            network = Cascade(len(weights["stages.0.tail.weight"]) // 4)
        network.load_state_dict(weights)
    return network


def load_network(path: str | PathLike[str]) -> Cascade | Network:
    """The network in a file from `scripts.train`, which serves as a `prior`."""
    try:
        return network_for(load_file(path))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or 'there is no such file'}") from None
    except (SafetensorError, KeyError, RuntimeError):
        raise InputError(f"{path} holds no weights of ours: give a file that scripts.train wrote") from None


def ready_for(network: Layout, channels: int, device: torch.device) -> Layout:
    """A frozen float32 copy on `device`, for pictures of so many channels."""
    if network.channels not in (1, channels):
        raise UsageError(f"a colour network needs 3 channels, not {channels}: use a grey one")
    with torch.inference_mode(False):
        return _frozen(copy.deepcopy(network), device)


def _frozen(network: Layout, device: torch.device) -> Layout:
    with torch.inference_mode(False):
        network.to(device, torch.float32, memory_format=torch.channels_last)  # type: ignore[call-overload]
    return network.requires_grad_(False)


def _shipped(prefix: str, channels: int) -> Cascade | Network:
    return load_network(FOLDER / f"{prefix}{NAMES[3 if channels == 3 else 1]}.safetensors")


@cache
def shipped_cascade(channels: int, device: torch.device) -> Cascade:
    """The network of the `learned` prior for pictures of so many channels: colour for three, else grey."""
    network = _shipped("cascade-", channels)
    assert isinstance(network, Cascade)
    return _frozen(network, device)


@cache
def shipped_network(channels: int, device: torch.device) -> Network:
    """The U-Net for pictures of so many channels. As a `prior`, it is one fixed, non-linear operator."""
    network = _shipped("", channels)
    assert isinstance(network, Network)
    return _frozen(network, device)
