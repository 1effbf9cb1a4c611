"""A user's `LinearOperator` composes and stacks like the operators of `restore.operators`."""

import pytest
import torch
from skimage import data

import restore
from restore import Lasso, LinearOperator, Matrix, UsageError
from restore.operators import Convolution, Decimation, Mask, Operator, Stack, gaussian
from restore.solvers.vectors import dot

SIZE = (32, 32)
SCENE = torch.tensor(data.camera()[100:228:4, 180:308:4] / 255)[None, None]
BLUR = Convolution(gaussian(1.0), SIZE, "periodic", dtype=torch.float64)
SHIFT = LinearOperator(lambda x: x.roll(3, -1), lambda y: y.roll(-3, -1))
FLIP = LinearOperator(lambda x: x.flip(-1), lambda y: y.flip(-1))
FOURIER = LinearOperator(
    lambda x: torch.fft.fft2(x, norm="ortho"), lambda y: torch.fft.ifft2(y, norm="ortho")
)
HOLES = Mask(torch.rand(SIZE, generator=torch.Generator().manual_seed(0)) > 0.2)

CASES = {
    "ours after theirs": (BLUR @ SHIFT, lambda x: BLUR(SHIFT(x))),
    "theirs after ours": (SHIFT @ BLUR, lambda x: SHIFT(BLUR(x))),
    "theirs after theirs": (FLIP @ SHIFT, lambda x: FLIP(SHIFT(x))),
    "a chain": (HOLES @ (FLIP @ BLUR) @ SHIFT, lambda x: HOLES(FLIP(BLUR(SHIFT(x))))),
    "complex after ours": (FOURIER @ BLUR, lambda x: FOURIER(BLUR(x))),
    "a stack of theirs": (Stack(FLIP, SHIFT), lambda x: torch.cat([FLIP(x), SHIFT(x)], 1)),
    "a mixed stack": (Stack(BLUR, FOURIER), lambda x: torch.cat([BLUR(x), FOURIER(x)], 1)),
    "a stack in a chain": (
        HOLES @ Stack(BLUR, SHIFT) @ FLIP,
        lambda x: HOLES(torch.cat([BLUR(FLIP(x)), SHIFT(FLIP(x))], 1)),
    ),
}
each_case = pytest.mark.parametrize(("operator", "by_hand"), CASES.values(), ids=CASES)


@each_case
def test_it_applies_its_parts_in_order_and_has_their_adjoint(operator, by_hand):
    y = by_hand(SCENE)
    torch.testing.assert_close(operator(SCENE), y)
    torch.testing.assert_close(dot(y, y), dot(SCENE, operator.adjoint(y).real))


@each_case
def test_reconstruct_inverts_it(operator, by_hand):
    image = restore.reconstruct(by_hand(SCENE), operator, "tv", noise=0.002).image
    assert (image - SCENE).norm() < 0.8 * (BLUR(SCENE) - SCENE).norm()


@each_case
def test_a_lasso_takes_it(operator, by_hand):
    points = torch.zeros_like(SCENE)
    points[..., [5, 20], [9, 24]] = 1
    found = restore.solve(Lasso(operator, by_hand(points), 1e-3), 0 * points, "fista", iterations=400).x
    assert (found - points).abs().max() < 0.1


def test_a_matrix_composes_too():
    assert (Matrix([[1.0, 0.0, 0.0]]) @ FLIP)(torch.tensor([[1.0, 2.0, 3.0]])).tolist() == [[3.0]]


def test_only_our_own_operators_keep_their_structure():
    assert isinstance(HOLES @ BLUR, Operator) and isinstance(Stack(BLUR, HOLES), Operator)
    assert not isinstance(BLUR @ SHIFT, Operator) and not isinstance(Stack(BLUR, SHIFT), Operator)


def test_a_misfit_is_named():
    with pytest.raises(UsageError, match="return the shapes"):
        Stack(Decimation(SIZE, 2), SHIFT)(SCENE)
    with pytest.raises(UsageError, match="wrap yours"):
        Stack(BLUR, torch.sin)
    with pytest.raises(TypeError):
        SHIFT @ 2
