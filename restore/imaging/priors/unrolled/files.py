"""Weight files of format 3, whose metadata state the architecture."""

import json
from dataclasses import asdict
from os import PathLike

from safetensors import safe_open
from safetensors.torch import save

from restore.errors import InputError
from restore.imaging.priors.unrolled.network import Architecture, Network

FORMAT = 3


def encoded(network: Network) -> bytes:
    """In half precision."""
    weights = {name: value.detach().cpu().half().contiguous() for name, value in network.state_dict().items()}
    return save(weights, {"restore": json.dumps({"format": FORMAT} | asdict(network.architecture))})


def stated_architecture(path: str | PathLike[str]) -> Architecture | None:
    """None for the earlier formats, whose layout is told from their tensors."""
    with safe_open(path, "pt") as file:
        metadata = file.metadata()
    if not metadata or "restore" not in metadata:
        return None
    stated = dict(json.loads(metadata["restore"]))
    if (version := stated.pop("format")) != FORMAT:
        raise InputError(f"{path} holds weights of format {version}, not {FORMAT}: upgrade restore")
    stated["inner"] = tuple(map(tuple, stated["inner"]))
    return Architecture(**stated)
