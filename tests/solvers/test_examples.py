"""Every worked example of the papers reaches its known solution."""

import pytest

from restore.comparison.problems import papers as examples
from restore.solvers import Status

# The papers stop on the length of a move, so the error left depends on the example's rate.
ERRORS = {
    examples.linear_in_l2: 1e-4,
    examples.linear_in_sequences: 1e-6,
    examples.three_output_sets: 1e-3,
    examples.integral_operators: 1e-4,
    examples.weighted_shift: 1e-4,
    examples.optimal_control: 1e-3,
    examples.quasimonotone_interval: 2e-3,
    examples.quasimonotone_ball: 1e-4,
    examples.fractional_lasso: 1e-3,
}


@pytest.mark.parametrize("build", examples.EXAMPLES, ids=lambda build: build.__name__)
def test_the_papers_own_methods_reach_the_known_solution(build):
    example = build()
    for method in (method for method in example.methods if not method.baseline):
        solution = example.run(method)
        assert solution.status is Status.CONVERGED
        assert example.error(solution.x).max() <= ERRORS[build]
