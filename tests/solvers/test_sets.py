"""Seeded property tests of projections, proximal maps and adjoints."""

import numpy as np
import pytest
import torch
from scipy.optimize import nnls

from restore.errors import InputError, UsageError
from restore.solvers import L1, Ball, Bifunction, Box, HalfSpace, Matrix, Polyhedron, Quadratic
from restore.solvers.vectors import dot, norm

SIZE = 5
seeds = pytest.mark.parametrize("seed", range(5))


def sampler(seed):
    generator = torch.Generator().manual_seed(seed)
    return lambda *shape: torch.randn(shape, dtype=torch.float64, generator=generator)


def random_set(kind, draw):
    """A set, and a function that is positive outside it."""
    vector, rows, bounds = draw(SIZE), draw(12, SIZE), draw(12).abs()
    return {
        "box": (Box(vector - 1, 3), lambda x: (vector - 1 - x).maximum(x - 3).amax(1)),
        "ball": (Ball(4), lambda x: norm(x) - 4),
        "moved ball": (Ball(4, vector), lambda x: norm(x - vector) - 4),
        "half-space": (HalfSpace(vector, 0.3), lambda x: x @ vector - 0.3),
        "polyhedron": (Polyhedron(rows, bounds), lambda x: (x @ rows.T - bounds).amax(1)),
    }[kind]


@seeds
@pytest.mark.parametrize("kind", ["box", "ball", "moved ball", "half-space", "polyhedron"])
def test_a_projection_is_the_nearest_point_of_its_set(kind, seed):
    draw = sampler(seed)
    project, violation = random_set(kind, draw)
    v = 3 * draw(60, SIZE) * draw(60, 1)
    p = project(v)
    inside = violation(v) <= 0
    assert not inside.all() and violation(p).max() < 1e-10
    assert torch.equal(p[inside], v[inside])
    assert torch.einsum("bi,bci->bc", v - p, p[None] - p[:, None]).max() < 1e-9
    torch.testing.assert_close(project(v[7:8]), p[7:8], rtol=0, atol=1e-12)
    torch.testing.assert_close(project(v.float()), p.float(), rtol=0, atol=1e-4)


@seeds
@pytest.mark.parametrize("distance", [1e-6, 1.0, 1e6])
def test_a_degenerate_polyhedron_meets_the_optimality_conditions(seed, distance):
    draw = sampler(seed)
    rows = draw(8, SIZE)
    rows = torch.cat([rows, 2 * rows[:3], -rows[:1], rows[1:2] + rows[2:3], torch.zeros(1, SIZE)])
    corner = draw(SIZE)  # every face passes through it; some are repeated, and two form an equation
    v = corner + distance * draw(20, SIZE)
    p = Polyhedron(rows, rows @ corner)(v)
    slack = (corner - p) @ rows.T / distance
    assert slack.min() > -1e-7
    for move, active in zip((v - p).numpy() / distance, (slack < 1e-7).numpy(), strict=True):
        assert nnls(rows.numpy()[active].T, move)[1] < 1e-6


@seeds
def test_soft_thresholding_meets_moreaus_identity(seed):
    draw = sampler(seed)
    v, weight, step = draw(4, SIZE), draw(SIZE).abs(), draw(4, 1).abs()
    torch.testing.assert_close(L1(weight)(v, step) + step * Box(-weight, weight)(v / step), v)


@seeds
@pytest.mark.parametrize("form", ["number", "diagonal", "singular matrix"])
def test_the_quadratic_prox_solves_its_optimality_condition(form, seed):
    draw = sampler(seed)
    factor, diagonal = draw(SIZE, 3), draw(SIZE).abs()
    curvature, matrix = {
        "number": (2.0, 2 * torch.eye(SIZE).double()),
        "diagonal": (diagonal, diagonal.diag()),
        "singular matrix": (factor @ factor.T,) * 2,
    }[form]
    v, linear, step = draw(4, SIZE), draw(SIZE), draw(4, 1).abs()
    p = Quadratic(curvature, linear)(v, step)
    torch.testing.assert_close(p + step * (p @ matrix + linear), v)


def test_a_bifunctions_resolvent_is_the_prox_when_it_compares_a_functions_values():
    v, step = 3 * sampler(0)(3, SIZE), torch.tensor([[0.1], [1.0], [5.0]], dtype=torch.float64)
    resolvent = Bifunction(lambda x, y: (y.square() - x.square()).sum(1), Box(-1, 1))
    torch.testing.assert_close(resolvent(v, step), Quadratic(2.0)(v, step).clamp(-1, 1))


@seeds
@pytest.mark.parametrize(
    ("matrix", "point"), [((3, SIZE), (4,)), ((4, 3, SIZE), (4,)), ((4, 3, SIZE), (4, 2))]
)
def test_a_matrix_and_its_adjoint_agree(matrix, point, seed):
    draw = sampler(seed)
    operator, x, y = Matrix(draw(*matrix).numpy()), draw(*point, SIZE), draw(*point, 3)
    torch.testing.assert_close(dot(operator(x), y), dot(x, operator.adjoint(y)))


@pytest.mark.parametrize(
    ("attempt", "error", "message"),
    [
        (lambda: Box(1, 0), UsageError, "box is empty"),
        (lambda: Box(np.nan, 0), InputError, "NaN"),
        (lambda: Ball(-1), UsageError, "radius is -1"),
        (lambda: HalfSpace([0, 0]), UsageError, "normal is zero"),
        (lambda: Polyhedron([[1, 0]], [1, 2]), InputError, "give shapes"),
        (lambda: Polyhedron([[1, 0]], [1])(torch.zeros(1, 3)), InputError, "2 dimensions"),
        (lambda: Polyhedron([[1], [-1]], [0, -1])(torch.zeros(1, 1)), InputError, "polyhedron is empty"),
        (lambda: Quadratic([[1, 0], [0, -1]]), UsageError, "negative eigenvalue"),
        (lambda: Matrix([1, 2]), InputError, r"shape \(m, n\)"),
        (lambda: L1("strong"), InputError, "not numeric"),
    ],
)
def test_bad_data_gets_one_line(attempt, error, message):
    with pytest.raises(error, match=message):
        attempt()
