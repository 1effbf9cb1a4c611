"""Stopping, history and callbacks."""

import time

import pytest
import torch

from restore.errors import InputError, UsageError
from restore.solvers import Inclusion, Status, get_method, solve

RATES = torch.tensor([1.0, 0.3, 0.1], dtype=torch.float64)
PROBLEM = Inclusion(lambda x: RATES * (x - 1), lipschitz=1.0)
START = torch.zeros(1, 3, dtype=torch.float64)


def test_a_converged_run_meets_its_tolerance_and_prints_nothing(capsys):
    solution = solve(PROBLEM, START, tolerance=1e-9)
    assert solution.status is Status.CONVERGED and solution.status == "converged"
    assert solution.history.residual.shape == (solution.iterations, 1) == (len(solution.history), 1)
    assert solution.history.residual[-1] <= 1e-9
    assert (solution.x - 1).abs().max() < 1e-8
    assert capsys.readouterr() == ("", "")


def test_tolerance_zero_runs_every_iteration_even_at_the_solution():
    solution = solve(PROBLEM, START + 1, iterations=7, tolerance=0)
    assert (solution.iterations, solution.status) == (7, Status.ITERATION_LIMIT)
    assert "allow more" in solution.status.message


def test_no_iterations_return_a_copy_of_the_start():
    solution = solve(PROBLEM, START, iterations=0)
    assert torch.equal(solution.x, START) and solution.x is not START and len(solution.history) == 0


def test_float32_converges_at_its_own_precision_under_the_default_tolerance():
    generator = torch.Generator().manual_seed(0)
    matrix, truth = torch.randn(80, 20, generator=generator), torch.randn(1, 20, generator=generator)
    data = truth @ matrix.T
    solution = solve(Inclusion(lambda x: (x @ matrix.T - data) @ matrix), torch.zeros(1, 20))
    assert solution.status is Status.CONVERGED
    torch.testing.assert_close(solution.x, truth, rtol=0, atol=1e-4)


def test_a_step_too_short_to_move_is_not_mistaken_for_convergence():
    method = get_method("forward-backward", step=1e-12)
    assert solve(Inclusion(lambda x: x), torch.ones(1, 2), method, 5).status is Status.ITERATION_LIMIT


def test_an_operator_in_another_dtype_does_not_change_the_iterates():
    assert solve(PROBLEM, START.float(), iterations=3).x.dtype == torch.float32


def test_a_diverging_sample_is_reported_and_spares_its_neighbour():
    gains = torch.tensor([[1.0], [1e4]])
    solution = solve(Inclusion(lambda x: gains * (x - 1)), torch.zeros(2, 2), get_method("tseng", step=0.5))
    assert solution.sample_status == (Status.CONVERGED, Status.DIVERGED)
    assert solution.status is Status.DIVERGED and "shorten the step" in solution.status.message
    assert solution.x.isfinite().all()
    torch.testing.assert_close(solution.x[0], torch.ones(2))


@pytest.mark.parametrize("iterations", [1, 50])
def test_nan_from_the_second_evaluation_is_never_the_answer(iterations):
    problem = Inclusion(lambda x: x.sqrt() + 10, lipschitz=1.0)
    solution = solve(problem, torch.ones(1, 2), iterations=iterations, tolerance=0)
    assert (solution.status, solution.iterations) == (Status.DIVERGED, 1)
    assert torch.equal(solution.x, torch.ones(1, 2))


def test_growth_that_has_not_overflowed_yet_is_divergence_too():
    solution = solve(Inclusion(lambda x: -x), START + 1, "forward-backward", iterations=30)
    assert solution.status is Status.DIVERGED


def test_a_custom_rule_freezes_each_sample_where_it_fires():
    states = []
    solution = solve(
        PROBLEM,
        START.expand(2, 3),
        callback=states.append,
        stop=lambda state: torch.tensor([2, 5]) == state.k,
    )
    assert solution.sample_iterations == (2, 5) and solution.status is Status.CONVERGED
    assert [state.k for state in states] == [1, 2, 3, 4, 5]
    assert [state.evaluations for state in states] == solution.history.evaluations
    assert states[3].previous is states[2].x
    assert torch.equal(solution.x[0], states[1].x[0]) and not torch.equal(solution.x[0], solution.x[1])
    assert torch.equal(solution.history.residual[-1, 0], states[1].residual[0])


def test_seconds_leave_out_the_callback(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])

    def spend(seconds, result=None):
        clock[0] += seconds
        return result

    problem = Inclusion(lambda x: spend(1, x), lipschitz=1.0)
    assert solve(problem, START + 1, "tseng", 3, 0, lambda state: spend(100)).history.seconds == [2, 4, 6]


def test_a_sequence_that_leaves_its_range_later_is_caught_then():
    with pytest.raises(UsageError, match=r"`pull` at k = 4 is 1.0; choose a number in \[0, 1\)"):
        solve(PROBLEM, START, get_method("oaurn1", pull=lambda k: k / 4))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"x0": START.numpy()}, InputError, "torch.as_tensor"),
        ({"x0": START.long()}, InputError, "float32 or float64"),
        ({"x0": START[:0]}, InputError, "batch axis"),
        ({"x0": START / 0}, InputError, "NaN"),
        ({"previous": START.float()}, InputError, "`previous` differs"),
        ({"iterations": -1}, UsageError, "`iterations` is -1"),
        ({"iterations": 2.5}, UsageError, "whole number"),
        ({"tolerance": -1}, UsageError, "`tolerance` is -1"),
        ({"method": "oarun1"}, UsageError, "did you mean 'oaurn1'"),
        ({"method": type(get_method("pc"))}, UsageError, "pass a name or an object"),
        ({"method": get_method("tseng", step=1.5)}, UsageError, "too long for the stated Lipschitz"),
        ({"method": get_method("zczw", pull=0.6, memory=0.6)}, UsageError, "sum to more than 1"),
        ({"problem": abs}, UsageError, "such as Inclusion"),
        ({"stop": lambda state: state.residual}, UsageError, "one bool for each sample"),
    ],
)
def test_bad_arguments_get_one_line(arguments, error, message):
    with pytest.raises(error, match=message):
        solve(**{"problem": PROBLEM, "x0": START, **arguments})
