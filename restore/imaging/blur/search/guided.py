"""One round of the guided search: a network tells the edges, and each kernel is fitted to them."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.fft import irfft2, rfft2
from torch.nn import functional

from restore.imaging.blur.fitting import NormalEquations
from restore.imaging.blur.search.edge_network import EdgeNetwork
from restore.imaging.blur.search.regions import clear_of
from restore.imaging.blur.search.stacks import likeness, normalised
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.fourier import fast_size, frequencies, laplacian, power, transfer
from restore.imaging.operators.total_variation import gradients, gradients_adjoint
from restore.imaging.operators.windows import box_mean

_STIFFNESS, _FLATNESS, _COUPLINGS = 0.006, 0.003, (0.015, 0.06, 0.3, 1.5)
_FIT_STEPS, _FLOOR = 5, 0.01


class Step(NamedTuple):
    """Better `kernels`, the log `odds` that those given were right, the scene's gradients, and the
    `equations` to which the kernels were fitted."""

    kernels: Tensor
    odds: Tensor
    edges: Tensor
    equations: NormalEquations


def _detail(image: Tensor) -> Tensor:
    """Fine detail, compressed so that that of shadows shows too."""
    detail = image - box_mean(image, 1, "replicate")
    return detail * (detail.abs() + 0.01).rsqrt() * 4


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
        self.known = blur.embed(1 - holes.clamp(0, 1))
        self.extended, clear = blur.extend(self.grey), clear_of(self.grey, None, side // 6, holes)
        self.inside = blur.crop(self.known * (gradients(self.known).abs() < 0.5)) * clear
        self.slopes = blur.crop(gradients(self.extended))
        self.roughness = laplacian(blur.canvas, layers)

    def _scenes(self, spectrum: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Wiener's estimates from the stored values and in light, and one with few gradients (ℓ0)."""
        size, passed, mirrored = self.blur.canvas, power(spectrum), spectrum.conj().resolve_conj()
        wiener, seen = mirrored * (1 / (passed + _STIFFNESS * self.roughness)), self.extended
        data = rfft2(seen)
        flat = data * wiener
        for place, coupling in enumerate(_COUPLINGS):
            if place < 3:
                seen = seen.lerp(irfft2(flat * spectrum, s=size), 1.8).lerp(self.extended, self.known)
                data = rfft2(seen)
            if place == 0:
                flat = data * wiener
            field = gradients(irfft2(flat, s=size))
            field *= torch.addcmul(field[0].square(), field[1], field[1]).gt_(_FLATNESS / coupling)
            flat = torch.add(data * mirrored, rfft2(gradients_adjoint(field)), alpha=coupling)
            flat *= torch.add(passed, self.roughness, alpha=coupling).reciprocal_()
        light = irfft2(rfft2(seen.clamp_min(0).square()) * wiener, s=size)
        return irfft2(data * wiener, s=size), light * (light.abs() + 0.01).rsqrt(), irfft2(flat, s=size)

    def refine(self, kernels: Tensor, room: Tensor, caution: float = 1.0) -> Step:
        """One round for kernels (B, n, n), which stay within `room`.

        The penalties were learned on one small region. With more to go by, less `caution` is needed.
        """
        crop, size, grey = self.blur.crop, self.blur.canvas, self.grey
        spectrum = transfer(kernels, size)[:, None]
        scenes = self._scenes(spectrum)
        scene, lit, flat = map(crop, scenes)
        views = [2 * grey - 1, self.clipped, _detail(grey), _detail(scene)]
        views += [6 * (scene - grey), 4 * (lit - grey), 8 * (flat - grey)]
        maps, features = self.network(torch.stack(torch.broadcast_tensors(*views), -1))

        edges = crop(gradients(scenes[0])) * maps[0] + crop(gradients(scenes[2])) * (1 + maps[1])
        edges = edges + 0.05 * maps[2:4]
        weight = self.inside * (3 * torch.tanh(maps[4] / 3)).exp()
        chosen = rfft2(edges * (weight * 2 * maps[5].sigmoid()), s=size)
        lags = power(chosen).sum((0, 2))
        pull = (rfft2(self.slopes * weight, s=size) * chosen.conj()).sum((0, 2)) - lags * spectrum[:, 0]
        residual = rfft2(self.slopes * weight, s=size) - chosen * spectrum
        equations = NormalEquations.of(kernels, chosen, residual, size)
        fitted, free = self._fit(kernels, room, irfft2(pull, s=size), irfft2(lags, s=size), caution)
        fitted, shape = self.network.tidy(kernels, fitted, free, caution)
        fitted = normalised(fitted * (fitted > _FLOOR * fitted.amax((1, 2), keepdim=True)))
        steadiness = likeness(kernels, fitted.detach(), 0.7)
        return Step(fitted, self.network.judge(features, shape, steadiness), edges, equations)

    def _fit(
        self, kernels: Tensor, room: Tensor, pull: Tensor, lags: Tensor, caution: float
    ) -> tuple[Tensor, Tensor]:
        """Least squares about `kernels` by ADMM, with a circulant Hessian from tapered `lags`.

        It gives the non-negative iterate and the free one.
        """
        side = kernels.shape[-1]
        length = min(fast_size(side + 12), *lags.shape[1:])
        grid, energy = (length, length), lags[:, :1, :1] + 1e-9
        coupling, ridge, smoothness, sparsity = self.network.penalties.exp() * caution
        down, _ = frequencies(grid, kernels)
        lags = _corner(lags, length // 2, length).roll((-(length // 2),) * 2, (1, 2))
        hessian = rfft2(lags * (1 - 2 * down.abs()) * (1 - 2 * down.abs().T)).real.clamp_min(0) / energy
        fitted, room = (functional.pad(each, (0, length - side) * 2) for each in (kernels, room))
        target = rfft2(_corner(pull, side // 2, length)) / energy + hessian * rfft2(fitted)
        inverse = 1 / (hessian + coupling + ridge + smoothness * laplacian(grid, kernels))
        excess = torch.zeros_like(fitted)
        for _ in range(_FIT_STEPS):
            free = irfft2((target + coupling * rfft2(fitted - excess)) * inverse, s=grid) + excess
            fitted = (free - sparsity * free.amax((1, 2), keepdim=True)).clamp_min(0) * room
            excess = free - fitted
        return fitted[:, :side, :side], (free * room)[:, :side, :side]


def _corner(lags: Tensor, before: int, length: int) -> Tensor:
    """A square of `length` lags that starts `before` the origin."""
    return lags.roll((before, before), (1, 2))[:, :length, :length]
