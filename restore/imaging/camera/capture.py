"""Which of a picture's pixels hold data at all."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import torch
from torch import Tensor

from restore.imaging.camera.broken import find_broken
from restore.imaging.camera.flat_fill import flat_fill
from restore.imaging.camera.noise import Noise, estimate_noise
from restore.imaging.camera.tones import Tones
from restore.imaging.operators.shapes import Kernel
from restore.imaging.operators.windows import box_mean, inpaint

_PASSES = 5
"""A large defect hides a small one beside it, until it is repaired."""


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
    """(C, H, W) `values`, with stand-ins for the `missing` and the `broken`. A mask may have one channel."""

    values: Tensor
    missing: Tensor | None = None
    broken: Tensor | None = None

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
    def tones(self) -> Tones:
        return Tones.of(self.values, self.known)

    def channel(self, index: int) -> Self:
        masks = (m if m is None or len(m) == 1 else m[index, None] for m in (self.missing, self.broken))
        return type(self)(self.values[index, None], *masks)

    def part(self, rows: slice, columns: slice) -> Self:
        masks = (m if m is None else m[:, rows, columns] for m in (self.missing, self.broken))
        return type(self)(self.values[:, rows, columns], *masks)

    @cached_property
    def _noises(self) -> dict[object, Noise]:
        return {}

    def noise(self, kernel: Kernel) -> Noise:
        """As a share of the contrast. It is measured once for each kernel."""
        if (key := (kernel.shape, kernel.tobytes())) not in self._noises:
            tones, weights = self.tones, torch.from_numpy(kernel)
            self._noises[key] = estimate_noise(
                self.values, tones.contrast or 1, weights, tones.ceiling, self.known
            )
        return self._noises[key]

    def repaired(self, kernel: Kernel | None) -> Self:
        """Without the pixels that no scene under `kernel`, or with None under any blur, could have made."""
        capture, found, is_processed = self, None, kernel is not None and self.noise(kernel).is_smoothed
        for _ in range(_PASSES):
            found = find_broken(capture.values, capture.known, capture.broken, kernel, found, is_processed)
            if found is None:
                break
            broken = either(capture.broken, found)
            unknown = either(self.missing, broken)
            assert unknown is not None
            capture = replace(self, values=inpainted(self.values, unknown), broken=broken)
        return capture
