"""The model of observed pictures: a blur, then whatever sampled it."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from restore.imaging.camera.observation import Observation
from restore.imaging.estimation.start import first_estimate
from restore.imaging.operators.base import Operator
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.sampling import Crop, Decimation, Mask, Mosaic, enlarged
from restore.imaging.operators.shapes import Kernel
from restore.imaging.operators.varying import Varying, operator
from restore.imaging.priors.layers import CELL
from restore.imaging.solve.floor import floor_of, with_all_flux
from restore.imaging.solve.likelihood import Likelihood
from restore.imaging.solve.model import Model
from restore.imaging.solve.scaling import Layout, column_of, stacked_masks
from restore.options import Solving
from restore.psf.grid import KernelGrid

Blur = Kernel | list[Kernel] | KernelGrid
LAYOUT = Layout(margin=16, slack=24)
"""A network does worst at the edge of what it sees, so that edge lies in the margin. The slack is room for
the jump between opposite edges, which would ring into a picture of low noise."""


def blur_on_canvas(
    kernel: Blur, frame: tuple[int, ...], choices: Solving, layout: Layout, like: Tensor
) -> Convolution:
    """The blur of a batch, for scenes that are `choices.scale` times as large as the `frame`."""
    frame = tuple(choices.scale * length for length in frame)
    # On large sizes that 8 does not divide, MKL takes up to a third longer a pixel. A lattice of samples
    # must continue across the canvas's edge.
    step = math.lcm(8 if min(frame) > 240 else 2, choices.scale, math.isqrt(len(choices.mosaic or "1")))
    form = {"margin": layout.margin, "slack": layout.slack, "dtype": like.dtype, "device": like.device}
    kernels = kernel if isinstance(kernel, list) else [kernel]
    return Convolution.joined([operator(one, frame, choices.boundary, step=step, **form) for one in kernels])


def _centred(blur: Convolution) -> tuple[Operator, tuple[int, ...]]:
    """The blur with its margin all around the frame, and where the frame then begins."""
    if isinstance(blur, Varying) or blur.canvas == blur.frame:
        return blur, (0, 0)
    # On the networks' coarsest grid, so that a tile shows them each pixel as the whole picture would.
    margins = (total - length for total, length in zip(blur.canvas, blur.frame, strict=True))
    corner = tuple(CELL * round(margin / (2 * CELL)) for margin in margins)
    whole, crop = copy.copy(blur), Crop(blur.canvas, blur.frame, corner)
    whole.frame = blur.canvas
    return crop @ whole, crop.corner


class Camera:
    """The `model` of a batch, at a contrast near 1, and the way back to pictures in their own units."""

    def __init__(
        self, observations: Sequence[Observation], kernel: Blur, choices: Solving, dtype: torch.dtype
    ) -> None:
        self.observations, self.scale = observations, choices.scale
        values = torch.stack([one.values for one in observations])
        # A curve has its own zero.
        self.origin = column_of((one.tones.low * (one.curve.exponent == 1) for one in observations), values)
        self.unit = column_of((one.tones.contrast for one in observations), values)
        data = (values - self.origin).div_(self.unit).to(dtype)
        self.blur = blur_on_canvas(kernel, data.shape[2:], choices, LAYOUT, data)
        seen, self.corner = _centred(self.blur)
        known = stacked_masks([one.known for one in observations], True)
        clipped = stacked_masks([one.clipped() for one in observations], False)
        clipped = None if clipped is None else clipped.to(data)
        if choices.mosaic:
            mosaic = Mosaic(data.shape[2:], choices.mosaic)
            if self.scale > 1:  # One lattice after another has no `gram`, but a mask before one has.
                sampled = mosaic.adjoint(torch.ones_like(data[:, :1])) > 0
                known = sampled if known is None else sampled & known
        unmasked, filled = seen, data
        if known is not None:
            seen, data = Mask(enlarged(known, self.scale)) @ seen, data * known
        if self.scale > 1:
            seen, unmasked = (Decimation(self.blur.frame, self.scale) @ each for each in (seen, unmasked))
        elif choices.mosaic:
            seen, data, clipped = mosaic @ seen, mosaic(data), None if clipped is None else mosaic(clipped)
        exponents = [one.curve.exponent for one in observations]
        mismatches = [one.mismatch for one in observations]
        likelihood = Likelihood(
            column_of((one.sigma for one in observations), data),
            column_of(exponents, data) if set(exponents) != {1} else None,
            clipped,
            column_of(mismatches, data) if any(mismatches) else None,
        )
        if self.scale == 1:
            start = first_estimate(seen, likelihood, data)
        else:  # The zeros of gaps would spread, and the reduction's negative lobes would break up a lamp.
            start = first_estimate(unmasked, replace(likelihood, clipped=None), filled)
        self.model = Model(seen, likelihood, data, start)

    def levelled(self, scene: Tensor) -> Tensor:
        """The frames of the model's scenes, in the units of the observations' values."""
        frame = Crop(self.blur.canvas, self.blur.frame, self.corner)
        return torch.addcmul(self.origin, frame(scene).to(self.unit), self.unit)

    def _floored(self, scene: Tensor, index: int) -> Tensor:
        """One frame, nowhere darker than its ground, and with all the light that was counted."""
        seen, blur = self.observations[index], self.blur.of_samples(len(self.observations))[index]
        scene = scene[index, None].roll([-length for length in self.corner], (2, 3)).to(self.unit)
        scene, floor = torch.addcmul(self.origin[index], scene, self.unit[index]), floor_of(seen, blur)
        held = with_all_flux(scene, floor, seen, blur) if seen.curve.photon_noise else scene.maximum(floor)
        picture = seen.curve.unstabilise(blur.crop(held)[0])
        # Rounding on the way back must not take black below 0.
        black = seen.curve.stabilise(picture.new_zeros(len(picture), 1, 1))
        return picture.clamp_min(0).where(blur.crop(floor)[0] >= black, picture)

    def pictures(self, scene: Tensor) -> Tensor:
        """(B, C, H, W) in the pictures' own units."""
        pictures = self.levelled(scene)
        for index, seen in enumerate(self.observations):
            if self.scale == 1 and (seen.curve.photon_noise or seen.tones.is_sparse):
                pictures[index] = self._floored(scene, index)
            elif seen.curve.exponent != 1:
                pictures[index] = seen.curve.unstabilise(pictures[index].clamp_min_(min(seen.tones.low, 0)))
        return pictures
