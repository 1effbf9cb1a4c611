"""A blur that varies over the frame and is given: its operator, and solving under it."""

import numpy as np
import pytest
import torch

import restore
from restore.imaging.operators.kernels import stack
from restore.imaging.operators.shapes import disk, gaussian, motion
from restore.imaging.operators.varying import LowRank, Varying, operator
from restore.psf.grid import tents
from scripts.random_fields import blurred
from tests.pictures import astronaut, camera, shaky, stars


def psnr(image, clean):
    return -10 * np.log10(np.mean((image - clean) ** 2))


def corners():
    return stack([motion(9, 45), shaky(7), disk(2), motion(7, 135)]).reshape(
        2, 2, *stack([shaky(7), motion(9, 45)]).shape[1:]
    )


def blended(scene, kernels):
    """The definition: each kernel on the whole picture, weighed by its tent."""
    grid = restore.KernelGrid(kernels).placed(scene.shape[:2])
    down, across = tents(grid.y, np.arange(len(scene))), tents(grid.x, np.arange(scene.shape[1]))
    return sum(
        (np.outer(down[:, row], across[:, column]).T * blurred(scene, kernels[row, column]).T).T
        for row, column in np.ndindex(kernels.shape[:2])
    )


def noisy(picture, noise=0.005):
    return np.random.default_rng(0).normal(picture, noise)


def layers():
    index = np.random.default_rng(0).integers(0, 3, (5, 6))
    return restore.KernelGrid(stack([np.ones((1, 1)), disk(2), motion(9, 30)]), index=index)


@pytest.mark.parametrize("boundary", ["unknown", "periodic"])
@pytest.mark.parametrize("grid", [restore.KernelGrid(corners()), layers()], ids=["nodes", "layers"])
def test_the_adjoint_is_exact_and_the_gain_bounds_the_norm(grid, boundary):
    blur, random = (
        Varying(grid.placed((37, 50)), (37, 50), boundary, dtype=torch.float64),
        torch.manual_seed(0),
    )
    x, y = (
        torch.randn(2, 3, *size, dtype=torch.float64, generator=random) for size in (blur.canvas, blur.frame)
    )
    assert float((blur(x) * y).sum()) == pytest.approx(float((x * blur.adjoint(y)).sum()), rel=1e-10)
    for _ in range(30):
        x = blur.adjoint(blur(x / x.norm()))
    assert 0.9 < float(x.norm()) <= blur.gain**2


@pytest.mark.parametrize("boundary", ["unknown", "periodic"])
def test_kernels_that_are_alike_act_as_a_few_components_within_the_tolerance(boundary):
    grid = restore.KernelGrid(
        stack([disk(radius) for radius in np.linspace(2, 4, 20)]), index=np.arange(20).reshape(4, 5)
    )
    exact, quick = (
        operator(grid.placed((90, 90)), (90, 90), boundary, each, dtype=torch.float64) for each in (0, 0.015)
    )
    scene = torch.tensor(camera(128))[None, None, : exact.canvas[0], : exact.canvas[1]]
    assert isinstance(quick, LowRank) and not isinstance(exact, LowRank)
    error = (quick(scene) - exact(scene)).square().mean().sqrt()
    assert 0 < error < 0.015 * scene.diff().square().mean().sqrt() * 2**0.5
    torch.testing.assert_close(quick(torch.ones_like(scene)), exact(torch.ones_like(scene)))
    data = torch.randn(1, 1, 90, 90, dtype=torch.float64, generator=torch.manual_seed(0))
    assert float((quick(scene) * data).sum()) == pytest.approx(float((scene * quick.adjoint(data)).sum()))


def test_blurring_blends_the_kernels_between_the_nodes():
    scene = astronaut(80)[:64]
    np.testing.assert_allclose(restore.blur(scene, corners()), blended(scene, corners()), atol=1e-6)
    row = corners()[:1]
    np.testing.assert_allclose(restore.blur(scene, row), blended(scene, row), atol=1e-6)
    turned = restore.Blur(corners())(torch.tensor(scene).permute(2, 0, 1)).permute(1, 2, 0)
    np.testing.assert_allclose(turned, blended(scene, corners()), atol=1e-6)


@pytest.mark.parametrize(
    "options",
    [{}, {"prior": "tv", "method": "fista"}, {"prior": "wavelet"}, {"prior": "l1"}, {"prior": "roughness"}],
    ids=str,
)
def test_every_prior_gains_from_a_grid_and_beats_its_central_kernel(options):
    clean = camera(128)
    picture = noisy(blended(clean, corners()))
    result = restore.deblur(picture, corners(), **options)
    central = restore.deblur(picture, result.kernel, **options)
    slack = 0.6 * (options.get("prior") == "l1")  # It stops early on purpose.
    assert psnr(result.image, clean) + slack > max(
        psnr(picture, clean) + 2.5, psnr(central.image, clean) + 1.5
    )
    assert result.kernel.ndim == 2 and result.grid.kernels.shape[:2] == (2, 2) and central.grid is None


def test_tiles_each_get_their_part_of_the_grid():
    clean = camera(160)
    picture, shares = noisy(blended(clean, corners())), []
    whole = restore.deblur(picture, corners(), prior="tv")
    tiled = restore.deblur(picture, corners(), prior="tv", tile=96, progress=shares.append)
    assert psnr(tiled.image, clean) > psnr(whole.image, clean) - 0.5
    assert shares == sorted(shares) and shares[-1] == 1


def test_a_grid_serves_a_picture_with_holes_a_tone_curve_and_clipping():
    clean = (1.3 * astronaut(128) ** 2.2).clip(0, 1) ** (1 / 2.2)
    picture = noisy(blended(1.3 * astronaut(128) ** 2.2, corners()).clip(0) ** (1 / 2.2)).clip(0, 1)
    holed = picture.copy()
    holed[40:44, 60:70] = np.nan
    image = restore.deblur(holed, corners(), prior="tv", gamma=2.2, fill=True).image
    assert psnr(image.clip(0, 1), clean) > psnr(picture, clean) + 3


def test_a_long_kernel_that_hardly_varies_is_as_well_undone_as_one_that_does_not():
    kernels, clean = stack([motion(25, 30), motion(25, 32)])[None], camera(160)
    varying = restore.deblur(noisy(blended(clean, kernels), 0.002), kernels, prior="tv").image
    uniform = restore.deblur(noisy(blurred(clean, kernels[0, 0]), 0.002), kernels[0, 0], prior="tv").image
    assert psnr(varying, clean) > psnr(uniform, clean) - 0.7


def test_stars_keep_their_light_under_measured_psfs_that_widen_across_the_field():
    psfs = np.array([[gaussian(sigma, 21) for sigma in (1.2, 1.8, 2.4)]] * 2)
    picture = np.random.default_rng(0).poisson(restore.blur(stars(), psfs)).astype(float)
    result = restore.deblur(picture, restore.KernelGrid(1000 * psfs + 5), prior="roughness")
    found, true = (
        (each - 200)[19:139, 19:139].reshape(4, 30, 4, 30)[:, 4:9, :, 4:9].sum((1, 3))
        for each in (result.image, stars())
    )
    np.testing.assert_allclose(found[true > 1e4], true[true > 1e4], rtol=0.05)
    assert "freed of an offset" in result.note


def test_equal_kernels_are_one_kernel_and_a_dot_leaves_its_part_alone():
    picture = noisy(blurred(camera(), disk(2)))
    same = restore.deblur(picture, np.tile(disk(2), (2, 3, 1, 1)), prior="tv")
    np.testing.assert_array_equal(same.image, restore.deblur(picture, disk(2), prior="tv").image)
    half = restore.KernelGrid(stack([np.ones((1, 1)), disk(2)]), [0], [40, 50], index=[[0, 1]])
    image = restore.deblur(picture, half, prior="tv").image
    np.testing.assert_allclose(image[:, :41], picture[:, :41], atol=1e-6)
    assert psnr(image[:, 56:], camera()[:, 56:]) > psnr(picture[:, 56:], camera()[:, 56:]) + 2


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"kernels": np.ones((2, 3, 3))}, r"give \(rows, columns, height, width\)"),
        ({"kernels": [[[[1]], [[1, 2]]]]}, "one array of numbers"),
        ({"kernels": corners() * np.nan}, "NaN"),
        ({"kernels": corners() * [[[[1]], [[0]]]]}, "at kernel 2 of the grid, the kernel sums to zero"),
        ({"kernels": corners(), "x": [5, 5]}, "x must be 2 rising numbers"),
        ({"kernels": corners()[0], "index": [[0, 2]]}, "whole numbers under 2"),
        ({"kernels": corners(), "size": (50, 60)}, "frame of 60x50, but this picture is 96x96"),
    ],
)
def test_a_wrong_grid_is_refused_with_its_cause(fields, cause):
    with pytest.raises(restore.InputError, match=cause):
        restore.deblur(camera(), restore.KernelGrid(**fields))
