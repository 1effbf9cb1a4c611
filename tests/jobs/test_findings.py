"""The words for what was found."""

from dataclasses import replace

import numpy as np
import pytest

import restore
from restore.imaging.operators import kernels, shapes
from restore.jobs.findings import finding
from restore.psf.grid import KernelGrid
from restore.psf.kinds import BlurKind


def said(**fields):
    return finding(replace(restore.deblur(np.zeros((8, 8)), "disk:2"), status="converged", **fields))


def test_a_kernel_is_named_by_its_kind_and_length():
    line = restore.deblur(np.zeros((64, 64)), "motion:21,30").kernel
    assert said(kind=BlurKind.UNIFORM, kernel=line) == "shake of about 20 pixels"
    assert said(kind=BlurKind.UNIFORM, kernel=shapes.disk(4)) == "softness of about 7 pixels"
    assert said(kind=BlurKind.GIVEN, kernel=line) == ""


@pytest.mark.parametrize(
    ("soft", "words"),
    [
        (np.s_[:, :2], "on the left"),
        (np.s_[3:], "at the bottom"),
        (np.s_[:], "all over"),
        (np.s_[2, 2], "in places"),
    ],
)
def test_missed_focus_is_placed(soft, words):
    index, nodes = np.zeros((5, 5), int), np.linspace(0, 99, 5)
    index[soft] = 1
    grid = KernelGrid(kernels.stack([np.ones((1, 1)), shapes.disk(3)]), nodes, nodes, (100, 100), index)
    assert said(kind=BlurKind.DEFOCUS, grid=grid) == f"focus missed {words}"
