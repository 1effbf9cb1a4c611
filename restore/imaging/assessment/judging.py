"""Have the critic look at a restored picture, and keep only what helps."""

from collections.abc import Callable
from dataclasses import replace

from torch import Tensor

from restore.imaging.assessment.critic import reduction_for
from restore.imaging.assessment.finishing import interpolated
from restore.imaging.assessment.verdict import SMALLEST, judge
from restore.imaging.blur.estimate import DOUBTFUL, Estimate
from restore.imaging.camera.capture import inpainted
from restore.imaging.operators.kernels import is_round
from restore.imaging.recording import Examined

_RUINED = 0.5
"""A result is dropped if less than this share of its change would stay. Set by hand."""
_PARTLY = 0.8
"""Under this share, a note says that parts were left. Set by hand."""
_SURE = 0.96
"""From this confidence a long shake is not judged: reduced for the critic, print looks like ringing. Set by
hand, between a false shake of 0.95 in a scene of missed focus and true ones from 0.966 on."""
_SLIGHT = 0.15
"""The critic has seen no kernel whose squares sum to more, and would drop a lens's gentle sharpening."""
_SUSPECT = 0.15
"""If less than this share would stay, a blur that the user gave gets a warning. Set by hand."""


def _noted(estimate: Estimate, note: str) -> Estimate:
    return replace(estimate, note="; ".join(filter(None, [estimate.note, note])))


def judged(examined: Examined, unblurred: Callable[[], Tensor]) -> Examined:
    """`unblurred` gives the result as it would be with no blur, if that differs from the picture."""
    estimate, restored, recording = examined.estimate, examined.restored, examined.recording
    options, is_given = recording.options, bool(recording.blurs)
    has_blur = estimate.kernel.size > 1 or estimate.grid is not None
    if restored is None or not has_blur or options.prior != "learned" or min(recording.frame) < SMALLEST:
        return examined
    pixels, missing, tones = recording.pixels, examined.missing, examined.observations[0].tones
    # The critic has seen no counts of photons and no stars.
    if examined.observations[0].curve.photon_noise and is_given or not tones.contrast:
        return examined
    if (picture := examined.mended) is None:
        picture = pixels if missing is None else inpainted(pixels, missing)
    kernels = [estimate.kernel] if estimate.grid is None else estimate.grid.palette
    low, high = float(picture.min()), float(picture.max())
    white = min(high - min(low, 0), 2 * (high - low))
    widest = min(kernels, key=lambda kernel: (kernel**2).sum())
    is_long_shake = reduction_for(widest) > 1 and not is_round(widest)
    if is_long_shake and not is_given and estimate.confidence >= _SURE:
        return examined
    if (widest**2).sum() > _SLIGHT:
        return examined
    verdict = judge(picture, restored, widest, white, is_given)
    if is_given:
        if verdict.kept >= _SUSPECT:
            return examined
        warned = _noted(estimate, "the result looks worse than the picture: check the blur, or leave it out")
        return replace(examined, estimate=replace(warned, doubtful=True))
    confidence = min(estimate.confidence, verdict.confidence)
    estimate = replace(estimate, confidence=confidence, doubtful=estimate.doubtful or confidence < DOUBTFUL)
    examined = replace(examined, share=verdict.kept)
    if verdict.shares.min() == 1:
        return replace(examined, estimate=estimate)
    # A second solve is not worth its time for a few blocks.
    is_solved = options.solving.resamples and verdict.kept < _PARTLY
    before = unblurred() if is_solved else interpolated(picture, options.scale)
    if verdict.kept < _RUINED:
        note = "undoing the blur that was found would spoil the picture; try a region, or the blur defocus"
        none, is_idle = replace(Estimate.none(note), doubtful=True, confidence=confidence), before is picture
        is_idle = is_idle and not (options.fill and missing is not None)
        jobs = [] if is_idle else examined.jobs
        return replace(examined, estimate=none, jobs=jobs, restored=None if is_idle else before, repaired=0)
    if verdict.kept < _PARTLY:
        estimate = _noted(estimate, "parts that this blur does not fit were left as they were")
    restored = verdict.blend(before, restored, options.scale)
    return replace(examined, estimate=estimate, restored=restored, kept=verdict.shares[0, 0])
