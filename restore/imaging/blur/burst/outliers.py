"""Where a frame of a burst shows something other than the scene."""

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from restore.imaging.operators.windows import box_max, box_mean

_MOVED = 4.0
"""Something moved where the local misfit is so many times the median. Set by hand."""
_AT_EDGES = 0.5
"""At an edge, the misfit of a shift by so many pixels is allowed too. Set by hand."""
_CALMEST = 50
"""The noise is the power of the calmest of so many places. Set by hand."""
_SCATTER = 2.0
"""Up to so many times that power is noise still. Set by hand."""
_ADDED = 0.8
"""A difference is added light if its sum is over this share of the sum of its sizes. Set by hand."""


def agreement(rest: Tensor, seen: Tensor) -> tuple[Tensor, float]:
    """(1, H, W), near 1 where a frame's `rest` (C, H, W) is only noise, and that noise's variance.

    What exceeds it is aliasing or misalignment, which a mean of frames would turn into blur.
    """
    local = box_mean(rest.square().mean(0, keepdim=True), 3, "replicate")
    sample = local[:, ::3, ::3][box_mean(seen, 3)[:, ::3, ::3] > 0.9]
    sample = sample[sample > 0]
    noise = float(sample.kthvalue(len(sample) // _CALMEST + 1).values) if len(sample) else 0.0
    return (_SCATTER * noise / local.clamp_min(1e-30)).clamp_max_(1).square_(), noise


def stillness(values: Tensor, predicted: Tensor) -> Tensor:
    """(1, H, W): near 1 where a frame shows the scene, and near 0 where something has moved."""
    misfit = box_mean(
        box_mean(values - predicted, 1, "replicate").square().mean(0, keepdim=True), 2, "replicate"
    )
    slopes = sum(each.square() for each in torch.gradient(predicted.mean(0, keepdim=True), dim=(1, 2)))
    usual = misfit[:, ::5, ::5].median() * _MOVED**2 + 1e-20
    excess = misfit / (box_mean(torch.as_tensor(slopes), 2, "replicate") * _AT_EDGES**2 + usual)
    return box_mean(1 / (1 + box_max(excess[None], 3)[0].square()), 2, "replicate")


class Dissent:
    """The votes of the other frames on what the first one shows. `seen` is where that has data."""

    def __init__(self, seen: Tensor) -> None:
        self._seen = seen
        self._voters, self._against, self._added, self._changed, self._varied = torch.zeros(5, *seen.shape)

    def add(self, values: Tensor, predicted: Tensor, seen: Tensor, still: Tensor) -> None:
        against, surplus = seen * (still < 0.5), box_mean(predicted - values, 1, "replicate")
        size, grey = surplus.abs().mean(0), box_mean(values.mean(0)[None, None], 1, "replicate")
        self._voters += seen
        self._against += against
        self._added += against * size * surplus.mean(0)
        self._changed += against * size**2
        self._varied += against * size * (box_max(grey, 1) + box_max(-grey, 1))[0]

    def unseen(self) -> Tensor:
        """Where no frame has data."""
        return self._voters + self._seen < 0.5

    def transients(self, radius: int | None) -> Tensor:
        """Where the first frame has light that the others lack: a satellite's trail, or a cosmic ray.

        A subject that moved is not among them, since it hides the scene, or is thicker than the `radius`.
        """
        is_outvoted = (self._against > self._voters / 2) & (self._seen > 0.5)
        regions, count = ndimage.label(is_outvoted[0].numpy())
        added, changed, varied = (
            np.bincount(regions.ravel(), each.numpy().ravel(), count + 1)
            for each in (self._added, self._changed, self._varied)
        )
        # What is fainter than the scene's own detail there is an error of the model.
        is_transient = (added > _ADDED * changed) & (changed > varied)
        # One frame against one is a tie, but at the border a region may go on with fewer voters.
        is_transient &= np.isin(
            np.arange(count + 1), regions[(self._against > (self._voters + 1) / 2)[0].numpy()]
        )
        is_transient[0] = False
        if radius is not None and is_transient.any():
            core = (self._changed > box_max(self._changed[None], radius)[0] / 4) & is_outvoted
            is_transient[regions[(box_max((~core)[None].float(), radius)[0, 0] == 0).numpy()]] = False
        return torch.from_numpy(is_transient[regions])[None]
