"""Train the network that tells sharp from soft and streaked, on small generated photographs.

python -m scripts.train_look FOLDER look.safetensors
"""

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor
from torch.nn import functional

from restore.imaging.blur.verdict.look_network import CELL, LookNetwork
from restore.imaging.networks.precision import quickest_precision
from restore.training import camera
from scripts.training.descent import Descent, parser_for
from scripts.training.photographs import Photographer

_SIDE = 96
"""Of an example, in pixels."""
_PICTURE = 184
"""The side of the photographs from which the examples are cut."""
_BATCH = 20
"""Examples in a step."""
_FIRST = 300
"""The photographs that the training starts with. Each step adds one."""


def _edited(rng: np.random.Generator, grey: np.ndarray) -> np.ndarray:
    """(H, W) with more contrast, smoothed where calm, or sharpened. All make a blurred edge look crisp."""
    if rng.random() < 0.3:
        low, high = np.quantile(grey, [rng.uniform(0, 0.5) ** 2 * 2, 1 - rng.uniform(0, 0.5) ** 2])
        grey = ((grey - low) / max(high - low, 0.3)).clip(0, 1)
    if rng.random() < 0.25:
        detail = grey - ndimage.gaussian_filter(grey, rng.uniform(1, 3))
        grey = grey - detail * np.exp(-np.square(detail / camera.between(rng, 0.005, 0.03)))
    if rng.random() < 0.45:
        grey = grey + rng.uniform(0.3, 2.2) * (grey - ndimage.gaussian_filter(grey, rng.uniform(0.6, 1.6)))
    return camera.stored(rng, grey[..., None], rng.random() < 0.4)


def _photograph(rng: np.random.Generator, photographer: Photographer) -> Tensor:
    """Its grey values, and then the share of each look, as bytes (4, H, W)."""
    shot = photographer.take(rng, _PICTURE)
    planes = np.dstack([shot.seen.mean(2) / 255, shot.looks])
    if shot.looks[..., 0].max() < 0.1 and rng.random() < 0.2:  # A blur of twice the size, under fresh noise.
        planes = ndimage.zoom(planes[: _PICTURE // 2, : _PICTURE // 2], (2, 2, 1), order=1)
        planes[..., 0] += rng.normal(size=planes.shape[:2]) * camera.between(rng, 0.001, 0.02)
    if rng.random() < 0.6:
        planes[..., :1] = _edited(rng, planes[..., 0])
    return torch.from_numpy(np.rint(255 * planes.clip(0, 1)).astype(np.uint8)).permute(2, 0, 1)


def _example(rng: np.random.Generator, picture: Tensor) -> Tensor:
    top, left = (rng.integers(length - _SIDE + 1) for length in picture.shape[1:])
    part = picture[:, top : top + _SIDE, left : left + _SIDE].rot90(int(rng.integers(4)), (1, 2)) / 255
    part[0] *= np.exp(rng.uniform(-0.3, 0.4))
    return part.flip([2] * int(rng.integers(2)))


def main(arguments: list[str] | None = None) -> None:
    options = parser_for(__doc__, steps=12000).parse_args(arguments)
    rng = np.random.default_rng(options.steps)
    torch.manual_seed(0)
    photographer = Photographer(options.folder)
    pool = [_photograph(rng, photographer) for _ in range(min(_FIRST, options.steps))]
    descent = Descent(network := LookNetwork(), options, 0.003)
    for _ in range(options.steps):
        pool.append(_photograph(rng, photographer))
        # The later of two draws, or the first photographs would serve far more often than the rest.
        chosen = rng.integers(len(pool), size=(2, _BATCH)).max(0)
        grey, shares = torch.stack([_example(rng, pool[at]) for at in chosen]).split([1, 3], 1)
        with quickest_precision():
            logits = network(grey)
        descent.step(functional.cross_entropy(logits, functional.avg_pool2d(shares, CELL)))


if __name__ == "__main__":
    main()
