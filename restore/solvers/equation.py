"""An inclusion as a variational inequality, for the methods that can only project."""

from __future__ import annotations

from typing import TYPE_CHECKING

from restore.solvers.problems import Inclusion
from restore.solvers.sets import ConvexSet
from restore.solvers.step_sizes import FixedStep
from restore.solvers.trial import Trial
from restore.solvers.vectors import column

if TYPE_CHECKING:
    from torch import Tensor


def as_inequality(problem: Inclusion, x: Tensor) -> Inclusion:
    """The problem itself if its resolvent is a projection, and otherwise an equation with the same solutions.

    The equation is `(x - T(x)) / step = 0`, a VI on the whole space. The space is the same, so an upper level
    selects the same solution.

    - For a cocoercive D, T is the forward-backward map. That map is averaged, so the equation is monotone.
    - For any other D, T is Tseng's map, at two evaluations of D. The left side G is then Lipschitz and has
      `<G(x), x - p> >= 0` for every solution p, which is all that extragradient proofs ask of monotonicity.
    """
    if problem.resolvent is None or isinstance(problem.resolvent, ConvexSet):
        return problem
    step = FixedStep(problem, x, None, share=1.0 if problem.cocoercive else 0.8, limit=1.0)

    def displacement(w: Tensor) -> Tensor:
        trial = Trial(problem, w, step.at(1))
        if problem.cocoercive:
            step.observe_first(trial)
        else:
            step.observe_both(trial)
        return (w - (trial.v if problem.cocoercive else trial.corrected())) / column(trial.step, w)

    # The forward-backward map is 2/3-averaged. The bound for Tseng's map is too loose to be of use.
    bound = 4 / 3 * problem.lipschitz if problem.lipschitz and problem.cocoercive else None
    return Inclusion(displacement, lipschitz=bound)
