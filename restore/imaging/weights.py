"""Load the trained networks, whose weights lie inside the package in a wheel and beside it in a checkout."""

from functools import cache
from pathlib import Path

import torch
from safetensors.torch import load_file

from restore.imaging.network import NAMES, Network

_PACKAGE = Path(__file__).parent.parent
FOLDER = _PACKAGE / "models" if (_PACKAGE / "models").is_dir() else _PACKAGE.parent / "models"


@cache
def shipped_network(channels: int, device: torch.device) -> Network:
    """The network for pictures of so many channels, in float32 and frozen: colour for three, else grey."""
    # Building the layers draws first weights, which must not move the user's random generator.
    with torch.random.fork_rng(devices=[]), torch.inference_mode(False):
        network = Network(3 if channels == 3 else 1)
        network.load_state_dict(load_file(FOLDER / f"{NAMES[network.channels]}.safetensors"))
        network.to(device, torch.float32, memory_format=torch.channels_last)  # type: ignore[call-overload]
    return network.requires_grad_(False)
