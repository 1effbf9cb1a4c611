"""Find the files under a job's inputs, and the output of each."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from restore.files.errors import MARK as ERRORS
from restore.files.formats import (
    FORMATS,
    MICROSCOPES,
    RAW,
    RAW_SUFFIXES,
    format_of_content,
    format_of_name,
    is_raw_name,
    is_store,
    whole_suffix,
)
from restore.files.replacing import Inputs, key_of
from restore.jobs.records import FAILED, IGNORED, NO_IMAGE, Record

MARK = ".restored"
_EARLIER = "an earlier output"


@dataclass(frozen=True)
class Route:
    input: Path
    output: Path
    relative: Path

    @property
    def in_place(self) -> bool:
        return is_same(self.input, self.output)


def named_route(path: Path, output: Path, companions: Inputs) -> Route | Record:
    """That of a file which the user named. It is restored or fails, and may be its own reference."""
    if (role := companions.role(path)) in (None, "reference"):
        return Route(path, output, Path(path.name))
    error = f"{path}: it is the {role} of this job, so it is not restored: leave it out of the inputs"
    return Record(path, None, FAILED, error=error)


def find(inputs: Sequence[Path], target: Path | None, companions: Inputs) -> list[Route | Record]:
    """Route every file under the inputs, each once. A name that was given outranks a folder's own."""
    found: dict[str, Route | Record] = {}
    outputs = {identity(_default_output(source)) for source in inputs}
    for source in inputs:
        entries: list[Route | Record]
        if identity(source) in outputs:  # The same pattern, such as *.png, on a second run.
            entries = [Record(source, None, IGNORED, note=_EARLIER)]
        elif is_folder(source):
            root = _default_output(source) if target is None else target
            root = root / _named(source).name if target and len(inputs) > 1 else root
            entries = _mirror(source, root, target or root, companions)
        else:
            output = beside(source) if target is None else placed(source, target)
            entries = [named_route(source, output, companions)]
        for entry in entries:
            known = found.get(place := identity(entry.input))
            if known is None or (isinstance(known, Record) and entry.input == source):
                found[place] = entry
    return list(found.values())


def _named(folder: Path) -> Path:
    return folder.resolve() if folder.name in ("", "..") else folder


def _default_output(source: Path) -> Path:
    return _named(source).parent / (_named(source).name + MARK) if is_folder(source) else beside(source)


def _mirror(folder: Path, root: Path, outputs: Path, companions: Inputs) -> list[Route | Record]:
    entries = list(_walk(folder, root, outputs, companions))
    if all(isinstance(entry, Record) and entry.status == IGNORED for entry in entries):
        error = f"{folder}: no images to restore in this folder: check the path"
        entries.append(Record(folder, None, FAILED, error=error))
    return entries


def _walk(top: Path, root: Path, outputs: Path, companions: Inputs) -> Iterator[Route | Record]:
    """In the order of the names. It keeps its own stack, as a tree may be deeper than Python's."""
    waiting, written = [top], key_of(outputs)
    while waiting:
        path = waiting.pop()
        if path is not top and (reason := _why_ignored(path, written, companions)):
            yield Record(path, None, IGNORED, note=reason)
        elif not is_folder(path):
            yield Route(path, placed(path, root / path.parent.relative_to(top)), path.relative_to(top))
        else:
            try:
                waiting += sorted((each for each in path.iterdir() if each.name[0] != "."), reverse=True)
            except OSError as error:
                message = f"{path}: cannot list it ({error.strerror}): check its permissions"
                yield Record(path, None, FAILED, error=message)


def _why_ignored(path: Path, written: object, companions: Inputs) -> str | None:
    if role := companions.role(path):
        return f"the job's {role}"
    if is_folder(path):
        if path.name.endswith(MARK) or key_of(path) == written:
            return _EARLIER
        return "a link to a folder" if path.is_symlink() else None
    if path.name.removesuffix(whole_suffix(path)).endswith((MARK, ERRORS)) or path.suffix == MARK:
        return _EARLIER
    if is_raw_name(path) and not RAW.codec.is_readable():
        return NO_IMAGE
    # A file that is named like an image, or cannot be read, goes on to fail with its reason.
    return NO_IMAGE if os.access(path, os.R_OK) and not format_of_name(path) and not is_image(path) else None


def is_same(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:
        return False


def _is_only_read(path: Path) -> bool:
    return is_raw_name(path) or path.suffix.lower() in MICROSCOPES


def _origin(path: Path) -> str | None:
    """The name of the raw or microscope's file that this is, or that this TIFF says it was made from."""
    if _is_only_read(path):
        return path.name
    name = FORMATS["TIFF"].codec.document_name(path) if path.suffix == ".tif" and is_image(path) else ""
    return name if _is_only_read(Path(name)) else None


def _output(path: Path, folder: Path, mark: str) -> Path:
    """A format that is only read gives a TIFF. It keeps its own suffix too if a namesake has a claim."""
    suffix = whole_suffix(path)
    if suffix != ".tif" and not _is_only_read(path):
        return folder / (path.name.removesuffix(suffix) + mark + suffix)
    short, long = (folder / f"{name}{mark}.tif" for name in (path.stem, path.name))
    if os.path.lexists(short) and not is_same(short, path):  # Whichever file got the name earlier keeps it.
        return short if _origin(short) == _origin(path) else long
    if _is_only_read(path) and _origin(long) == path.name:
        return long
    suffixes = (each for suffix in (".tif", *RAW_SUFFIXES, *MICROSCOPES) for each in (suffix, suffix.upper()))
    has_rival = _is_only_read(path) and any(
        os.path.lexists(other) and not is_same(other, path) for other in map(path.with_suffix, suffixes)
    )
    return long if has_rival else short


def placed(path: Path, folder: Path) -> Path:
    """The output of a file in a folder. Beside a raw file it is marked, or a rerun would restore it again."""
    return beside(path) if _is_only_read(path) and is_same(folder, path.parent) else _output(path, folder, "")


def beside(path: Path) -> Path:
    return _output(path, path.parent, MARK)


def identity(path: Path) -> str:
    """One spelling for each directory entry. A link is not its target: writing replaces only the link."""
    if is_folder(path):
        return os.path.realpath(path)
    return os.path.normcase(Path(os.path.realpath(path.parent), path.name))


def is_folder(path: Path) -> bool:
    try:
        return path.is_dir() and not is_store(path)
    except OSError:
        return False


def is_image(path: Path) -> bool:
    try:
        return is_store(path) or (path.is_file() and format_of_content(path) is not None)
    except OSError:
        return False
