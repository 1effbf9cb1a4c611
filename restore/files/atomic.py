"""Write a file so that it is either whole or absent, whatever happens to the process."""

import os
import secrets
import shutil
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from itertools import takewhile
from pathlib import Path

from restore.errors import InputError, UsageError
from restore.files.permissions import Readers, copy_permissions, entries
from restore.files.replacing import check_writable, exists_error

_DRAFT_SUFFIX = ".partial"
"""Ends the hidden name of an output that is not yet whole."""
_LOCK = "lock"
"""The token of the draft that only holds a lock."""


def write_atomically(
    path: Path,
    content: bytes,
    *,
    overwrite: bool = False,
    owner: Path | None = None,
    sources: Sequence[Path] = (),
) -> None:
    """Write to a hidden draft beside `path`, flush it to the disk, then give it its name.

    A file that is replaced hands on its permissions, and none is more readable than its `sources`. Finding
    the same bytes already there is no error, so a write can be repeated safely. With an `owner`, the draft
    counts among that file's, for `remove_drafts`.
    """
    draft, readers = draft_of(owner or path, secrets.token_hex(4)), Readers.of(sources, path)
    try:
        # One by one, as `parents=True` recurses and a tree may be deeper than Python's stack.
        for folder in reversed(list(takewhile(lambda each: not each.is_dir(), path.parents))):
            folder.mkdir(exist_ok=True)
        replaces = overwrite and path.is_file()
        mode = 0o600 if replaces else 0o666 & readers.allowed
        with open(draft, "xb", opener=partial(os.open, mode=mode)) as stream:
            if replaces:
                copy_permissions(path, draft)
            readers.limit(draft)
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
def publishing(
    path: Path, *, overwrite: bool = False, sources: Sequence[Path] = (), resumes: bool = False
) -> Iterator[Path]:
    """Give a hidden folder for a Zarr, which takes the name `path` once it is whole.

    If the run `resumes`, that holds what an interrupted one left there.
    """
    draft, old, readers = draft_of(path, "store"), draft_of(path, "old"), Readers.of(sources, path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with _alone(path):
            try:
                if not resumes:
                    _remove(draft)
                draft.mkdir(0o777 & readers.allowed, exist_ok=True)
                readers.limit(draft)
                check_writable(path, overwrite=overwrite, sources=sources)
                yield draft
                check_writable(path, overwrite=overwrite, sources=sources)
                if path.is_dir():
                    copy_permissions(path, draft)
                for entry in entries(draft) if readers != Readers() else ():
                    readers.limit(entry)
                _remove(old)
                if os.path.lexists(path):
                    path.rename(old)
                draft.rename(path)
            except BaseException as error:
                if not resumes or isinstance(error, InputError | UsageError):  # A rerun would fail again.
                    _remove(draft)
                raise
            finally:
                if os.path.lexists(old) and not os.path.lexists(path):
                    old.rename(path)
                _remove(old)
    except OSError as error:
        raise _unwritten(path, error) from error


@contextmanager
def _alone(path: Path) -> Iterator[None]:
    """Be the one run that writes a Zarr. The system lifts the lock of a process that dies."""
    from filelock import FileLock, Timeout

    lock = FileLock(name := draft_of(path, _LOCK), blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"another run is writing {path}: wait for it, or choose another output") from None
    try:
        yield
    finally:
        with suppress(OSError):
            name.unlink()
        lock.release()


def _remove(draft: Path) -> None:
    shutil.rmtree(draft, ignore_errors=True)
    with suppress(OSError):
        draft.unlink()


def _unwritten(path: Path, error: OSError) -> InputError:
    return InputError(
        f"cannot write {path} ({error.strerror or error}): make room or choose another output, "
        "then run the same command again"
    )


def draft_of(path: Path, token: str) -> Path:
    """A hidden name beside `path` that `remove_drafts` knows. The token is letters and digits."""
    return path.with_name(f"{_draft_prefix(path)}-{token}{_DRAFT_SUFFIX}")


def remove_drafts(paths: Iterable[Path]) -> None:
    """Delete the drafts of these files that a killed process left behind. A Zarr in the making stays."""
    owners = defaultdict[Path, dict[str, Path]](dict)
    for path in paths:
        owners[path.parent][_draft_prefix(path)] = path
    for folder, wanted in owners.items():
        with suppress(OSError):
            for draft in list(folder.glob(f".restore-*{_DRAFT_SUFFIX}")):
                if (owner := wanted.get(draft.name.rpartition("-")[0])) is None:
                    continue
                with (
                    suppress(InputError),
                    _alone(owner) if draft_of(owner, _LOCK).exists() else nullcontext(),
                ):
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
