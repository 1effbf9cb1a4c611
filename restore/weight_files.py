"""`restore.load_network`: a weight file of any release, as a prior."""

from os import PathLike
from typing import Any

from safetensors import SafetensorError
from safetensors.torch import load_file

from restore.errors import InputError
from restore.imaging.priors.unrolled.files import stated_architecture
from restore.imaging.priors.unrolled.weights import unrolled_from
from restore.legacy import network_for


def load_network(path: str | PathLike[str]) -> Any:
    """The network in a weight file of any release, which serves as a `prior`."""
    try:
        architecture, weights = stated_architecture(path), load_file(path)
        return network_for(weights) if architecture is None else unrolled_from(architecture, weights)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or 'there is no such file'}") from None
    except InputError:
        raise
    except (SafetensorError, KeyError, RuntimeError, TypeError, ValueError):
        raise InputError(
            f"{path} holds no weights of ours: give a file that a training script wrote"
        ) from None
