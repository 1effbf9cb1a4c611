"""Line searches end and return what they promise; estimates and inner products are accurate."""

import math

import pytest
import torch

from restore.solvers import Inclusion, Status, solve
from restore.solvers.step_sizes import armijo, lipschitz_constant
from restore.solvers.vectors import dot

SEARCHING = ["msnm", "zczw", "double-inertial-fb"]


def test_armijo_gives_each_sample_its_own_largest_step():
    gains = torch.tensor([[0.1], [3.0], [100.0]])
    trial = armijo(Inclusion(lambda x: gains * x), torch.ones(3, 2), torch.ones(3), shrink=0.5, safety=0.5)
    assert trial.step.tolist() == [1, 2**-3, 2**-8]


def test_armijo_backs_out_of_a_region_where_the_operator_is_nan():
    trial = armijo(Inclusion(torch.log), torch.full((1, 1), 3.0), torch.tensor([64.0]), 0.5, 0.5)
    assert trial.step.item() == 1


@pytest.mark.parametrize("name", SEARCHING)
def test_a_search_ends_on_a_jump_that_no_step_satisfies(name):
    jump = Inclusion(lambda x: 2.0 * (x >= 0) - 1, lipschitz=1.0)
    solution = solve(jump, torch.zeros(1, 1), name, iterations=1)
    assert 30 < solution.history.evaluations[0] < 100
    assert solution.x.abs().item() < 1e-9


@pytest.mark.parametrize("name", SEARCHING)
def test_a_nan_sample_does_not_hold_up_the_search(name):
    gains = torch.tensor([[1.0], [math.nan]])
    solution = solve(Inclusion(lambda x: gains * x, lipschitz=1.0), torch.ones(2, 1), name, iterations=3)
    assert solution.sample_status[1] is Status.DIVERGED
    assert solution.history.evaluations[-1] <= 12


@pytest.mark.parametrize("start", [0.0, 1e-20, 1e3])
def test_the_estimate_finds_each_samples_lipschitz_constant(start):
    gains = torch.tensor([[1e-3], [1.0], [1e5]])
    problem = Inclusion(lambda x: gains * (x * torch.tensor([1.0, 0.5, 0.1]) - 7))
    estimate = lipschitz_constant(problem, torch.full((3, 3), start), rounds=8)
    torch.testing.assert_close(estimate, gains[:, 0], rtol=0.02, atol=0)


def test_inner_products_of_megapixels_keep_float32_accuracy():
    a = torch.rand(2, 2_500_000, generator=torch.Generator().manual_seed(0))
    torch.testing.assert_close(dot(a, a).double(), a.double().square().sum(1), rtol=1e-5, atol=0)
