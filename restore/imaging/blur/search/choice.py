"""Choose among a free-form kernel, a line, a disk, a Gaussian and no blur, and say how sure that is."""

from dataclasses import dataclass, replace
from functools import cached_property
from statistics import fmean

import torch
from torch import Tensor

from restore.imaging.blur.estimate import DOUBTFUL, Estimate, confidence
from restore.imaging.blur.search.ink import for_print
from restore.imaging.blur.search.judge import Candidate, examine
from restore.imaging.blur.search.polish import descend, polish
from restore.imaging.blur.search.regions import Regions, clear_of
from restore.imaging.blur.search.search import QUICK, REMATCH, THOROUGH, Found, Search
from restore.imaging.blur.search.stacks import likeness
from restore.imaging.blur.search.window import centred, thin
from restore.imaging.camera.capture import Capture
from restore.imaging.camera.noise import estimate_noise
from restore.imaging.camera.patches import bounds
from restore.imaging.camera.tones import Tones
from restore.imaging.operators.kernels import normalise
from restore.psf.kinds import BlurKind

_SMALLEST = 40
_SURE, _AGREED = 1.35, 0.95
"""The searches end at one with such log odds, or at two this alike."""
_SLIGHT, _SLIGHT_GAIN, _NONE = 0.125, 0.2, 0.35
"""Every lens is a little soft. A kernel whose squares sum to more than the first must gain the second, and
one beyond the third is none."""
_BLURRED = -1.2
"""A picture is blurred if the log odds of no blur are lower, in the mean of full size and half."""
_SPOILT = 0.7
"""Polishing always costs some of the network's log odds, since it adds what the network would prune."""
_BETTER = 0.75
_PAPER = 0.3
"""If the median tone is this near the ceiling, what is clipped is white paper or sky, and no lamp."""
_HOPELESS, _GENTLENESS = 0.15, 0.4
"""Under this confidence a kernel is not used. A doubtful one is mixed with this share of no blur."""
_RISKY = 0.2
"""The longer a wrong kernel, the more its harm. From this share of the picture no doubtful one is used."""
_PARTLY_SHARP = (
    "part of the picture is sharp, and one blur for the whole frame would spoil it; "
    "try a region around what moved, or the blur defocus"
)
_SHARP, _ADVICE = "the picture is already sharp", "try a region with strong edges, or give the blur"


def _glare(grey: Tensor, tones: Tones) -> float | None:
    """The level from which pixels count as lamps.

    Shrinking dims a lamp's streak, so in a dark scene all that is far brighter than the rest counts too.
    """
    if tones.ceiling is None:
        return None
    ceiling, stride = (tones.ceiling - tones.middle) / tones.contrast, max(1, min(grey.shape) // 256)
    sample = grey[None, None, ::stride, ::stride]
    if sample.median() > ceiling - _PAPER:
        return None
    rest = sample[clear_of(sample, ceiling, 6) > 0]
    return min(ceiling, float(rest.quantile(0.999)) + 0.1) if len(rest) else ceiling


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
    return Regions(grey, _glare(grey, tones), None if clipped is None else clipped / len(pixels), known)


def _is_sure(found: Found) -> bool:
    return found.odds >= _SURE and not found.has_rival and bool(found.kernel.square().sum() < _SLIGHT)


@dataclass(frozen=True)
class BlindEstimator:
    """The searches on one picture. Its `noise` and its darkest tone, `black`, are shares of its contrast."""

    search: Search
    noise: float
    black: float

    @classmethod
    def of(cls, capture: Capture, device: torch.device) -> "BlindEstimator | Estimate":
        """The inquiry, or the reason why there can be none."""
        if capture.tones.contrast == 0:
            return Estimate.none("the picture is flat, but for a few pixels")
        if (regions := regions_of(capture)) is None:
            return Estimate.none(f"under {_SMALLEST} pixels a side is too small to estimate a blur; give one")
        (grey, known), tones = regions.whole(0), capture.tones
        noise = estimate_noise(grey, 1, None, regions.ceiling, known).deviation
        if grey[0, ::3, ::3].std() < 1.15 * noise:
            return Estimate.none("the picture holds nothing but noise")
        return cls(Search(regions, device), noise, (min(tones.low, 0) - tones.middle) / tones.contrast)

    @cached_property
    def is_blurred(self) -> bool:
        steps = {0, min(2, self.search.steps)}
        return fmean(self.search.verdicts([torch.ones(1, 1)], step)[0] for step in steps) < _BLURRED

    def _searches(self) -> list[Found]:
        """The quick search, and as many thorough ones as the picture calls for."""
        founds = [first := self.search.run(QUICK)]
        is_likely = first.odds > 0 and first.kernel.square().sum() < _SLIGHT
        if not _is_sure(first) and (is_likely or first.has_rival or self.is_blurred):
            for effort in (REMATCH, THOROUGH[0]) if first.has_rival else (*THOROUGH, REMATCH):
                founds.append(latest := self.search.run(effort))
                if _is_sure(latest) or (
                    likeness(first.kernel, latest.kernel) > _AGREED and not latest.has_rival
                ):
                    break
        return founds

    def _refined(self, kernel: Tensor, found: Found) -> Tensor:
        """Refined at full size, unless that has nothing to add or the verdict falls."""
        if found.is_final and found.step > 1:
            return torch.from_numpy(thin(kernel.numpy(), 2 ** (found.step / 2)))
        search, step = self.search, self.search.step_for(kernel)
        if found.step:
            # From a coarser scale the polish can reach a faint end that the network has missed.
            scales = [found.step] + [min(step + 3, search.steps)] * (not found.is_final)
            start = search.best([descend(search.regions, self.noise, kernel, each) for each in scales])
        else:
            before, after = search.verdicts([kernel, settled := search.settle(kernel)], step)
            start = settled if after > before - _SPOILT / 3 else kernel
        before, after = search.verdicts([kernel, polished := polish(search.regions, self.noise, start)], step)
        return polished if after > before - _SPOILT else kernel

    def _inked(self, kernel: Tensor, found: Found) -> Tensor | None:
        """Refined on a page's ink, if that explains far more of it or the verdict holds."""
        if (found.is_final and found.step > 1) or (page := for_print(self.search.regions, kernel)) is None:
            return None
        before, after = self.search.verdicts([kernel, page.kernel], self.search.step_for(kernel))
        return page.kernel if page.left < _BETTER * page.before or after > before - _SPOILT else None

    def candidate(self) -> Candidate | None:
        """The best kernel that the searches find, unless the picture is plainly sharp."""
        founds = {centred(each.kernel, 0.5): each for each in self._searches()}
        winner = self.search.best(list(founds))
        if winner.square().sum() > _NONE and not self.is_blurred:
            return None
        if (inked := self._inked(winner, founds[winner])) is not None:
            page = examine(self.search, inked, self.black, is_print=True)
            if confidence(page.signs) >= DOUBTFUL:
                return page
        return examine(self.search, self._refined(winner, founds[winner]), self.black)


def conclude(inquiry: BlindEstimator, best: Candidate | None) -> Estimate:
    """What to make of the best kernel: use it, use it gently, or leave the picture alone."""
    if best is None:
        return Estimate.none(_SHARP)
    sure = confidence(best.signs)
    if best.is_partly_sharp:
        return Estimate.none(_PARTLY_SHARP)
    risk = min(max(best.kernel.shape) / (_RISKY * inquiry.search.regions.shorter), 1) if best.gain > 0 else 1
    is_hopeless = sure < _HOPELESS + risk**2 * (DOUBTFUL - _HOPELESS)
    # A short stroke of no known shape may be the scene's own grain.
    slightness = float(best.kernel.square().sum()) / _SLIGHT
    is_slight = slightness > (1 if best.shape else 0.5) and best.gain < _SLIGHT_GAIN * min(slightness, 1)
    if is_hopeless or is_slight:
        if sure >= DOUBTFUL or not inquiry.is_blurred:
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
