"""The learned prior's stages, and networks that are given as a prior."""

import numpy as np
import pytest
import torch
from safetensors.torch import save_file

import restore
from restore.imaging.metrics import psnr
from restore.imaging.operators import channels
from restore.imaging.priors import precision
from restore.imaging.priors.weights import FOLDER, shipped_cascade
from restore.imaging.problem.data_term import DataTerm
from restore.imaging.problem.formulation import Conditions
from restore.imaging.problem.method_parameters import STAGED
from restore.imaging.problem.stopping import stage_length
from tests.pictures import astronaut, camera, degrade, jpeg, shaky

KERNEL = shaky()
CLEAN, BLURRED = degrade(camera(), KERNEL)


def restored(blurred=BLURRED, **options):
    return restore.deblur(blurred, KERNEL, **options).image


def test_a_slower_method_gets_longer_stages():
    assert stage_length(STAGED.method("oaurn1")) == 1
    # Each step halves the miss, and 1/16 is the first under a tenth.
    assert stage_length(restore.get_method("forward-backward", step=0.5)) == 4


def test_a_stage_is_symmetric_with_slopes_from_0_to_1():
    data = DataTerm(
        restore.Convolution(shaky(3), (6, 6), dtype=torch.float64), torch.rand(1, 1, 6, 6).double()
    )
    level = torch.full((1,), 0.01, dtype=torch.float64)
    network = shipped_cascade("grey", torch.device("cpu"))
    stages = network.formulate(data, Conditions.exact(level), None).stages
    slopes = torch.autograd.functional.jacobian(stages, stages.start).view(stages.start.numel(), -1)
    torch.testing.assert_close(slopes, slopes.T)
    least, *_, most = torch.linalg.eigvalsh(slopes)
    assert 0 < least < 0.5 and most == pytest.approx(1)


def test_each_stage_improves_the_picture():
    first, second, third = (psnr(restored(iterations=count), CLEAN) for count in (1, 2, 3))
    assert first < second < third


def test_noisy_colour_gets_a_second_round_that_helps_strong_edges():
    poster = 0.1 + 0.8 * (astronaut() > 0.5)
    clean, blurred = degrade(poster, KERNEL, 0.04)
    result = restore.deblur(blurred, KERNEL)
    once = restore.deblur(degrade(poster, KERNEL, 0.005)[1], KERNEL).iterations
    assert result.iterations >= 2 * once
    assert psnr(result.image, clean) > psnr(restored(blurred, iterations=5), clean)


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
    assert result.status != "converged"
    assert psnr(result.image, CLEAN) < psnr(restored(), CLEAN) - 0.5


def test_more_weight_smooths_more():
    light, heavy = (np.abs(np.diff(restored(weight=weight))).mean() for weight in (0.003, 0.1))
    assert heavy < 0.9 * light


@pytest.mark.parametrize(
    "name",
    ["grey", "colour", "cascade", "cascade-grey", "cascade-colour", "specialist-colour", "specialist-noisy"],
)
def test_the_other_networks_are_priors_too(name):
    clean, blurred = degrade(astronaut() if name.endswith(("colour", "noisy")) else camera(), KERNEL)
    network = restore.load_network(FOLDER / f"{name}.safetensors")
    assert psnr(restored(blurred, prior=network), clean) > psnr(restored(blurred, prior="tv"), clean) + 0.5


@pytest.mark.parametrize(
    ("scene", "noise", "kind"),
    [(camera, 0.04, "grey"), (astronaut, 0.005, "clean"), (astronaut, 0.04, "deep")],
)
def test_the_default_is_the_specialist_for_the_picture_and_beats_the_general_cascade(scene, noise, kind):
    clean, blurred = degrade(scene(), KERNEL, noise)
    specialist, general = (
        restored(blurred, prior=restore.load_network(FOLDER / f"{name}.safetensors"))
        for name in (f"specialist-{kind}", "cascade")
    )
    np.testing.assert_array_equal(restored(blurred), specialist)
    assert psnr(specialist, clean) > psnr(general, clean)


def test_a_colour_jpeg_takes_the_specialist_that_knows_doubt():
    photo = np.array(jpeg(degrade(astronaut(), KERNEL, 0.01)[1], 85))
    network = restore.load_network(FOLDER / "specialist-colour.safetensors")
    np.testing.assert_array_equal(restored(photo), restored(photo, prior=network))


def test_the_specialist_for_grey_takes_colour_a_channel_at_a_time():
    clean, blurred = degrade(astronaut(), KERNEL)
    network = restore.load_network(FOLDER / "specialist-grey.safetensors")
    assert psnr(restored(blurred, prior=network), clean) > psnr(restored(blurred, prior="tv"), clean)


def test_a_loaded_network_is_used_and_left_as_it_was():
    network = restore.load_network(FOLDER / "specialist-grey.safetensors").double()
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
    for name in ("cascade-colour", "specialist-colour", "specialist-noisy"):
        with pytest.raises(restore.UsageError, match="needs 3 channels"):
            restored(prior=restore.load_network(FOLDER / f"{name}.safetensors"))


@pytest.mark.parametrize("ceiling", [2, 0.8], ids=["even", "clipped"])
def test_a_channel_at_a_time_gives_the_same_picture(monkeypatch, ceiling):
    blurred = degrade(astronaut(), KERNEL)[1].clip(max=ceiling)
    together = restored(blurred)
    monkeypatch.setattr(channels, "_LARGE", 1)
    np.testing.assert_allclose(restored(blurred), together, atol=1e-4)
