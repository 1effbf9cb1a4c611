"""One round of the guided search: a network tells the edges, and each kernel is fitted to them.

The network was trained on what this file computes, so a change to any number here calls for a new training.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.fft import rfft2

from restore.imaging.blur.fitting import NormalEquations, Penalties
from restore.imaging.blur.latent import Blurred, few_gradients, half_quadratic
from restore.imaging.blur.search.edge_network import EdgeNetwork
from restore.imaging.blur.search.regions import clear_of
from restore.imaging.blur.search.stacks import likeness, normalised
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.fourier import transfer
from restore.imaging.operators.total_variation import gradients
from restore.imaging.operators.windows import box_mean

_SMOOTHNESS = 0.006
"""The Wiener filter's weight on squared gradients, for values from 0 to 1. Set by hand."""
_SPARSITY = 0.003
"""The weight of the ℓ0 penalty, for those values. Set by hand."""
_COUPLINGS = 0.015, 0.06, 0.3, 1.5
"""Those of the splitting's steps. Set by hand."""
_RELAXATION = 1.8
"""The margin's guesses move so many times as far as the scene predicts. Set by hand."""
_FIT_STEPS = 5
"""Steps of ADMM in a round. Set by hand."""
_FLOOR = 0.01
"""A fitted kernel is cut under this share of its peak. Set by hand."""


class Step(NamedTuple):
    """Better `kernels`, and the log `odds` that those given were right.

    The kernels were fitted to the `equations` of the scene's gradients, its `edges`.
    """

    kernels: Tensor
    odds: Tensor
    edges: Tensor
    equations: NormalEquations


def _detail(image: Tensor) -> Tensor:
    """Fine detail, compressed so that that of shadows shows too."""
    return 4 * _signed_root(image - box_mean(image, 1, "replicate"))


def _signed_root(values: Tensor) -> Tensor:
    return values * (values.abs() + 0.01).rsqrt()


class Guided:
    """Layers (3, B, R, H, W) of R regions, for B kernels in a window of `side`; with B = 1, for any number.

    The layers are grey values from 0 to 1, the share that is clipped, and the share that is missing.
    """

    def __init__(self, network: EdgeNetwork, layers: Tensor, side: int) -> None:
        # The network halves a picture twice.
        layers = layers[..., : layers.shape[-2] // 4 * 4, : layers.shape[-1] // 4 * 4]
        self.network, (self.grey, self.clipped, holes) = network, layers
        frame = layers.shape[-2], layers.shape[-1]
        self.blur = blur = Convolution([[1.0]], frame, margin=side, step=4, device=layers.device)
        self.blurred = Blurred.of(blur.extend(self.grey), known := blur.embed(1 - holes.clamp(0, 1)))
        self.slopes = blur.crop(gradients(self.blurred.data))
        clear = clear_of(self.grey, None, side // 6, holes)
        self.inside = blur.crop(known * (gradients(known).abs() < 0.5)) * clear

    def _scenes(self, otf: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Wiener's estimates from the stored values and in light, and one with few gradients (ℓ0)."""
        wiener, split = self.blurred.wiener(otf, _SMOOTHNESS), few_gradients(self.blurred, _SPARSITY)
        blurred = self.blurred.refilled(self.blurred.spectrum * wiener * otf, _RELAXATION)
        flat = blurred.spectrum * wiener
        for coupling in _COUPLINGS[:2]:
            flat = half_quadratic(blurred, otf, flat, split, [coupling])
            blurred = blurred.refilled(flat * otf, _RELAXATION)
        flat = half_quadratic(blurred, otf, flat, split, _COUPLINGS[2:])
        light = blurred.image(rfft2(blurred.values.clamp_min(0).square()) * wiener)
        return blurred.image(blurred.spectrum * wiener), _signed_root(light), blurred.image(flat)

    def refine(self, kernels: Tensor, support: Tensor, caution: float = 1.0) -> Step:
        """One round for kernels (B, n, n), which stay within the `support`.

        `caution` scales the penalties. They were learned on one small region, and large ones need less.
        """
        crop, size, grey = self.blur.crop, self.blur.canvas, self.grey
        otf = transfer(kernels, size)[:, None]
        scenes = self._scenes(otf)
        scene, lit, flat = map(crop, scenes)
        views = [2 * grey - 1, self.clipped, _detail(grey), _detail(scene)]
        views += [6 * (scene - grey), 4 * (lit - grey), 8 * (flat - grey)]
        maps, features = self.network(torch.stack(torch.broadcast_tensors(*views), -1))

        edges = crop(gradients(scenes[0])) * maps[0] + crop(gradients(scenes[2])) * (1 + maps[1])
        edges = edges + 0.05 * maps[2:4]
        weight = self.inside * (3 * torch.tanh(maps[4] / 3)).exp()
        chosen = rfft2(edges * (weight * 2 * maps[5].sigmoid()), s=size)
        residual = rfft2(self.slopes * weight, s=size) - chosen * otf
        equations = NormalEquations.of(kernels, chosen, residual, size)
        penalties = Penalties(*self.network.penalties.exp() * caution)
        fitted, free = equations.fit(kernels, support, penalties, _FIT_STEPS)
        fitted, shape = self.network.tidy(kernels, fitted, free, caution)
        fitted = normalised(fitted * (fitted > _FLOOR * fitted.amax((1, 2), keepdim=True)))
        steadiness = likeness(kernels, fitted.detach(), 0.7)
        return Step(fitted, self.network.judge(features, shape, steadiness), edges, equations)
