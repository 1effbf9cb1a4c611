"""One page for a run."""

import hashlib
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from urllib.parse import quote

from restore.errors import UsageError
from restore.files.atomic import remove_drafts, write_atomically
from restore.files.permissions import Readers
from restore.files.replacing import check_writable
from restore.jobs.plan import Plan
from restore.jobs.records import FAILED, IGNORED, SKIPPED, Record
from restore.jobs.report.command import command, spelt
from restore.jobs.report.entries import PREVIEWS, Entry, entry_path, find_entry, place, remove_others
from restore.support.text import printable

PAGE = "index.html"


class Report:
    """The page of a job. Making one checks, before any work, that it can be written.

    A page ends in a checksum of itself and of the job's paths. Only one that this job left, untouched, is
    renewed without `overwrite`.
    """

    def __init__(
        self,
        folder: Path,
        inputs: Sequence[Path],
        output: str | PathLike[str] | None,
        plan: Plan,
        *,
        overwrite: bool,
    ) -> None:
        self.folder, self.path, self._overwrite = folder, folder / PAGE, overwrite
        places = sorted(place(folder, path) for path in inputs)
        self._job = b"\0".join([*places, b"" if output is None else place(folder, Path(output))])
        for path in (path for task in plan.tasks for path in (task.output, task.kernel) if path):
            if Path(os.path.realpath(folder)).is_relative_to(os.path.realpath(path)):
                raise UsageError(f"the report and the output {path} have one name: give the report another")
        check_writable(self.path, overwrite=self._may_replace())
        check_writable(folder / PREVIEWS / PAGE, overwrite=True)

    def write(self, records: Sequence[Record]) -> None:
        """Show the pictures, the doubtful ones first, and list the files that have none."""
        from restore.pages.rendering import render

        entries, skipped = [], []
        for record in records:
            found = record.output and find_entry(self.folder, record.output)
            if record.written:
                entries.append(replace(found or Entry(record, 0, {}), record=record))
            elif found:
                entries.append(replace(found, record=replace(found.record, input=record.input)))
            elif record.status == SKIPPED:
                skipped.append(record)
        entries.sort(key=lambda entry: (not entry.record.doubtful, entry.record.confidence))
        content = render(
            "jobs/report/page.html",
            entries=entries,
            skipped=skipped,
            earlier={record.input for record in records if record.status == SKIPPED},
            failed=[record for record in records if record.status == FAILED],
            ignored=[record for record in records if record.status == IGNORED],
            link=lambda path: "./" + quote(place(self.folder, path)),
            command=command,
            spelt=spelt,
            text=printable,
        ).encode()
        remove_drafts([self.path, *(entry_path(self.folder, each.output) for each in records if each.output)])
        sources = [record.input for record in records if record.status != IGNORED]
        write_atomically(self.path, self._sealed(content), overwrite=self._may_replace(), sources=sources)
        remove_others(self.folder, entries)
        for entry in entries:  # An input may have been made private since its previews were drawn.
            for path in (self.folder / address for address, *_ in entry.pictures.values()):
                with suppress(OSError):
                    Readers.of([entry.record.input], path).limit(path)

    def _sealed(self, content: bytes) -> bytes:
        return content + f"\n<!-- {hashlib.sha256(self._job + content).hexdigest()} -->".encode()

    def _may_replace(self) -> bool:
        try:
            there = self.path.read_bytes() if self.path.is_file() else b""
        except OSError:
            there = b""
        return self._overwrite or there == self._sealed(there.rpartition(b"\n")[0])
