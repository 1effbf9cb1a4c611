"""Have the refiner finish a photograph: it takes back what does harm, and calms ringing and speckle."""

import math
from dataclasses import dataclass, replace
from itertools import product
from typing import cast

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.assessment.finishing import interpolated
from restore.imaging.assessment.refiner import CELL, Conditions, Refiner, density
from restore.imaging.blur.estimate import Estimate, advice
from restore.imaging.camera.capture import inpainted
from restore.imaging.camera.tones import span_of
from restore.imaging.networks.precision import precision_for
from restore.imaging.networks.weights import shipped
from restore.imaging.operators.windows import box_mean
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
"""A map of the focus, which does less harm, has failed under this share. Set by hand."""
_FLAWED = 0.65
"""The refiner's answer is taken whole under this share,"""
_SOUND = 0.78
"""and the solve's from this one on. On validation photographs the refiner gains at 0.64 and loses at 0.79."""
_IDLE = 0.002
"""A solve has left a block alone if it changed it by less, as a root mean square over white. Set by hand."""
_PARTLY = 0.5
"""Under this share, a note says that parts were left. Set by hand."""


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
        return torch.stack([answer_of(a, b, conditions).mean(0) for a, b in zip(*planes, strict=True)])
    pair, (rows, columns) = torch.stack([seen, restored]).float(), seen.shape[1:]
    pair = functional.pad(pair, (0, -columns % CELL, 0, -rows % CELL), "replicate")
    with precision_for(pair):
        answer = shipped(Refiner, "refiner", pair.device)(*pair.split(1), pair.new_tensor([conditions]))
    return answer[0, :, :rows, :columns].to(restored)


@dataclass(frozen=True)
class _Pair:
    """A picture (C, H, W) and its restoration at one size, whose values span `white` from `black` on.

    The refiner knows only results that end where the sensor's range does, at `ceiling` times that span. It
    sees the two `factor` times smaller, part by part on the `device`.
    """

    picture: Tensor
    restored: Tensor
    black: float
    white: float
    ceiling: float
    factor: int
    device: torch.device

    @classmethod
    def of(cls, examined: Examined, device: torch.device) -> "_Pair":
        recording, missing, picture = examined.recording, examined.missing, examined.mended
        if picture is None:
            picture = recording.pixels if missing is None else inpainted(recording.pixels, missing)
        black, white = span_of(picture)
        ceiling = max(1.0, (recording.white - black) / white) if recording.white > 1 else 1.0
        is_halved = examined.jobs[0].observation is not examined.observations[0]
        picture, restored = interpolated(picture, recording.options.scale), cast(Tensor, examined.restored)
        return cls(picture, restored, black, white, ceiling, 2 if is_halved else 1, device)

    def shown(self, rows: slice, columns: slice) -> tuple[Tensor, Tensor]:
        """A part of both, from 0 to 1. The restoration's highlights go on past that."""
        seen, scene = (
            functional.avg_pool2d(each[:, rows, columns].to(self.device), self.factor, ceil_mode=True).sub_(
                self.black
            )
            for each in (self.picture, self.restored)
        )
        return seen.div_(self.white), scene.div_(self.white)

    def _correction(self, rows: slice, columns: slice, conditions: Conditions) -> tuple[Tensor, Tensor]:
        """What the refiner adds to a part of the restoration, and its `_sums`."""
        seen, scene = self.shown(rows, columns)
        answer = answer_of(seen, bounded := scene.clamp(0, self.ceiling), conditions)
        sums = _sums(bounded - seen, answer - seen, _BLOCK // self.factor)
        # Highlights past white stay wherever the answer reaches white too.
        answer.addcmul_((scene - bounded).clamp_min_(0), (1 - 10 * (bounded - answer)).clamp_(0, 1))
        return interpolated(answer.sub_(scene).mul_(self.white), self.factor).cpu(), sums.cpu()

    def refined(self, conditions: Conditions) -> tuple[Tensor, Tensor]:
        """The answer and its `_sums`, tile by tile."""
        answer, size, side = self.restored.clone(), self.restored.shape[1:], _TILE * self.factor
        sums = answer.new_zeros(2, *(-(-length // _BLOCK) for length in size))
        conditions = conditions._replace(spread=conditions.spread - math.log(self.factor**2) / 3)
        for corner in product(*(range(0, length, side) for length in size)):
            rows, columns = (slice(max(at - _CONTEXT, 0), at + side + _CONTEXT) for at in corner)
            parts = self._correction(rows, columns, conditions)
            for whole, part, cell in zip((answer, sums), parts, (1, _BLOCK), strict=True):
                top, left = (at // cell for at in corner)
                target = whole[:, top : top + side // cell, left : left + side // cell]
                part = part[:, top - rows.start // cell :, left - columns.start // cell :]
                target += part[:, : target.shape[1], : target.shape[2]]
        return answer, sums

    def is_spoilt(self, conditions: Conditions) -> bool:
        """By the middle of the picture. Sparser gradients settle it without the network."""
        side = _TILE * self.factor
        rows, columns = (slice(at := max(n - side, 0) // 2, at + side) for n in self.picture.shape[1:])
        seen, scene = self.shown(rows, columns)
        before, after = (
            density(each.mean(0)[None, None].float()).mean() for each in (seen, scene.clamp(0, self.ceiling))
        )
        return bool(after >= before) and _kept(self._correction(rows, columns, conditions)[1])[1] < _RUINED


def _sums(change: Tensor, stayed: Tensor, block: int) -> Tensor:
    """For each block of (C, H, W), the mean of a change times what has stayed of it, and of its square."""
    products = torch.stack([(change * stayed).mean(0), change.square().mean(0)])
    return functional.avg_pool2d(products, block, ceil_mode=True)


def _kept(sums: Tensor) -> tuple[Tensor, float]:
    """The share of the change that has stayed in each block, and over all of it.

    Blocks count by the size of their change up to a limit, or one ringing caption would outweigh the rest.
    """
    along, whole = sums + 1e-6
    shares, sizes = (along / whole).clamp(0, 1), whole.sqrt().clamp_max(whole.sqrt().mean())
    return shares, float((shares * sizes).sum() / sizes.sum())


def _left_as_solved(sums: Tensor, kept: float, is_map: bool) -> Tensor:
    """For each pixel, 1 where the refiner would only smooth a solve that is right, or a part that is sharp.

    That is where it keeps nearly all, and where the solve has changed nothing. A map's disks are never
    exactly right. One place's share is unsure, so it counts with its neighbours' and with that of the whole.
    """
    along, whole = box_mean(sums[None], 2, "replicate").add_(1e-6).split(1, 1)
    shares = ((along / whole).clamp_(0, 1) + kept) / 2
    is_sound = ((shares - _FLAWED) / (_SOUND - _FLAWED)).clamp_(0, 1) * (not is_map)
    is_idle = (1 - sums[1] / _IDLE**2).clamp_min_(0)
    return functional.interpolate(is_sound.maximum(is_idle), scale_factor=_BLOCK, mode="bilinear")[0]


def _noted(estimate: Estimate, note: str) -> Estimate:
    return replace(estimate, note="; ".join(filter(None, [estimate.note, note])))


def _is_for_refiner(examined: Examined) -> bool:
    """It has seen no counts under a known PSF, and takes the crispness that `lens` asks for as too much."""
    estimate, recording, first = examined.estimate, examined.recording, examined.observations[0]
    options, has_blur = recording.options, estimate.kernel.size > 1 or estimate.grid is not None
    if examined.restored is None or options.prior != "learned" or not has_blur or not first.tones.contrast:
        return False
    are_counts = first.curve.photon_noise and recording.blurs
    return not are_counts and estimator(options.blur) != LENS and min(recording.frame) >= CELL


def refined(examined: Examined, device: torch.device) -> Examined:
    """Under a blur that the user gave, a result stays as it is, and a spoilt one gets a warning."""
    if not _is_for_refiner(examined):
        return examined
    estimate, recording, pair = examined.estimate, examined.recording, _Pair.of(examined, device)
    conditions = conditions_of(examined, pair.white)
    if recording.blurs:
        if not pair.is_spoilt(conditions._replace(trust=0)):
            return examined
        warned = _noted(estimate, "the result looks worse than the picture: check the blur, or leave it out")
        return replace(examined, estimate=replace(warned, doubtful=True))
    answer, sums = pair.refined(conditions)
    shares, kept = _kept(sums)
    if kept < (_SUSPECT if conditions.is_map else _RUINED):
        remedy = advice(bool(recording.options.region), had_map=True)
        note = f"undoing the blur that was found would spoil the picture; {remedy}"
        none = Estimate.unsolved(note, min(kept, estimate.confidence))
        return replace(examined, estimate=none, jobs=[], restored=None, repaired=0)
    left = _left_as_solved(sums, kept, bool(conditions.is_map))
    answer.lerp_(pair.restored, left[:, : answer.shape[1], : answer.shape[2]])
    if kept < _PARTLY:
        estimate = _noted(estimate, "parts that this blur does not fit were left as they were")
        return replace(examined, estimate=estimate, restored=answer, kept=shares)
    # One kernel that explains the picture to within its noise leaves nothing to mend.
    has_misfit = any(one.mismatch or one.curve.photon_noise for one in examined.observations)
    return replace(examined, restored=answer) if has_misfit or estimate.kind != BlurKind.UNIFORM else examined
