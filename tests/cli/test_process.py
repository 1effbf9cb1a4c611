"""The command as a process of its own, which ends without waiting for torch."""

import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

import restore
from tests.pictures import camera, to_bytes

PROGRAM = """
import atexit, sys
import restore.__main__ as entry

def main(command=entry.main, **options):
    atexit.register(print, "cleaned up")
    command(**options)

entry.main = main
entry.run()
"""


@pytest.mark.parametrize(("names", "status"), [(["good.png"], 0), (["good.png", "bad.png"], 1)])
def test_the_status_the_files_and_the_output_of_exit_handlers_are_kept(tmp_path, names, status):
    Image.fromarray(to_bytes(camera())).save(tmp_path / "good.png")
    (tmp_path / "bad.png").write_text("no picture")
    arguments = ["deblur", *(tmp_path / name for name in names), "--blur", "gaussian:1"]
    ended = subprocess.run(
        [sys.executable, "-c", PROGRAM, *arguments],
        cwd=Path(restore.__file__).parents[1],
        capture_output=True,
        text=True,
        check=False,
    )
    assert (ended.returncode, ended.stdout.splitlines()[-1]) == (status, "cleaned up")
    with Image.open(tmp_path / "good.restored.png") as result:
        assert result.size == (96, 96)
