"""Write a file so that it is either whole or absent, whatever happens to the process."""

import os
import secrets
import shutil
import stat
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import takewhile
from pathlib import Path

from restore.errors import InputError
from restore.files.formats import ZARR, format_of_name, is_store

_DRAFT_SUFFIX = ".partial"
_ACCESS_LIST = "system.posix_acl_access"


def write_atomically(
    path: Path, content: bytes, *, overwrite: bool = False, owner: Path | None = None
) -> None:
    """Write to a hidden draft beside `path`, flush it to the disk, then give it its name.

    A file that is replaced hands on its permissions. Finding the same bytes already there is no error, so a
    write can be repeated safely. With an `owner`, the draft counts among that file's, for `remove_drafts`.
    """
    draft = draft_of(owner or path, secrets.token_hex(4))
    try:
        # One by one, as `parents=True` recurses and a tree may be deeper than Python's stack.
        for folder in reversed(list(takewhile(lambda each: not each.is_dir(), path.parents))):
            folder.mkdir(exist_ok=True)
        replaces = overwrite and path.is_file()
        with open(draft, "xb", opener=partial(os.open, mode=0o600 if replaces else 0o666)) as stream:
            if replaces:
                _copy_permissions(path, draft)
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if overwrite:
            draft.replace(path)
        elif not _publish_new(draft, path) and path.read_bytes() != content:
            raise exists_error(path)
    except OSError as error:
        raise _unwritten(path, error) from error
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def publishing(path: Path, *, overwrite: bool = False) -> Iterator[Path]:
    """Give a hidden name for a Zarr's folder, which takes the name `path` once it is whole."""
    draft, old = (draft_of(path, secrets.token_hex(4)) for _ in range(2))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        check_writable(path, overwrite=overwrite)
        if os.path.lexists(path):
            if path.is_dir():
                _copy_permissions(path, draft)
            path.rename(old)
        draft.rename(path)
    except OSError as error:
        raise _unwritten(path, error) from error
    finally:
        if os.path.lexists(old) and not os.path.lexists(path):
            old.rename(path)
        _remove(draft)
        _remove(old)


def _remove(draft: Path) -> None:
    shutil.rmtree(draft, ignore_errors=True)
    with suppress(OSError):
        draft.unlink()


def _unwritten(path: Path, error: OSError) -> InputError:
    return InputError(
        f"cannot write {path} ({error.strerror or error}): make room or choose another output, "
        "then run the same command again"
    )


def _copy_permissions(source: Path, target: Path) -> None:
    """The owner, the mode and any access list, as far as the system and the user's rights allow."""
    status = source.stat()
    mode = stat.S_IMODE(status.st_mode)
    for user in (status.st_uid, -1) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(target, user, status.st_gid)
            break
    if target.stat().st_gid != status.st_gid:  # Another group gets no more than everyone has.
        mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    with suppress(OSError, AttributeError):
        os.setxattr(target, _ACCESS_LIST, os.getxattr(source, _ACCESS_LIST))
    with suppress(OSError):  # Memory cards have no modes.
        target.chmod(mode)


def check_writable(path: Path, *, overwrite: bool = False) -> None:
    """Raise now what writing to `path` would raise after the work is done."""
    is_replaceable = format_of_name(path) is ZARR and is_store(path)
    if os.path.isdir(path) and not is_replaceable:  # noqa: PTH112 (unlike Path.is_dir, it never raises)
        raise InputError(f"{path} is a folder: move it or choose another output")
    if os.path.lexists(path) and not overwrite:
        raise exists_error(path)
    folder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
    if not folder.is_dir():
        raise InputError(f"cannot write {path}, since {folder} is not a folder: choose another output")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"no permission to write in {folder}: choose another output")


def exists_error(path: Path) -> InputError:
    """The refusal to replace a file."""
    return InputError(f"{path} already exists: pass --overwrite to replace it, or choose another name")


def draft_of(path: Path, token: str) -> Path:
    """A hidden name beside `path` that `remove_drafts` knows. The token is letters and digits."""
    return path.with_name(f"{_draft_prefix(path)}-{token}{_DRAFT_SUFFIX}")


def remove_drafts(paths: Iterable[Path]) -> None:
    """Delete the drafts of these files that a killed process left behind."""
    prefixes = defaultdict(set)
    for path in paths:
        prefixes[path.parent].add(_draft_prefix(path))
    for folder, wanted in prefixes.items():
        with suppress(OSError):
            for draft in folder.glob(f".restore-*{_DRAFT_SUFFIX}"):
                if draft.name.rpartition("-")[0] in wanted:
                    _remove(draft)


def _draft_prefix(path: Path) -> str:
    # A checksum stands in for the name, which may already be as long as the file system allows.
    return f".restore-{zlib.crc32(os.fsencode(path.name)):08x}"


def _publish_new(draft: Path, path: Path) -> bool:
    """Name the draft, unless the name is taken. A hard link tests and takes it in one step."""
    try:
        os.link(draft, path)
    except FileExistsError:
        return False
    except OSError:  # Memory cards and some network shares have no hard links.
        if os.path.lexists(path):
            return False
        draft.replace(path)
    return True
