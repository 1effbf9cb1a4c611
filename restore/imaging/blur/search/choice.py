"""The searches on one picture, and the kernels that come of them in the order of their promise."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from statistics import fmean

import torch
from torch import Tensor

from restore.imaging.blur.estimate import Estimate
from restore.imaging.blur.search.candidate import Candidate, simplest
from restore.imaging.blur.search.ink import for_print
from restore.imaging.blur.search.polish import descend, polish
from restore.imaging.blur.search.regions import Regions
from restore.imaging.blur.search.search import FINE, QUICK, REMATCH, THOROUGH, Found, Search
from restore.imaging.blur.search.stacks import likeness
from restore.imaging.blur.search.window import centred, thin
from restore.imaging.camera.capture import Capture
from restore.imaging.camera.patches import bounds
from restore.imaging.camera.tones import Tones
from restore.imaging.operators.windows import box_mean

_SMALLEST = 40
"""The least side, in pixels, of a picture whose blur is estimated. Set by hand."""
_FAINTEST = 0.008
"""The least detail that counts as an edge in a copy of about that size, at a contrast of 1. Set by hand."""
_SURE = 1.35
"""No thorough search follows a quick one that ends at these log odds. Set by hand."""
SLIGHT = 0.125
"""A kernel whose squares sum to more is no wider than any lens's softness. Set by hand."""
_NONE = 0.35
"""A kernel whose squares sum to more is no blur. Set by hand."""
_BLURRED = -1.2
"""A picture is blurred if the log odds of no blur are lower, at full size and half. Set by hand."""
_LOSS = 0.7
"""The log odds that refining a kernel may cost, since it adds what the network would prune. Set by hand."""
_BETTER = 0.75
"""A fit to ink that leaves under this share of the residual stands, whatever the odds. Set by hand."""
_SAME = 0.9
"""A kernel this like one that was tried is not tried again. Set by hand."""
_PAPER = 0.3
"""If the median is within this share of the contrast from clipping, paper or sky is clipped. Set by hand."""


def _lamp_ceiling(grey: Tensor, tones: Tones) -> float | None:
    """The grey value from which pixels are clipped lamps, or None if what is clipped is no lamp."""
    if tones.ceiling is None:
        return None
    ceiling, stride = (tones.ceiling - tones.middle) / tones.contrast, max(1, min(grey.shape) // 256)
    return None if grey[::stride, ::stride].median() > ceiling - _PAPER else ceiling


def regions_of(capture: Capture) -> Regions | None:
    """The grey picture within the bounds of what is known, unless that is too small."""
    pixels, known, tones = capture.values, capture.known, capture.tones
    if known is not None:
        pixels, known = pixels[(box := bounds(known))], known[box].all(0).cpu()
        known = None if known.all() or not known.any() else known
    if min(pixels.shape[1:]) < _SMALLEST:
        return None
    grey = pixels.mean(0).sub_(tones.middle).div_(tones.contrast).to("cpu", torch.float32)
    clipped = None if tones.ceiling is None else (pixels >= tones.ceiling).sum(0, dtype=torch.half).cpu()
    return Regions(
        grey, _lamp_ceiling(grey, tones), None if clipped is None else clipped / len(pixels), known
    )


def _is_smooth(regions: Regions) -> bool:
    """Whether it is a bare gradient, such as a sky. In a small copy even a long blur leaves edges."""
    halvings = min(max(int(math.log2(regions.shorter / _SMALLEST)), 0), len(regions.octaves) - 1)
    small = regions.whole(halvings)[0][None]
    return bool((small - box_mean(small, 1, "replicate"))[..., 1:-1, 1:-1].abs().max() < _FAINTEST)


@dataclass(frozen=True)
class BlindEstimator:
    """The searches on one `capture`, which keeps its noise for every kernel that is asked about.

    Attributes:
        noise: the deviation of the grey picture's noise under no kernel, as a share of the contrast.
        black: the darkest tone that the scene can have, in the grey picture's units.
    """

    capture: Capture
    search: Search
    noise: float
    black: float

    @classmethod
    def of(cls, capture: Capture, device: torch.device) -> "BlindEstimator | Estimate":
        """The estimator, or the reason why the picture has no blur to estimate."""
        if (tones := capture.tones).contrast == 0:
            return Estimate.none("the picture is flat, but for a few pixels")
        if (regions := regions_of(capture)) is None:
            return Estimate.none(f"under {_SMALLEST} pixels a side is too small to estimate a blur; give one")
        sigma = capture.spectra.noise(None).deviation / math.sqrt(len(capture.values))
        if regions.whole(0)[0][0, ::3, ::3].std() < 1.15 * sigma:
            return Estimate.none("the picture holds nothing but noise")
        if _is_smooth(regions):
            return Estimate.none("the picture is smooth, with no edge that could show a blur")
        black = (min(tones.low, 0) - tones.middle) / tones.contrast
        return cls(capture, Search(regions, device), sigma, black)

    @cached_property
    def is_blurred(self) -> bool:
        steps = {0, min(2, self.search.steps)}
        return fmean(self.search.verdicts([torch.ones(1, 1)], step)[0] for step in steps) < _BLURRED

    def _searches(self) -> list[Found]:
        """The quick search, and another if that had a rival, or is unsure of a blurred picture."""
        quick = self.search.run(QUICK)
        if quick.has_rival:
            return [quick, self.search.run(REMATCH)]
        odds = quick.odds if quick.kernel.square().sum() < SLIGHT else -math.inf
        is_unsure = odds < _SURE and (odds > 0 or self.is_blurred)
        return [quick, self.search.run(THOROUGH)] if is_unsure else [quick]

    def _holds(self, kernel: Tensor, refined: Tensor, loss: float = _LOSS) -> bool:
        """Whether the network's log odds for a refined kernel have fallen by less than `loss`."""
        before, after = self.search.verdicts([kernel, refined], self.search.step_for(kernel))
        return after > before - loss

    def _polished(self, kernel: Tensor, found: Found) -> Tensor | None:
        """Refined at full size, if the verdict holds."""
        search = self.search
        if found.step:
            # From a coarser scale the polish can reach a faint end that the network has missed.
            scales = [found.step] + [min(search.step_for(kernel) + 3, search.steps)] * (not found.is_final)
            start = search.best([descend(search, self.noise, kernel, each) for each in scales])
        else:
            settled = search.settle(kernel)
            start = settled if self._holds(kernel, settled, _LOSS / 3) else kernel
        polished = polish(search, self.noise, start)
        return polished if self._holds(kernel, polished) else None

    def candidate(self, kernel: Tensor, is_print: bool = False) -> Candidate:
        """Of a kernel at full size."""
        return simplest(
            self.search, kernel, self.capture.noise(kernel.double().numpy()).colour > 0.5, is_print
        )

    def _forms(self, kernel: Tensor, found: Found) -> Iterator[Candidate]:
        """What a search has found, refitted to a page's ink if that fits, and refined at full size."""
        if kernel.square().sum() > _NONE and not self.is_blurred:
            yield self.candidate(kernel)
            return
        if not (found.is_final and found.step > 1):
            inked = for_print(self.search.regions, kernel)
            if inked is not None and (inked.residual < _BETTER or self._holds(kernel, inked.kernel)):
                yield self.candidate(inked.kernel, is_print=True)
            if (polished := self._polished(kernel, found)) is not None:
                yield self.candidate(polished)
                return
        if found.step > 1:  # It is as soft as the pixels of its scale are large.
            kernel = torch.from_numpy(thin(kernel.numpy(), 2 ** (found.step / 2)))
        yield self.candidate(kernel)

    def candidates(self) -> Iterator[Candidate]:
        """The likeliest kernel first, then the other search's, and then one that starts at a finer scale.

        A coarse scale shows a scene's railings and windows better than its shake.
        """
        founds = {centred(each.kernel, 0.5): each for each in self._searches()}
        yield from self._forms(winner := self.search.best(list(founds)), founds[winner])
        tried = [winner]
        for found in chain(founds.values(), map(self.search.run, [FINE])):
            if all(likeness(found.kernel, each) < _SAME for each in tried):
                tried.append(centred(found.kernel, 0.5))
                yield from self._forms(tried[-1], found)
