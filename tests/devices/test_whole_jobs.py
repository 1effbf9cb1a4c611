"""Whole jobs on a stand-in for CUDA. They run in a process of their own, as the stand-in patches torch."""

import subprocess
import sys
from pathlib import Path

import pytest
import torch
from click.testing import CliRunner

from restore.cli import main

ROOT = Path(__file__).parents[2]


def test_the_jobs_hold_on_a_stand_in():
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "tests/devices/on_stand_in.py"]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-6000:] + run.stderr[-2000:]


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
def test_a_real_gpu_passes_its_check():
    assert CliRunner().invoke(main, ["check-device", "--side", "256"]).exit_code == 0


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine with no CUDA device")
def test_the_check_says_so_if_there_is_no_gpu():
    result = CliRunner().invoke(main, ["check-device"])
    assert result.exit_code == 2 and "cuda is not available" in result.stderr
