"""Anderson acceleration of a splitting method, with a safeguard."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import TYPE_CHECKING, NamedTuple

from restore.solvers.method import Method, Step
from restore.solvers.parameters import constant, number
from restore.solvers.problems import Inclusion
from restore.solvers.step_sizes import FixedStep, with_fallback
from restore.solvers.trial import Trial
from restore.solvers.vectors import add_scaled, column, dot, epsilon, norm, ratio, root

if TYPE_CHECKING:
    from torch import Tensor


class _Mapped(NamedTuple):
    """A point under the map T: its trial, T(w), and `(w - T(w)) / step`."""

    trial: Trial
    image: Tensor
    gap: Tensor


class _Memory:
    """The latest changes of the image and the gap. Each counts only for the samples that still keep it."""

    def __init__(self, depth: int, ridge: float) -> None:
        self._changes: deque[tuple[Tensor, Tensor]] = deque(maxlen=depth)
        self._kept: deque[Tensor] = deque(maxlen=depth)
        self._products: deque[list[Tensor]] = deque(maxlen=depth)  # Each gap's with those up to itself.
        self._ridge = ridge

    def add(self, old: _Mapped, new: _Mapped, keep: Tensor) -> None:
        self._kept = deque((each & keep for each in self._kept), self._kept.maxlen)
        self._changes.append((new.image - old.image, new.gap - old.gap))
        self._kept.append(keep.new_ones(keep.shape))
        self._products.append([dot(gap, self._changes[-1][1]) for _, gap in self._changes])

    def extrapolate(self, latest: _Mapped) -> Tensor:
        """The combination of images whose combination of gaps is least."""
        import torch

        point = latest.image
        if not self._changes:
            return point
        gaps, kept = [gap for _, gap in self._changes], torch.stack(list(self._kept), 1)
        places = range(len(gaps))
        products = [self._products[max(i, j)][-1 - abs(i - j)] for i in places for j in places]
        gram = torch.stack(products, 1).unflatten(1, (len(gaps), len(gaps)))
        # With columns of length 1, one ridge suits changes of very different sizes.
        scale = ratio(1.0, root(gram.diagonal(dim1=1, dim2=2)), 0) * kept
        ridge = max(number(self._ridge), 100 * epsilon(gram)) * torch.eye(len(gaps), device=gram.device).to(
            gram
        )
        sides = torch.stack([dot(gap, latest.gap) for gap in gaps], 1) * scale
        weights = torch.linalg.solve_ex(gram * scale[:, None] * scale[..., None] + ridge, sides)[0] * scale
        for weight, (change, _) in zip(weights.unbind(1), self._changes, strict=True):
            point = add_scaled(point, -weight, change)
        return point


@dataclass(frozen=True, kw_only=True)
class Anderson(Method):
    """Type-II acceleration of a map T over its last `depth` steps, by least squares with a `ridge`.

    T is the forward-backward map if D is declared cocoercive, and otherwise Tseng's. An extrapolated point
    whose `||w - T(w)||` exceeds `safeguard` times that of the point before is dropped for the plain step,
    and the memory is cleared. The iterate is T(w).

    >>> Anderson(depth=10).name
    'anderson'
    """

    name = "anderson"
    paper = "Walker, Ni 2011; Zhang, O'Donoghue, Boyd 2018"
    problem_class = "monotone inclusion"
    summary = "safeguarded Anderson acceleration of forward-backward or Tseng steps"
    baseline = True
    differentiable_for = 10

    step: float | None = constant(None, "(0, inf)")
    depth: int = constant(5, "[1, inf)")
    ridge: float = constant(1e-8, "[0, inf)")
    safeguard: float = constant(1.0, "(0, inf)")

    def steps(self, problem: Inclusion, x: Tensor, previous: Tensor) -> Iterator[Step]:
        share, limit = (1.0, 2.0) if problem.cocoercive else (0.7, 1.0)
        step, memory = FixedStep(problem, x, self.step, share, limit), _Memory(int(self.depth), self.ridge)

        def mapped(w: Tensor) -> _Mapped:
            trial = Trial(problem, w, length)
            image = trial.v if problem.cocoercive else trial.corrected()
            return _Mapped(trial, image, (w - image) / column(length, w))

        def is_safe(new: _Mapped) -> Tensor:
            return norm(new.gap) <= self.safeguard * norm(latest.gap)

        length = step.at(1)
        latest = mapped(x)
        for k in count(2):
            (step.observe_first if problem.cocoercive else step.observe_both)(latest.trial)
            yield Step(latest.image, latest.trial.residual)
            length = step.at(k)
            new, accepted = with_fallback(mapped, is_safe, memory.extrapolate(latest), latest.image)
            memory.add(latest, new, accepted)
            latest = new
