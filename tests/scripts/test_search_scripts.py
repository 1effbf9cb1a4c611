"""The scripts that train the search's network and fit the verdict."""

import json

import numpy as np
import pytest
import skimage.data
import torch
from PIL import Image
from safetensors.torch import load_file
from scipy import special

from restore.imaging.assessment.refiner import Refiner
from restore.imaging.blur.search.edge_network import EdgeNetwork
from restore.imaging.networks.weights import FOLDER
from scripts import fit_verdict, train_refiner, train_search


def test_training_moves_every_layer(tmp_path, monkeypatch):
    Image.fromarray(skimage.data.astronaut()).save(tmp_path / "one.png")
    monkeypatch.setattr(train_search, "_RUNNING", 4)
    train_search.main([str(tmp_path), str(tmp_path / "out.safetensors"), "--steps", "3"])
    torch.manual_seed(0)
    first, trained = EdgeNetwork().state_dict(), load_file(tmp_path / "out.safetensors")
    assert trained.keys() == first.keys() and all(each.isfinite().all() for each in trained.values())
    assert not any(torch.equal(trained[name], each) for name, each in first.items() if each.ndim == 4)


def test_the_calibration_recovers_known_odds():
    rng = np.random.default_rng(0)
    signs = np.c_[np.ones(6000), rng.normal(1, 1, (6000, 2))]
    right = 1 * (rng.random(6000) < special.expit(signs @ [-0.3, 1.5, -0.5]))
    assert fit_verdict.fit(signs, right, 2)[:, 1] == pytest.approx([-0.3, 1.5, -0.5], abs=0.12)
    assert fit_verdict.held_out(signs, right, 2)[:, 1].mean() == pytest.approx(right.mean(), abs=0.01)


def test_the_verdict_and_the_refiner_learn_from_the_same_outcomes(tmp_path):
    Image.fromarray(skimage.data.astronaut()).save(tmp_path / "one.png")
    shared = ["--run", str(tmp_path / "run"), "--photographs", "3"]
    fit_verdict.main([str(tmp_path), str(fitted := tmp_path / "verdict.json"), *shared])
    own, shipped = (json.loads(each.read_text()) for each in (fitted, FOLDER / "verdict.json"))
    assert list(own) == list(shipped) and np.isfinite([*own.values()]).all()
    output = tmp_path / "refiner.safetensors"
    train_refiner.main([str(tmp_path), str(output), *shared, "--crowded", "2", "--steps", "3"])
    Refiner().load_state_dict(weights := load_file(output))
    assert weights["tail.weight"].any() and all(each.isfinite().all() for each in weights.values())
