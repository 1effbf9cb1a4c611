"""Have the refiner finish a photograph: it takes back what does harm, and calms ringing and speckle."""

import math
from dataclasses import replace
from functools import cache
from itertools import product

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.assessment.finishing import interpolated
from restore.imaging.assessment.refiner import CELL, Conditions, Refiner, density
from restore.imaging.blur.estimate import Estimate, advice
from restore.imaging.camera.capture import inpainted
from restore.imaging.networks.precision import precision_for
from restore.imaging.networks.weights import shipped
from restore.imaging.recording import Examined
from restore.psf.kinds import BlurKind
from restore.psf.specification import LENS, estimator

_TILE = 768
"""A picture is refined in squares of at most this side, which spares memory."""
_CONTEXT = 64
"""A square is seen with so many more pixels on each side."""
_BLOCK = 16
"""The side, in pixels, of the blocks for which the share that was kept is reported."""
_SUREST = 0.995
"""The refiner was told of no confidence nearer to 1 than this, or nearer to 0 than its complement."""
_RUINED = 0.38
"""A solve has failed if under this share of its change would stay. Set by hand, between 0.32 for a false
kernel in a scene of missed focus and 0.42 for the poorest real shake that was seen."""
_SUSPECT = 0.2
"""A map of the focus has failed under this share, and a given blur gets a warning. Set by hand."""
_PARTLY = 0.5
"""Under this share, a note says that parts were left. Set by hand."""


@cache
def _refiner() -> Refiner:
    return shipped(Refiner, "refiner")


def trust_of(confidence: float) -> float:
    """An estimate's confidence, in the refiner's terms."""
    sure = min(max(confidence, 1 - _SUREST), _SUREST)
    return math.log(sure / (1 - sure)) / 3


def conditions_of(examined: Examined, white: float) -> Conditions:
    """What the refiner is told of a solve, in a picture whose values span `white`."""
    estimate, seen = examined.estimate, examined.observations[0]
    is_map = estimate.kind == BlurKind.DEFOCUS
    kernels = estimate.kernel[None] if estimate.grid is None else estimate.grid.palette
    noise = examined.unit * (seen.reported_noise if seen.curve.photon_noise else seen.noise)
    return Conditions(
        0.0 if is_map else trust_of(estimate.confidence),
        float(is_map),
        -math.log(float((kernels**2).sum((1, 2)).min())) / 3,
        math.log(max(100 * noise / white, 0.1)),
    )


def answer_of(seen: Tensor, restored: Tensor, conditions: Conditions) -> Tensor:
    """The refiner's, for (C, H, W) from 0 to 1. Channels that are no colours go one by one, as grey."""
    if len(seen) != 3:
        planes = (each[:, None].expand(-1, 3, -1, -1) for each in (seen, restored))
        return torch.stack([answer_of(*pair, conditions).mean(0) for pair in zip(*planes, strict=True)])
    answer, told = torch.empty_like(restored), torch.tensor([conditions], dtype=torch.float32)
    for top, left in product(*(range(0, length, _TILE) for length in seen.shape[1:])):
        rows, columns = (slice(max(at - _CONTEXT, 0), at + _TILE + _CONTEXT) for at in (top, left))
        pair = torch.stack([seen[:, rows, columns], restored[:, rows, columns]]).to("cpu", torch.float32)
        pair = functional.pad(pair, (0, -pair.shape[3] % CELL, 0, -pair.shape[2] % CELL), "replicate")
        with precision_for(pair):
            part = _refiner()(*pair.split(1), told)[0, :, top - rows.start :, left - columns.start :]
        target = answer[:, top : top + _TILE, left : left + _TILE]
        target.copy_(part[:, : target.shape[1], : target.shape[2]])
    return answer


def _kept(change: Tensor, stayed: Tensor) -> tuple[Tensor, float]:
    """The share of a change (C, H, W) that has stayed around each block, and over all of it.

    Blocks count by the size of their change up to a limit, or one ringing caption would outweigh the rest.
    """
    sums = torch.stack([(change * stayed).mean(0), change.square().mean(0)])
    along, whole = functional.avg_pool2d(sums, _BLOCK, ceil_mode=True) + 1e-6
    shares, sizes = (along / whole).clamp(0, 1), whole.sqrt().clamp_max(whole.sqrt().mean())
    return shares, float((shares * sizes).sum() / sizes.sum())


def _noted(estimate: Estimate, note: str) -> Estimate:
    return replace(estimate, note="; ".join(filter(None, [estimate.note, note])))


def _is_spoilt(seen: Tensor, restored: Tensor, conditions: Conditions) -> bool:
    """By the middle of the picture. Sparser gradients settle it without the network."""
    top, left = (max(length - _TILE, 0) // 2 for length in seen.shape[1:])
    seen, restored = (each[:, top : top + _TILE, left : left + _TILE] for each in (seen, restored))
    before, after = (density(each.mean(0)[None, None].float()).mean() for each in (seen, restored))
    if after < before:
        return False
    return (
        _kept(restored - seen, answer_of(seen, restored, conditions._replace(trust=0)) - seen)[1] < _SUSPECT
    )


def refined(examined: Examined) -> Examined:
    """Under a blur that the user gave, a result stays as it is, and a spoilt one gets a warning."""
    estimate, restored, recording = examined.estimate, examined.restored, examined.recording
    options, has_blur = recording.options, estimate.kernel.size > 1 or estimate.grid is not None
    # A user who asks for `lens` wants more crispness than the refiner takes for natural.
    if restored is None or options.prior != "learned" or not has_blur or estimator(options.blur) == LENS:
        return examined
    first, is_given = examined.observations[0], bool(recording.blurs)
    # A kernel that explains the picture to within its noise leaves nothing to mend.
    is_exact = estimate.kind == BlurKind.UNIFORM and not any(
        one.mismatch or one.curve.photon_noise for one in examined.observations
    )
    are_counts = bool(first.curve.photon_noise) and is_given
    if is_exact or are_counts or not first.tones.contrast or min(recording.frame) < CELL:
        return examined
    pixels, missing = recording.pixels, examined.missing
    if (picture := examined.mended) is None:
        picture = pixels if missing is None else inpainted(pixels, missing)
    low, high = float(picture.min()), float(picture.max())
    white = min(high - min(low, 0), 2 * (high - low))
    black, conditions = high - white, conditions_of(examined, white)
    seen = interpolated(picture, options.scale).sub(black).div_(white)
    # The refiner knows only results that end where the sensor's range does.
    scene = restored.sub(black).div_(white)
    bounded = scene.clamp(0, max(1.0, (recording.white - black) / white * (recording.white > 1)))
    if is_given:
        if not _is_spoilt(seen, bounded, conditions):
            return examined
        warned = _noted(estimate, "the result looks worse than the picture: check the blur, or leave it out")
        return replace(examined, estimate=replace(warned, doubtful=True))
    answer = answer_of(seen, bounded, conditions)
    shares, kept = _kept(bounded - seen, answer - seen)
    if kept < (_SUSPECT if estimate.kind == BlurKind.DEFOCUS else _RUINED):
        remedy = advice(bool(options.region), had_map=True)
        none = Estimate.none(f"undoing the blur that was found would spoil the picture; {remedy}")
        none = replace(none, doubtful=True, confidence=min(kept, estimate.confidence))
        return replace(examined, estimate=none, jobs=[], restored=None, repaired=0)
    # Highlights past white stay wherever the answer reaches white too.
    answer.addcmul_(scene.sub_(bounded).clamp_min_(0), (1 - (bounded - answer) * 10).clamp_(0, 1))
    examined = replace(examined, restored=answer.mul_(white).add_(black))
    if kept >= _PARTLY:
        return examined
    estimate = _noted(estimate, "parts that this blur does not fit were left as they were")
    return replace(examined, estimate=estimate, kept=shares)
