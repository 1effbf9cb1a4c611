"""The simulated lens, and the training of the focus network."""

import numpy as np
import pytest
from PIL import Image
from safetensors.torch import load_file

from restore.imaging.blur.fields.focus_network import FocusNetwork
from restore.imaging.operators.kernels import extents
from restore.imaging.operators.shapes import disk
from scripts import train_focus
from scripts.training.lenses import Lens
from tests.pictures import astronaut, to_bytes


@pytest.mark.parametrize("seed", range(6))
def test_any_lens_spreads_light_as_far_as_its_disk(seed):
    kernel = Lens(np.random.default_rng(seed)).kernel(6)
    assert kernel.sum() == pytest.approx(1) and kernel.min() >= 0
    assert np.hypot(*extents(kernel)) == pytest.approx(np.hypot(*extents(disk(6))), rel=0.05)


def test_training_writes_weights_that_load(tmp_path):
    Image.fromarray(to_bytes(astronaut(200))).save(tmp_path / "a.png")
    train_focus.main([str(tmp_path), str(output := tmp_path / "focus.safetensors"), "--steps", "2"])
    FocusNetwork().load_state_dict(weights := load_file(output))
    assert all(each.isfinite().all() for each in weights.values())
