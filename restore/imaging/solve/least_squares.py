"""Regularised least squares under an operator of no known structure, and the noise that its fit shows."""

import torch
from torch import Tensor

from restore.imaging.operators.base import Operator
from restore.imaging.operators.fourier import laplacian
from restore.imaging.operators.probed import white_noise
from restore.solvers.vectors import column, dot, ratio

FIRMEST = 0.05
"""The weight on ‖∇x‖² that a fit starts from, under an operator of norm 1. Set by hand."""
_SOFTEST = 1e-8
"""With less, single precision no longer tells the solution."""
_STRIDE = 20.0
"""The weight changes by at most this factor between two fits, so that each is a good start for the next."""
_SETTLED = 1.4
"""A weight that changes by under this factor has been found."""
_UNEXPLAINED = 1.2
"""A residual of so many times the noise's power holds part of the scene. Set by hand."""
_LEFT = 0.35
"""A good fit leaves this share of that power, having followed some of the noise. Set by hand."""
_BLOCK = 12
"""The side, in values, of the flat blocks in which the noise is read. Set by hand."""
CALM = 0.25
"""The noise is that of the block which ranks at this share, from the calmest on. Set by hand."""
_BUSY = 1.4, 2.0
"""As the whole residual goes from this to that multiple of its calm part, that too is scene. Set by hand."""
_ROUNDS = 9
_STIFF = 4.0
"""The mean eigenvalue of ∇ᵀ∇ on a flat scene."""
_STEPS = 600
"""The most conjugate gradients in one fit."""
_GAIN = 0.02
"""A fit ends once it can gain under this share of √(objective · residual). Set by hand."""


def in_blocks(values: Tensor) -> Tensor:
    """The sums over blocks, as (B, count)."""
    for axis in range(2, values.ndim):
        length = values.shape[axis]
        side = min(round(_BLOCK ** (2 / (values.ndim - 2))), max(length // 4, 6), length)
        values = values.unfold(axis, side, side).sum(-1)
    return values.flatten(1)


def _roughness(x: Tensor) -> Tensor:
    """∇ᵀ∇x, with no step from one border to the opposite one."""
    total = torch.zeros_like(x)
    for axis in range(2, x.ndim):
        steps, zero = x.diff(dim=axis), torch.zeros_like(x.narrow(axis, 0, 1))
        total = total - steps.diff(dim=axis, prepend=zero, append=zero)
    return total


def fitted(operator: Operator, data: Tensor, weight: Tensor, start: Tensor, flatness: float = 0.0) -> Tensor:
    """Near the minimum of ‖Ax − y‖² + weight·(‖∇x‖² + flatness·‖x‖²), by conjugate gradients."""
    roughness, weight = laplacian(operator.domain, data), column(weight, start)
    gram = operator.gram(torch.ones_like(roughness)[None, None], operator.domain)
    assert gram is not None
    inverse = 1 / (gram + weight * (roughness + flatness) + 1e-4 * gram.amax(operator.axes, True))

    def penalty(x: Tensor) -> Tensor:
        return weight * _roughness(x).add(x, alpha=flatness)

    def preconditioned(x: Tensor) -> Tensor:
        return torch.fft.irfftn(
            torch.fft.rfftn(x, dim=operator.axes) * inverse, operator.domain, operator.axes
        )

    x, misfit = start, data - operator(start)
    objective, pull = (
        (dot(misfit, misfit) + dot(x, penalty(x))).detach(),
        operator.adjoint(misfit) - penalty(x),
    )
    direction = preconditioned(pull)
    size, objectives = dot(pull, direction), [objective]
    is_open = size > 0
    for _ in range(_STEPS):
        bent = operator.adjoint(seen := operator(direction)) + penalty(direction)
        length = ratio(size, dot(direction, bent), 0) * is_open
        x, pull = x + column(length, x) * direction, pull - column(length, x) * bent
        misfit = misfit.detach() - (column(length, seen) * seen).detach()
        objectives.append(objective := objective - (length * size).detach())
        # What is left to gain: as much as the last steps gained, or what the penalty alone would allow.
        recent = objectives[-2 - len(objectives) // 3] - objective
        left = recent.maximum(dot(pull, pull) / (_STIFF * weight.flatten())).detach()
        if not (is_open := is_open & (left > _GAIN * (objective * dot(misfit, misfit)).sqrt())).any():
            break
        ahead, before = preconditioned(pull), size
        size = dot(pull, ahead)
        direction = ahead + column(ratio(size, before, 0), x) * direction
    return x


def softened(
    operator: Operator, data: Tensor, weight: Tensor, start: Tensor, noise: Tensor | None = None
) -> Tensor:
    """The fit at this weight, from one at the `FIRMEST`. A scene that is rough for its `noise` gets less."""
    now, least = torch.full_like(weight, FIRMEST), weight / _STRIDE
    for _ in range(_ROUNDS):
        if noise is not None:
            own = ratio(noise.square() * start[0].numel(), dot(start, _roughness(start)), 1)
            weight = own.maximum(least).where(own < weight / _SETTLED, weight)
        if not (is_open := now > (goal := weight.clamp(_SOFTEST, FIRMEST))).any():
            break
        now = (now / _STRIDE).maximum(goal)
        start = fitted(operator, data, now, start).where(column(is_open, start), start)
    return start


def explained(operator: Operator, residual: Tensor, energy: Tensor, attained: Tensor, like: Tensor) -> Tensor:
    """The least change of a scene that takes its `residual` under what noise of this `energy` would leave.

    It is 0 where the residual is like noise already, and it fits no closer than a sound fit has `attained`.
    """
    change, left, weight = torch.zeros_like(like), dot(residual, residual), torch.ones_like(energy)
    # The more of the residual is scene, the more of it is best followed.
    goal = (energy * ratio(energy, left, 1).square().clamp_max(_LEFT)).maximum(_UNEXPLAINED * attained)
    is_open = left > _UNEXPLAINED * energy.maximum(attained)
    while is_open.any() and weight[0] > _SOFTEST:
        tried = fitted(operator, residual, weight := weight / 4, change, flatness=1.0)
        change, misfit = tried.where(column(is_open, change), change), residual - operator(tried)
        is_open = is_open & (dot(misfit, misfit) > goal)
    return change


def _locality(operator: Operator, like: Tensor) -> Tensor:
    """The share of its power that AᵀA leaves in place, for a patch in the middle of the scene."""
    inside = torch.zeros_like(like)
    middle = (slice(3 * side // 8, -(-5 * side // 8)) for side in operator.domain)
    inside[(slice(None), slice(None), *middle)] = 1
    spread = operator.adjoint(operator(white_noise(like[:1], 5) * inside))
    return ratio(dot(spread, spread * inside), dot(spread, spread), 0)


@torch.no_grad()
def noise_of_fit(operator: Operator, data: Tensor, is_datum: Tensor, start: Tensor) -> Tensor:
    """Its deviation in each sample, by MacKay's (1992) evidence for a scene of Gaussian gradients.

    The residual counts for the degrees of freedom that the fit leaves, and a fit to noise tells how many.
    """
    probe, echo = white_noise(data[:1], 2).sign() * is_datum, torch.zeros_like(start)
    weight = variance = data.new_full((len(data),), FIRMEST)
    is_open = torch.ones_like(weight, dtype=torch.bool)
    for _ in range(_ROUNDS):
        start, echo = fitted(operator, data, weight, start), fitted(operator, probe, weight, echo)
        misfit, left = data - operator(start), dot(probe, probe - operator(echo)).clamp_min(1e-3)
        variance = (dot(misfit, misfit) / left).where(is_open, variance)
        spread = dot(start, _roughness(start)) / (dot(probe, probe) - left).clamp_min(1)
        wanted = ratio(variance, spread, 1).clamp(weight / _STRIDE, weight * _STRIDE).clamp(_SOFTEST, 100)
        if not (is_open := is_open & ((wanted / weight).log().abs() > torch.tensor(_SETTLED).log())).any():
            break
        weight = wanted.where(is_open, weight)
    if len(operator.domain) < 2:
        return variance.sqrt()
    # Where the data are few, the evidence takes noise for scene. Calm parts of the scene tell them apart.
    own, unit = (
        in_blocks(_roughness(operator.adjoint(left)).square()) for left in (misfit, probe - operator(echo))
    )
    ratios = (own / unit).where(unit > 0.1 * unit.mean(1, keepdim=True), torch.nan)
    calm = ratios.nanquantile(CALM, 1).nan_to_num().maximum(variance)
    busy = (own.sum(1) / unit.sum(1) / calm).nan_to_num().sqrt()
    trust = _locality(operator, start) * ((_BUSY[1] - busy) / (_BUSY[1] - _BUSY[0])).clamp(0, 1)
    return (variance ** (1 - trust) * calm**trust).sqrt()
