"""A file is whole or absent, and never replaced unasked."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

import restore
from restore.errors import InputError
from restore.files.atomic import remove_drafts, write_atomically


def refuse(code):
    def call(*_):
        raise OSError(code, os.strerror(code))

    return call


@pytest.mark.parametrize("hard_links", [True, False])
def test_an_existing_file_needs_overwrite(tmp_path, monkeypatch, hard_links):
    if not hard_links:
        monkeypatch.setattr(os, "link", refuse(errno.EPERM))
    path = tmp_path / ("n" * 255)
    write_atomically(path, b"old")
    write_atomically(path, b"old")
    with pytest.raises(InputError, match="--overwrite"):
        write_atomically(path, b"new")
    assert path.read_bytes() == b"old"
    write_atomically(path, b"new", overwrite=True)
    assert path.read_bytes() == b"new"
    assert list(tmp_path.iterdir()) == [path]


def test_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "a.png"
    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", refuse(errno.ENOSPC))
    with pytest.raises(InputError, match="No space left"):
        write_atomically(path, b"new", overwrite=True)
    assert path.read_bytes() == b"old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_killed_writer_leaves_only_a_draft_that_can_be_removed(tmp_path):
    program = (
        "import os, sys, pathlib; from restore.files.atomic import write_atomically; "
        "os.fsync = lambda _: os._exit(9); write_atomically(pathlib.Path(sys.argv[1]), b'half')"
    )
    path = tmp_path / "a.png"
    subprocess.run([sys.executable, "-c", program, path], cwd=Path(restore.__file__).parents[1], check=False)
    assert not path.exists()
    remove_drafts([tmp_path / "another.png"])
    assert len(list(tmp_path.iterdir())) == 1
    remove_drafts([path])
    assert not list(tmp_path.iterdir())
