"""`restore train`, and weights as a prior."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import torch
from click.testing import CliRunner
from PIL import Image
from safetensors.torch import load_file, save_file
from spandrel.architectures.DnCNN import DnCNN
from spandrel.architectures.DRUNet import DRUNet

import restore
from restore.cli import main
from restore.imaging.metrics import psnr
from restore.imaging.networks.weights import FOLDER
from restore.training import loop, simulator
from restore.training.batches import Batch
from restore.training.scenes import Scenes
from tests.pictures import astronaut, camera, degrade, shaky, to_bytes

TRUTH, BLURRED = degrade(camera(96), shaky(), 0.01)


@pytest.fixture(autouse=True)
def photos(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(loop, "_JUDGED", 2)
    Path("photos").mkdir()
    for name, pixels in ("a.png", to_bytes(camera(200))), ("b.tif", (4000 * camera(160).T).astype("u2")):
        Image.fromarray(pixels).save(f"photos/{name}")


def test_tuned_weights_have_moved_and_serve_as_a_prior_by_their_path():
    done = CliRunner().invoke(main, "train photos -o mine.safetensors --minutes 0.02 --blur disk:2")
    assert done.exit_code == 0 and "on 1 held-out picture(s)" in done.stdout and "a gain of" in done.stdout
    tuned, start = (load_file(each) for each in ("mine.safetensors", FOLDER / "unrolled-grey.safetensors"))
    assert any(not torch.equal(tuned[name], start[name]) for name in start)
    assert (
        psnr(restore.deblur(BLURRED, shaky(), prior="mine.safetensors").image, TRUTH)
        > psnr(BLURRED, TRUTH) + 4
    )
    (record,) = restore.deblur_files("photos/a.png", blur="disk:1", prior="mine.safetensors")
    assert record.prior == "mine.safetensors"
    again = CliRunner().invoke(main, "train photos -o mine.safetensors --minutes 0.02")
    assert again.exit_code == 1 and "--overwrite" in again.stderr


def test_a_stopped_run_goes_on_and_a_new_network_learns(monkeypatch):
    monkeypatch.setattr(loop, "_WARM_UP", 1)
    shares, job = (
        [],
        {"folder": Path("photos"), "output": Path("new.safetensors"), "size": 8, "blur": "disk:2"},
    )

    def stop_at(count):
        def progress(share):
            shares.append(share)
            if len(shares) == count:
                raise KeyboardInterrupt

        return progress

    with pytest.raises(KeyboardInterrupt):
        loop.train(**job, minutes=10, progress=stop_at(12))
    assert not job["output"].exists()
    outcome = loop.train(**job, minutes=1e-4)
    assert outcome.steps == 11 and outcome.after > outcome.before
    assert restore.load_network(job["output"]).architecture.fine == 8 and not list(Path().glob(".*"))


@pytest.mark.parametrize("channels", [1, 3])
def test_every_kind_of_batch_gives_a_finite_loss_and_gradients(channels, monkeypatch):
    rng = np.random.default_rng(0)
    source = simulator.Simulator(
        Scenes([Image.fromarray(to_bytes(astronaut(200)))], rng, 120), channels, None
    )
    network = restore.load_network(FOLDER / f"unrolled-{'grey' if channels == 1 else 'colour'}.safetensors")
    monkeypatch.setattr(simulator, "_SHAPES", {(1, 72, 0): 1})
    kinds = simulator._SHARES[channels] | simulator._OTHERS
    monkeypatch.setattr(simulator, "_OTHERS", {})
    for kind in kinds:
        monkeypatch.setitem(simulator._SHARES, channels, {kind: 1})
        batch = Batch.of(source.raw(rng), torch.device("cpu"))
        (errors := loop.errors_of(network, batch, rng)).sum().backward()
        assert errors[-1].mean() < 0.25 and network.stages[0].head.weight.grad.isfinite().all(), kind


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("missing -o a.safetensors", "is not a folder"),
        ("photos -o a.png", ".safetensors"),
        (f"photos -o a.safetensors --start {FOLDER / 'grey.safetensors'}", "not an unrolled network"),
        ("photos -o a.safetensors --blur motion:140,0", "must be under 96 pixels"),
    ],
)
def test_wrong_usage_gets_one_line(flags, words):
    done = CliRunner().invoke(main, f"train {flags}")
    assert done.exit_code in (1, 2) and words in done.stderr and done.stderr.count("\n") == 1


def test_a_loaded_network_is_trained_through_a_reconstruction_and_saved():
    network, blur = (
        restore.load_network(FOLDER / "unrolled-grey.safetensors"),
        restore.Convolution(shaky(7), (32, 32), "periodic"),
    )
    scene = torch.tensor(camera(32)).float()[None, None]
    (restore.reconstruct(blur(scene), blur, network, noise=0.01).image - scene).square().mean().backward()
    torch.optim.SGD(network.parameters(), 10).step()
    restore.save_network(network, "a.safetensors")
    saved, start = (
        load_file(each)["stages.0.tail.weight"]
        for each in ("a.safetensors", FOLDER / "unrolled-grey.safetensors")
    )
    assert not torch.equal(saved, start) and torch.equal(saved, network.stages[0].tail.weight.half())


def test_drunet_is_told_a_level_that_falls(monkeypatch):
    torch.save(DRUNet(in_nc=4, out_nc=3, nc=[8, 8, 8, 8], nb=3).state_dict(), "drunet.pth")
    levels = []
    monkeypatch.setattr(DRUNet, "forward", lambda _, x: levels.append(float(x[0, 3, 0, 0])) or x[:, :3])
    image = restore.deblur(BLURRED[:61, :50], shaky(), prior="drunet.pth").image
    assert image.shape == (61, 50) and levels == sorted(levels, reverse=True) and len(set(levels)) == 12
    assert levels[0] == pytest.approx(49 / 255) and levels[-1] < 0.03


def test_a_blind_grey_denoiser_serves_colour_in_tiles():
    network = DnCNN(in_nc=1, out_nc=1, nc=8, nb=17, act_mode="R")
    torch.nn.init.zeros_(network.model[-1].weight), torch.nn.init.zeros_(network.model[-1].bias)
    save_file(network.state_dict(), "dncnn.safetensors")
    blurred = degrade(astronaut(140), shaky(7), 0.01)[1]
    whole, tiled = (
        restore.deblur(blurred, shaky(7), prior=Path("dncnn.safetensors"), tile=each).image
        for each in (None, 64)
    )
    assert psnr(tiled, whole) > 40


def test_no_code_in_a_file_of_weights_is_run():
    class Payload:
        def __reduce__(self):
            return Path.touch, (Path("ran"),)

    Path("bad.pth").write_bytes(pickle.dumps(Payload(), 2))
    with pytest.raises(restore.InputError, match="nor plain ones that spandrel knows"):
        restore.deblur(BLURRED, shaky(), prior="bad.pth")
    with pytest.raises(restore.InputError, match="cannot read"):
        restore.deblur(BLURRED, shaky(), prior="absent.pth")
    assert not Path("ran").exists()
