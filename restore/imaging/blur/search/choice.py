"""Choose among a free-form kernel, a line, a disk, a Gaussian and no blur, and say how sure that is."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import fmean

import torch
from torch import Tensor

from restore.imaging.blur.estimate import DOUBTFUL, Estimate, confidence
from restore.imaging.blur.search.ink import for_print
from restore.imaging.blur.search.judge import Candidate, examine
from restore.imaging.blur.search.polish import descend, polish
from restore.imaging.blur.search.regions import Regions
from restore.imaging.blur.search.search import QUICK, REMATCH, THOROUGH, Found, Search
from restore.imaging.blur.search.window import centred, thin
from restore.imaging.camera.capture import Capture
from restore.imaging.camera.noise import Noise
from restore.imaging.camera.patches import bounds
from restore.imaging.camera.tones import Tones
from restore.imaging.operators.kernels import normalise
from restore.psf.kinds import BlurKind

_SMALLEST = 40
"""The least side, in pixels, of a picture whose blur is estimated. Set by hand."""
_SURE = 1.35
"""No thorough search follows a quick one that ends at these log odds. Set by hand."""
_SLIGHT = 0.125
"""A kernel whose squares sum to more is no wider than any lens's softness. Set by hand."""
_SLIGHT_GAIN = 0.2
"""What such a kernel must gain over no blur, in nats a frequency. Set by hand."""
_NONE = 0.35
"""A kernel whose squares sum to more is no blur. Set by hand."""
_BLURRED = -1.2
"""A picture is blurred if the log odds of no blur are lower, at full size and half. Set by hand."""
_LOSS = 0.7
"""The log odds that refining a kernel may cost, since it adds what the network would prune. Set by hand."""
_BETTER = 0.75
"""A fit to ink that leaves under this share of the residual stands, whatever the odds. Set by hand."""
_PAPER = 0.3
"""If the median is within this share of the contrast from clipping, paper or sky is clipped. Set by hand."""
_HOPELESS = 0.15
"""Under this confidence no kernel is used. Set by hand."""
_GENTLENESS = 0.4
"""A doubtful kernel is mixed with this share of no blur. Set by hand."""
_RISKY = 0.2
"""A doubtful kernel as long as this share of the picture would do too much harm to be used. Set by hand."""
_PARTLY_SHARP = (
    "part of the picture is sharp, and one blur for the whole frame would spoil it; "
    "try a region around what moved, or the blur defocus"
)
_SHARP = "the picture is already sharp"
_ADVICE = "try a region with strong edges, or give the blur"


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
        sigma = _in_grey(capture.spectra.noise(None), capture).deviation
        if regions.whole(0)[0][0, ::3, ::3].std() < 1.15 * sigma:
            return Estimate.none("the picture holds nothing but noise")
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
        odds = quick.odds if quick.kernel.square().sum() < _SLIGHT else -math.inf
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
            start = search.best([descend(search.regions, self.noise, kernel, each) for each in scales])
        else:
            settled = search.settle(kernel)
            start = settled if self._holds(kernel, settled, _LOSS / 3) else kernel
        polished = polish(search.regions, self.noise, start)
        return polished if self._holds(kernel, polished) else None

    def examined(self, kernel: Tensor, is_print: bool = False) -> Candidate:
        """What speaks for and against a kernel at full size."""
        noise = _in_grey(self.capture.noise(kernel.double().numpy()), self.capture)
        return examine(self.search, kernel, noise, self.black, is_print)

    def candidate(self) -> Candidate | None:
        """The best kernel that the searches find, unless the picture is plainly sharp."""
        founds = {centred(each.kernel, 0.5): each for each in self._searches()}
        found = founds[winner := self.search.best(list(founds))]
        if winner.square().sum() > _NONE and not self.is_blurred:
            return None
        if not (found.is_final and found.step > 1):
            inked = for_print(self.search.regions, winner)
            if inked is not None and (inked.residual < _BETTER or self._holds(winner, inked.kernel)):
                page = self.examined(inked.kernel, is_print=True)
                if confidence(page.features) >= DOUBTFUL:
                    return page
            if (polished := self._polished(winner, found)) is not None:
                return self.examined(polished)
        if found.step > 1:  # It is as soft as the pixels of its scale are large.
            winner = torch.from_numpy(thin(winner.numpy(), 2 ** (found.step / 2)))
        return self.examined(winner)


def _in_grey(noise: Noise, capture: Capture) -> Noise:
    """That of the channels' mean."""
    return replace(noise, deviation=noise.deviation / math.sqrt(len(capture.values)))


def conclude(estimator: BlindEstimator, best: Candidate | None) -> Estimate:
    """What to make of the best kernel: use it, use it gently, or leave the picture alone."""
    if best is None:
        return Estimate.none(_SHARP)
    sure = confidence(best.features)
    if best.is_partly_sharp:
        return Estimate.none(_PARTLY_SHARP)
    risk = (
        min(max(best.kernel.shape) / (_RISKY * estimator.search.regions.shorter), 1) if best.gain > 0 else 1
    )
    is_hopeless = sure < _HOPELESS + risk**2 * (DOUBTFUL - _HOPELESS)
    # A short stroke of no known shape may be the scene's own grain.
    slightness = float(best.kernel.square().sum()) / _SLIGHT
    is_slight = slightness > (1 if best.shape else 0.5) and best.gain < _SLIGHT_GAIN * min(slightness, 1)
    if is_hopeless or is_slight:
        if sure >= DOUBTFUL or not estimator.is_blurred:
            return Estimate.none(_SHARP)
        unsolved = Estimate.none(f"the picture seems blurred, but no one blur explains it; {_ADVICE}")
        return replace(unsolved, doubtful=True, confidence=min(sure, _HOPELESS))
    weights = normalise(best.kernel) if best.shape else thin(normalise(best.kernel))
    name = "estimated " + (str(best.shape) if best.shape else "{}x{}".format(*weights.shape))
    if sure >= DOUBTFUL:
        return Estimate(weights, name, confidence=sure, kind=BlurKind.UNIFORM)
    weights *= 1 - _GENTLENESS
    weights[weights.shape[0] // 2, weights.shape[1] // 2] += _GENTLENESS
    note = f"the blur is uncertain, so only part of it was undone; {_ADVICE}"
    return Estimate(weights, name, True, note, sure, kind=BlurKind.UNIFORM)
