"""A rough scene under the whole model of the sensor, which shows how far each pixel can be trusted.

The blur acts on light, which has a floor. A pixel weighs by the slope of the curve there, a clipped one only
asks for more light, and trust falls wherever the misfit stays far above the noise. Douglas–Rachford splitting
takes each of these exactly, pixel by pixel, and needs two FFT pairs an iteration. The prior is total
variation of the levelled values. A varying blur has no spectrum, so there the splitting is linearised: each
step goes from the last scene, as far as a bound on the blur allows.
"""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.fft import irfft2, rfft2

from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.fourier import laplacian, power
from restore.imaging.operators.total_variation import gradients, gradients_adjoint, usual_weight
from restore.imaging.operators.varying import Varying
from restore.imaging.operators.windows import box_mean, inpaint
from restore.imaging.sensor.curves import signed_power
from restore.imaging.sensor.peaks import gathered, lamps_in, rounded

_ROUNDS, _ROUGH_ROUNDS, _STEPS, _FIRST_WARY_ROUND = 6, 4, 4, 2
"""The trust is renewed after each round of a few steps. One rough kernel gets more rounds under a curve or
clipping."""
_ROUGH_WEIGHT = 2.0
"""Under a rough kernel, so much more smoothing keeps out ripples that a prior would take for detail."""
_RELAXATION = 1.6
_ON_DATA, _ON_EDGES, _ON_FLOOR = 0.03, 12.0, 2.5
"""The splitting's penalties, the last two as multiples of the prior's weight."""
_USUAL_MISFIT, _HALVING_MISFIT = 2.0, 2.0
"""In variances of the noise: trust is full up to the first, and half as much again later."""
_DARK = 0.15
_CLEAR = 10.0
"""A star starts at its height if that is twice its blurred one, and so many deviations of the noise more."""
_DARKEST = 0.08
"""The curve's slope is held below this share of the usual tone, where it would grow without bound."""


@dataclass(frozen=True)
class Evidence:
    """One levelled picture (1, C, H, W) at a contrast near 1, with noise of deviation `level`.

    Light is its `exponent`th power, and the scene is no darker than `floor`. The masks are 0 or 1.
    `is_rough` says that the kernel is in doubt.
    """

    values: Tensor
    level: float
    exponent: float
    floor: Tensor
    known: Tensor | None = None
    clipped: Tensor | None = None
    is_rough: bool = False


@dataclass(frozen=True)
class Fit:
    """The levelled `scene`, what each pixel holds beyond its blur, and the `trust` in that, on the canvas."""

    scene: Tensor
    misfit: Tensor
    trust: Tensor


class _Light:
    """Light in such a unit that the curve's slope is 1 at the picture's usual tone."""

    def __init__(self, seen: Evidence) -> None:
        self.exponent = seen.exponent
        self.usual = seen.values.square().sum() / seen.values.abs().sum().clamp_min(1e-12) + 1e-6
        self.unit = self.usual / self.exponent
        self.least = (seen.level / self.usual).clamp_min(_DARKEST) ** self.exponent

    def of(self, levelled: Tensor) -> Tensor:
        return signed_power(levelled / self.usual, self.exponent) * self.unit

    def levelled(self, light: Tensor) -> Tensor:
        return signed_power(light / self.unit, 1 / self.exponent) * self.usual

    def slope(self, light: Tensor) -> Tensor:
        if self.exponent == 1:
            return light.new_ones(())
        return (light / self.unit).clamp_min_(self.least).log_().mul_(1 / self.exponent - 1).exp_()


def _wary(misfit: Tensor, level: float) -> Tensor:
    local = box_mean(misfit.square().mean(1, keepdim=True), 2) / level**2
    return local.sub_(_USUAL_MISFIT).clamp_min_(0).div_(_HALVING_MISFIT).add_(1).reciprocal_()


def wiener(blur: Convolution, picture: Tensor) -> Tensor:
    """A soft estimate of the scene, from a picture on the canvas."""
    if isinstance(blur, Varying):
        pull = rfft2(blur.around(picture - blur.around(picture), adjoint=True))
        return irfft2(pull / (blur.bound + 0.1 * laplacian(blur.canvas, picture)), s=blur.canvas) + picture
    scale = power(blur.transfer) + 0.1 * laplacian(blur.canvas, picture)
    return irfft2(rfft2(picture) * blur.transfer.conj() / scale, s=blur.canvas)


def _start(
    blur: Convolution,
    seen: Evidence,
    recorded: Tensor,
    floor: Tensor,
    known: Tensor,
    clipped: Tensor | None,
    slope: Tensor,
) -> tuple[Tensor, Tensor | None, Tensor]:
    """A first scene with its stars at their height, the lamps to hold aside, and the trust they leave."""

    added = recorded - blur.around(floor)
    span = added.max().clamp_min(1e-6)
    # In a picture that is bright all over, the only stars to gather would be the peaks of its noise.
    is_dark = bool(added.mean() < _DARK * span)
    peaks = gathered(blur, added / span, known, clipped) if is_dark or clipped is not None else None
    if peaks is not None and clipped is not None and ((lamps := lamps_in(peaks)).any() or seen.is_rough):
        # The light of a lamp is known only roughly, so where it falls it counts as noise.
        glare = blur.around(lamps.mul_(span))
        trust = known / (1 + (glare.amax(1, keepdim=True) * slope / seen.level) ** 2)
        return wiener(blur, blur.extend(inpaint(blur.crop(recorded - glare), blur.crop(trust)))), lamps, trust
    if peaks is None or not is_dark:
        return wiener(blur, recorded), None, known
    blurred = box_mean(added, 1, "replicate")
    stars = peaks.mul_(span).sub_(blurred)
    stars *= stars > blurred.clamp_min_(0) + _CLEAR * seen.level / slope
    return wiener(blur, recorded - blur.around(stars)).add_(stars), None, known


class _Nearest:
    """The scene that comes nearest to what the splitting's terms ask, and its blur."""

    def __init__(self, blur: Convolution, weight: Tensor, start: Tensor) -> None:
        passed = blur.bound if isinstance(blur, Varying) else power(blur.transfer)
        inverse = 1 / (_ON_DATA * passed + weight * (_ON_EDGES * laplacian(blur.canvas, start) + _ON_FLOOR))
        self.blur, self.from_scene = blur, weight * inverse + 0j
        self.from_data = _ON_DATA * inverse * (1 + 0j if isinstance(blur, Varying) else blur.transfer.conj())
        self.held = rfft2(start).mul_(passed) if isinstance(blur, Varying) else start.new_zeros(())

    def __call__(self, mirrored: Tensor, data: Tensor, model: Tensor) -> tuple[Tensor, Tensor]:
        blur, size, spectrum = self.blur, self.blur.canvas, rfft2(mirrored).mul_(self.from_scene)
        if not isinstance(blur, Varying):
            spectrum.addcmul_(rfft2(data), self.from_data)
            return irfft2(spectrum, s=size), irfft2(spectrum.mul_(blur.transfer), s=size)
        spectrum.addcmul_(rfft2(blur.around(data - model, adjoint=True)).add_(self.held), self.from_data)
        scene, self.held = irfft2(spectrum, s=size), spectrum * blur.bound
        return scene, blur.around(scene)


def fit(blur: Convolution, seen: Evidence) -> Fit:
    """Fit the scene, in a fixed number of steps."""
    light = _Light(seen)
    recorded, floor = blur.extend(light.of(seen.values)), light.of(seen.floor)
    known = blur.embed(torch.ones_like(seen.values[:, :1]) if seen.known is None else seen.known)
    clipped = None if seen.clipped is None else blur.embed(seen.clipped)
    shade = box_mean(recorded, 1, "replicate") / 2

    scene, lamps, given = _start(blur, seen, recorded, floor, known, clipped, light.slope(2 * shade))
    glare = None if lamps is None else blur.around(lamps)
    recorded = recorded if glare is None else recorded - glare
    model = blur.around(scene)

    def lack(model: Tensor) -> Tensor:
        short = recorded - model
        return short if clipped is None else short.addcmul_(short.clamp_max(0), clipped, value=-1)

    def slope_at(model: Tensor) -> Tensor:
        return light.slope((model if glare is None else model + glare).maximum(shade))

    weight = usual_weight(seen.level, power(blur.transfer)) * (_ROUGH_WEIGHT if seen.is_rough else 1)
    nearest = _Nearest(blur, weight, scene)
    data, edges, above, trust = model.clone(), gradients(scene), scene - floor, given
    is_slow = seen.is_rough and (seen.exponent != 1 or clipped is not None) and not isinstance(blur, Varying)
    for turn in range(_ROUNDS + _ROUGH_ROUNDS * is_slow):
        slope = slope_at(model)
        if turn >= _FIRST_WARY_ROUND:
            trust = given * _wary(lack(model).mul_(slope).mul_(given), seen.level)
        pull = trust * slope.square()
        pull = pull / (pull + _ON_DATA)
        cut = light.slope(box_mean(scene.maximum(floor).mean(1, keepdim=True), 1, "replicate")) / _ON_EDGES
        for _ in range(_STEPS):
            move = lack(data).mul_(pull)
            lengths = (edges * edges).sum((0, 2))[:, None].div_(scene.shape[1]).add_(1e-20)
            kept = lengths.rsqrt_().mul_(-cut).add_(1).clamp_min_(0)
            mirrored = gradients_adjoint(edges * (kept * (2 * _ON_EDGES) - _ON_EDGES))
            mirrored.add_(above.abs().add_(floor), alpha=_ON_FLOOR)
            scene, model = nearest(mirrored, data.add(move, alpha=2), model)
            data.lerp_(move.neg_().add_(model), _RELAXATION)
            edges.mul_(1 - _RELAXATION * kept).add_(gradients(scene), alpha=_RELAXATION)
            above.add_((scene - floor).sub_(above.clamp_min(0)), alpha=_RELAXATION)
    scene = scene.maximum(floor)
    misfit = lack(model).mul_(slope_at(model)).mul_(known)
    return Fit(
        light.levelled(scene if lamps is None else scene + (rounded(lamps) if seen.is_rough else lamps)),
        misfit,
        trust,
    )
