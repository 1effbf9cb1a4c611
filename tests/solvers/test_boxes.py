"""Each method's first iterates against a literal transcription of its box."""

from itertools import islice

import numpy as np
import pytest
import torch

from restore.solvers import (
    L1,
    Ball,
    Box,
    ConstrainedBilevel,
    Inclusion,
    Output,
    Quadratic,
    SplitEquilibrium,
    SplitInclusion,
    VariationalInequality,
    get_method,
)
from tests.solvers import transcriptions as box

SIZE = 6
X0, X1 = 2 * np.random.default_rng(0).normal(size=(2, SIZE))


def monotone(seed, size=SIZE, skew=1.0):
    """A nonlinear monotone operator, for NumPy vectors and for torch batches."""
    rng = np.random.default_rng(seed)
    a, shift = rng.normal(size=(size, size)), rng.normal(size=size)
    matrix = a @ a.T / size + skew * (a - a.T) / 2
    return (
        lambda x: matrix @ x + np.tanh(x) + shift,
        lambda x: x @ torch.tensor(matrix).T + x.tanh() + torch.tensor(shift),
    )


def linear_map(seed, rows):
    return np.random.default_rng(seed).normal(size=(rows, SIZE))


def soft(v, step):
    return np.sign(v) * np.maximum(np.abs(v) - 0.3 * step, 0)


def clip(v, step=None):
    return np.clip(v, -0.5, 0.8)


def onto_ball(v):
    return v if np.linalg.norm(v) <= 1.5 else 1.5 * v / np.linalg.norm(v)


def upper(x):
    return 0.8 * x - 0.3


def contraction(x):
    return x / 3 + 0.1


def harmonic(k):
    return 1 / (k + 1)


def cap(k):
    return 3 / (k + 1) ** 2


def growth(k):
    return 1 / (k + 1) ** 1.1


RESOLVENTS = {"l1": (soft, L1(0.3)), "box": (clip, Box(-0.5, 0.8)), "none": (lambda v, step=None: v, None)}
D, D_TORCH = monotone(1)


def assert_same_iterates(method, problem, transcription, count=15):
    steps = method.iterate(problem, torch.tensor(X1)[None], previous=torch.tensor(X0)[None])
    ours = np.array([step.x[0].numpy() for step in islice(steps, count)])
    assert np.abs(ours[-1] - ours[-2]).max() > 1e-7, "the iterates are at rest, so they prove little"
    np.testing.assert_allclose(ours, list(islice(transcription, count)), rtol=0, atol=1e-10)


@pytest.mark.parametrize("resolvent", RESOLVENTS)
@pytest.mark.parametrize(("name", "algorithm"), [("oaurn1", 1), ("oaurn2", 2), ("oaurn3", 5), ("oaurn4", 6)])
def test_oaurn(name, algorithm, resolvent):
    numpy_j, torch_j = RESOLVENTS[resolvent]
    own = (
        {"inertia": 0.73, "relaxation": 0.67, "relaxation_boost": lambda k: 0.5 / k}
        if algorithm in (1, 5)
        else {"inertia": 1.0, "inertia_delay": 0.73, "relaxation": lambda k: 0.9 - 0.2 / k}
    )
    steepest = algorithm in (1, 2)
    method = get_method(
        name, step=0.4, safety=0.59, safety_boost=harmonic, step_growth=growth, inertia_cap=cap,
        pull=harmonic, upper_step=1.7 if steepest else None, **own,
    )  # fmt: skip
    level = {"upper": upper} if steepest else {"contraction": contraction}
    transcription = box.ofem_abuchu(
        algorithm, D, numpy_j, upper, contraction, X0, X1, phi=0.73, lam=0.4, s=0.59, c1=0.67,
        vartheta=lambda k: 0.9 - 0.2 / k, alpha=harmonic, eps=cap, s_k=harmonic, t=lambda k: 0.5 / k,
        q=growth, rho=1.7,
    )  # fmt: skip
    assert_same_iterates(method, Inclusion(D_TORCH, torch_j, **level), transcription)


def test_paper_preset_of_oaurn1_is_the_printed_imaging_run():
    transcription = box.ofem_abuchu(
        1, D, soft, lambda x: x, None, X0, X1, phi=0.73, lam=3.5, s=0.66, c1=0.99, vartheta=None,
        alpha=harmonic, eps=lambda k: 100 / (k + 1) ** 2, s_k=lambda k: 1 / k, t=lambda k: 0, q=growth,
        rho=1.8,
    )  # fmt: skip
    assert_same_iterates(get_method("oaurn1", "paper"), Inclusion(D_TORCH, L1(0.3)), transcription)


@pytest.mark.parametrize("sets", ["three", "one"])
@pytest.mark.parametrize("algorithm", [1, 2])
def test_tra(algorithm, sets):
    if sets == "three":
        maps = [linear_map(rows, rows) for rows in (2, 3, 4)]
        operators = [monotone(rows, rows) for rows in (2, 3, 4)]
        resolvents = list(RESOLVENTS.values())
        parts = zip(maps, operators, resolvents, strict=True)
        problem = SplitInclusion([Output(t, Inclusion(b[1], j[1])) for t, b, j in parts], upper=upper)
    else:
        maps, operators, resolvents = [np.eye(SIZE)], [(D, D_TORCH)], [RESOLVENTS["l1"]]
        problem = Inclusion(D_TORCH, L1(0.3), upper=upper)
    method = get_method(
        f"tra{algorithm}", step=0.6, safety=0.5, inertia=0.4, inertia_cap=cap, pull=harmonic, upper_step=0.4,
        split_step=0.15, split_share=0.9,
    )  # fmt: skip
    transcription = box.taiwo(
        algorithm, maps, [b[0] for b in operators], [j[0] for j in resolvents], upper, X0, X1, mu=0.5,
        theta=0.4, lam=0.6, sigma=cap, alpha=harmonic, tau=0.4, eta=0.15, share=0.9,
    )  # fmt: skip
    assert_same_iterates(method, problem, transcription)


T = linear_map(7, 4)
A, A_TORCH = monotone(8, 4)


@pytest.mark.parametrize("resolvent", RESOLVENTS)
def test_msnm(resolvent):
    numpy_j, torch_j = RESOLVENTS[resolvent]
    problem = SplitInclusion(
        Output(T, Inclusion(A_TORCH, L1(0.3))), Inclusion(D_TORCH, torch_j), contraction=contraction
    )
    transcription = box.mebawondu(
        A, soft, D, numpy_j, T, contraction, X0, X1, theta=0.5, eps=lambda n: 1 / (n + 1) ** 2,
        alpha_n=lambda n: 2 / (200 * n + 5), Gamma=0.4, ell=0.5, mu=0.2, zeta=1.6, varphi=0.3, j=0.4,
        alpha=0.3, phi=1.3, share=0.99,
    )  # fmt: skip
    assert_same_iterates(get_method("msnm", "paper", relaxation=1.3), problem, transcription)


def test_msnm_on_a_split_equilibrium():
    problem = SplitEquilibrium(L1(0.3), T, Quadratic(2.0, linear=-1.0), contraction=contraction)
    method = get_method("msnm", "paper", pull=harmonic, inertia_cap=cap, output_step=0.7, step=0.2)
    transcription = box.mebawondu_equilibrium(
        soft, lambda v, step: (v + step) / (1 + 2 * step), T, contraction, X0, X1, theta=0.5, eps=cap,
        alpha_n=harmonic, lam=0.7, mu=0.2, share=0.99,
    )  # fmt: skip
    assert_same_iterates(method, problem, transcription)


@pytest.mark.parametrize("resolvent", ["box", "none"])
def test_omuin(resolvent):
    numpy_p, torch_p = RESOLVENTS[resolvent]
    transcription = box.ofem_mebawondu(
        D, numpy_p, lambda g: g / 5, X0, X1, tau=0.6, psi=0.5, rho=1.6, mu=0.5, a=lambda m: 1 / (m + 1) ** 2,
        b=harmonic, q=growth, p=lambda m: (m + 1) / m, xi=lambda m: 100 / (m + 1) ** 3,
    )  # fmt: skip
    assert_same_iterates(get_method("omuin", "paper"), VariationalInequality(D_TORCH, torch_p), transcription)


GRADIENT, GRADIENT_TORCH = monotone(2, skew=0)
SEARCH = {"sigma": 2, "theta": 0.9, "delta": 0.1, "gamma": harmonic}


@pytest.mark.parametrize("algorithm", [3, 4])
def test_zczw(algorithm):
    level = {"contraction": contraction} if algorithm == 3 else {"upper": upper}
    problem = ConstrainedBilevel(
        Inclusion(GRADIENT_TORCH, L1(0.3)),
        VariationalInequality(D_TORCH, Box(-0.5, 0.8)),
        [Ball(1.5), lambda x: x.flip(1), Box(-0.5, 0.8)],
        **level,
    )
    method = get_method(
        "zczw", "paper", inequality_step=0.7, second_inertia=0.3, upper_step=None if algorithm == 3 else 0.01
    )
    transcription = box.zeng(
        GRADIENT, soft, D, clip, [onto_ball, np.flip, clip],
        contraction if algorithm == 3 else lambda x: x - 0.01 * upper(x), X0, X1, mu_n=lambda n: 0.1,
        rho=lambda n: 0.3, beta=lambda n: 1 / 3, tau=harmonic, lam=0.7, mu=0.3, **SEARCH,
    )  # fmt: skip
    assert_same_iterates(method, problem, transcription)


@pytest.mark.parametrize("resolvent", ["l1", "none"])
def test_double_inertial_fb(resolvent):
    numpy_j, torch_j = RESOLVENTS[resolvent]
    method = get_method(
        "double-inertial-fb", step=2, shrink=0.9, safety=0.1, inertia=0.4, second_inertia=0.2, cap_ratio=cap
    )
    transcription = box.wattanataweekul(
        GRADIENT, numpy_j, contraction, X0, X1, mu_n=lambda n: 0.4, rho=lambda n: 0.2, tau=cap, **SEARCH
    )
    assert_same_iterates(method, Inclusion(GRADIENT_TORCH, torch_j, contraction=contraction), transcription)


def test_ceng():
    problem = ConstrainedBilevel(
        inequality=VariationalInequality(D_TORCH, Box(-0.5, 0.8)),
        fixed_points=[Ball(1.5), lambda x: x.flip(1)],
        upper=upper,
        contraction=contraction,
    )
    method = get_method(
        "ceng", step=0.7, inertia=0.4, inertia_cap=cap, safety=0.5, memory=0.3, upper_step=1.2
    )
    transcription = box.ceng(
        D, clip, [onto_ball, np.flip], contraction, upper, X0, X1, lam=0.7, eps=0.4, ell=cap, mu=0.5,
        beta=harmonic, gamma=lambda n: 0.3, rho=1.2,
    )  # fmt: skip
    assert_same_iterates(method, problem, transcription)


SPLIT = SplitInclusion(Output(T, Inclusion(A_TORCH, L1(0.3))), Inclusion(D_TORCH, Box(-0.5, 0.8)))


def test_irs():
    method = get_method(
        "irs", inertia=0.1, averaging=0.8, output_step=0.5, step=0.4, output_safety=0.5, safety=0.7,
        output_relaxation=1.4, relaxation=1.1,
    )  # fmt: skip
    transcription = box.izuchukwu(
        A, soft, D, clip, T, X0, X1, theta=0.1, alpha=0.8, lam=0.5, nu=0.4, mu1=0.5, mu2=0.7, zeta=1.4,
        phi=1.1, share=0.99,
    )  # fmt: skip
    assert_same_iterates(method, SPLIT, transcription)


def test_moudafi():
    def transcription(x):
        while True:
            u = x + 0.05 * T.T @ (soft(T @ x - 0.1 * A(T @ x), 0.1) - T @ x)
            x = clip(u - 0.1 * D(u))
            yield x

    assert_same_iterates(get_method("moudafi", step=0.1, split_step=0.05), SPLIT, transcription(X1))


CLASSICAL = {
    "forward-backward": {},
    "inertial-fb": {"inertia": 0.2},
    "fista": {},
    "hsd": {},
    "tseng": {},
    "liu-yang": {"safety": 0.5, "step_growth": growth},
    "pc": {"relaxation": 1.3},
    "extragradient": {},
    "subgradient-extragradient": {},
    "inertial-seg": {"inertia": 0.2},
}


@pytest.mark.parametrize("resolvent", ["box", "none"])
@pytest.mark.parametrize("name", CLASSICAL)
def test_classical(name, resolvent):
    numpy_p, torch_p = RESOLVENTS[resolvent]
    problem = VariationalInequality(D_TORCH, torch_p, upper=upper if name == "hsd" else None)
    transcription = box.classical(
        name, D, numpy_p, upper, X0, X1, lam=0.1, gamma=1.3, theta=0.2, mu=0.5, xi=growth, alpha=harmonic
    )
    assert_same_iterates(get_method(name, step=0.1, **CLASSICAL[name]), problem, transcription, count=10)
