"""Under any operator, the default reconstruction is no worse than least squares at its best ridge."""

import numpy as np
import pytest
import skimage.data
import torch
from PIL import Image
from scipy import fft, ndimage

import restore
from tests.laws.seeds import seeds

SIDE = 32
SCENES = skimage.data.camera, skimage.data.coins, skimage.data.moon, skimage.data.text


def random_matrix(rng, kind):
    count, pixels = SIDE**2, np.eye(SIDE**2).reshape(-1, SIDE, SIDE)
    some = rng.random(count) < rng.uniform(0.3, 1)
    if kind == "gaussian":
        return rng.normal(size=(some.sum(), count))
    if kind == "spectrum":
        some[0] = True
        return fft.dctn(pixels, axes=(1, 2), norm="ortho").reshape(count, count).T[some]
    if kind == "decaying":
        left, right = (np.linalg.qr(rng.normal(size=(count, count)))[0] for _ in range(2))
        return (left * np.logspace(0, -rng.uniform(1, 3), count)) @ right
    blur = ndimage.gaussian_filter(pixels, (0, *rng.uniform(0.3, 1.5, 2))).reshape(count, count).T
    return blur[some] if kind == "holes" else blur * np.logspace(-rng.uniform(0.5, 2), 0, count)[:, None]


@pytest.mark.parametrize("seed", seeds(10))
def test_a_reconstruction_is_no_worse_than_regularised_least_squares(seed):
    rng, kind = (
        np.random.default_rng([38, seed]),
        ("gaussian", "spectrum", "decaying", "holes", "gain")[seed % 5],
    )
    scene = (
        np.asarray(Image.fromarray(SCENES[rng.integers(4)]()).resize((SIDE, SIDE), Image.LANCZOS)).ravel()
        / 255
    )
    matrix = random_matrix(rng, kind)
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    sigma = values[0] * scene.std() * 10 ** rng.uniform(-3, -0.7)
    y = rng.normal(matrix @ scene, sigma)
    ridges = (
        right.T @ (left.T @ y * values / (values**2 + values[0] ** 2 * w)) for w in np.logspace(-9, 0, 19)
    )
    plain = min(np.mean((each - scene) ** 2) for each in ridges)
    noise = sigma if seed // 5 % 2 else None
    result = restore.reconstruct(
        torch.tensor(y).float(), torch.tensor(matrix).float(), noise=noise, shape=(SIDE, SIDE)
    )
    loss = 10 * np.log10(np.mean((result.image.numpy().ravel() - scene) ** 2) / plain)
    assert loss < 0.5, (kind, noise, result.noise / sigma, loss)
