"""A camera's motion as one smooth curve in time."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.blur.fields.roll.motion import Motion, Poses
from restore.imaging.blur.fields.roll.path import Path, cubic

_POINTS, _NEIGHBOURS = 400, 1.5
_PIXELS_A_WAVE, _FEWEST_WAVES, _MOST_WAVES = 3.0, 6, 24
_HASTE = 10.0
_PIXEL, _SHARP = 0.17, 0.45
"""The least variance of a Gaussian on pixels, and the most of a sharp photograph, which is left as it is."""


def _basis(count: int, waves: int, like: Tensor) -> Tensor:
    """(count, waves) of mean 0 over the exposure: an even move, and then ever faster waves."""
    time = (torch.arange(count).to(like)[:, None] + 0.5) / count
    basis = torch.cat([2 * time - 1, (math.pi * time * torch.arange(1, waves).to(like)).sin()], 1)
    return basis - basis.mean(0)


def _efforts(waves: int, like: Tensor) -> Tensor:
    """What the square of each wave costs a hand, in speed and in acceleration."""
    orders = torch.arange(waves).to(like)
    return _HASTE * orders.clamp_min(1).square() + orders**4


def _waves(length: float) -> int:
    return min(max(round(length / _PIXELS_A_WAVE), _FEWEST_WAVES), _MOST_WAVES)


def _in_order(points: Tensor, masses: Tensor) -> Tensor:
    """The order of points along the curve that they lie on, by the Fiedler vector of their graph."""
    apart = torch.cdist(points, points) / _NEIGHBOURS
    links = ((-apart.square() / 2).exp() + 1e-3 * (-apart).exp()) * (masses * masses[:, None]).sqrt()
    root = links.sum(1).rsqrt()
    return (torch.linalg.eigh(root * links * root[:, None]).eigenvectors[:, -2] * root).argsort()


@dataclass(frozen=True)
class Track(Motion):
    """With one row of weights it is an even move, from minus that pose to that pose."""

    variance: float = 0.4

    @classmethod
    def along(cls, path: Path) -> Self:
        """The curve through the strongest poses of a path, which lingers where they are heavy."""
        masses, places = path.poses.flatten().double().topk(min(_POINTS, int(path.poses.count_nonzero())))
        points = masses.new_tensor(np.stack(np.unravel_index(places.cpu().numpy(), path.poses.shape), 1))
        order = _in_order(points, masses) if len(masses) > 1 else places * 0
        points, masses = points[order], masses[order] / masses.sum()
        waves = _waves(float((points.amax(0) - points.amin(0)).norm()))
        poses = points[torch.searchsorted(masses.cumsum(0), (torch.arange(2048).to(masses) + 0.5) / 2048)]
        basis = _basis(len(poses), waves, poses)
        system = basis.T @ basis / len(poses) + 1e-5 * _efforts(waves, poses).diag()
        weights = torch.linalg.solve(system, basis.T @ poses / len(poses))
        return cls(weights.to(path.poses), path.factor, path.radius)

    @property
    def is_straight(self) -> bool:
        return len(self.weights) == 1

    def supple(self) -> Self:
        """The same curve, with as many waves to bend by as its length calls for."""
        more = max(_waves(self.length) - len(self.weights), 0)
        return replace(self, weights=functional.pad(self.weights, (0, 0, 0, more)))

    def poses(self) -> Poses:
        pace = float(
            (_basis(64, len(self.weights), self.weights) @ self.weights).diff(dim=0).norm(dim=1).max()
        )
        basis = _basis(min(max(int(80 * pace), 16), 320), len(self.weights), self.weights)
        return Poses(basis @ self.weights, basis, basis.new_full((len(basis),), 1 / len(basis)))

    def efforts(self) -> Tensor:
        return _efforts(len(self.weights), self.weights)[:, None].expand(-1, 3)

    def _spread(self, apart: Tensor) -> Tensor:
        return cubic(apart) if self.variance < _PIXEL else (apart.square() / (-2 * self.variance)).softmax(-1)

    def finished(self) -> Self:
        return replace(self.at_scale(1), variance=max(self.variance - _SHARP, 0))
