"""Which blocks of a Zarr are written, so that the same command goes on where it was stopped."""

import hashlib
import json
import pickle
import secrets
import shutil
from contextlib import suppress
from pathlib import Path

from restore.files.permissions import entries
from restore.jobs.records import Record

_NAME = ".journal"


def fingerprint(store: Path, *choices: object) -> str:
    """It changes with any file of the store, and with any of the `choices`."""
    try:
        digest = hashlib.sha256(pickle.dumps(choices))
    except (
        pickle.PicklingError,
        AttributeError,
        TypeError,
    ):  # Such as a lambda, which cannot be known again.
        return secrets.token_hex()
    for entry in sorted(entries(store)):
        with suppress(OSError):
            status = entry.stat()
            digest.update(repr((entry, status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()


class Journal:
    """A line for each block of a `draft`, in their order. A draft of another `job` is emptied."""

    def __init__(self, draft: Path, job: str) -> None:
        self._path, self.records = draft / _NAME, list[Record]()
        with suppress(OSError, ValueError, TypeError):  # The last line may have been cut short.
            lines = self._path.read_text().splitlines()
            for line in lines[1:] if lines[:1] == [job] else ():
                self.records.append(Record.from_dict(json.loads(line)))
        for entry in () if self.records else list(draft.iterdir()):
            shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
        self._path.write_text("".join([f"{job}\n", *map(_line, self.records)]))

    def add(self, record: Record) -> None:
        """Call this once the next block is written."""
        self.records.append(record)
        with self._path.open("a") as stream:
            stream.write(_line(record))

    def close(self) -> None:
        self._path.unlink()


def _line(record: Record) -> str:
    return json.dumps(record.as_dict()) + "\n"
