"""The unrolled prior from its weights."""

from functools import cache
from typing import cast

import torch
from safetensors.torch import load_file

from restore.imaging.networks.freezing import freeze
from restore.imaging.networks.weights import FOLDER, building
from restore.imaging.priors.unrolled.files import stated_architecture
from restore.imaging.priors.unrolled.network import Architecture
from restore.imaging.priors.unrolled.prior import Unrolled


def unrolled_from(architecture: Architecture, weights: dict[str, torch.Tensor]) -> Unrolled:
    with building():
        (network := Unrolled(architecture)).load_state_dict(weights)
    return network


@cache
def shipped_unrolled(channels: int, device: torch.device) -> Unrolled:
    """Three channels go jointly, and any other number one by one."""
    path = FOLDER / f"unrolled-{'colour' if channels == 3 else 'grey'}.safetensors"
    return freeze(unrolled_from(cast(Architecture, stated_architecture(path)), load_file(path)), device)
