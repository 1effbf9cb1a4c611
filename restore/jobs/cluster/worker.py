"""A worker's part of a job.

Dask hands a dead worker's batch to the next, which the same file would kill too. So a batch that comes a
second time is done file by file in a sandbox, and once a file has killed one, every later batch is.
"""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

from restore.api import resolve
from restore.jobs.cluster.sandbox import Died, Sandbox
from restore.jobs.plan import Task
from restore.jobs.records import Record
from restore.jobs.stages import Settings, load, save, solve


def restore_batch(batch: Sequence[Task], settings: Settings, gpus: int = 0) -> list[Record]:
    """With `gpus`, the workers of one machine, numbered from 0, take a GPU each."""
    from distributed import get_worker

    if gpus:
        device = f"cuda:{int(get_worker().name) % gpus}"
        settings = replace(settings, options=replace(settings.options, device=device))
    began, wary = _Flag(settings.run, "batch", str(batch[0].input)), _Flag(settings.run, "wary")
    if not began.is_set() and not wary.is_set():
        began.set(True)
        return _restore(batch, settings)
    records = []
    with closing(Sandbox()) as sandbox:
        for task in batch:
            try:
                records.append(
                    task.receipts(settings.run).find(task.input) or _alone(task, settings, sandbox)
                )
            except Died as death:
                wary.set(True)
                message = f"it ended the process that worked on it ({death}): check the file and the memory"
                records.append(task.receipts(settings.run).find(task.input) or task.failure(message))
    return records


def _alone(task: Task, settings: Settings, sandbox: Sandbox) -> Record:
    busy = _Flag(settings.run, "file", str(task.input))
    if busy.is_set():  # A container that runs out of memory loses all its processes.
        raise Died("the worker died too")
    busy.set(True)
    (record,) = sandbox.call(_restore, [task], settings)
    busy.set(False)
    return record


def _restore(batch: Sequence[Task], settings: Settings) -> list[Record]:
    settings = replace(settings, options=resolve(settings.options))
    return [save(entry, settings) for entry in solve(load(batch, settings), settings)]


class _Flag:
    """A fact that outlives its worker, since the scheduler keeps it under the name of the run."""

    def __init__(self, run: str, *name: str) -> None:
        from distributed import get_client

        self._client, self._keys = get_client(), [run, ascii(name)]

    def is_set(self) -> bool:
        return bool(self._client.get_metadata(self._keys, False))

    def set(self, value: bool) -> None:
        self._client.set_metadata(self._keys, value)
