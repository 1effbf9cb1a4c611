import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import restore
from restore.imaging.priors.weights import shipped_unrolled
from tests.pictures import camera, shaky

_FAULTS_ON_REUSE = """
import resource
from restore.arrays.heap import keep_freed_memory

keep_freed_memory()
for _ in range(2):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    blocks = [b"x" * 2**22 for _ in range(32)]
    del blocks
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs glibc")
def test_freed_memory_is_reused_unless_the_user_chose_otherwise():
    def faults(**chosen):
        plain = {name: value for name, value in os.environ.items() if not name.startswith("MALLOC_")}
        command, root = [sys.executable, "-c", _FAULTS_ON_REUSE], Path(restore.__file__).parents[1]
        return int(subprocess.check_output(command, env=plain | chosen, cwd=root))

    assert 10 * faults() < faults(MALLOC_TRIM_THRESHOLD_="0")


def test_a_caller_s_default_device_changes_nothing_and_is_kept():
    def run():
        shipped_unrolled.cache_clear()
        blurred = restore.blur(camera(), shaky(), noise=0.005, seed=0)
        return restore.deblur(blurred, device="cpu")

    expected = run()
    torch.set_default_device("meta")
    try:
        result = run()
        assert torch.empty(1).is_meta
    finally:
        torch.set_default_device(None)
    assert result.status != "unchanged"
    np.testing.assert_array_equal(result.image, expected.image)
