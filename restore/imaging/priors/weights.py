"""Load the trained networks, whose weights lie inside the package in a wheel and beside it in a checkout."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import load_file

from restore.errors import InputError
from restore.imaging.priors.freezing import Module, freeze
from restore.imaging.priors.legacy.cascade.designs import design_with
from restore.imaging.priors.legacy.cascade.prior import Cascade
from restore.imaging.priors.legacy.cascade.separate import SeparateCascade
from restore.imaging.priors.legacy.unet import UNet
from restore.imaging.priors.unrolled.files import stated_architecture
from restore.imaging.priors.unrolled.prior import Unrolled

_PACKAGE = Path(__file__).parents[2]
FOLDER = _PACKAGE / "models" if (_PACKAGE / "models").is_dir() else _PACKAGE.parent / "models"

Network = Cascade | SeparateCascade | UNet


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


def network_for(weights: dict[str, torch.Tensor]) -> Network:
    """The network that holds these weights of format 1 or 2."""
    with building():
        if "log_weight" in weights:
            network: Network = UNet(weights["ends.head.weight"].shape[1])
        elif "maps.weight" in weights:
            networks = sum(name.endswith("head.weight") for name in weights)
            network = Cascade(design_with(len(weights["keep"]), networks))
        else:
            network = SeparateCascade(len(weights["stages.0.tail.weight"]) // 4)
        network.load_state_dict(weights)
    return network


def load_network(path: str | PathLike[str]) -> Unrolled | Network:
    """The network in a weight file of any release, which serves as a `prior`."""
    try:
        with safe_open(path, "pt") as file:
            architecture = stated_architecture(file.metadata(), path)
        if architecture is None:
            return network_for(load_file(path))
        with building():
            (network := Unrolled(architecture)).load_state_dict(load_file(path))
        return network
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or 'there is no such file'}") from None
    except InputError:
        raise
    except (SafetensorError, KeyError, RuntimeError, TypeError, ValueError):
        raise InputError(
            f"{path} holds no weights of ours: give a file that a training script wrote"
        ) from None


@cache
def shipped_unrolled(channels: int, device: torch.device) -> Any:
    """Three channels go jointly, and any other number one by one."""
    return freeze(
        load_network(FOLDER / f"unrolled-{'colour' if channels == 3 else 'grey'}.safetensors"), device
    )
