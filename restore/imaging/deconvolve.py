from dataclasses import replace

import torch

from restore.imaging.priors.catalogue import prior_for
from restore.imaging.priors.in_light import InLight
from restore.imaging.solve.picture_model import PictureModel, blur_on_canvas
from restore.imaging.solve.reconstruction import Reconstruction


def canvas_for(kernel, frame, choices):
    return blur_on_canvas(kernel, frame, choices, prior_for(choices.prior).layout, torch.empty(0, device="cpu")).canvas
class Deconvolution(Reconstruction):
    @classmethod
    def of(cls, observations, kernel, choices, precision=torch.float32):
        prior = prior_for(choices.prior, observations[0].values.ndim == 4)
        if isinstance(prior, InLight):
            prior = replace(prior, holds_points=choices.is_smoothed)
        found = PictureModel(observations, kernel, choices, prior.layout, precision)
        weight = None if choices.weight is None else torch.full_like(found.model.black, choices.weight)
        return cls.posed(prior.pose(found.model, weight), choices.method, choices.preset, found.pictures)
