"""The stages of the learned prior, and its weight files."""

import numpy as np
import pytest
import torch
from safetensors.torch import save_file

import restore
from restore.imaging import pipeline
from restore.imaging.camera.capture import Capture
from restore.imaging.camera.observation import observe
from restore.imaging.metrics import psnr
from restore.imaging.networks import precision
from restore.imaging.networks.weights import FOLDER
from restore.imaging.solve.method_parameters import STAGED
from restore.imaging.solve.stopping import stage_length
from restore.options import Options, Sensing
from tests.pictures import astronaut, camera, degrade, shaky

KERNEL = shaky()
CLEAN, BLURRED = degrade(camera(), KERNEL)


def restored(blurred=BLURRED, **options):
    return restore.deblur(blurred, KERNEL, **options).image


def test_a_slower_method_gets_longer_stages():
    assert stage_length(STAGED.method("oaurn1")) == 1
    # Each step halves the miss, and 1/16 is the first under a tenth.
    assert stage_length(restore.get_method("forward-backward", step=0.5)) == 4


def test_a_stage_is_symmetric_with_slopes_from_0_to_1():
    seen = observe(Capture(torch.rand(1, 6, 6, dtype=torch.float64)), shaky(3), Sensing(0.01, gamma=1))
    with torch.no_grad():
        task = pipeline.reconstruct(seen, shaky(3), Options().solving, torch.float64).task
    slopes = torch.autograd.functional.jacobian(task.problem.forward, task.start.clone())
    slopes = slopes.view(task.start.numel(), -1)
    torch.testing.assert_close(slopes, slopes.T)
    least, *_, most = torch.linalg.eigvalsh(slopes)
    assert 0 < least < 0.5 < most < 1 + 1e-9


def test_each_stage_improves_the_picture():
    first, second, third = (psnr(restored(iterations=count), CLEAN) for count in (1, 2, 3))
    assert first < second < third


def test_noisy_and_clean_pictures_in_one_batch_come_out_as_they_do_alone():
    pictures = [degrade(astronaut(), KERNEL, noise)[1] for noise in (0.04, 0.005, 0.06)]
    batch = torch.from_numpy(np.stack(pictures)).permute(0, 3, 1, 2)
    for together, picture in zip(restored(batch), pictures, strict=True):
        np.testing.assert_allclose(together.permute(1, 2, 0), restored(picture), atol=1e-4)


@pytest.mark.skipif(not precision.HAS_BFLOAT16, reason="this processor has no bfloat16")
@pytest.mark.parametrize("noise", [0.005, 0.04])
def test_bfloat16_gives_a_large_picture_the_same_look(noise, monkeypatch):
    blurred = degrade(astronaut(), KERNEL, noise)[1]
    exact = restored(blurred)
    monkeypatch.setattr(precision, "_FEWEST_PIXELS", 0)
    assert 58 < psnr(restored(blurred), exact) < 120


def test_the_method_does_the_work():
    idle = restore.get_method("forward-backward", step=1e-4)
    result = restore.deblur(BLURRED, KERNEL, method=idle)
    assert psnr(result.image, CLEAN) < psnr(restored(), CLEAN) - 0.5


def test_more_weight_smooths_more():
    light, heavy = (np.abs(np.diff(restored(weight=weight))).mean() for weight in (0.003, 0.1))
    assert heavy < 0.9 * light


def test_a_loaded_network_is_used_and_left_as_it_was():
    network = restore.load_network(FOLDER / "unrolled-grey.safetensors").double()
    np.testing.assert_array_equal(restored(prior=network), restored())
    assert all(weight.requires_grad and weight.dtype == torch.float64 for weight in network.parameters())
    torch.nn.init.zeros_(network.stages[-1].tail.weight)
    assert np.abs(restored(prior=network) - restored()).max() > 1e-3


def test_wrong_weights_are_named(tmp_path):
    save_file({"other": torch.zeros(1)}, tmp_path / "other.safetensors")
    (tmp_path / "text.safetensors").write_text("no weights")
    for name, cause in (("other", "no weights of ours"), ("text", "no weights of ours"), ("gone", "no such")):
        with pytest.raises(restore.InputError, match=cause):
            restore.load_network(tmp_path / f"{name}.safetensors")
