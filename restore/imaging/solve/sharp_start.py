"""A closer start under one convolution: Wiener's estimate, whose edges a few long steps of `tv` steepen."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.fft import irfft2, rfft2

from restore.imaging.camera.noise_laws import BANDWIDTH_POWER, Law
from restore.imaging.operators.base import REGULAR
from restore.imaging.operators.total_variation import TotalVariation
from restore.imaging.solve.model import Model


class Step(NamedTuple):
    """A step of `length` on total variation, scaled by 1/(|K̂|² + stiffness·weight/smoothing·|∇̂|²).

    First the picture's unseen margin moves `reach` times the way to the blurred estimate. The margin is the
    slowest part to settle, so it pays to overshoot. A step moves an edge by about its `smoothing`.
    """

    weight: Law
    smoothing: float
    stiffness: float
    length: float
    momentum: float
    reach: float


class Recipe(NamedTuple):
    """Wiener estimates with these weights on ‖∇x‖², between which the margin moves by `reach`; then steps."""

    wieners: tuple[Law, ...]
    reach: float
    steps: tuple[Step, ...]


RECIPE = Recipe(
    (Law(0.276, 0.82), Law(0.0354, 0.611)),
    1.18,
    (
        Step(Law(0.000609, 1.37), 0.0437, 0.669, 1.13, 0, 5.06),
        Step(Law(0.000724, 1.31), 0.0319, 0.796, 5.31, 0.237, 0.81),
        Step(Law(0.00197, 1), 0.00578, 1.76, 12.1, 0.327, 2),
    ),
)
"""For a contrast of 1. `python -m scripts.fit_sharp_start FOLDER` refits it."""


def sharp_start(model: Model, recipe: Recipe | None = None) -> Tensor | None:
    """Its half-spectrum. None unless the data are a flat picture under one convolution, with few holes."""
    operator, sigma = model.operator, model.likelihood.sigma
    is_regular = operator.inner_iterations == REGULAR and operator.stride == 1 and len(operator.domain) == 2
    if not is_regular or model.blurred is None or model.blurred[1].shape[1] != model.data.shape[1]:
        return None
    (blur, picture), (wieners, reach, steps) = model.blurred, recipe or RECIPE
    completed, outside = blur.extend(picture), 1 - blur.embed(torch.ones_like(picture[:1, :1]))
    back = rfft2(completed).mul_(blur.mirrored)

    def move_margin(reach: float) -> None:
        nonlocal completed, back
        if blur.canvas != blur.frame:
            completed = completed.addcmul(
                irfft2(scene * blur.transfer, blur.canvas).sub_(completed), outside, value=reach
            )
            back = rfft2(completed).mul_(blur.mirrored)

    for number, wiener in enumerate(wieners):
        if number:
            move_margin(reach)
        scene = back * torch.addcmul(blur.power, wiener(sigma), model.laplacian).reciprocal_()
    variation, move = TotalVariation(sigma, 1.0), None
    for step in steps:
        move_margin(step.reach)
        weight, variation.smoothing = step.weight(sigma) * model.bandwidth**BANDWIDTH_POWER, step.smoothing
        slope = (
            rfft2(variation(irfft2(scene, blur.canvas)).mul_(weight)).addcmul_(blur.power, scene).sub_(back)
        )
        scale = torch.addcmul(blur.power, weight, model.laplacian, value=step.stiffness / step.smoothing)
        slope.mul_(scale.div_(step.length).reciprocal_())
        move = slope if move is None else slope.add_(move, alpha=step.momentum)
        scene = scene - move
    return scene
