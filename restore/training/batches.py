"""From the arrays that a simulator makes, in any process, to a model on the device that trains."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from restore.imaging.operators.base import Operator
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.sampling import Crop
from restore.imaging.solve.likelihood import Gaussian
from restore.imaging.solve.model import Model
from restore.training import inverse


@dataclass(frozen=True)
class Raw:
    """`shots` holds each field of the `Shot`s, stacked. `sampling` follows the crop to the `frame`."""

    kind: str
    shots: dict[str, np.ndarray]
    frame: tuple[int, int]
    sampling: Any


@dataclass(frozen=True)
class Batch:
    """The `truth` is what `frame` takes from a perfect scene, cut off at `ceiling`."""

    model: Model
    frame: Operator
    truth: Tensor
    ceiling: Tensor
    saturation: Tensor

    @classmethod
    def of(cls, raw: Raw, device: torch.device) -> "Batch":
        shots = {name: torch.from_numpy(values).to(device) for name, values in raw.shots.items()}
        ceiling, exponent, mismatch = (shots[name] for name in ("ceiling", "exponent", "mismatch"))
        crop = Crop(canvas := shots["truth"].shape[2:], raw.frame)
        if raw.kind in inverse.KINDS:
            sampling = torch.from_numpy(raw.sampling).to(device)
            model, truth = inverse.posed(raw.kind, sampling, crop(shots["truth"]), shots["noise"])
            return cls(model, Crop(raw.frame, raw.frame), truth, ceiling, shots["saturation"])
        sample = crop if raw.sampling is None else raw.sampling @ crop
        blur = Convolution([[1.0]], canvas, "periodic", device=device)
        blur.kernel, data = shots["kernel"][:, None], sample(shots["data"])
        likelihood = Gaussian(
            sigma=shots["noise"],
            exponent=exponent if (raw.shots["exponent"] != 1).any() else None,
            clipped=(data >= ceiling).float() if (raw.shots["data"] >= raw.shots["ceiling"]).any() else None,
            mismatch=mismatch if raw.shots["mismatch"].any() else None,
        )
        model = Model(sample @ blur, likelihood, data, torch.zeros_like(ceiling))
        return cls(model, crop, crop(shots["truth"]), ceiling, shots["saturation"])
