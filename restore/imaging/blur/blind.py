"""Estimate a picture's blur: none, one kernel, a roll or a map of the focus, as the verdict has it."""

import math
from dataclasses import replace

import torch

from restore.imaging.blur.estimate import DOUBTFUL, Estimate, advice
from restore.imaging.blur.fields.defocus import FocusMap
from restore.imaging.blur.fields.roll.rotation import find_rotation
from restore.imaging.blur.fields.subject import confined, is_ground_sharp
from restore.imaging.blur.search.candidate import Candidate
from restore.imaging.blur.search.choice import SLIGHT, BlindEstimator, regions_of
from restore.imaging.blur.search.window import thin
from restore.imaging.blur.verdict.judge import USUAL_LENGTH, Judge, Verdict
from restore.imaging.blur.verdict.trial import Trial
from restore.imaging.camera.capture import Capture
from restore.imaging.camera.patches import bounds
from restore.imaging.operators.kernels import extents, normalise
from restore.psf.kinds import BlurKind

Box = tuple[slice, slice]
_CONFIRMED = 0.6
"""A kernel is used from this chance of being right. A wrong one costs more than a right one gains."""
_WORTH_A_TRY = 0.45
"""From this confidence a short kernel, which can do little harm, is used as a doubtful one. Set by hand."""
_POINT = 0.2
"""A kernel whose squares sum to more is as near to a point as a sharp photograph's own. Set by hand."""
_LEAD = 0.9
"""A kernel beats the disks of missed focus from this `Trial.lead`,"""
_DIPS = 2.0
"""and these `Trial.dips`. Both were set by hand, under those of real shakes that are short and thick."""
_SAFER = 2.0
"""A false shake does about so many times the harm of a false map of the focus. Set by hand."""
_SHARP = 0.75
"""A picture that is left alone is `doubtful` under this chance of being sharp. Set by hand."""
_UNSHAKEN = 0.02
"""Under this chance of a shake no roll is sought, which spares the time. Set by hand."""
_PARTLY_SHARP = (
    "part of the picture is sharp, and one blur for the whole frame would spoil it; "
    "try a region around what moved, or the blur defocus"
)
_SURE = 0.9
"""A region whose kernel has less confidence is searched again without its rim. Set by hand."""
_RIM = 0.15
"""That rim, as a share of each side. Set by hand."""


def _corner(capture: Capture) -> tuple[int, int]:
    """A blind estimator sees only the box around what is known, which starts here."""
    box = None if capture.known is None else bounds(capture.known)
    return (0, 0) if box is None else (box[1].start, box[2].start)


def _on_frame(estimate: Estimate, capture: Capture) -> Estimate:
    if estimate.grid is None:
        return estimate
    top, left = _corner(capture)
    grid = estimate.grid.part(-top, -left, capture.values.shape[1:])
    return replace(estimate, kernel=grid.centre, grid=grid)


def _best(judge: Judge) -> tuple[Candidate, Verdict]:
    """The first kernel that is confirmed, or else the likeliest. Only a shake is worth further searches."""
    judged = []
    for candidate in judge.blind.candidates():
        judged.append((candidate, verdict := judge(candidate.kernel, candidate.odds, candidate.is_round)))
        if verdict.right >= _CONFIRMED or verdict.shaken < DOUBTFUL:
            break
    best, verdict = max(judged, key=lambda pair: pair[1].right)
    if best.kernel.square().sum() < _POINT:
        return best, verdict
    # Where a point is the right kernel, the picture is sharp.
    other = (1 - math.tanh(best.odds / 2)) / 2
    return best, Verdict(1 - other * (1 - verdict.sharp), other * verdict.soft, other * verdict.shaken, 0)


def uniform(best: Candidate, confidence: float) -> Estimate:
    """One kernel for the frame, ready for use."""
    weights = normalise(best.kernel) if best.shape else thin(normalise(best.kernel))
    name = "estimated " + (str(best.shape) if best.shape else "{}x{}".format(*weights.shape))
    return Estimate(weights, name, confidence=confidence, kind=BlurKind.UNIFORM)


def _rolled(judge: Judge, best: Candidate, right: float, single: Estimate | None) -> Estimate | None:
    """A confirmed roll. It leaves the place that it turned about sharp, so only its kernels are judged."""
    credible = uniform(best, right).kernel if right >= _CONFIRMED else None
    if (roll := find_rotation(judge.blind, best, right, credible)) is None:
        return None
    if (verdict := judge(roll.grid, roll.odds)).right < _CONFIRMED or not (single or verdict.sharp < _SHARP):
        return None
    name = "estimated {}x{} with a roll of {:.2f} degrees".format(*roll.grid.kernels.shape[2:], roll.degrees)
    return Estimate(roll.grid.centre, name, confidence=verdict.right, grid=roll.grid, kind=BlurKind.ROLL)


def _left_alone(judge: Judge, verdict: Verdict, had_map: bool) -> Estimate:
    if verdict.sharp < _SHARP:
        seems = "seems" if verdict.sharp < DOUBTFUL else "may be"
        return Estimate.unsolved(
            f"the picture {seems} blurred, but no one blur explains it; {advice(False, had_map)}",
            verdict.sharp,
        )
    note = _PARTLY_SHARP if judge.has_blurred_part else "the picture is already sharp"
    return replace(Estimate.none(note), confidence=verdict.sharp)


def _beats_disks(trial: Trial) -> bool:
    """A short, thick shake looks soft too, but no disk explains it as well."""
    return trial.lead > _LEAD and trial.dips > _DIPS


def _of_picture(blind: BlindEstimator) -> Estimate:
    best, verdict = _best(judge := Judge(blind))
    # Print under a faint tail looks sharp, so there the fit of the ink says that it is not.
    sure = verdict.right if best.is_print else verdict.confidence
    single = uniform(best, sure) if sure >= DOUBTFUL and verdict.right >= _CONFIRMED else None
    may_be_soft = _SAFER * verdict.soft > verdict.shaken and not (
        single and _beats_disks(judge.trial(best.kernel))
    )
    may_roll = verdict.shaken > _UNSHAKEN and not (may_be_soft or (single and best.is_round))
    if may_roll and (rolled := _rolled(judge, best, verdict.right, single)):
        return rolled
    if is_soft := verdict.sharp < _SHARP and (may_be_soft or bool(single and best.is_round)):
        focus = FocusMap.of(blind)
        if not (single and best.is_round and focus.is_even) and (found := focus.estimate()).grid:
            return replace(found, confidence=1 - verdict.sharp, doubtful=verdict.sharp > DOUBTFUL)
    if not single and sure >= _WORTH_A_TRY and extents(best.kernel.double().numpy())[0] < USUAL_LENGTH:
        note = f"the blur is uncertain; {advice(False, is_soft)}"
        return replace(uniform(best, sure), doubtful=True, note=note)
    return single or _left_alone(judge, verdict, is_soft)


@torch.inference_mode()
def estimate_shake(capture: Capture, device: torch.device) -> Estimate:
    """The blur of a whole picture, or none with the reason."""
    blind = BlindEstimator.of(capture := capture.repaired(None), device)
    return blind if isinstance(blind, Estimate) else _on_frame(_of_picture(blind), capture)


@torch.inference_mode()
def estimate_defocus(capture: Capture, device: torch.device) -> Estimate:
    """A disk for each place of a picture, or none with the reason."""
    blind = BlindEstimator.of(capture := capture.repaired(None), device)
    return blind if isinstance(blind, Estimate) else _on_frame(FocusMap.of(blind).estimate(), capture)


def _of_subject(part: Capture, device: torch.device) -> tuple[Estimate, bool]:
    """The one kernel of a part, and whether some of the part is too sharp for it."""
    blind = BlindEstimator.of(part, device)
    if isinstance(blind, Estimate):
        return blind, False
    best, verdict = _best(Judge(blind))
    is_mixed = verdict.sharp >= DOUBTFUL
    if is_mixed and best.kernel.square().sum() > SLIGHT:
        return replace(Estimate.none("the region is already sharp"), confidence=verdict.sharp), False
    if verdict.right < DOUBTFUL:  # The user has said that it is blurred.
        note = f"no one blur explains the region; {advice(True, False)}"
        return Estimate.unsolved(note, verdict.sharp * verdict.right), False
    return uniform(best, verdict.right), is_mixed


@torch.inference_mode()
def estimate_region(capture: Capture, box: Box, device: torch.device) -> Estimate:
    """The kernel of a `box`: for the whole picture, or for the box alone if the ground around it is sharp."""
    part = capture.part(*box).repaired(None)
    estimate, is_mixed = _of_subject(part, device)
    if (sure := estimate.confidence * (estimate.kernel.size > 1)) < _SURE:
        # Sharp ground in the corners of the box draws the search to itself.
        core = part.part(*(slice(int(_RIM * n), n - int(_RIM * n)) for n in part.values.shape[1:]))
        again, is_core_mixed = _of_subject(core, device)
        if again.kernel.size > 1 and not again.doubtful and again.confidence > sure:
            estimate, is_mixed = again, is_core_mixed
    if (
        estimate.kernel.size == 1
        or (whole := regions_of(capture)) is None
        or (inside := regions_of(part)) is None
    ):
        return estimate
    seen = [slice(span.start - at, span.stop - at) for span, at in zip(box, _corner(capture), strict=True)]
    if not is_mixed and not is_ground_sharp(whole, (seen[0], seen[1]), estimate):
        return estimate
    top, left = (span.start + at for span, at in zip(box, _corner(part), strict=True))
    return confined(inside, (top, left), capture.values.shape[1:], estimate)
