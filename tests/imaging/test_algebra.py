"""Every operator and composition has an exact adjoint, and states its structure truly."""

import numpy as np
import pytest
import torch

import restore
from restore import UsageError
from restore.imaging.operators.fourier import laplacian
from restore.imaging.operators.probed import Probed
from restore.imaging.operators.total_variation import TotalVariation
from restore.imaging.solve.preconditioner import DataStep
from restore.operators import Convolution, Crop, Decimation, Mask, Mosaic, Stack, Varying, bicubic, motion
from restore.solvers.vectors import dot, norm

SIZE, RNG = (24, 36), np.random.default_rng(0)
X_TRANS = "GGRGGB" "GGBGGR" "BRGRBG" "GGBGGR" "GGRGGB" "RBGBRG"  # fmt: skip


def blur(kernel=None, size=SIZE, boundary="periodic"):
    return Convolution(RNG.random((5, 4)) if kernel is None else kernel, size, boundary, dtype=torch.float64)


OPERATORS = {
    "periodic blur": blur(),
    "blur with a border": blur(boundary="unknown"),
    "volume": blur(RNG.random((3, 3, 4)), (5, 8, 9), "unknown"),
    "varying": Varying(restore.KernelGrid(RNG.random((2, 2, 5, 5))).placed(SIZE), SIZE, dtype=torch.float64),
    "crop": Crop(SIZE, (17, 30)),
    "mask": Mask(RNG.random((2, 3, *SIZE)) > 0.4),
    "decimation": Decimation(SIZE, 3),
    "ragged decimation": Decimation(SIZE, 5),
    "bayer": Mosaic(SIZE, "grbg"),
    "x-trans": Mosaic(SIZE, X_TRANS),
    "reduction": Decimation(SIZE, 2) @ blur(bicubic(2)),
    "raw shot": Mosaic((16, 30)) @ Crop(SIZE, (16, 30)) @ blur(),
    "holes": Mask(RNG.random(SIZE) > 0.5) @ blur(boundary="unknown"),
    "blur after decimation": blur(size=(12, 18)) @ Decimation(SIZE, 2),
    "burst": Stack(blur(), blur(motion(7, 20))),
    "raw burst": Stack(Mosaic(SIZE) @ blur(), Mosaic(SIZE, "BGGR") @ blur()),
}


def scenes(operator, seed=0):
    generator = torch.Generator().manual_seed(seed)
    return torch.randn(2, 3, *operator.domain, dtype=torch.float64, generator=generator)


def data_step(operator, residual):
    return DataStep(
        operator, residual, None, (0.001 + 0.01 * laplacian(operator.domain, residual))[None, None]
    )


@pytest.mark.parametrize("operator", OPERATORS.values(), ids=OPERATORS)
def test_the_adjoint_is_exact_in_pixels_and_in_spectra(operator):
    x = scenes(operator)
    y = operator(scenes(operator, 1)).sin()
    assert y.shape[2:] == operator.codomain
    torch.testing.assert_close(dot(operator(x), y), dot(x, operator.adjoint(y)))
    spectrum = torch.fft.rfftn(x, dim=operator.axes)
    torch.testing.assert_close(operator.apply_spectrum(spectrum), operator(x))
    back = torch.fft.irfftn(operator.adjoint_spectrum(y), operator.domain, operator.axes)
    torch.testing.assert_close(back, operator.adjoint(y))


@pytest.mark.parametrize("name", ["periodic blur", "decimation", "bayer", "reduction"])
def test_one_preconditioned_step_solves_a_lattice_of_samples(name):
    step = data_step(OPERATORS[name], OPERATORS[name](scenes(OPERATORS[name])))
    first = step(step.origin)
    assert (norm(step(-first)) < 1e-9 * norm(first)).all()


@pytest.mark.parametrize("name", ["holes", "blur after decimation", "raw burst", "blur with a border"])
def test_a_probed_operator_has_slopes_up_to_about_one(name):
    operator = OPERATORS[name]
    probed = Probed(operator, operator.adjoint, scenes(operator))
    step = data_step(probed, torch.zeros_like(operator(scenes(operator))))
    u = torch.view_as_real(torch.fft.rfft2(scenes(operator)))
    for _ in range(60):
        u = step(u / norm(u).view(-1, 1, 1, 1, 1))
    assert ((norm(u) > 0.8) & (norm(u) < 1.25)).all()


@pytest.mark.parametrize("factor", [2, 3, 4])
def test_a_bicubic_reduction_samples_the_middle_of_each_block(factor):
    ramp = torch.arange(48.0, dtype=torch.float64).expand(1, 1, 48, 48)
    reduced = (Decimation((48, 48), factor) @ blur(bicubic(factor), (48, 48)))(ramp)
    assert float(reduced[0, 0, 5, 5]) == pytest.approx(5 * factor + (factor - 1) / 2)


def test_total_variation_is_the_same_under_autograd():
    x, penalty = scenes(OPERATORS["crop"]), TotalVariation(torch.ones(1), 0.1)
    torch.testing.assert_close(penalty(x.clone().requires_grad_()), penalty(x))


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Decimation((8, 8), 2) @ blur(), r"returns sides of \(24, 36\)"),
        (lambda: blur()(torch.ones(1, 1, 8, 8)), "build it for that size"),
        (lambda: Crop((4, 4), (5, 4)), "does not fit"),
        (lambda: Decimation(SIZE, 1.5), "whole number"),
        (lambda: Decimation(8, 2), "height, width"),
        (lambda: Mosaic(SIZE, "RGB"), "square tile"),
        (lambda: Mosaic(SIZE)(torch.ones(1, 1, *SIZE)), "3 channels"),
        (lambda: Mask([1, 0]), "shape"),
        (lambda: Stack(blur(), Crop(SIZE, (8, 8))), "same sizes"),
    ],
)
def test_a_misfit_is_named(build, words):
    with pytest.raises(UsageError, match=words):
        build()
