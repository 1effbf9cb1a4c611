"""Estimate a picture's blur: one kernel, or a grid where the blur clearly varies."""

from dataclasses import replace

import torch

from restore.imaging.blur.estimate import Estimate
from restore.imaging.blur.fields.defocus import FocusMap
from restore.imaging.blur.fields.roll.rotation import find_rotation
from restore.imaging.blur.fields.subject import confined, is_ground_sharp
from restore.imaging.blur.search.choice import BlindEstimator, conclude, regions_of
from restore.imaging.camera.capture import Capture
from restore.imaging.camera.patches import bounds
from restore.imaging.operators.kernels import is_round

Box = tuple[slice, slice]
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


def _or_missed_focus(blind: BlindEstimator, single: Estimate) -> Estimate:
    """A map of the focus, in place of a lens's kernel that is uneven, or of none if nothing is sharp."""
    is_found = single.kernel.size > 1
    if is_found and not is_round(single.kernel):
        return single
    focus = FocusMap.of(blind)
    if focus.is_even if is_found else focus.has_sharp_subject:
        return single
    return found if (found := focus.estimate()).grid else single


@torch.inference_mode()
def estimate_shake(capture: Capture, device: torch.device) -> Estimate:
    """The blur of a whole picture, or none with the reason. Only the networks run on `device`."""
    blind = BlindEstimator.of(capture := capture.repaired(None), device)
    if isinstance(blind, Estimate):
        return blind
    single = conclude(blind, best := blind.candidate())
    return _on_frame(find_rotation(blind, best, single) or _or_missed_focus(blind, single), capture)


@torch.inference_mode()
def estimate_defocus(capture: Capture) -> Estimate:
    """A disk for each place of a picture, or none with the reason."""
    blind = BlindEstimator.of(capture := capture.repaired(None), torch.device("cpu"))
    return blind if isinstance(blind, Estimate) else _on_frame(FocusMap.of(blind).estimate(), capture)


def _of_subject(part: Capture, device: torch.device) -> tuple[Estimate, bool]:
    """The one kernel of a part, and whether some of the part is too sharp for it."""
    blind = BlindEstimator.of(part, device)
    if isinstance(blind, Estimate):
        return blind, False
    best = blind.candidate()
    if best is None or not best.is_partly_sharp:
        return conclude(blind, best), False
    return conclude(
        blind, replace(best, is_partly_sharp=False, features=best.features._replace(sharp=0))
    ), True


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
