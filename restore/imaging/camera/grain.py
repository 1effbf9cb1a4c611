"""The noise of a picture that has no blur. models/README.md is the network's model card.

No band of frequencies is then free of the scene, and a camera or a JPEG has spread the noise over
neighbouring pixels. So a small network tells it from texture.
"""

import math
from dataclasses import replace
from statistics import fmean

import numpy as np
import torch
from torch import Tensor

from restore.imaging.camera.capture import Capture
from restore.imaging.camera.observation import Observation, observe
from restore.imaging.camera.patches import sound_patches
from restore.imaging.camera.processing import CLEAR, blockiness
from restore.imaging.camera.tones import Tones, span_of
from restore.imaging.networks.layers import compressed
from restore.imaging.networks.voting import Voting
from restore.imaging.networks.weights import shipped
from restore.imaging.operators.colour import opponent
from restore.imaging.operators.windows import box_mean
from restore.options import Sensing

SIDE = 64
"""Of a patch, in pixels. The network was trained with it."""
USUAL = 0.015
"""The network answers with the logarithm of the noise over this share of white."""
_PATCHES = 5
"""The most patches that are read along each side of the frame. Set by hand."""
_FREE = 0.01
"""A picture is a drawing in two tones if under this share of it lies between its extremes."""
_APART = 3
"""Pixels so far apart share little of a camera's noise. Set by hand."""
_MOST = 1.2
"""The noise is at most so many times their median difference. For white noise that is 1. Set by hand."""
_MIDDLE = 1024
"""The side, in pixels, of the part in which a JPEG's steps are read."""
_WORST = 0.15
"""No JPEG has more noise than this share of white. Set by hand."""
_PER_STEP = 4.0
"""The noise that calms a JPEG best, over the mean step that its grid adds. Set by hand."""


def views(patches: Tensor) -> Tensor:
    """What the network sees of (B, 3, H, W) from 0 to 1: its detail in opponent colours, and its tone."""
    details = opponent(patches - box_mean(patches, 3, "replicate"))
    return torch.cat([compressed(40 * details), 2 * patches.mean(1, keepdim=True) - 1], 1)


def _of_jpeg(values: Tensor, white: float) -> float:
    """The noise that rounding its coefficients made, by the steps that it left on the grid of 8 pixels."""
    if blockiness(values) <= CLEAR:
        return 0.0
    top, left = (max(length - _MIDDLE, 0) // 2 for length in values.shape[1:])
    grey = values[:, top : top + _MIDDLE, left : left + _MIDDLE].mean(0)
    steps = (lines.diff(dim=0).abs().mean(1) for lines in (grey, grey.T))
    phases = [each[: len(each) // 8 * 8].view(-1, 8).mean(0) for each in steps]
    # A JPEG's steps are faint and fall on one phase alone, unlike those of a drawing of blocks.
    noise = _PER_STEP * fmean(float(each.topk(2).values.diff().neg()) for each in phases)
    return noise if noise < _WORST * white else 0.0


def _most(patches: Tensor, tones: Tones) -> float:
    """A bound on the noise. It makes most pixels differ from those near them, as no drawing or print does."""
    first, second = patches[..., :-_APART], patches[..., _APART:]
    is_free = (first > tones.low) & (first < tones.high)
    return _MOST * float((first - second)[is_free].abs().median()) if is_free.any() else 0.0


def grain_of(capture: Capture) -> float:
    """The deviation of the white noise that would do the same harm, in the picture's own units."""
    black, white = span_of(capture.values)
    if not white:
        return 0.0
    patches = sound_patches(capture.values, capture.known, None, SIDE, _PATCHES)[0].transpose(0, 1)
    if ((patches > capture.tones.low) & (patches < capture.tones.high)).float().mean() < _FREE:
        return 0.0
    patches = patches if patches.shape[1] == 3 else patches.flatten(0, 1)[:, None].expand(-1, 3, -1, -1)
    shown = views(((patches - black) / white).to("cpu", torch.float32))
    noise = min(
        white * USUAL * math.exp(shipped(Voting, "grain", shown.device, 1)(shown[None])),
        _most(patches, capture.tones),
    )
    return math.hypot(noise, _of_jpeg(capture.values, white))


def observe_sharp(capture: Capture, choices: Sensing) -> list[Observation]:
    """Any pixel may be true detail, and without a blur a tone curve changes nothing."""
    if choices.noise_model != "poisson":
        noise = grain_of(capture) if choices.noise is None else choices.noise
        choices = replace(choices, noise=noise, noise_model="gaussian")
    return observe(capture, np.ones((1, 1)), replace(choices, gamma=choices.gamma or 1, is_robust=False))
