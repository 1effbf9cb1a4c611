"""The plugin, in a real napari under Xvfb."""

import importlib.util
import shutil
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(
    not (shutil.which("xvfb-run") and importlib.util.find_spec("napari")), reason="needs Xvfb and napari"
)
def test_a_layer_is_deconvolved_and_a_run_can_be_cancelled(tmp_path, monkeypatch):
    for name in "XDG_CONFIG_HOME", "XDG_CACHE_HOME", "XDG_DATA_HOME":
        monkeypatch.setenv(name, str(tmp_path))
    screen = "xvfb-run", "--auto-servernum", "--server-args=-screen 0 1400x900x24"
    command = [*screen, sys.executable, "-m", "tests.napari_plugin.drive", tmp_path]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr[-3000:]
