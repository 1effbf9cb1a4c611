"""Load the trained networks, whose weights lie inside the package in a wheel and beside it in a checkout."""

from functools import cache
from os import PathLike
from pathlib import Path

import torch
from safetensors import SafetensorError
from safetensors.torch import load_file

from restore.errors import InputError
from restore.imaging.priors.cascade.designs import design_with
from restore.imaging.priors.cascade.prior import Cascade
from restore.imaging.priors.cascade.separate import SeparateCascade
from restore.imaging.priors.freezing import freeze
from restore.imaging.priors.unet import UNet

_PACKAGE = Path(__file__).parents[2]
FOLDER = _PACKAGE / "models" if (_PACKAGE / "models").is_dir() else _PACKAGE.parent / "models"

Network = Cascade | SeparateCascade | UNet


def network_for(weights: dict[str, torch.Tensor]) -> Network:
    """The network, of any layout, that holds these weights."""
    # Building the layers draws first weights, which must not move the user's random generator.
    with torch.random.fork_rng(devices=[]), torch.inference_mode(False), torch.device("cpu"):
        if "log_weight" in weights:
            network: Network = UNet(weights["ends.head.weight"].shape[1])
        elif "maps.weight" in weights:
            networks = sum(name.endswith("head.weight") for name in weights)
            network = Cascade(design_with(len(weights["keep"]), networks))
        else:
            network = SeparateCascade(len(weights["stages.0.tail.weight"]) // 4)
        network.load_state_dict(weights)
    return network


def load_network(path: str | PathLike[str]) -> Network:
    """The network in a file from `scripts.train`, which serves as a `prior`."""
    try:
        return network_for(load_file(path))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or 'there is no such file'}") from None
    except (SafetensorError, KeyError, RuntimeError):
        raise InputError(f"{path} holds no weights of ours: give a file that scripts.train wrote") from None


@cache
def shipped_cascade(kind: str, device: torch.device) -> Network:
    """The specialist that the `learned` prior has for a kind of picture."""
    return freeze(load_network(FOLDER / f"specialist-{kind}.safetensors"), device)
