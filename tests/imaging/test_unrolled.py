"""The unrolled network: its weight files, and what it does under each kind of model."""

import json

import numpy as np
import pytest
import torch
from safetensors.torch import load_file, save_file

import restore
from restore import InputError, UsageError, save_network
from restore.imaging.metrics import psnr
from restore.imaging.networks.weights import FOLDER
from restore.imaging.priors.unrolled.network import Architecture, Network
from restore.operators import Convolution, Decimation, Mask, Mosaic, bicubic
from tests.pictures import astronaut, camera, degrade, shaky

SIZE = (96, 96)
SCENE = torch.tensor(astronaut(96)).permute(2, 0, 1)[None].float()


def test_a_file_states_its_architecture(tmp_path):
    architecture = Architecture(1, 8, 12, ((4, 6), (10, 8), (4, 4)), 4)
    save_network(saved := Network(architecture), tmp_path / "own.safetensors")
    loaded = restore.load_network(tmp_path / "own.safetensors")
    assert loaded.architecture == architecture
    assert torch.equal(loaded.stages[1].head.weight, saved.stages[1].head.weight.half().float())


@pytest.mark.parametrize(
    ("stated", "words"),
    [(json.dumps({"format": 4}), "format 4, not 3: upgrade"), ("{", "no weights"), ('"text"', "no weights")],
)
def test_a_later_or_damaged_file_gets_one_line(tmp_path, stated, words):
    save_file(load_file(FOLDER / "unrolled-grey.safetensors"), tmp_path / "w", {"restore": stated})
    with pytest.raises(InputError, match=words):
        restore.load_network(tmp_path / "w")


@pytest.mark.parametrize(
    "operator",
    [
        Convolution(shaky(), SIZE, "periodic"),
        Mask(torch.rand(SIZE, generator=torch.Generator().manual_seed(0)) < 0.5),
        Mosaic(SIZE, "GRBG"),
        Decimation(SIZE, 2) @ Convolution(bicubic(2), SIZE, "periodic"),
    ],
    ids=["blur", "holes", "mosaic", "reduction"],
)
def test_it_leads_tv_under_every_operator_that_it_was_trained_on(operator):
    y = operator(SCENE)
    y = y + 0.004 * torch.randn(y.shape, generator=torch.Generator().manual_seed(1)) * (y != 0)
    learned, tv = (restore.reconstruct(y, operator, prior, noise=0.004).image for prior in ("learned", "tv"))
    assert psnr(learned, SCENE) > psnr(tv, SCENE) + 0.3


def test_the_chosen_method_takes_the_data_steps():
    blur = Convolution(shaky(), SIZE, "periodic")
    first, second = (
        restore.reconstruct(blur(SCENE), blur, method=m, noise=0.01) for m in ("oaurn1", "fista")
    )
    assert 35 < psnr(first.image, second.image) < 80


@pytest.mark.parametrize("share", [0.002, 0.01])
def test_a_few_missing_pixels_cost_the_rest_little(share):
    truth, blurred = degrade(camera(192), kernel := shaky(), 0.01)
    known = np.random.default_rng(0).random(blurred.shape) > share
    whole, holed = (
        restore.deblur(picture, kernel).image for picture in (blurred, np.where(known, blurred, np.inf))
    )
    assert psnr(holed[known], truth[known]) > psnr(whole[known], truth[known]) - 0.2


def test_a_volume_is_refused():
    blur = Convolution(torch.ones(3, 3, 3), (8, 8, 8), "periodic")
    with pytest.raises(UsageError, match="only flat pictures"):
        restore.reconstruct(torch.rand(1, 1, 8, 8, 8), blur, "learned")
