"""The quick tests of the plain model."""

import pytest
import torch

import restore
from restore.imaging.camera import misfit
from restore.imaging.metrics import psnr
from restore.imaging.operators.shapes import disk, gaussian, motion
from tests.pictures import camera, degrade, printed, to_bytes


def test_a_larger_picture_is_no_likelier_to_fail_by_chance(monkeypatch):
    monkeypatch.setattr(misfit, "_FEW_BLOCKS", 2**8)
    kernel, generator = torch.tensor(motion(15, 30)).float(), torch.Generator().manual_seed(0)

    def worst(side):
        pictures = 0.01 * torch.randn(4, side, side, generator=generator)
        return sum(misfit.misfits(each, 0.01, kernel, None)[0] for each in pictures) / 4

    assert worst(1024) < worst(144)


@pytest.mark.parametrize(("kernel", "noise"), [(gaussian(1.5), 0), (gaussian(1.5), 0.003), (disk(3), 0.003)])
def test_print_is_no_mismatch_under_an_exact_kernel(kernel, noise):
    clean, blurred = degrade(printed(18, 26, 20), kernel, noise)
    found = restore.deblur(to_bytes(blurred), kernel)
    told = restore.deblur(to_bytes(blurred), kernel, noise=found.noise)
    assert psnr(found.image, clean) > max(psnr(told.image, clean) - 0.3, psnr(blurred, clean) + 3)


def test_print_is_finer_than_a_photograph():
    def fineness(scene):
        blurred = torch.tensor(degrade(scene, gaussian(1.5), 0.002)[1]).float()
        contrast = float(blurred.max() - blurred.min())
        return misfit.fineness(
            blurred / contrast, 0.002 / contrast, torch.tensor(gaussian(1.5)).float(), None
        )

    assert fineness(camera()) < 1 and fineness(printed(18, 26, 20)) > 3
