"""From observed pictures to sharp ones. A batch shares a canvas, and may have a kernel for each picture.

`sensor.observation.observe` has measured each picture once, so that all its tiles are treated alike. Here the
observations become a data term, a prior makes that a problem, and a method solves it.
"""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from restore.imaging.estimation.camera import LAYOUT, camera_model
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.shapes import Kernel
from restore.imaging.priors.catalogue import prior_for, takes_models
from restore.imaging.priors.linear import LINEAR
from restore.imaging.problem.light_term import LightTerm
from restore.imaging.problem.scaling import scale
from restore.imaging.reconstruct import Reconstruction
from restore.imaging.sensor.light import Light
from restore.imaging.sensor.observation import Observation
from restore.options import Solving
from restore.psf.grid import KernelGrid


def blur_for(
    kernel: Kernel, frame: tuple[int, ...], choices: Solving, dtype: torch.dtype, device: torch.device
) -> Convolution:
    """The blur on the canvas that the prior wants."""
    layout = LAYOUT if takes_models(choices.prior) else prior_for(choices.prior).layout
    # On large sizes that 8 does not divide, MKL takes up to a third longer a pixel.
    step = 8 if min(frame) > 240 else 2
    return Convolution(
        kernel,
        frame,
        choices.boundary,
        margin=layout.margin,
        slack=layout.slack,
        step=step,
        dtype=dtype,
        device=device,
    )


class Deconvolution(Reconstruction):
    """That of observed pictures under a blur."""

    @classmethod
    def of(
        cls,
        observations: Sequence[Observation],
        kernel: Kernel | list[Kernel] | KernelGrid,
        choices: Solving,
        precision: torch.dtype = torch.float32,
        belief: Tensor | None = None,
    ) -> "Deconvolution":
        """Pictures that were straightened already come with the `belief` that their pixels were given."""
        if lights := [one for one in observations if isinstance(one, Light)]:
            assert not isinstance(kernel, list)
            term = LightTerm(lights, kernel, choices.boundary, precision)
            task = LINEAR[choices.prior].formulate(term, choices.weight)
            return cls.posed(task, choices.method, choices.preset, term.picture)
        if takes_models(choices.prior):
            model, finish = camera_model(observations, kernel, choices.boundary, precision)
            weight = None if choices.weight is None else model.data.new_full((1, 1, 1, 1), choices.weight)
            return cls.posed(choices.prior.pose(model, weight), choices.method, choices.preset, finish)
        assert not isinstance(kernel, KernelGrid), "`varying.patchwork` solves such a picture cell by cell"
        prior, first = prior_for(choices.prior), observations[0].values
        each = kernel if isinstance(kernel, list) else [kernel]
        blur = Convolution.joined(
            [blur_for(one, first.shape[1:], choices, precision, first.device) for one in each]
        )
        data, conditions, unscale = scale(observations, blur, prior.layout)
        conditions = conditions if belief is None else replace(conditions, belief=belief)
        task = prior.formulate(data, conditions, choices.weight)
        return cls.posed(task, choices.method, choices.preset, unscale)
