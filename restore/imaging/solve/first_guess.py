"""First guesses at the scene: a Wiener estimate, whose edges a few long `tv` steps may steepen."""

from typing import NamedTuple

import torch
from torch import Tensor

from restore.imaging.operators.channels import pixels_of
from restore.imaging.operators.fourier import laplacian
from restore.imaging.operators.total_variation import TotalVariation
from restore.imaging.solve.data_term import DataTerm
from restore.imaging.solve.noise_laws import Law


class Stride(NamedTuple):
    """One step of `length`, scaled by 1/(|K̂|² + stiffness·weight/smoothing·|∇̂|²).

    First the unseen margin of the picture moves `reach` times the way to the blurred guess. The margin is
    the slowest part to settle, so it pays to overshoot.
    """

    weight: Law
    smoothing: float
    stiffness: float
    length: float
    momentum: float
    reach: float = 1.0


class Refit(NamedTuple):
    """A second Wiener estimate, once the margin has moved as in a `Stride`."""

    wiener: Law
    reach: float


class Recipe(NamedTuple):
    """`wiener` is the weight on ‖∇x‖² in the first estimate. Any `refit` comes before the strides."""

    wiener: Law
    strides: tuple[Stride, ...]
    refit: Refit | None = None


QUICK = Recipe(
    Law(0.276, 0.82),
    (
        Stride(Law(0.000609, 1.37), 0.0437, 0.669, 1.13, 0, 5.06),
        Stride(Law(0.000724, 1.31), 0.0319, 0.796, 5.31, 0.237, 0.81),
        Stride(Law(0.00197, 1), 0.00578, 1.76, 12.1, 0.327, 2),
    ),
    Refit(Law(0.0354, 0.611), 1.18),
)
"""For `tv` and `wavelet`. Both recipes are what `scripts.fit_first_guess` printed."""
CLOSE = Recipe(
    Law(0.215, 0.0461),
    (
        Stride(Law(0.00641, 0.381), 0.0529, 2.2, 4.41, 0, 1.06),
        Stride(Law(0.00231, 0.841), 0.0614, 0.641, 1.8, 0.211, 1.04),
        Stride(Law(0.00103, 1.17), 0.044, 0.961, 4.12, 0.74, 1.28),
        Stride(Law(0.000741, 1.52), 0.0221, 0.401, 1.59, 0.226, 0.881),
    ),
)
"""What a legacy cascade sees first.

A step of `tv` moves an edge by about its smoothing ε, so these steps take an ε several times the prior's own.
"""


def first_guess(data: DataTerm, level: Tensor, recipe: Recipe) -> Tensor:
    """The half-spectrum of the guess, for a noise `level` (B,). It meets the data term's own halfway."""
    blur, level = data.blur, level.view(-1, 1, 1, 1)
    roughness, thinness = laplacian(blur.canvas, level), data.passed.view(-1, 1, 1, 1) ** 0.45
    # Kᵀ of the picture with its margin filled in, first by a ramp.
    filled = torch.fft.rfft2(blur.extend(data.image)).mul_(data.back)

    def estimate(wiener: Law) -> Tensor:
        return filled * torch.addcmul(data.power, wiener(level), roughness).reciprocal_()

    def move_toward(goal: Tensor, reach: float) -> None:
        torch.view_as_real(filled).lerp_(torch.view_as_real(goal), reach)  # Complex lerp is not vectorised.

    def refill(reach: float) -> None:
        if data.has_excess:
            move_toward(data.excess(guess).add_(data.target), reach)

    guess = estimate(recipe.wiener)
    if recipe.refit:
        refill(recipe.refit.reach)
        guess = estimate(recipe.refit.wiener)
    prior, strips, move = TotalVariation(level, 1.0), data.strips(level.new_ones(1)), None
    # Strips hold their part of `filled` in pixels.
    bands = [level.new_zeros(())] * len(strips)
    for stride in recipe.strides:
        weight, prior.smoothing = stride.weight(level) * thinness, stride.smoothing
        x = pixels_of(guess, blur.canvas)
        if strips:
            move_toward(data.target, stride.reach)
            bands = [band.lerp(one.excess(x), stride.reach) for one, band in zip(strips, bands, strict=True)]
        else:
            refill(stride.reach)
        term = prior(x).mul_(weight)
        for strip, band in zip(strips, bands, strict=True):
            strip.subtract(band, term)
        slope = torch.fft.rfft2(term).addcmul_(data.power, guess).sub_(filled)
        scale = torch.addcmul(data.power, weight, roughness, value=stride.stiffness / stride.smoothing)
        slope.mul_(scale.reciprocal_().mul_(stride.length))
        move = slope if move is None else slope.add_(move, alpha=stride.momentum)
        guess.sub_(move)
    return guess
