"""Proof on disk that a file is a finished output, so that no retry or rerun restores it a second time.

A receipt is named after the output's content and is written before the output. Wherever a process dies, the
file is therefore either untouched or known. Receipts of files restored in place stay. Those of a cluster's
other outputs only serve its retries, and are deleted with the drafts.
"""

import hashlib
import json
from dataclasses import replace
from pathlib import Path

from restore.files.atomic import draft_of, write_atomically
from restore.jobs.records import IN_PLACE, SKIPPED, Record

FOLDER = ".restored"


class Receipts:
    """Those of one output. `run` names a run that may be retried, or is empty."""

    def __init__(self, output: Path, *, in_place: bool, run: str = "") -> None:
        self._output, self._in_place, self._run = output, in_place, run

    def issue(self, content: bytes, record: Record) -> None:
        """Call this before `content` is given the output's name."""
        if self._in_place or self._run:
            path = self._path(hashlib.sha256(content).hexdigest())
            text = json.dumps(record.as_dict()).encode()
            write_atomically(path, text, overwrite=True, owner=self._output, sources=[record.input])

    def find(self, source: Path) -> Record | None:
        """The record with which the output, as it is now, was written."""
        if not ((self._output.parent / FOLDER).is_dir() if self._in_place else self._run):
            return None
        try:
            with self._output.open("rb") as stream:
                path = self._path(hashlib.file_digest(stream, "sha256").hexdigest())
        except OSError:
            return None
        if not path.exists():
            return None
        try:
            record = Record.from_dict(json.loads(path.read_bytes()))
        except (OSError, ValueError, TypeError):  # Its name alone is the proof.
            return self.skipped(source)
        return replace(record, input=source, output=self._output)

    def skipped(self, source: Path) -> Record:
        """The record of a file that an earlier run has restored."""
        return Record(source, self._output, SKIPPED, note=IN_PLACE)

    def _path(self, digest: str) -> Path:
        if self._in_place:
            return self._output.parent / FOLDER / f"{digest}.json"
        return draft_of(self._output, self._run + digest)
