"""Weight files: ours of any release, and other people's denoisers."""

from os import PathLike
from pathlib import Path
from typing import Any

from safetensors import SafetensorError
from safetensors.torch import load_file

from restore.errors import InputError, UsageError
from restore.files.atomic import write_atomically
from restore.foreign_denoisers import load_denoiser
from restore.imaging.priors.unrolled.files import encoded, stated_architecture
from restore.imaging.priors.unrolled.network import Network
from restore.imaging.priors.unrolled.weights import unrolled_from
from restore.legacy import network_for
from restore.options import names_weights


class _NotOursError(InputError):
    pass


def load_network(path: str | PathLike[str]) -> Any:
    """The network in a weight file of any release, which serves as a `prior`."""
    try:
        architecture, weights = stated_architecture(path), load_file(path)
        if not all(each.isfinite().all() for each in weights.values()):
            raise InputError(f"{path} holds weights that are NaN or infinite: train them again")
        return network_for(weights) if architecture is None else unrolled_from(architecture, weights)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or 'there is no such file'}") from None
    except InputError:
        raise
    except (SafetensorError, KeyError, RuntimeError, TypeError, ValueError):
        raise _NotOursError(
            f"{path} holds no weights of ours: give a file that `restore train` wrote"
        ) from None


def save_network(network: Any, path: str | PathLike[str], *, overwrite: bool = True) -> None:
    """Write a network that `load_network` gave, after training it, in half precision."""
    if not isinstance(network, Network):
        raise UsageError(f"a {type(network).__name__} is no unrolled network: save one from load_network")
    write_atomically(Path(path), encoded(network), overwrite=overwrite)


def loaded(prior: Any) -> Any:
    """The network in a file that a prior names, frozen, and any other prior as it is."""
    if not names_weights(prior):
        return prior
    try:
        network = load_network(prior).requires_grad_(False).eval()
    except _NotOursError:
        network = load_denoiser(prior)
    network.name = Path(prior).name
    return network
