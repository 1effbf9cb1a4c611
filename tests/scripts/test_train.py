import socket
from functools import partial

import numpy as np
import pytest
import torch
from PIL import Image
from safetensors.torch import load_file

import restore
from restore.imaging.metrics import psnr
from restore.imaging.priors.weights import FOLDER
from scripts import train
from scripts.training import team
from scripts.training.growth import specialised
from tests.pictures import astronaut, camera, degrade, shaky, to_bytes

GENERAL = FOLDER / "cascade.safetensors"


@pytest.fixture
def run(tmp_path, monkeypatch):
    photos = tmp_path / "photos"
    photos.mkdir()
    Image.fromarray(to_bytes(astronaut(256))).save(photos / "one.png")
    (photos / "notes.txt").write_text("not an image")
    samples = train.Samples
    monkeypatch.setattr(train, "Samples", partial(samples, count=8))

    def run(name, *flags):
        train.main(
            [str(photos), "--run", str(tmp_path / name), "--steps=2", "--save-every=1", "--shots=3", *flags]
        )
        return next((tmp_path / name).glob("*.safetensors"))

    return run


@pytest.mark.parametrize(
    ("flags", "name", "layer"),
    [
        (["--seed=0"], "cascade", "stages.0.tail.weight"),
        (["--kind=colour", f"--start={GENERAL}"], "specialist-colour", "stages.0.tail.weight"),
        (["--channels=1"], "grey", "stages.0.tail.weight"),
        (["--channels=3"], "colour", "stages.0.tail.weight"),
        (["--channels=1", f"--start={FOLDER / 'grey.safetensors'}"], "grey", "bottom.first.weight"),
    ],
    ids=["cascade", "specialist", "grey", "colour", "u-net"],
)
def test_a_resumed_run_equals_an_unbroken_one(run, tmp_path, monkeypatch, flags, name, layer):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    unbroken = load_file(run("unbroken", *flags))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("builtins.print", interrupt)
        run("resumed", *flags)
    halfway = load_file(tmp_path / "resumed" / f"{name}.safetensors")
    # A U-Net's checkpoint says what it is without the flag that began it.
    torch.testing.assert_close(load_file(run("resumed", flags[0])), unbroken, atol=0, rtol=0)
    assert not torch.equal(halfway[layer], unbroken[layer])


def test_trained_weights_serve_as_a_prior(run):
    clean, blurred = degrade(camera(), shaky())
    network = restore.load_network(run("short", "--channels=1"))
    assert psnr(restore.deblur(blurred, shaky(), prior=network).image, clean) > psnr(blurred, clean) + 3


def test_weights_for_other_channels_are_refused(run):
    with pytest.raises(SystemExit, match="for --channels 3"):
        run("mixed", "--channels=1", f"--start={FOLDER / 'cascade-colour.safetensors'}")


def test_a_specialist_is_refused_as_the_start_of_another(run):
    with pytest.raises(SystemExit, match="for --kind grey"):
        run("mixed", "--kind=noisy", f"--start={FOLDER / 'specialist-grey.safetensors'}")


@pytest.mark.parametrize(
    ("scene", "noise", "kind"),
    [(camera, 0.01, "grey"), (astronaut, 0.005, "colour"), (astronaut, 0.04, "noisy")],
)
def test_a_new_specialist_gives_the_general_cascade_s_picture(scene, noise, kind):
    blurred, general = degrade(scene(), shaky(), noise)[1], restore.load_network(GENERAL)
    first, second = (
        restore.deblur(blurred, shaky(), prior=one) for one in (general, specialised(general, kind))
    )
    np.testing.assert_allclose(first.image, second.image, atol=1e-4)


@pytest.mark.parametrize(
    ("parent", "heir", "noise", "loss"), [("noisy", "deep", 0.04, 0.02), ("colour", "clean", 0.005, 1)]
)
def test_a_larger_specialist_begins_where_the_smaller_ended(run, parent, heir, noise, loss):
    clean, blurred = degrade(astronaut(), shaky(), noise)
    start = FOLDER / f"specialist-{parent}.safetensors"
    grown = restore.load_network(run("grown", f"--kind={heir}", f"--start={start}", "--rate=0"))
    first, second = (
        psnr(restore.deblur(blurred, shaky(), prior=one).image, clean)
        for one in (restore.load_network(start), grown)
    )
    assert grown.design.kind == heir and second == pytest.approx(first, abs=loss)


def test_a_run_takes_the_shots_of_another(run, tmp_path):
    run("first")
    run("second", "--kind=grey", f"--banks={tmp_path / 'first' / 'shots-0.pt'}")
    assert sorted(path.name for path in (tmp_path / "second").iterdir()) == [
        "checkpoint.pt",
        "specialist-grey.safetensors",
    ]


def _share(rank, store, results):
    torch.distributed.init_process_group("gloo", f"file://{store}", rank=rank, world_size=2)
    layer = torch.nn.Conv2d(2, 1, 2).to(memory_format=torch.channels_last)
    layer.weight.grad = torch.arange(8.0).view(1, 2, 2, 2) * (1 + 2 * rank)
    layer.bias.grad = torch.ones(1) if rank else None
    team.share_gradients(layer)
    results[rank] = torch.cat([layer.weight.grad.flatten(), layer.bias.grad])
    assert team.agreed(7 + rank) == 7
    torch.distributed.destroy_process_group()  # Left to the exit, gloo may abort the process.


def test_processes_follow_one_choice_and_take_the_mean_of_their_gradients(tmp_path, monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", socket.if_indextoname(1))  # loopback
    results = torch.zeros(2, 9).share_memory_()
    torch.multiprocessing.spawn(_share, (tmp_path / "store", results), nprocs=2)
    assert results.tolist() == [[0, 2, 4, 6, 8, 10, 12, 14, 0.5]] * 2
