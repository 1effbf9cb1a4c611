"""Steps stay on the device and never wait for it.

Under FakeTensorMode a stray CPU tensor and a hidden `.item()` both raise, with no GPU needed.
"""

from itertools import islice

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

from restore.solvers import (
    L1,
    METHODS,
    Ball,
    Box,
    ConstrainedBilevel,
    HalfSpace,
    Inclusion,
    Lasso,
    Output,
    Polyhedron,
    Quadratic,
    SplitEquilibrium,
    SplitInclusion,
    VariationalInequality,
    get_method,
    solve,
    step_sizes,
)

needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")


def problems(name, device):
    """One problem of each class that the method fits, on points of shape (2, 3)."""
    matrix = torch.eye(3, device=device) + 0.2

    def forward(x):
        return x @ matrix - 1

    output = Output(matrix, Inclusion(forward, L1(0.1)))
    candidates = [
        Inclusion(forward),
        Inclusion(forward, Quadratic(2.0), lipschitz=2.0),
        Lasso(matrix, matrix.sum(0), 0.1),
        VariationalInequality(forward, Box(0, 0.5), lipschitz=2.0),
        VariationalInequality(forward, Ball(0.5), lipschitz=2.0, upper=lambda x: x - 1),
        SplitInclusion(output, Ball(1, matrix.sum(0)), contraction=lambda x: x / 2),
        SplitInclusion([output, Output(matrix, Box(0, 1))]),
        SplitEquilibrium(Box(0, 1), matrix, Quadratic()),
        ConstrainedBilevel(None, VariationalInequality(forward, Box(0, 1)), [HalfSpace(matrix.sum(0), 1)]),
    ]
    return [problem for problem in candidates if problem.features() <= METHODS[name].handles]


@pytest.fixture
def fake_cuda(monkeypatch):
    """A line search must ask the device whether to go on, so it takes its first attempt here."""
    monkeypatch.setattr(step_sizes, "backtrack", lambda attempt, first, shrink: attempt(first)[0])
    with FakeTensorMode():
        yield


def test_the_fake_device_catches_both_faults(fake_cuda):
    x = torch.ones(2, 3, device="cuda")
    with pytest.raises(RuntimeError):
        x + torch.ones(2, 3)
    with pytest.raises(RuntimeError):
        x.sum().item()


@pytest.mark.parametrize("name", METHODS)
def test_steps_run_on_a_fake_cuda_device(name, fake_cuda):
    start = torch.ones(2, 3, device="cuda")
    runs = [(get_method(name), problem) for problem in problems(name, "cuda")]
    for method, problem in [*runs, (get_method(name, "paper"), runs[0][1])]:
        for x, residual in islice(method.iterate(problem, start), 2):
            assert (x.device.type, x.shape, x.dtype) == ("cuda", (2, 3), torch.float32)
            assert (residual.device.type, residual.shape) == ("cuda", (2,))


@needs_gpu
@pytest.mark.parametrize("name", METHODS)
def test_cuda_agrees_with_the_cpu(name):
    start = torch.tensor([[1.0, -2.0, 3.0], [0.5, 0.0, -1.0]])
    for on_cpu, on_gpu in zip(problems(name, "cpu"), problems(name, "cuda"), strict=True):
        expected = solve(on_cpu, start, name, iterations=10, tolerance=0).x
        found = solve(on_gpu, start.cuda(), name, iterations=10, tolerance=0).x
        torch.testing.assert_close(found.cpu(), expected, rtol=0, atol=1e-3)


@needs_gpu
def test_a_polyhedron_projects_alike_on_cuda():
    generator = torch.Generator().manual_seed(0)
    polyhedron = Polyhedron(torch.randn(8, 4, generator=generator), torch.ones(8))
    points = 3 * torch.randn(16, 4, generator=generator)
    torch.testing.assert_close(polyhedron(points.cuda()).cpu(), polyhedron(points))
