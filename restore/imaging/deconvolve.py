"""From observed pictures to sharp ones. A batch shares a canvas, and may have a kernel for each picture.

`sensor.observation.observe` has measured each picture once, so that all its tiles are treated alike. Here the
observations become a model, a prior makes that a problem, and a method solves it.
"""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from restore.imaging.camera.curves import Curve
from restore.imaging.camera.light import Light
from restore.imaging.camera.observation import Observation
from restore.imaging.estimation.camera import LAYOUT, Blur, Camera, blur_on_canvas
from restore.imaging.operators.convolution import blur_image
from restore.imaging.operators.shapes import Kernel
from restore.imaging.priors.catalogue import prior_for
from restore.imaging.priors.linear import LINEAR
from restore.imaging.priors.tv import TV
from restore.imaging.reconstruct import Reconstruction, reconstruct
from restore.imaging.solve.light_term import LightTerm
from restore.imaging.solve.scaling import Layout, scale
from restore.options import Solving
from restore.psf.grid import KernelGrid


def canvas_for(kernel: Kernel, frame: tuple[int, ...], choices: Solving) -> object:
    """What the kernels of a batch must agree on, whichever way the prior is posed."""
    layouts: set[Layout] = {LAYOUT, getattr(prior_for(choices.prior), "layout", LAYOUT)}
    like = torch.empty(0, device="cpu")
    return tuple(blur_on_canvas(kernel, frame, choices, layout, like).canvas for layout in layouts)


def as_plain(
    observations: Sequence[Observation], kernel: Blur, choices: Solving, precision: torch.dtype
) -> tuple[list[Observation], Tensor]:
    """Pictures as if under one convolution and even noise, which is all that a legacy network knows.

    Each is a `tv` scene under that convolution, plus what the scene left unexplained. Light beyond the
    picture's range, which such a network has never seen, is returned apart.
    """
    camera = Camera(observations, kernel, choices, precision)
    model, likelihood = camera.model, camera.model.likelihood
    scene = reconstruct(model, TV, "oaurn1", None, None)[0]
    rest = model.data - likelihood.values(model.operator(likelihood.light(scene)))
    if (weights := likelihood.robust_weights(rest)) is not None:
        rest = rest * weights
    plain, beyond = [], []
    for index, (seen, frame) in enumerate(zip(observations, camera.levelled(scene), strict=True)):
        one = kernel[index] if isinstance(kernel, list) else kernel
        one = one.centre if isinstance(one, KernelGrid) else one
        frame = frame.clamp_min(seen.tones.low - seen.tones.contrast * (seen.curve.exponent == 1))
        within = (
            frame.clamp_max(seen.tones.high) if seen.ceiling is not None or seen.curve.photon_noise else frame
        )
        blur = blur_on_canvas(one, frame.shape[1:], choices, LAYOUT, frame)
        values = blur_image(within[None], blur)[0].add_(rest[index], alpha=seen.tones.contrast)
        plain.append(replace(seen, values=values, known=None, ceiling=None, curve=Curve(), is_plain=True))
        beyond.append(frame - within)
    return plain, torch.stack(beyond)


class Deconvolution(Reconstruction):
    """That of observed pictures under a blur."""

    @classmethod
    def of(
        cls,
        observations: Sequence[Observation],
        kernel: Blur,
        choices: Solving,
        precision: torch.dtype = torch.float32,
    ) -> "Deconvolution":
        """A prior that has a quicker form for one convolution under even noise takes that where it can."""
        if lights := [one for one in observations if isinstance(one, Light)]:
            assert not isinstance(kernel, list)
            term = LightTerm(lights, kernel, choices.boundary, precision)
            task = LINEAR[choices.prior].formulate(term, choices.weight, choices.is_smoothed)
            return cls.posed(task, choices.method, choices.preset, term.picture)
        prior, first = prior_for(choices.prior), observations[0]
        is_plain = first.is_plain and not (isinstance(kernel, KernelGrid) or choices.resamples)
        if is_plain and hasattr(prior, "formulate"):
            like = first.values.new_empty(0, dtype=precision)
            blur = blur_on_canvas(kernel, first.values.shape[1:], choices, prior.layout, like)
            data, conditions, unscale = scale(observations, blur, prior.layout)
            task = prior.formulate(data, conditions, choices.weight)
            return cls.posed(task, choices.method, choices.preset, unscale)
        if not hasattr(prior, "pose"):
            return cls._under_legacy_weights(observations, kernel, choices, precision)
        camera = Camera(observations, kernel, choices, precision)
        weight = None if choices.weight is None else camera.model.data.new_full((1, 1, 1, 1), choices.weight)
        return cls.posed(prior.pose(camera.model, weight), choices.method, choices.preset, camera.pictures)

    @classmethod
    def _under_legacy_weights(
        cls, observations: Sequence[Observation], kernel: Blur, choices: Solving, precision: torch.dtype
    ) -> "Deconvolution":
        plain, beyond = as_plain(observations, kernel, choices, precision)
        inner = cls.of(plain, kernel.centre if isinstance(kernel, KernelGrid) else kernel, choices, precision)

        def picture(u: Tensor) -> Tensor:
            levelled = zip(observations, inner.picture(u) + beyond, strict=True)
            return torch.stack([seen.curve.unstabilise(each) for seen, each in levelled])

        return replace(inner, picture=picture)
