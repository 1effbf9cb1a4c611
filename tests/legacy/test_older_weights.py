"""Weight files of formats 1 and 2 restore as they did under the release that wrote them.

The stored cascades are trained ones, cut down to four features a layer and coarsely rounded, so that they
compress to a few kilobytes. The scores are those of commit 4e54153.
"""

import lzma
from pathlib import Path

import numpy as np
import pytest

import restore
from restore.imaging.metrics import psnr
from restore.imaging.networks.weights import FOLDER
from tests.pictures import astronaut, camera, degrade, shaky

KERNEL = shaky()
SCORES = {
    "cascade": (29.06, 21.95),
    "cascade-grey": (28.5, 25.13),
    "cascade-colour": (29.53, 26.21),
    "specialist-deep": (27.44, 21.22),
    "grey": (30.08, 26.31),
    "colour": (31.54, 27.73),
}


@pytest.fixture
def stored(tmp_path):
    def load(name):
        if not (path := FOLDER / f"{name}.safetensors").exists():
            packed = Path(__file__).with_name(f"{name}.safetensors.xz")
            (path := tmp_path / path.name).write_bytes(lzma.decompress(packed.read_bytes()))
        return restore.load_network(path)

    return load


@pytest.mark.parametrize("name", SCORES)
def test_a_stored_network_restores_as_it_did(stored, name):
    for noise, score in zip((0.01, 0.04), SCORES[name], strict=True):
        clean, blurred = degrade(camera() if name.endswith("grey") else astronaut(), KERNEL, noise)
        assert psnr(restore.deblur(blurred, KERNEL, prior=stored(name)).image, clean) == pytest.approx(
            score, abs=0.2
        )


@pytest.mark.parametrize("fault", ["curve", "holes", "counts", "grid"])
def test_it_takes_every_kind_of_picture(stored, fault):
    rng, blur, options, (clean, blurred) = np.random.default_rng(0), KERNEL, {}, degrade(camera(), KERNEL)
    if fault == "curve":
        picture = rng.normal(degrade(camera() ** 2.2, KERNEL, 0)[1].clip(0) ** (1 / 2.2), 0.005)
        options = {"gamma": 2.2}
    elif fault == "holes":
        picture, options = np.where(rng.random(clean.shape) < 0.3, np.nan, blurred), {"fill": True}
    elif fault == "counts":
        picture = rng.poisson(300 * degrade(camera(), KERNEL, 0)[1].clip(0)) / 300
        options = {"noise_model": "poisson"}
    else:
        blur, clean = np.array([[KERNEL, KERNEL[::-1]]] * 2), camera()
        picture = restore.blur(clean, blur, noise=0.01, seed=0)
    old, tv = (restore.deblur(picture, blur, prior=each, **options).image for each in (stored("grey"), "tv"))
    assert psnr(old, clean) > psnr(tv, clean) + (0 if fault == "grid" else 0.2)


@pytest.mark.parametrize("name", ["grey", "cascade-grey"])
def test_one_for_grey_takes_colour_a_channel_at_a_time(stored, name):
    clean, blurred = degrade(astronaut(), KERNEL)
    assert psnr(restore.deblur(blurred, KERNEL, prior=stored(name)).image, clean) > psnr(blurred, clean) + 5


@pytest.mark.parametrize(
    ("name", "options", "said"),
    [
        ("cascade-colour", {}, "needs 3 channels"),
        ("colour", {}, "needs 3 channels"),
        ("grey", {"scale": 2}, "learned"),
    ],
)
def test_what_it_cannot_do_is_named(stored, name, options, said):
    with pytest.raises(restore.UsageError, match=said):
        restore.deblur(camera(), KERNEL, prior=stored(name), **options)
