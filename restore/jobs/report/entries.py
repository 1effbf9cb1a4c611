"""What a report keeps of each output: its previews and its record.

They go to disk just before the output does. So memory does not grow with the job, a worker need send no
pixels, and the run that finishes a folder can show what an earlier one did.
"""

import hashlib
import json
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from io import BytesIO
from pathlib import Path

from PIL.Image import Image

from restore.files.atomic import write_atomically
from restore.jobs.records import Record
from restore.jobs.report.command import Flags
from restore.jobs.routes import MARK

# Under this name no later run takes the previews for photographs.
PREVIEWS = "previews" + MARK


@dataclass(frozen=True)
class Entry:
    """A record, the index of the page shown, and the address, width and height of each preview.

    `facts` are a measurement's fluxes, and the `scale` of an enlargement. `flags` are those of the job
    that made the output, if they are known.
    """

    record: Record
    page: int
    pictures: dict[str, tuple[str, int, int]]
    facts: dict[str, float] = field(default_factory=dict)
    flags: Flags | None = None


def add_entry(
    folder: Path,
    record: Record,
    page: int,
    images: dict[str, Image],
    facts: dict[str, float],
    content: bytes,
    flags: Flags | None,
) -> None:
    """Keep the entry of an output that is about to get this `content`."""
    assert record.output is not None
    stem, own, pictures = _stem(folder, record.output), entry_path(folder, record.output), {}
    write = partial(write_atomically, overwrite=True, sources=[record.input])
    for name, image in images.items():
        kind, stream = "jpeg" if name.startswith(("before", "after")) else "png", BytesIO()
        image.save(stream, kind, **({"quality": 92, "subsampling": 0} if "-" in name else {"quality": 80}))
        pictures[name] = (f"{stem}-{name}.{kind}", *image.size)
        write(folder / pictures[name][0], stream.getvalue(), owner=own)
    stamp = hashlib.sha256(content).hexdigest()
    entry = {"record": record.as_dict(), "page": page, "pictures": pictures, "facts": facts, "stamp": stamp}
    write(own, json.dumps(entry | {"flags": flags}).encode())


def remove_others(folder: Path, entries: Iterable[Entry]) -> None:
    """Delete the previews and the entries that the page does not show."""
    kept = set()
    for entry in entries:
        assert entry.record.output is not None
        kept |= {
            entry_path(folder, entry.record.output),
            *(folder / each[0] for each in entry.pictures.values()),
        }
    for path in set((folder / PREVIEWS).glob("*")) - kept:
        if re.fullmatch(r"[0-9a-f]{16}(\.json|(-[a-z]+)+\.(jpeg|png))", path.name):
            with suppress(OSError):
                path.unlink()


def entry_path(folder: Path, output: Path) -> Path:
    """The file of an output's entry, which owns the drafts of its previews too."""
    return folder / f"{_stem(folder, output)}.json"


def find_entry(folder: Path, output: Path) -> Entry | None:
    """The entry of an output, unless there is none or the output has been replaced since."""
    try:
        facts = json.loads(entry_path(folder, output).read_bytes())
        record = Record.from_dict(facts["record"])
        entry = Entry(record, facts["page"], facts["pictures"], facts.get("facts", {}), facts.get("flags"))
        return entry if _bears(output, facts["stamp"]) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def place(folder: Path, path: Path) -> bytes:
    """Where a path lies as seen from the report, which holds when both are moved together."""
    real = os.path.realpath(path)
    try:
        return os.fsencode(os.path.relpath(real, os.path.realpath(folder)))
    except ValueError:  # Another drive.
        return os.fsencode(real)


def _stem(folder: Path, output: Path) -> str:
    return f"{PREVIEWS}/{hashlib.sha256(place(folder, output)).hexdigest()[:16]}"


def _bears(output: Path, stamp: str | list[int]) -> bool:
    """A stamp is the content's checksum. Earlier releases wrote its size and time."""
    if output.is_dir():  # A Zarr has no one content.
        return stamp == hashlib.sha256().hexdigest()
    if isinstance(stamp, list):
        return stamp == [output.stat().st_size, output.stat().st_mtime_ns]
    with output.open("rb") as stream:
        return stamp == hashlib.file_digest(stream, "sha256").hexdigest()
