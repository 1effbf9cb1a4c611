import numpy as np
import pytest
import torch
from PIL import Image
from safetensors.torch import load_file

import restore
from restore.imaging.metrics import psnr
from restore.imaging.networks.weights import FOLDER
from scripts import train_unrolled
from tests.pictures import astronaut, camera, degrade, shaky, to_bytes


@pytest.fixture
def run(tmp_path):
    (photos := tmp_path / "photos").mkdir()
    Image.fromarray(to_bytes(astronaut(256))).save(photos / "one.png")

    def run(name, *flags):
        common = ["--run", str(tmp_path / name), "--steps=2", "--save-every=1", "--kernels=12", "--stages=2"]
        train_unrolled.main([str(photos), *common, *flags])
        return tmp_path / name / "unrolled.safetensors"

    return run


@pytest.mark.parametrize("start", ["--channels=1", f"--start={FOLDER / 'unrolled-colour.safetensors'}"])
def test_a_resumed_run_equals_an_unbroken_one(run, monkeypatch, start):
    whole = load_file(run("whole", start))

    def stop(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(train_unrolled, "print", stop, raising=False)
        run("broken", start)
    resumed = load_file(run("broken", start))
    assert all(torch.equal(whole[name], resumed[name]) for name in whole)


def test_fine_tuned_weights_have_moved_and_serve_as_a_prior(run):
    start = FOLDER / "unrolled-grey.safetensors"
    path = run("tuned", f"--start={start}")
    assert not torch.equal(load_file(path)["stages.0.tail.weight"], load_file(start)["stages.0.tail.weight"])
    truth, blurred = degrade(camera(128), kernel := shaky(), 0.01)
    image = restore.deblur(blurred, kernel, prior=restore.load_network(path)).image
    assert psnr(np.asarray(image), truth) > psnr(blurred, truth) + 4


def test_weights_of_another_layout_are_no_start(run):
    with pytest.raises(SystemExit, match="not an unrolled network"):
        run("wrong", f"--start={FOLDER / 'grey.safetensors'}")
