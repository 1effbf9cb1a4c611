"""The problem classes: which solution is selected, which methods fit, and what bad input is told."""

import pytest
import torch

from restore.errors import InputError, UsageError
from restore.solvers import (
    METHODS,
    Ball,
    Bifunction,
    BilevelMinimization,
    Box,
    ConstrainedBilevel,
    HalfSpace,
    Inclusion,
    Lasso,
    LinearOperator,
    Output,
    SplitEquilibrium,
    SplitInclusion,
    Status,
    StronglyMonotone,
    VariationalInequality,
    get_method,
    gradient_of,
    solve,
)
from restore.solvers.problems import Feature


def point(*entries):
    return torch.tensor([entries], dtype=torch.float64)


def fitting(*features):
    return [name for name, method in METHODS.items() if set(features) <= method.handles]


def on_the_line(x):
    """The gradient of a function that is least wherever the entries sum to 2."""
    return (x.sum(1, keepdim=True) - 2).expand_as(x)


def assert_near(x, expected, distance):
    torch.testing.assert_close(x, expected, rtol=0, atol=distance)


TARGET, NEAREST = point(4, 0), point(3, -1)
START = point(-1, 3)  # already on the line: only the upper level has a reason to move


@pytest.mark.parametrize("name", fitting(Feature.UPPER_LEVEL))
@pytest.mark.parametrize(
    "level", [{"upper": lambda x: x - TARGET}, {"contraction": lambda x: TARGET.clone()}], ids=["F", "f"]
)
def test_the_upper_level_selects_the_solution_that_the_theorem_names(name, level):
    assert_near(solve(Inclusion(on_the_line, **level), START, name, iterations=200).x, NEAREST, 0.06)


@pytest.mark.parametrize("name", fitting(Feature.UPPER_LEVEL))
def test_a_pull_without_an_upper_level_selects_the_least_norm(name):
    method = get_method(name, pull=lambda k: 1 / (k + 1))
    assert_near(solve(Inclusion(on_the_line), START, method, iterations=100).x, point(1, 1), 0.06)


def test_the_printed_damping_of_msnm_halves_the_target():
    problem = Inclusion(on_the_line, contraction=lambda x: TARGET.clone())
    assert_near(solve(problem, START, get_method("msnm", damped=True), iterations=100).x, point(2, 0), 0.06)


def test_bilevel_minimization_from_functions_with_a_weakly_convex_outer_one():
    inner = gradient_of(lambda x: (x.sum(1) - 2).square() / 2)
    outer = StronglyMonotone(gradient_of(lambda x: (x - TARGET).square().sum(1) / 200), 0.01, 0.01)
    with torch.no_grad():
        x = solve(BilevelMinimization(inner, Box(-0.5, 9), upper=outer), START, "tra2", iterations=300).x
    assert_near(x, point(2.5, -0.5), 0.05)


def test_the_upper_step_is_checked_against_declared_constants():
    problem = Inclusion(on_the_line, upper=StronglyMonotone(lambda x: x, modulus=1.0, lipschitz=2.0))
    with pytest.raises(UsageError, match=r"upper_step.*\(0, 0.5\)"):
        solve(problem, START, get_method("oaurn1", upper_step=0.5))


SPLIT = SplitInclusion(Output([[1, 1]], Inclusion(lambda y: y - 2)), Inclusion(lambda x: x - x.flip(1)))


@pytest.mark.parametrize("name", fitting(Feature.SPLIT))
def test_a_split_inclusion_meets_both_sides(name):
    solution = solve(SPLIT, START, name, tolerance=1e-6)
    assert solution.status is Status.CONVERGED
    assert_near(solution.x, point(1, 1), 1e-5)


@pytest.mark.parametrize("name", fitting(Feature.SPLIT))
def test_an_output_space_of_another_rank(name):
    to_square = LinearOperator(lambda x: 3 * x.view(-1, 2, 2), lambda y: 3 * y.flatten(1))
    problem = SplitInclusion(Output(to_square, Box(3, 3)))
    assert_near(solve(problem, torch.zeros(3, 4), name).x, torch.ones(3, 4), 1e-5)


@pytest.mark.parametrize("name", fitting(Feature.MANY_OUTPUTS))
def test_many_output_sets_with_samples_that_violate_different_ones(name):
    outputs = [Output([[1, 0]], Box(high=1)), Output([[0, 2]], Box(high=1))]
    problem = SplitInclusion(outputs, HalfSpace([-1, -1], 0), upper=lambda x: x - point(3, 3))
    starts = torch.cat([point(9, 0), point(0, 9), point(-9, -9)])
    together = solve(problem, starts, name, iterations=200).x
    assert_near(together, point(1, 0.5).expand(3, 2), 0.05)
    assert_near(together[1:2], solve(problem, starts[1:2], name, iterations=200).x, 1e-12)


def test_a_split_equilibrium_of_two_bifunctions():
    equal_entries = Bifunction(lambda x, y: ((x - x.flip(1)) * (y - x)).sum(1), tolerance=1e-6)
    nearest_to_three = Bifunction(
        lambda x, y: ((y - 3).square() - (x - 3).square()).sum(1), Box(0, 2), tolerance=1e-6
    )
    problem = SplitEquilibrium(equal_entries, [[1, 1]], nearest_to_three)
    assert_near(solve(problem, START, "msnm", tolerance=1e-4).x, point(1, 1), 1e-3)


@pytest.mark.parametrize("name", fitting(Feature.QUASIMONOTONE))
def test_a_quasimonotone_inequality(name):
    problem = VariationalInequality(
        lambda g: (5 - g.norm(dim=1, keepdim=True)) * g, Ball(3), quasimonotone=True
    )
    assert_near(solve(problem, point(1, 1.5), name).x, point(0, 0), 1e-7)


def test_zczw_selects_within_all_three_constraints():
    def third_is_one(x):
        return (x - 1) * point(0, 0, 1)

    problem = ConstrainedBilevel(
        Inclusion(lambda x: (x[:, :2].sum(1, keepdim=True) - 2) * point(1, 1, 0)),
        VariationalInequality(third_is_one, Box(-9, 9)),
        [HalfSpace([1, 0, 0], 2.5), Ball(10)],
        upper=lambda x: x - point(4, 0, 0),
    )
    assert_near(solve(problem, point(0, 0, 0), "zczw", iterations=400).x, point(2.5, -0.5, 1), 0.05)


@pytest.mark.parametrize("name", fitting(Feature.CONSTRAINTS))
def test_a_map_whose_turn_has_not_come_still_keeps_the_run_going(name):
    problem = ConstrainedBilevel(fixed_points=[Box(-9, 9), Box(-8, 8), Box(0, 1)])
    solution = solve(problem, point(5, 5), name)
    assert solution.status is Status.CONVERGED
    assert_near(solution.x, solution.x.clamp(0, 1), 1e-7)


@pytest.mark.parametrize(
    ("problem", "name", "message"),
    [
        (SPLIT, "oaurn1", "a split problem; use one of: msnm, tra1, tra2, irs, moudafi$"),
        (SplitInclusion([Output([[1, 1]], Box(0, 1))] * 2), "msnm", "several output sets.*: tra1, tra2$"),
        (Inclusion(on_the_line, upper=lambda x: x), "fista", "an upper level; use one of: .*oaurn1"),
        (VariationalInequality(on_the_line, quasimonotone=True), "tseng", "quasimonotone.*: omuin, "),
        (ConstrainedBilevel(fixed_points=[Box(0, 1)]), "omuin", "constraints; use one of: zczw, ceng$"),
        (ConstrainedBilevel(Inclusion(on_the_line), VariationalInequality(on_the_line)), "ceng", ": zczw$"),
    ],
)
def test_a_method_outside_its_class_names_those_that_fit(problem, name, message):
    with pytest.raises(UsageError, match=f"^{name} .*{message}"):
        solve(problem, START, name)


def test_lasso_with_an_operator_object():
    spread = LinearOperator(lambda x: 2 * x.roll(1, -1), lambda y: 2 * y.roll(-1, -1))
    data = torch.tensor([[[6.0, 0.2], [-4.0, 0.0]]])
    expected = torch.tensor([[[0.0, 2.75], [0.0, -1.75]]])
    assert_near(
        solve(Lasso(spread, data, 1.0, lipschitz=4.0), torch.zeros(1, 2, 2), "omuin").x, expected, 1e-5
    )


@pytest.mark.parametrize(
    ("attempt", "error", "message"),
    [
        (lambda: Inclusion(torch.eye(2)), UsageError, "`forward` is a Tensor"),
        (lambda: Inclusion(on_the_line, lipschitz=0), UsageError, "Lipschitz constant is 0"),
        (lambda: StronglyMonotone(on_the_line, 2, 1), UsageError, "modulus exceeds"),
        (lambda: Lasso(torch.eye(2), [1, 2], -1), UsageError, "weight is negative"),
        (lambda: Lasso(torch.eye(2), [1, float("nan")], 1), InputError, "data holds NaN"),
        (lambda: Lasso(on_the_line, [1, 2], 1), UsageError, "no adjoint"),
        (lambda: solve(Lasso(torch.eye(3), [1, 2, 3], 1), START), InputError, r"use shape \(batch, 3\)"),
        (lambda: solve(Lasso(torch.eye(2), [1, 2, 3], 1), START), InputError, "data has shape"),
        (lambda: solve(Inclusion(lambda x: x.sum(1)), START), InputError, "forward operator returned shape"),
        (lambda: solve(Inclusion(lambda x: x.numpy()), START), InputError, "returned a ndarray"),
        (lambda: SplitInclusion([]), UsageError, "needs outputs"),
        (lambda: Output([[1]], Inclusion(None, upper=abs)), UsageError, "upper level of its own"),
        (lambda: ConstrainedBilevel(), UsageError, "is empty"),
        (lambda: ConstrainedBilevel(fixed_points=Box(0, 1)), UsageError, "no list"),
    ],
)
def test_bad_input_gets_one_line(attempt, error, message):
    with pytest.raises(error, match=message) as caught:
        attempt()
    assert "\n" not in str(caught.value) and "; " in str(caught.value)
