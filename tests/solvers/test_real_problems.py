"""What researchers bring: LASSOs in any units, sparse, foreign or complex, and working sets."""

import numpy as np
import pylops
import pytest
import torch
from scipy import sparse
from scipy.sparse import linalg
from scipy.sparse.linalg import aslinearoperator
from sklearn import linear_model

from restore.errors import InputError, UsageError
from restore.solvers import (
    L1,
    METHODS,
    Ball,
    Box,
    ConstrainedBilevel,
    Inclusion,
    Lasso,
    LinearOperator,
    Output,
    Quadratic,
    Simplex,
    SplitInclusion,
    VariationalInequality,
    get_method,
    solve,
)

RNG = np.random.default_rng(0)
DESIGN = RNG.normal(size=(60, 150)) * (RNG.random((60, 150)) < 0.3)
DATA = (RNG.normal(size=(3, 150)) * (RNG.random((3, 150)) < 0.03)) @ DESIGN.T + 0.02 * RNG.normal(
    size=(3, 60)
)
WEIGHT = 3.0
ANSWER = torch.tensor(
    linear_model.Lasso(WEIGHT / 60, fit_intercept=False, tol=1e-14, max_iter=10**5).fit(DESIGN, DATA.T).coef_
)
ZEROS = torch.zeros_like(ANSWER)
every_method = pytest.mark.parametrize("name", METHODS)


def assert_is_the_answer(solution, answer=ANSWER, atol=1e-5):
    assert solution.status == "converged"
    torch.testing.assert_close(solution.x, answer, rtol=0, atol=atol)
    assert torch.equal(solution.x == 0, answer == 0)


@every_method
def test_a_converged_lasso_has_exact_zeros_and_a_small_gap(name):
    matrix = np.eye(6) + 0.1 * np.sin(np.arange(36.0)).reshape(6, 6)
    problem = Lasso(matrix, [[3, 0.1, -2, 0, 0.2, 0], [0, 0, 0, 9, 0, 0]], 1.0)
    solution = solve(problem, torch.ones(2, 6, dtype=torch.float64), name, 3000, 1e-6)
    assert solution.status == "converged" and solution.duality_gap.max() < 1e-4
    assert (solution.x != 0).tolist() == [
        [True, False, True] + [False] * 3,
        [False] * 3 + [True, False, False],
    ]


@pytest.mark.parametrize(
    ("name", "problem"),
    [
        ("oaurn1", VariationalInequality(lambda x: x.flip(1) + 2 * x - 9, Box(0, 1))),
        ("tseng", VariationalInequality(lambda x: x.flip(1) + 2 * x - 9, Box(0, 1))),
        ("tra1", SplitInclusion(Output([[1.0, 1.0]], Box(2, 3)), Box(0, 1))),
        ("zczw", ConstrainedBilevel(None, VariationalInequality(lambda x: x - 9, Box(0, 1)))),
    ],
)
def test_a_converged_run_is_feasible(name, problem):
    solution = solve(problem, torch.tensor([[7.0, 3.0]], dtype=torch.float64), name, tolerance=1e-3)
    assert solution.status == "converged" and solution.x.min() > 0.98 and solution.x.max() <= 1


def test_the_gap_bounds_the_objectives_excess():
    problem = Lasso(DESIGN, DATA, WEIGHT)
    for count in (0, 3, 30):
        solution = solve(problem, ZEROS, iterations=count)
        excess = problem.objective(solution.x) - problem.objective(ANSWER)
        assert excess.max() > 0 and (solution.duality_gap >= excess - 1e-12).all()
    assert problem.duality_gap(ANSWER).max() < 1e-9
    assert solve(Inclusion(lambda x: x), ZEROS).duality_gap is None


@pytest.mark.parametrize("working_set", [False, True])
@pytest.mark.parametrize(("gain", "unit"), [(1, 1e-12), (1, 1e9), (1e-6, 1), (1e5, 1e-3)])
def test_stopping_does_not_depend_on_units(gain, unit, working_set):
    def run(gain, unit, **options):
        problem = Lasso(gain * DESIGN, gain * unit * DATA, gain**2 * unit * WEIGHT)
        return solve(problem, ZEROS, "fista-restart", working_set=working_set, **options)

    usual, scaled = run(1, 1), run(gain, unit)
    assert scaled.status == "converged" and abs(scaled.iterations / usual.iterations - 1) < 0.15
    for solution in (scaled, run(gain, unit, tolerance=1e-9)):
        torch.testing.assert_close(solution.x / unit, ANSWER, rtol=0, atol=1e-4)


@pytest.mark.parametrize("working_set", [False, True])
def test_a_start_at_the_answer_stops_at_once(working_set):
    solution = solve(Lasso(DESIGN, DATA, WEIGHT), ANSWER, working_set=working_set)
    assert solution.iterations <= 1 and solution.status == "converged"


FORMS = {
    "csr": sparse.csr_matrix,
    "coo array": sparse.coo_array,
    "lil": sparse.lil_matrix,
    "torch coo": lambda a: torch.tensor(a).to_sparse(),
    "torch csr": lambda a: torch.tensor(a).to_sparse_csr(),
    "scipy operator": aslinearoperator,
    "pylops": lambda a: pylops.MatrixMult(a) @ pylops.Identity(a.shape[1]),
    "dense": np.asarray,
    "by columns": np.asfortranarray,
}


@pytest.mark.filterwarnings("ignore:Sparse CSR")
@pytest.mark.parametrize("working_set", [False, True])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("form", FORMS)
def test_each_kind_of_matrix_is_taken_as_it_is(form, dtype, working_set):
    problem = Lasso(FORMS[form](DESIGN), DATA, WEIGHT)
    solution = solve(problem, ZEROS.to(dtype), "fista-restart", working_set=working_set)
    assert_is_the_answer(solution, ANSWER.to(dtype), 1e-3 if dtype == torch.float32 else 1e-5)


def test_a_pylops_operator_acts_on_its_own_axes():
    operator, points = pylops.Smoothing2D((3, 3), (8, 9)), torch.zeros(1, 8, 9, dtype=torch.float64)
    points[0, 3, 4] = 5
    problem = Lasso(operator, (operator @ points[0].numpy())[None], 1e-3)
    assert (solve(problem, 0 * points, "fista-restart", 3000).x - points).abs().max() < 0.05


@pytest.mark.parametrize("form", ["csr", "torch coo", "scipy operator"])
def test_gradients_flow_through_a_foreign_matrix(form):
    data = torch.tensor(DATA[:1, :8], requires_grad=True)
    matrix = FORMS[form](DESIGN[:8, :12] + np.eye(8, 12))
    assert torch.autograd.gradcheck(
        lambda y: solve(Lasso(matrix, y, 0.01), ZEROS[:1, :12], "fista", 4).x, data
    )


def test_gradients_reach_a_sparse_matrixs_entries():
    entries = torch.tensor(DESIGN, requires_grad=True)
    found = [
        torch.autograd.grad(
            solve(Lasso(matrix, DATA, WEIGHT, lipschitz=200), ZEROS, "fista", 4).x.sum(), entries
        )[0]
        for matrix in (entries, entries.to_sparse())
    ]
    torch.testing.assert_close(found[0] * (entries != 0), found[1])


FOURIER = np.fft.fft(np.eye(32), norm="ortho")[RNG.choice(32, 20, replace=False)]
SPIKES = np.zeros(32, complex)
SPIKES[[3, 17]] = 1 + 1j, -2j


@every_method
@pytest.mark.parametrize("is_real", [True, False])
def test_complex_data_are_used_whole(name, is_real):
    signal = torch.tensor(SPIKES.imag if is_real else SPIKES)[None]
    problem = Lasso(FOURIER, signal.numpy() @ FOURIER.T, 0.05)
    solution = solve(problem, 0 * signal, name, 400, 1e-4)
    assert solution.x.dtype == signal.dtype and (solution.x - signal).abs().max() < 0.1
    assert solution.duality_gap.item() < 1e-2


@pytest.mark.parametrize("working_set", [False, True])
@pytest.mark.parametrize("dtype", [torch.complex64, torch.float64])
@pytest.mark.parametrize("form", ["dense", "csr", "torch coo", "scipy operator"])
def test_each_kind_of_matrix_may_be_complex(form, dtype, working_set):
    signal = torch.tensor(SPIKES if dtype.is_complex else SPIKES.imag)[None].to(dtype)
    problem = Lasso(FORMS[form](FOURIER), signal.numpy() @ FOURIER.T, 0.01)
    solution = solve(problem, 0 * signal, working_set=working_set)
    assert torch.equal(solution.x != 0, signal != 0) and (solution.x - signal).abs().max() < 0.03


@pytest.mark.parametrize("form", ["dense", "csr", "pylops"])
def test_a_real_matrix_takes_complex_unknowns(form):
    turn = np.exp(0.7j)
    problem = Lasso(FORMS[form](DESIGN), turn * DATA, WEIGHT)
    assert_is_the_answer(solve(problem, ZEROS + 0j, "fista-restart"), turn * ANSWER)


def test_sets_and_proximal_maps_take_complex_points():
    point = torch.tensor([[3 + 4j, 0]])
    hermitian = torch.tensor([[2, 1j], [-1j, 2]])
    torch.testing.assert_close(Ball(1)(point), point / 5)
    torch.testing.assert_close(L1(1.0)(point, 1.0), point * 0.8)
    torch.testing.assert_close(Quadratic(hermitian)(point, 1.0) @ (torch.eye(2) + hermitian).T, point)


@pytest.mark.parametrize(
    ("problem", "start", "words"),
    [
        (Lasso(np.eye(2), [1j, 1], 0.1), torch.zeros(1, 2), "complex x0"),
        (Inclusion(lambda x: x - 1j), torch.zeros(1, 2), "complex values for a real x"),
        (VariationalInequality(lambda x: x, Box(0, 1)), torch.zeros(1, 2) + 0j, "only real points"),
        (VariationalInequality(lambda x: x, Simplex()), torch.zeros(1, 2) + 0j, "only real points"),
        (Lasso(sparse.eye(3), [1, 1, 1], 0.1), torch.zeros(1, 2), "takes 3 entries"),
    ],
)
def test_no_part_of_a_number_is_dropped_in_silence(problem, start, words):
    with pytest.raises(InputError, match=words):
        solve(problem, start)


@every_method
def test_a_working_set_serves_any_method_over_a_batch(name):
    solution = solve(Lasso(DESIGN, DATA, WEIGHT), ZEROS, name, 5000, 1e-6, working_set=True)
    assert_is_the_answer(solution)
    assert (
        solution.history.residual.shape == (solution.iterations, 3) == (len(solution.history.evaluations), 3)
    )
    assert solution.iterations == max(solution.sample_iterations) and solution.duality_gap.max() < 1e-4


def test_a_working_set_takes_a_matrix_and_weights_for_each_sample_and_any_operator():
    weights = WEIGHT * (0.5 + RNG.random((3, 150))) * (np.arange(150) > 0)
    matrices = torch.tensor(np.stack([DESIGN, 2 * DESIGN, DESIGN[:, ::-1]]))
    flat = LinearOperator(
        lambda x: (matrices @ x.reshape(3, 150, 1))[..., 0], lambda y: (y[:, None] @ matrices).view(3, 10, 15)
    )
    answer = solve(Lasso(matrices, DATA, weights), ZEROS, "fista-restart", 5000).x
    assert_is_the_answer(solve(Lasso(matrices, DATA, weights), ZEROS, working_set=True), answer)
    shaped = Lasso(flat, DATA, weights.reshape(3, 10, 15))
    assert_is_the_answer(
        solve(shaped, ZEROS.view(3, 10, 15), "anderson", working_set=True), answer.view(3, 10, 15)
    )


def test_a_working_set_keeps_to_the_callers_rules():
    problem, states = Lasso(DESIGN, DATA, WEIGHT), []

    def run(method="oaurn1", **options):
        return solve(problem, ZEROS, method, working_set=True, **options)

    ruled = run(callback=states.append, stop=lambda state: problem.duality_gap(state.x) < 0.01)
    assert ruled.status == "converged" and ruled.duality_gap.max() < 0.01 and states[-1].k == ruled.iterations
    assert (run(iterations=7).iterations, run(iterations=7).status) == (7, "iteration limit")
    assert run(iterations=300, tolerance=0).iterations == 300
    assert 20 < run(evaluations=31).history.evaluations[-1] <= 31
    assert_is_the_answer(run(get_method("fista-restart", step=0.005)))
    assert run(get_method("fista", step=50.0)).status == "diverged"


def test_a_working_set_refuses_what_it_cannot_do():
    with pytest.raises(UsageError, match="is for a Lasso"):
        solve(Inclusion(lambda x: x), ZEROS, working_set=True)
    with pytest.raises(UsageError, match="no gradient"):
        solve(Lasso(DESIGN, DATA, torch.ones(1, requires_grad=True)), ZEROS, working_set=True)


def test_an_operator_without_an_adjoint_gets_one_line():
    halving = linalg.LinearOperator((3, 3), matvec=lambda x: x / 2)
    with pytest.raises(InputError, match="no adjoint"):
        solve(Lasso(halving, np.ones(3), 0.1), torch.zeros(1, 3))


def test_a_sparse_matrix_is_copied():
    matrix = sparse.eye(4, format="csc")
    problem = Lasso(matrix, np.ones((1, 4)), weight=0.01)
    matrix.data *= 2
    found = solve(problem, torch.zeros(1, 4, dtype=torch.float64), "fista-restart").x
    np.testing.assert_allclose(found, 0.99, atol=0.01)
