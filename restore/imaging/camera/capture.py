"""Which of a picture's pixels hold data at all."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor

from restore.imaging.camera.broken.columns import bad_lines
from restore.imaging.camera.broken.pixels import bad_pixels
from restore.imaging.camera.flat_fill import flat_fill
from restore.imaging.camera.noise import Noise, Spectra
from restore.imaging.camera.tones import Tones
from restore.imaging.operators.sampling import is_nearly_whole
from restore.imaging.operators.shapes import Kernel
from restore.imaging.operators.windows import box_mean, inpaint

_PASSES = 5
"""Of the search for broken pixels: a large defect hides a small one until it is repaired. Set by hand."""
_SAME = 0.05
"""A repair that changes the contrast by under this share leaves the periodograms valid. Set by hand."""


def inpainted(image: Tensor, missing: Tensor) -> Tensor:
    """(C, H, W) whose `missing` values, whatever they were, continue the rest smoothly."""
    planes = torch.empty_like(image)
    for plane, source, hidden in zip(planes, image, missing.expand_as(image), strict=True):
        if not hidden.any():
            plane.copy_(source)
            continue
        weight = (~hidden).to(image)[None, None]
        filled = inpaint(source.masked_fill(hidden, 0)[None, None], weight)
        for _ in range(2):
            filled = box_mean(filled, 1, "replicate").where(hidden, filled)
        plane.copy_(filled[0, 0])
    return planes


def either(first: Tensor | None, second: Tensor | None) -> Tensor | None:
    """The union of two masks, where None is the empty one."""
    return first if second is None else second if first is None else first | second


@dataclass(frozen=True)
class Capture:
    """(C, H, W) `values`, inpainted where they are `missing` or `broken`. A mask may have one channel."""

    values: Tensor
    missing: Tensor | None = None
    broken: Tensor | None = None
    had_stripes: bool = False

    @classmethod
    def of(cls, image: Tensor, missing: Tensor | None = None) -> Self:
        """Add flat fill to what is `missing`, which must cover any value that is not finite."""
        missing = missing if missing is not None and missing.any() else None
        finite = image if missing is None else image.masked_fill(missing, 0)
        missing = either(missing, flat_fill(finite, missing))
        return cls(image if missing is None else inpainted(image, missing), missing)

    @cached_property
    def known(self) -> Tensor | None:
        unknown = either(self.missing, self.broken)
        return None if unknown is None else ~unknown

    @cached_property
    def has_holes(self) -> bool:
        """Whether so much is inpainted that a spectrum would show it."""
        return self.known is not None and not is_nearly_whole(self.known[None])

    @cached_property
    def tones(self) -> Tones:
        return Tones.of(self.values, self.known)

    def channel(self, index: int) -> Self:
        masks = (m if m is None or len(m) == 1 else m[index, None] for m in (self.missing, self.broken))
        return type(self)(self.values[index, None], next(masks), next(masks))

    def part(self, rows: slice, columns: slice) -> Self:
        masks = (m if m is None else m[:, rows, columns] for m in (self.missing, self.broken))
        return type(self)(self.values[:, rows, columns], next(masks), next(masks))

    @property
    def has_few_broken(self) -> bool:
        """Whether it has broken pixels, but too few to matter."""
        return self.broken is not None and is_nearly_whole(~self.broken[None])

    @cached_property
    def spectra(self) -> Spectra:
        return Spectra(
            self.values, self.tones.contrast or 1, self.tones.ceiling, self.known if self.has_holes else None
        )

    def noise(self, kernel: Kernel) -> Noise:
        """As a share of the contrast."""
        return self.spectra.noise(torch.from_numpy(kernel))

    def _planes(self, *masks: Tensor | None) -> Iterator[tuple[Any, ...]]:
        """Each channel's values, followed by its part of each mask."""
        count = len(self.values)
        parts = ([None] * count if mask is None else mask.expand_as(self.values) for mask in masks)
        return zip(self.values, *parts, strict=True)

    def without(self, found: Tensor) -> Self:
        """With the values that were `found` to be broken inpainted."""
        broken = found if self.broken is None else self.broken | found
        unknown = broken if self.missing is None else self.missing | broken
        return replace(self, values=inpainted(self.values, unknown), broken=broken)

    def without_defects(self, kernel: Kernel | None, is_processed: bool = False) -> Self:
        """Without lines and pixels that no scene under `kernel` could make. None stands for most blurs."""
        if min(self.values.shape[1:]) < 8:
            return self
        capture, found = self, None
        if self.broken is None:
            lines = torch.stack(
                [bad_lines(plane, known, kernel) for plane, known in self._planes(self.known)]
            )
            capture = self.without(lines) if lines.any() else self
        for _ in range(_PASSES):
            planes, has_lamps = capture._planes(capture.known, capture.broken, found), capture.tones.has_lamps
            found = torch.stack(
                [
                    bad_pixels(plane, known, broken, near, kernel, is_processed, has_lamps)
                    if near is None or near.any()
                    else near
                    for plane, known, broken, near in planes
                ]
            )
            if not found.any():
                break
            capture = capture.without(found)
        return capture

    def repaired(self, kernel: Kernel | None) -> Self:
        """`without_defects`, for a picture that a camera may have processed."""
        if kernel is None:
            return self.without_defects(None)
        capture = self.without_defects(kernel, self.noise(kernel).is_smoothed)
        if capture.has_few_broken and math.isclose(
            self.tones.contrast, capture.tones.contrast, rel_tol=_SAME
        ):
            vars(capture)["spectra"] = self.spectra  # A few patches that hold a defect are not the calm ones.
        return capture
