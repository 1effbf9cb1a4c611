"""The simulated lens, and the training of the small networks."""

from functools import partial

import numpy as np
import pytest
from PIL import Image
from safetensors.torch import load_file

from restore.imaging.blur.fields.focus_network import FocusNetwork
from restore.imaging.blur.verdict.look_network import LookNetwork
from restore.imaging.networks.voting import Voting
from restore.imaging.operators.kernels import extents
from restore.imaging.operators.shapes import disk
from scripts import train_curve, train_focus, train_grain, train_look
from scripts.training.lenses import Lens
from tests.pictures import astronaut, to_bytes


@pytest.mark.parametrize("seed", range(6))
def test_any_lens_spreads_light_as_far_as_its_disk(seed):
    kernel = Lens(np.random.default_rng(seed)).kernel(6)
    assert kernel.sum() == pytest.approx(1) and kernel.min() >= 0
    assert np.hypot(*extents(kernel)) == pytest.approx(np.hypot(*extents(disk(6))), rel=0.05)


@pytest.mark.parametrize(
    ("script", "network", "flags"),
    [
        (train_focus, FocusNetwork, []),
        (train_look, LookNetwork, []),
        (train_curve, partial(Voting, 3), ["--kernels", "3"]),
        (train_grain, partial(Voting, 1), []),
    ],
    ids=["focus", "look", "curve", "grain"],
)
def test_training_writes_weights_that_load(tmp_path, script, network, flags):
    Image.fromarray(to_bytes(astronaut(200))).save(tmp_path / "a.png")
    script.main([str(tmp_path), str(output := tmp_path / "out.safetensors"), "--steps", "2", *flags])
    network().load_state_dict(weights := load_file(output))
    assert all(each.isfinite().all() for each in weights.values())
