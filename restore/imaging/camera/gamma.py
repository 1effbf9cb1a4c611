"""Find whether the blur acted on light before a tone curve, by which exponent explains a few patches best.

A blurred edge is lopsided under the wrong exponent, and undoing it leaves a ghost. A fit's energy shows
that. Most pictures need only a cheap test: whether the energy falls at all as the exponent leaves 1.
"""

from collections.abc import Callable, Iterator
from itertools import islice

import torch
from torch import Tensor
from torch.fft import irfft2, rfft2
from torch.nn import functional

from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.fourier import laplacian, power
from restore.imaging.operators.total_variation import gradients, gradients_adjoint, usual_weight
from restore.imaging.operators.windows import box_max, box_mean

_SIDE, _SMALLEST, _CELL, _PATCHES = 112, 48, 4, 4
_TOE = 0.02
"""Added to the values, so that black has a finite slope."""
_SMOOTHING, _NOISIER = 0.015, 1.5
_HINT, _STRONG_HINT, _HINT_STEPS = 0.75, 2.5, 4
"""In standard errors: how clearly the energy must fall before exponents are tried."""
_MILD, _USUAL = 1.5, 2.2
_CLEAR, _STEPS = 0.015, 20
"""How far the mean logarithm of the energy must fall. A false curve costs more than a missed one."""


def _minimise(energy: Callable[[Tensor], tuple[Tensor, Tensor]], point: Tensor, steps: int) -> Tensor:
    """Each pixel's energy after L-BFGS. torch's own loads its compiler, which takes longer than this."""
    (parts, slope), moves = energy(point), list[tuple[Tensor, Tensor]]()
    for _ in range(steps):
        way, shares = slope.clone(), []
        for move, turn in reversed(moves):
            shares.append((move * way).sum() / (move * turn).sum())
            way -= shares[-1] * turn
        if moves:
            way *= (moves[-1][0] * moves[-1][1]).sum() / moves[-1][1].square().sum()
        for (move, turn), share in zip(moves, reversed(shares), strict=True):
            way += (share - (turn * way).sum() / (move * turn).sum()) * move
        for _ in range(6):
            new_parts, new_slope = energy(point - way)
            if (new_parts - parts).sum() < 0:
                break
            way /= 4
        else:
            break
        if (way * (slope - new_slope)).sum() > 0:
            moves = [*moves[-5:], (-way, new_slope - slope)]
        point, parts, slope = point - way, new_parts, new_slope
    return parts


class _Patches:
    """(B, 1, H, W) values on their canvas, under smoothed total variation of the values."""

    def __init__(self, values: Tensor, usable: Tensor, level: float, kernel: Tensor) -> None:
        self.blur = Convolution(kernel, (values.shape[2], values.shape[3]), step=8, device=values.device)
        self.values, usable = self.blur.extend(values).clamp_min_(0) + _TOE, self.blur.embed(usable)
        # A tone curve magnifies the noise in shadows, and an exponent of 1 would win by fitting that.
        finest = self.values.diff(n=2, dim=2).diff(n=2, dim=3).square_().div_(36 * _NOISIER * level**2)
        self.trust = usable / functional.pad(box_mean(finest, 3), (1, 1, 1, 1)).clamp_min_(1)
        self.passed, self.roughness = power(self.blur.transfer), laplacian(self.blur.canvas, values)
        self.level, self.weight = level, 2 * float(usual_weight(level, self.passed))
        self.start = rfft2(self.values) * self.blur.transfer.conj() / (self.passed + 0.1 * self.roughness)
        self.say = self.blur.around(usable, adjoint=True).square_().square_()

    def _variation(self, scene: Tensor, smoothing: float) -> tuple[Tensor, Tensor]:
        field = gradients(scene)
        length = torch.addcmul(field[0].square().add_(smoothing**2), field[1], field[1]).sqrt_()
        return length, gradients_adjoint(field.div_(length))

    def hint(self) -> float:
        """How many standard errors the energy falls by as the exponent rises from 1."""
        blur, size, back = self.blur, self.blur.canvas, self.blur.transfer.conj()
        spectrum = previous = self.start
        for k in range(_HINT_STEPS):
            smoothing = max(0.08 / 2**k, 0.02)
            ahead = torch.add(spectrum, spectrum - previous, alpha=k / (k + 3))
            excess = irfft2(ahead * blur.transfer, s=size).sub_(self.values).mul_(self.trust)
            slope = rfft2(excess).mul_(back)
            slope.add_(rfft2(self._variation(irfft2(ahead, s=size), smoothing)[1]), alpha=self.weight)
            scale = torch.add(self.passed, self.roughness, alpha=0.8 * self.weight / smoothing).reciprocal_()
            previous, spectrum = spectrum, ahead.sub_(slope.mul_(scale))
        lack = self.values - irfft2(spectrum * blur.transfer, s=size)
        scene = irfft2(spectrum, s=size).clamp_min_(_TOE)
        model = blur.around(scene).clamp_min_(_TOE)
        # This is how the model moves with the exponent, and the scene's own move counts for nothing at first.
        move = blur.around(scene * scene.log()) - model * model.log()
        gains = functional.avg_pool2d(lack * move * self.trust * self.say, 16)
        return float(gains.sum() / (gains.norm() + 1e-20))

    def energy(self, exponent: float) -> float:
        """The mean logarithm of the least energy, which no few pixels can decide."""
        blur, size, limit = self.blur, self.blur.canvas, 3 * self.level
        start = irfft2(self.start, s=size).clamp_min_(_TOE)
        root = (self.passed + 0.5 * self.weight / _SMOOTHING * self.roughness + 0.002).rsqrt()

        weights = self.trust.sqrt()

        def evaluate(point: Tensor) -> tuple[Tensor, Tensor]:
            scene = start + irfft2(rfft2(point) * root, s=size)
            tone = scene.abs().clamp_min_(1e-4)
            light = tone**exponent
            blurred = blur.around(light).clamp_min_(1e-6)
            model = blurred ** (1 / exponent)
            excess = (model - self.values) * weights
            damping = (1 + (excess / limit).square()).sqrt_()
            length, pull = self._variation(scene, _SMOOTHING)
            slope = blur.around(excess * weights / damping * model / blurred, adjoint=True) * (
                light / tone
            ).copysign(scene)
            parts = (damping - 1) * limit**2 + self.weight * (length - _SMOOTHING)
            return parts, irfft2(rfft2(slope.add_(pull, alpha=self.weight)) * root, s=size)

        parts = _minimise(evaluate, torch.zeros_like(start), _STEPS)
        return float(((box_mean(parts, 2) / self.level**2 + 0.5).log() * self.say).sum() / self.say.sum())


def _boldest(image: Tensor, usable: Tensor | None, reach: int) -> Iterator[tuple[slice, slice]]:
    """Squares of (C, H, W), by their edges between light and dark, clear of unusable pixels."""
    tones = functional.avg_pool2d(image, _CELL).mean(0).float()
    edges = torch.hypot(*gradients((tones.clamp_min_(0) / tones.max().clamp_min(1e-30) + 0.1).sqrt_()))
    if usable is not None:
        spoiled = functional.avg_pool2d((~usable)[None, None].float(), _CELL).ceil_()
        if spoiled.mean() < 0.5:
            edges *= 1 - box_max(spoiled, reach // (2 * _CELL) + 1)[0, 0]
    edges, side = edges[:-1, :-1], min(max(_SIDE, 2 * reach), *image.shape[1:]) // _CELL
    for _ in range(min(_PATCHES, round(edges.numel() / (side - 1) ** 2))):
        sums = functional.pad(edges.cumsum(0).cumsum(1), (1, 0, 1, 0))
        sums = sums[side - 1 :] - sums[: 1 - side]
        sums = sums[:, side - 1 :] - sums[:, : 1 - side]
        top, left = divmod(int(sums.argmax()), sums.shape[1])
        yield slice(_CELL * top, _CELL * (top + side)), slice(_CELL * left, _CELL * (left + side))
        edges[top : top + side, left : left + side] = 0


def find_gamma(
    image: Tensor,
    usable: Tensor | None,
    contrast: float,
    level: float,
    kernel: Tensor,
    is_likely: bool,
    has_lamps: bool = False,
) -> float:
    """The exponent that turns (C, H, W) into light: 1, unless another fits the `usable` part far better.

    Unless a curve `is_likely`, the cheap test looks at one patch of a small picture first, and must be clear.
    In a picture that `has_lamps` it says nothing.
    """
    if min(image.shape[1:]) < max(_SMALLEST, *kernel.shape):
        return 1.0

    def patches(count: int) -> _Patches:
        places = list(islice(_boldest(image, usable, max(kernel.shape)), count))
        parts = [(image[:, rows, columns] / contrast).float() for rows, columns in places]
        values = torch.stack([part[part.std((1, 2)).argmax()] for part in parts])[:, None]
        known = (
            torch.ones_like(values) if usable is None else torch.stack([usable[at] for at in places])[:, None]
        )
        return _Patches(values, known.to(values), level, kernel)

    count = _PATCHES if is_likely else 1 + image.numel() // (24 * _SIDE**2)
    hint = (some := patches(count)).hint()
    if count < _PATCHES and hint > _STRONG_HINT / 2:
        hint = (some := patches(_PATCHES)).hint()
    if not (hint > (_HINT if is_likely else _STRONG_HINT) or (is_likely and has_lamps)):
        return 1.0
    plain = some.energy(1)
    if (mild := plain - some.energy(_MILD)) < _CLEAR / 4:
        return 1.0
    usual = plain - some.energy(_USUAL)
    # A few steps fit a steep curve less well than none, so after a strong hint it need only keep up.
    if usual > max(_CLEAR, mild / 3) or (hint > _STRONG_HINT and usual > -_CLEAR):
        return _USUAL
    return _MILD if mild > 3 * _CLEAR and usual > -mild / 2 else 1.0
