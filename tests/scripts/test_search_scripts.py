"""The scripts that train the search's network and calibrate its confidence."""

import numpy as np
import pytest
import skimage.data
import torch
from PIL import Image
from safetensors.torch import load_file
from scipy import special

from restore.imaging.blur.search.edge_network import EdgeNetwork
from scripts import fit_confidence, train_search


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
    signs = rng.normal(1, 1, (6000, 2))
    right = rng.random(6000) < special.expit(signs @ [1.5, -0.5] - 0.3)
    assert fit_confidence.fit(signs, right) == pytest.approx([-0.3, 1.5, -0.5], abs=0.12)
    assert fit_confidence.held_out(signs, right).mean() == pytest.approx(right.mean(), abs=0.01)
