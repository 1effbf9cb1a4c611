"""From observations in their own units to a data term at a contrast near 1, and back."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from restore.imaging.camera.observation import Observation
from restore.imaging.operators.colour import opponent
from restore.imaging.operators.convolution import Convolution
from restore.imaging.solve.data_term import DataTerm
from restore.imaging.solve.formulation import Conditions


@dataclass(frozen=True)
class Layout:
    """How a prior wants the scene. `margin` and `slack` are as for `Convolution`.

    A `centred` scene has a mean near 0 and opponent colours. Otherwise black stays at 0, and the peak is 1.
    """

    margin: int = 6
    slack: int = 0
    centred: bool = True


def column_of(values: Iterable[float], like: Tensor) -> Tensor:
    """One number for each picture, as (B, 1, 1, 1)."""
    return torch.tensor(list(values), dtype=like.dtype, device=like.device).view(-1, 1, 1, 1)


def stacked_masks(masks: Sequence[Tensor | None], absent: bool) -> Tensor | None:
    """The masks of a batch as one, in which a picture without one is `absent` all over."""
    present = [mask for mask in masks if mask is not None and (absent or mask.any())]
    if not present:
        return None
    blank = torch.full_like(max(present, key=len), absent)
    return torch.stack([blank if mask is None else mask[: len(blank)].expand_as(blank) for mask in masks])


def scale(
    observations: Sequence[Observation], blur: Convolution, layout: Layout
) -> tuple[DataTerm, Conditions, Callable[[Tensor], Tensor]]:
    """The data term of plain pictures, their conditions, and the way from a scene to their own units."""
    first, tones = observations[0], [one.tones for one in observations]
    facts = [(o.sigma, o.doubt, (o.tones.middle - o.tones.low) / o.tones.contrast) for o in observations]
    level, doubt, brightness = blur.kernel.new_tensor(facts).T
    origin = column_of((one.middle * layout.centred for one in tones), first.values)
    unit = column_of(
        (one.contrast if layout.centred else max(one.high, -one.low) for one in tones), first.values
    )

    def scaled(images: Sequence[Tensor]) -> Tensor:
        values = torch.cat(list(images)).sub_(origin).div_(unit).to(level)
        return opponent(values) if layout.centred else values

    def unscaled(scene: Tensor) -> Tensor:
        return torch.addcmul(origin, opponent(scene, inverse=True) if layout.centred else scene, unit)

    conditions = Conditions(level, doubt, brightness, first.is_noisy, first.is_doubtful)
    clipped = stacked_masks([one.clipped() for one in observations], False)
    data = DataTerm(blur, scaled([one.values[None] for one in observations]), clipped)
    return data, conditions, lambda scene: unscaled(blur.crop(scene))
