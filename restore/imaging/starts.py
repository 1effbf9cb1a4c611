"""First guesses at the scene: a Wiener estimate, whose edges a few long `tv` steps may steepen."""

from typing import NamedTuple

import torch
from torch import Tensor

from restore.imaging.fidelity import Fidelity
from restore.imaging.kernels import laplacian
from restore.imaging.laws import Law
from restore.imaging.sparse_priors import TotalVariation


class Stride(NamedTuple):
    """One step of `length`, scaled by 1/(|K̂|² + stiffness·weight/smoothing·|∇̂|²)."""

    weight: Law
    smoothing: float
    stiffness: float
    length: float
    momentum: float


class Recipe(NamedTuple):
    """`wiener` is the weight on ‖∇x‖² in the estimate that the strides begin from."""

    wiener: Law
    strides: tuple[Stride, ...]


SMOOTH = Recipe(Law(2.5, 0.8), ())
"""For `tv` and `wavelet`. A smooth start leaves no ripples for the iterations to remove."""
CLOSE = Recipe(
    Law(0.2, 0.09),
    (
        Stride(Law(0.00707, 0.38), 0.049, 2.39, 5.62, 0),
        Stride(Law(0.00249, 0.92), 0.063, 0.55, 1.95, 0.19),
        Stride(Law(0.00098, 1.23), 0.041, 1.08, 4.28, 0.78),
        Stride(Law(0.00071, 1.52), 0.022, 0.4, 1.57, 0.28),
    ),
)
"""What the learned prior sees first, fitted to validation photographs at noise from 0.1% to 30%.

A step of `tv` moves an edge by about its smoothing ε, so these steps take an ε several times the prior's own.
"""


def first_guess(data: Fidelity, level: Tensor, recipe: Recipe) -> Tensor:
    """The half-spectrum of the guess, for a noise `level` (B,)."""
    blur, level = data.blur, level.view(-1, 1, 1, 1)
    roughness, thinness = laplacian(blur.canvas, level), data.passed.view(-1, 1, 1, 1) ** 0.45
    guess = torch.fft.rfft2(blur.extend(data.image)).mul_(data.back)
    guess.mul_(torch.addcmul(data.power, recipe.wiener(level), roughness).reciprocal_())
    prior, strips, move = TotalVariation(level, 1.0), data.strips(level.new_ones(1)), None
    for stride in recipe.strides:
        weight, prior.smoothing = stride.weight(level) * thinness, stride.smoothing
        x = torch.fft.irfft2(guess, s=blur.canvas)
        bands = [strip.excess(x) for strip in strips]
        term = prior(x).mul_(weight)
        for strip, band in zip(strips, bands, strict=True):
            strip.subtract(band, term)
        slope = torch.fft.rfft2(term).addcmul_(data.power, guess).sub_(data.target)
        if data.has_excess and not strips:
            slope.sub_(data.excess(guess))
        scale = torch.addcmul(data.power, weight, roughness, value=stride.stiffness / stride.smoothing)
        slope.mul_(scale.reciprocal_().mul_(stride.length))
        move = slope if move is None else slope.add_(move, alpha=stride.momentum)
        guess.sub_(move)
    return guess
