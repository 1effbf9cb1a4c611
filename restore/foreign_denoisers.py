"""A published denoiser from its weights, through the optional spandrel."""

from os import PathLike
from pathlib import Path
from typing import Any

import torch
from safetensors.torch import load_file
from torch import Tensor, nn
from torch.nn import functional

from restore.errors import InputError, UnsuitedError
from restore.imaging.networks.weights import building

_REACH = 96
"""In pixels. The deep networks see further, but what lies beyond hardly counts. Set by hand."""


class Blind(nn.Module):
    """A network that judges the noise itself, for pictures of any size and any number of channels."""

    reach = _REACH

    def __init__(self, described: Any) -> None:
        super().__init__()
        self.network, self.name = described.model.eval().requires_grad_(False), described.architecture.name
        self.channels, self.sizes = described.output_channels, described.size_requirements

    def _run(self, picture: Tensor, *level: Any) -> Tensor:
        (count, channels, *sides), own = picture.shape, self.channels
        if len(sides) != 2:
            raise UnsuitedError(f"{self.name} knows only flat pictures: choose tv")
        shown = picture if channels == own else picture.flatten(0, 1)[:, None].expand(-1, own, -1, -1)
        right, below = self.sizes.get_padding(sides[1], sides[0])
        shown = functional.pad(shown, (0, right, 0, below), "replicate")
        maps = [torch.ones_like(shown[:, :1]) * each for each in level]
        weight = next(self.network.parameters())
        clean = self.network(torch.cat([shown, *maps], 1).to(weight.dtype))[..., : sides[0], : sides[1]]
        return clean if channels == own else clean.mean(1).unflatten(0, (count, channels))

    def forward(self, picture: Tensor) -> Tensor:
        return self._run(picture)


class Told(Blind):
    """One that takes the noise's level as a further channel, which spandrel's own call would fix."""

    def forward(self, picture: Tensor, sigma: float | Tensor) -> Tensor:  # type: ignore[override]
        return self._run(picture, sigma)


def load_denoiser(path: str | PathLike[str]) -> Blind:
    """No code in the file is run."""
    try:
        import spandrel
    except ImportError:
        raise InputError(
            f"{path} holds no weights of ours, and another denoiser needs the optional extra "
            "restore-deblur[denoisers]: run `pip install spandrel`"
        ) from None
    try:
        is_safe = Path(path).suffix == ".safetensors"
        weights = load_file(path) if is_safe else torch.load(path, map_location="cpu", weights_only=True)
        with building():
            described = spandrel.ModelLoader().load_from_state_dict(spandrel.canonicalize_state_dict(weights))
    except Exception as error:  # The unpickler and each architecture have exceptions of their own.
        raise InputError(
            f"{path} holds no weights of ours, nor plain ones that spandrel knows ({type(error).__name__}): "
            "give a file from `restore train`, or a denoiser such as DRUNet"
        ) from None
    is_denoiser = isinstance(described, spandrel.ImageModelDescriptor) and described.scale == 1
    if not is_denoiser or described.input_channels != described.output_channels:
        raise InputError(f"{path} holds a {described.architecture.name} that is no denoiser: give one")
    takes_level = described.architecture.id == "DRUNet" or getattr(described.model, "mode", "") == "FDnCNN"
    return (Told if takes_level else Blind)(described)
