"""What a job may replace: only its own output, and never a file that it reads."""

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path

from restore.errors import InputError, UsageError
from restore.files.formats import RAW, ZARR, format_of_content, format_of_name, is_store
from restore.files.permissions import real_paths

Key = tuple[int, int]
INPUT = "input"


def key_of(path: Path) -> Key | None:
    """What every name of an existing file or folder has in common, through links and letter case."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino or hash(os.path.realpath(path))


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _places(path: Path) -> set[Path]:
    """Where an input's name and its content lie. A store's may lie elsewhere, through links."""
    return {_real(path.parent), *(real_paths(path) if is_store(path) else [_real(path)])}


class Inputs:
    """The files that a job reads, each with its role, such as "frame" or "PSF"."""

    def __init__(self) -> None:
        self._named = defaultdict[Key | None, list[tuple[str, Path]]](list)
        self._has_stores, self._places = False, cache(_places)

    def add(self, paths: Iterable[Path], role: str) -> "Inputs":
        for path in paths:
            if key := key_of(path):
                self._named[key].append((role, path))
                self._has_stores = self._has_stores or is_store(path)
        return self

    def role(self, path: Path) -> str | None:
        """The last that it was given."""
        named = self._named.get(key_of(path)) if self._named else None
        return named[-1][0] if named else None

    def check_output(self, path: Path, own: Path | None = None) -> None:
        """Refuse an output that is an input, holds one, or lies in one.

        Only a picture may be restored in place, as its `own` output, and a raw file may not.
        """
        key = key_of(path)
        is_in_place = own is not None and key is not None and key == key_of(own)
        for role, named in () if os.path.isdir(path) else self._named.get(key, ()):  # noqa: PTH112
            # A hard link to a file that is replaced keeps the old content, and a symbolic one does not.
            is_spared = is_in_place and (named == own or _real(named) != _real(path.parent) / path.name)
            if not (role == INPUT and is_spared and format_of_content(named) is not RAW):
                raise UsageError(f"writing {path} would replace the {role} {named}: choose another output")
        if os.path.isdir(path):  # noqa: PTH112 (unlike Path.is_dir, it never raises)
            real = _real(path)
            for role, named in (pair for pairs in self._named.values() for pair in pairs):
                if any(each.is_relative_to(real) for each in self._places(named)):
                    raise UsageError(f"the output {path} overlaps the {role} {named}: choose another output")
        for folder in _real(path).parents if self._has_stores else ():
            for role, named in self._named.get(key_of(folder), ()) if is_store(folder) else ():
                raise UsageError(f"the output {path} overlaps the {role} {named}: choose another output")


def check_writable(path: Path, *, overwrite: bool = False, sources: Sequence[Path] = ()) -> None:
    """Raise now what writing to `path`, from these `sources`, would raise after the work is done."""
    is_zarr = format_of_name(path) is ZARR and is_store(path)
    if os.path.isdir(path) and not is_zarr:  # noqa: PTH112
        raise InputError(f"{path} is a folder: move it or choose another output")
    if is_zarr:
        from restore.files.formats.microscopes.zarr import foreign_entry

        if entry := foreign_entry(path, next(filter(is_store, sources), None)):
            raise InputError(
                f"{path} holds {entry}, which is no part of this output and would be lost: "
                "move that, or choose another output"
            )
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
