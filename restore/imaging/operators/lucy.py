"""Richardson–Lucy's iteration, whose steps are products: a point grows fast and nothing turns negative."""

from collections.abc import Callable, Iterator
from itertools import count

from torch import Tensor

_LEAST_FACTOR = 0.05
"""The most that one step may dim a pixel, as a factor. Set by hand."""
_GREATEST_FACTOR = 4.0
"""The most that one step may brighten a pixel, as a factor. Set by hand."""


def richardson_lucy(
    apply: Callable[[Tensor], Tensor],
    adjoint: Callable[[Tensor], Tensor],
    start: Tensor,
    low: Tensor,
    high: Tensor,
    least: float,
) -> Iterator[Tensor]:
    """Ever closer scenes, with Nesterov's inertia in their logarithm. No prediction counts as under `least`.

    The data lie between `low` and `high`, which differ only where the sensor clipped. `adjoint` is scaled so
    that it takes ones to ones or less, and leaves out any data that are missing.

    >>> import torch
    >>> data = torch.tensor([2.0, 1.0])
    >>> next(richardson_lucy(torch.clone, torch.clone, torch.ones(2), data, data, 1e-6)).tolist()
    [2.0, 1.0]
    """
    scene = ahead = start
    for k in count():
        predicted = apply(ahead).clamp_min(least)
        factor = adjoint(predicted.clamp(low, high).div_(predicted).sub_(1)).add_(1)
        previous, scene = scene, factor.clamp_(_LEAST_FACTOR, _GREATEST_FACTOR).mul_(ahead)
        yield scene.clamp_min_(least / 10)
        ahead = (scene / previous).clamp_(0.5, 2).log_().mul_(k / (k + 2)).exp_() * scene
