"""What holds for every method in the catalogue, with its default parameters."""

import pickle
from dataclasses import FrozenInstanceError, fields
from itertools import islice

import numpy as np
import pytest
import torch
from sklearn.linear_model import Lasso as ScikitLasso

from restore.errors import UsageError
from restore.solvers import (
    L1,
    METHODS,
    Box,
    Inclusion,
    Lasso,
    Status,
    VariationalInequality,
    get_method,
    solve,
)

every_method = pytest.mark.parametrize("name", METHODS)
NEED_A_GRADIENT = {"forward-backward", "inertial-fb", "fista", "hsd", "moudafi", "double-inertial-fb", "zczw"}
NEED_A_GRADIENT |= {"fista-restart"}

RNG = np.random.default_rng(0)
MATRIX, DATA = torch.tensor(RNG.normal(size=(60, 12))), torch.tensor(RNG.normal(size=(3, 60)))
WEIGHT = 5.0


def least_squares(x):
    return (x @ MATRIX.T.to(x) - DATA[0].to(x)) @ MATRIX.to(x)


def zeros(*shape):
    return torch.zeros(shape, dtype=torch.float64)


@pytest.fixture(scope="module")
def lasso_solution():
    model = ScikitLasso(alpha=WEIGHT / len(MATRIX), fit_intercept=False, tol=1e-14, max_iter=100_000)
    answer = torch.tensor(model.fit(MATRIX.numpy(), DATA.numpy().T).coef_)
    assert (answer == 0).any(1).all() and (answer != 0).any(1).all()
    return answer


@every_method
def test_lasso_agrees_with_scikit_learn(name, lasso_solution):
    solution = solve(Lasso(MATRIX, DATA, WEIGHT), zeros(3, 12), name, tolerance=1e-6)
    assert solution.status is Status.CONVERGED
    torch.testing.assert_close(solution.x, lasso_solution, rtol=0, atol=1e-6)


@every_method
def test_a_users_own_resolvent_gives_the_same_lasso(name, lasso_solution):
    problem = Inclusion(least_squares, lambda v, step: v.sign() * (v.abs() - WEIGHT * step).clamp_min(0))
    solution = solve(problem, zeros(1, 12), name, tolerance=1e-6)
    torch.testing.assert_close(solution.x[0], lasso_solution[0], rtol=0, atol=1e-6)


@every_method
@pytest.mark.parametrize("scale", [1e-4, 1e4])
def test_a_nonlinear_equation_at_any_scale_in_float32(name, scale):
    start = torch.zeros(2, 1, 2, 2)
    solution = solve(Inclusion(lambda x: scale * (x**3 + x - 10)), start, name, tolerance=1e-4 * scale)
    assert solution.status is Status.CONVERGED
    torch.testing.assert_close(solution.x, torch.full_like(start, 2), rtol=0, atol=1e-3)
    assert not start.any()


@pytest.mark.parametrize("name", sorted(set(METHODS) - NEED_A_GRADIENT))
@pytest.mark.parametrize("resolvent", [Box(-5, 5), L1(0.5)], ids=["box", "l1"])
def test_a_rotation_which_is_monotone_and_no_gradient(name, resolvent):
    rotation = torch.tensor([[0.0, 1.0], [-1.0, 0.0]], dtype=torch.float64)
    problem = Inclusion(lambda x: x @ rotation - 2, resolvent)
    x = solve(problem, zeros(1, 2), name, tolerance=1e-4).x
    torch.testing.assert_close(resolvent(x - problem.forward(x), 1.0), x, rtol=0, atol=1e-3)


def test_zczw_takes_a_rotation_as_its_inequality():
    problem = VariationalInequality(lambda x: x.flip(1) * x.new_tensor([-1, 1]) - 1)
    torch.testing.assert_close(solve(problem, zeros(1, 2), "zczw").x, torch.tensor([[1.0, -1.0]]).double())


@every_method
def test_a_batch_gives_what_its_samples_give_alone(name):
    scales = torch.tensor([[1.0], [30.0], [1e-3]], dtype=torch.float64)
    starts = scales * torch.tensor(np.random.default_rng(1).normal(size=(3, 12)))
    starts[2] = 0

    def run(rows):
        # Row by row, since some processors round a product of matrices by its size.
        problem = Inclusion(
            lambda x: scales[rows] * torch.cat([*map(least_squares, x.split(1))]) / 100,
            L1(0.01 * scales[rows]),
        )
        return solve(problem, starts[rows], name, iterations=80, tolerance=1e-3)

    together = run(slice(None))
    assert len(set(together.sample_iterations)) > 1
    for row in range(3):
        alone = run(slice(row, row + 1))
        assert (alone.iterations, alone.status) == (
            together.sample_iterations[row],
            together.sample_status[row],
        )
        torch.testing.assert_close(alone.x[0], together.x[row], rtol=0, atol=1e-9)


@every_method
@pytest.mark.parametrize("kind", ["equation", "projection", "prox"])
def test_starting_at_the_solution_divides_by_no_zero(name, kind):
    problem = {
        "equation": Inclusion(lambda x: x - 1),
        "projection": VariationalInequality(lambda x: x - 3, Box(0, 1)),
        "prox": Inclusion(lambda x: x - 1, lambda v, step: (v + step) / (1 + step)),
    }[kind]
    start = torch.ones(2, 3, dtype=torch.float64)
    for x, residual in islice(get_method(name).iterate(problem, start), 4):
        torch.testing.assert_close(x, start, rtol=0, atol=1e-12)
        assert residual.max() < 1e-12
    assert solve(problem, start, name).iterations == 1


@every_method
def test_running_on_into_underflow_stays_finite(name):
    solution = solve(Inclusion(lambda x: x), torch.full((1, 2), 1e-17), name, iterations=80, tolerance=0)
    assert solution.status is Status.ITERATION_LIMIT
    assert solution.x.abs().max() < 1e-18


EVALUATIONS = {"forward-backward": 1, "inertial-fb": 1, "fista": 1, "hsd": 1}
EVALUATIONS |= {"zczw": 3, "double-inertial-fb": 3, "msnm": 4, "irs": 4}
EVALUATIONS |= dict.fromkeys(("forward-reflected", "popov", "golden-ratio", "fista-restart"), 1)
# With no resolvent of D these two spend four on each implicit step, and their first iteration takes none.
IMPLICIT = dict.fromkeys(("douglas-rachford", "chambolle-pock"), [1, 5, 9, 13])


@every_method
def test_the_operator_is_evaluated_no_more_often_than_the_box_needs(name):
    calls = []

    def forward(x):
        calls.append(x)
        return x * x.new_tensor([1.0, 0.5, 0.1]) - 1

    history = solve(Inclusion(forward, lipschitz=1.0), zeros(1, 3), name, iterations=4, tolerance=0).history
    assert history.evaluations == IMPLICIT.get(name, [k * EVALUATIONS.get(name, 2) for k in (1, 2, 3, 4)])
    assert len(calls) == history.evaluations[-1]
    assert history.residual[0].item() == pytest.approx(3**0.5)


@every_method
def test_no_tensor_that_the_caller_saw_is_written_to(name):
    seen = []

    def keep(x):
        seen.append((x, x.clone()))
        return x

    start = keep(torch.tensor([[1.0, -2.0]]))
    for problem in (Inclusion(keep), Inclusion(keep, lambda v, step: keep(keep(v) / (1 + step)))):
        for step in islice(get_method(name).iterate(problem, start), 4):
            keep(step.x)
    assert all(torch.equal(tensor, copy) for tensor, copy in seen)


@every_method
@pytest.mark.parametrize("preset", ["tuned", "paper"])
def test_a_method_is_frozen_and_survives_pickling(name, preset):
    method = get_method(name, preset)
    assert pickle.loads(pickle.dumps(method)) == method
    with pytest.raises(FrozenInstanceError):
        method.step = 1.0


@every_method
def test_every_parameter_is_checked(name):
    for parameter in fields(METHODS[name]):
        if parameter.type != "bool":
            for bad in (-1.0, float("nan"), "0.5", lambda k: -1.0):
                with pytest.raises(UsageError, match=f"`{parameter.name}`.*choose a number in"):
                    get_method(name, **{parameter.name: bad})


@pytest.mark.parametrize("resolvent", [None, L1(0.1)], ids=["equation", "l1"])
def test_autograd_flows_through_oaurn1(resolvent):
    def fourth_iterate(gain, start):
        problem = Inclusion(lambda x: gain * x + x.tanh() - 1, resolvent, lipschitz=3.0)
        method = get_method("oaurn1", pull=lambda k: 0.1 / k, inertia_cap=0.05)
        return list(islice(method.iterate(problem, start), 4))[-1].x

    gain = torch.tensor([0.5, 1.0, 2.0], dtype=torch.float64, requires_grad=True)
    start = torch.tensor([[2.0, -1.0, 3.0]], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(fourth_iterate, (gain, start))


def test_gradients_are_finite_at_the_solution():
    gain = torch.ones(3, requires_grad=True)
    steps = get_method("oaurn1").iterate(Inclusion(lambda x: gain * x, lipschitz=1.0), torch.zeros(1, 3))
    list(islice(steps, 3))[-1].x.sum().backward()
    assert gain.grad.isfinite().all()
