"""Gradients through any method are right or refused, and its parameters may be learned."""

from dataclasses import fields
from itertools import islice

import pytest
import torch

from restore.errors import UsageError
from restore.solvers import METHODS, Decay, Inclusion, Lasso, get_method, gradient_of, solve

GENERATOR = torch.Generator().manual_seed(0)
MATRIX = torch.randn(12, 8, generator=GENERATOR, dtype=torch.float64) / 4
DATA = torch.randn(2, 12, generator=GENERATOR, dtype=torch.float64)
START = torch.zeros(2, 8, dtype=torch.float64)
CHAOTIC = ["anderson", "golden-ratio"]


def after(count, method, problem, start=START):
    return (next(islice(method.iterate(problem, start), count - 1, None)).x - 1).square().sum()


def assert_right(loss, at, rel=1e-3):
    value = torch.tensor(at, dtype=torch.float64, requires_grad=True)
    result = loss(value)
    found = torch.autograd.grad(result, value, allow_unused=True)[0] if result.requires_grad else None
    with torch.no_grad():
        right = (loss(value + 1e-6) - loss(value - 1e-6)).item() / 2e-6
    assert (0 if found is None else found.item()) == pytest.approx(right, rel=rel, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "count"),
    [(name, n) for name in METHODS for n in (8, 150 if name == "omuin" else 500)],
)
def test_gradients_are_right_early_and_long_after_convergence(name, count):
    def loss(share):
        return after(count, get_method(name), Lasso(MATRIX * (1 + share * torch.arange(8) / 8), DATA, share))

    assert_right(loss, 0.3)


@pytest.mark.parametrize("name", ["oaurn1", "oaurn2", *CHAOTIC])
def test_a_converged_solve_has_the_gradient_of_the_solution(name):
    matrix = torch.randn(60, 180, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    start, data = matrix.new_zeros(1, 180), matrix[:, :6].sum(1) + matrix[:, 7].sin() / 9
    weight = torch.tensor(4.0, dtype=torch.float64, requires_grad=True)
    (x,) = solve(Lasso(matrix, data, weight), start, name, 3000).x
    (found,) = torch.autograd.grad(x.square().sum(), weight)
    # On its support S the solution solves A_S^T (b - A_S x) = weight * sign(x).
    used, values = matrix[:, x != 0], x[x != 0].detach()
    right = -2 * values @ torch.linalg.solve(used.T @ used, values.sign())
    assert found.item() == pytest.approx(right.item(), rel=2e-3)


@pytest.mark.parametrize("name", CHAOTIC)
def test_a_chaotic_method_refuses_a_backward_pass_until_it_has_converged(name):
    weight = torch.tensor(0.3, requires_grad=True)
    loss = after(get_method(name).differentiable_for + 1, get_method(name), Lasso(MATRIX, DATA, weight))
    with pytest.raises(UsageError, match=f"{name}: gradients"):
        loss.backward()


def parameters(name):
    for each in fields(METHODS[name]):
        if "range" in each.metadata and each.name not in ("inner", "depth"):
            low, high = each.metadata["range"].ends
            yield name, each.name, low + 0.13 * min(high - low, 1)


@pytest.mark.parametrize(
    ("name", "parameter", "value"), [each for name in METHODS for each in parameters(name)]
)
def test_any_parameter_may_be_a_tensor(name, parameter, value):
    problem = Lasso(
        MATRIX,
        DATA,
        0.1,
        contraction=(lambda x: x / 2)
        if METHODS[name].handles & Lasso(MATRIX, DATA, 0, contraction=abs).features()
        else None,
    )

    def loss(given, start=START):
        return after(3, get_method(name, **{parameter: given}), problem, start)

    assert_right(loss, value)
    single = loss(torch.tensor([value], dtype=torch.float64), START.float())
    assert single.dtype == torch.float32 and single.item() == pytest.approx(loss(value).item(), rel=1e-3)


def test_steps_and_inertia_are_learned_from_zero_on():
    steps, inertia = torch.full((4,), 0.05, requires_grad=True), torch.zeros((), requires_grad=True)
    method, problem = (
        get_method("inertial-fb", step=lambda k: steps[k - 1], inertia=inertia),
        Lasso(MATRIX, DATA, 0.1),
    )
    optimiser, losses = torch.optim.Adam([steps, inertia], 0.02), []
    for _ in range(15):
        optimiser.zero_grad()
        losses.append(problem.objective(solve(problem, START, method, 4, 0).x).sum())
        losses[-1].backward()
        optimiser.step()
    assert losses[-1] < 0.85 * losses[0] and inertia > 0.1
    inertia.data.fill_(-1)
    with pytest.raises(UsageError, match="`inertia` is -1"):
        solve(problem, START, method)


def test_a_decays_scale_may_be_learned():
    assert_right(
        lambda scale: after(3, get_method("oaurn1", pull=Decay(scale)), Lasso(MATRIX, DATA, 0.1)), 0.5
    )


def test_gradients_flow_through_a_gradient_by_autograd():
    def loss(share):
        slope = gradient_of(lambda x: (x @ MATRIX.T - share * DATA).cosh().sum(1))
        return after(6, get_method("oaurn1"), Inclusion(slope))

    assert_right(loss, 0.7)
    assert not gradient_of(lambda x: x.square().sum(1))(START).requires_grad
