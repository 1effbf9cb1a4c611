import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import restore
from restore.imaging.priors.unrolled.weights import shipped_unrolled
from tests.pictures import camera, shaky

_FAULTS_ON_REUSE = """
import resource
import sys

exec(sys.argv[1])
for _ in range(2):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    blocks = [b"x" * 2**22 for _ in range(32)]
    del blocks
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs glibc")
def test_only_the_command_tunes_the_allocator_and_only_if_the_user_has_not():
    def faults(code, **chosen):
        plain = {name: value for name, value in os.environ.items() if not name.startswith("MALLOC_")}
        command, root = [sys.executable, "-c", _FAULTS_ON_REUSE, code], Path(restore.__file__).parents[1]
        return int(subprocess.check_output(command, env=plain | chosen, cwd=root))

    command = "import restore.__main__ as command; command.keep_freed_memory()"
    library = "import numpy, restore; restore.deblur(numpy.eye(32), 'disk:2', prior='tv')"
    assert 10 * faults(command) < min(faults(command, MALLOC_TRIM_THRESHOLD_="0"), faults(library))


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
