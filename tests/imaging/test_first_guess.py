"""The first guesses."""

from dataclasses import replace

import pytest
import torch

import restore
from restore.imaging.metrics import psnr
from restore.imaging.operators import shapes
from restore.imaging.operators.convolution import Convolution
from restore.imaging.priors.tv import TV
from restore.imaging.solve.data_term import DataTerm
from restore.imaging.solve.first_guess import CLOSE, QUICK, Recipe, first_guess
from restore.imaging.solve.noise_laws import Law
from tests.pictures import camera, degrade, shaky


@pytest.mark.parametrize("recipe", [QUICK, CLOSE])
def test_strips_give_the_guess_that_the_whole_canvas_gives(recipe, monkeypatch):
    image = torch.from_numpy(degrade(camera(160), shaky(5))[1]).double()[None, None]
    data = DataTerm(Convolution(shaky(5), image.shape[2:], dtype=torch.float64), image)
    level = image.new_full((1,), 0.01)
    assert data.strips(level)
    by_strips = first_guess(data, level, recipe)
    monkeypatch.setattr(data, "strips", lambda weight: [])
    torch.testing.assert_close(by_strips, first_guess(data, level, recipe))


@pytest.mark.parametrize("kernel", [shaky(), shapes.motion(13, 120), shapes.disk(3.5)])
def test_one_iteration_comes_near_a_whole_run(kernel):
    clean, blurred = degrade(camera(256), kernel)

    def score(iterations, prior=TV):
        return psnr(restore.deblur(blurred, kernel, prior=prior, iterations=iterations).image, clean)

    quick = score(1)
    assert quick > score(None) - 0.5
    assert quick > score(1, replace(TV, recipe=Recipe(Law(2.5, 0.8), ()))) + 1
