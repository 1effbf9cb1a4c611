"""Batches under operators that are no cameras: samples of the spectrum, and projections."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.operators.layout import ROOMY
from restore.imaging.priors.sparse import warm_scene
from restore.imaging.solve.model import Model
from restore.imaging.solve.operator_model import OperatorModel

Map = Callable[[Tensor], Tensor]
KINDS = "fourier", "projections"


def pattern(rng: np.random.Generator, kind: str, side: int) -> np.ndarray:
    """The frequencies that are sampled, as whole lines or scattered; or the angles of the projections."""
    if kind == "projections":
        return np.linspace(
            0, np.pi * rng.choice([1, rng.uniform(0.5, 0.9)]), rng.integers(12, 40), endpoint=False
        )
    cycles = abs(np.fft.fftfreq(side))
    far = np.hypot(cycles[:, None], cycles) if rng.random() < 0.5 else cycles[None]
    chance = rng.uniform(0.1, 0.4) * (0.25 / (far + 0.01)) ** rng.choice([0, 1])
    return np.broadcast_to((rng.random(far.shape) < chance) | (far < 0.04), (side, side)).copy()


def fourier(sampled: Tensor) -> tuple[Map, Map]:
    """With the real and the imaginary parts as channels."""

    def apply(scene: Tensor) -> Tensor:
        spectrum = torch.fft.fft2(scene, norm="ortho") * sampled
        return torch.cat([spectrum.real, spectrum.imag], 1)

    return apply, lambda data: torch.fft.ifft2(torch.complex(*data.chunk(2, 1)) * sampled, norm="ortho").real


def projections(angles: Tensor, like: Tensor) -> tuple[Map, Map]:
    """Parallel rays through scenes `like` this one, scaled to a norm near 1."""
    side, cos, sin = like.shape[-1], angles.cos().to(like), angles.sin().to(like)
    turns, reach = torch.stack([cos, -sin, 0 * cos, sin, cos, 0 * cos], 1).view(-1, 2, 3), round(1.42 * side)
    rays = functional.affine_grid(reach / side * turns, [len(turns), 1, reach, reach], False)
    rays = rays.view(1, -1, reach, 2).expand(len(like), -1, -1, -1)

    def apply(scene: Tensor) -> Tensor:
        sums = functional.grid_sample(scene, rays, align_corners=False).sum(-1)
        return sums.unflatten(2, (len(turns), reach)) / (side * len(turns)) ** 0.5

    pull = torch.func.vjp(apply, like)[1]
    return apply, lambda data: pull(data)[0]


def posed(kind: str, sampling: Tensor, truth: Tensor, noise: Tensor) -> tuple[Model, Tensor]:
    """The model that `restore.reconstruct` would make, and the truth in its units."""
    apply, adjoint = fourier(sampling) if kind == "fourier" else projections(sampling, truth)
    with torch.no_grad():
        data = apply(truth)
        data = data + noise * torch.randn_like(data) * (data != 0)
        found = OperatorModel(data, apply, adjoint, truth.shape, noise.flatten(), ROOMY, False, False, None)
        return replace(found.model, guess=warm_scene(found.model)), (truth - found.origin) / found.unit
