"""The quick tests of the plain model."""

import torch

from restore.imaging.operators.shapes import motion
from restore.imaging.sensor import misfit


def test_a_larger_picture_is_no_likelier_to_fail_by_chance(monkeypatch):
    monkeypatch.setattr(misfit, "_FEW_BLOCKS", 2**8)
    kernel, generator = torch.tensor(motion(15, 30)).float(), torch.Generator().manual_seed(0)

    def worst(side):
        pictures = 0.01 * torch.randn(4, side, side, generator=generator)
        return sum(misfit.misfits(each, 0.01, kernel, None)[0] for each in pictures) / 4

    assert worst(1024) < worst(144)
