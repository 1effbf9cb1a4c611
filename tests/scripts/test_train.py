import pytest
import torch
from PIL import Image
from safetensors.torch import load_file

from scripts import train
from tests.pictures import astronaut, to_bytes


@pytest.mark.parametrize(("channels", "weights"), [("1", "grey.safetensors"), ("3", "colour.safetensors")])
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, monkeypatch, channels, weights):
    photos = tmp_path / "photos"
    photos.mkdir()
    Image.fromarray(to_bytes(astronaut(128))).save(photos / "one.png")
    (photos / "notes.txt").write_text("not an image")
    samples = train.Samples
    monkeypatch.setattr(train, "Samples", lambda scenes, rng: samples(scenes, rng, count=8))

    def run(name):
        train.main(
            [
                str(photos),
                "--run",
                str(tmp_path / name),
                "--channels",
                channels,
                "--steps=2",
                "--save-every=1",
            ]
        )
        return load_file(tmp_path / name / weights)

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    unbroken = run("unbroken")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("builtins.print", interrupt)
        run("resumed")
    halfway = load_file(tmp_path / "resumed" / weights)
    torch.testing.assert_close(run("resumed"), unbroken, atol=0, rtol=0)
    assert not torch.equal(halfway["bottom.first.weight"], unbroken["bottom.first.weight"])
