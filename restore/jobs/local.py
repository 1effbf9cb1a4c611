"""Run a job's batches in this process, reading the next and writing the last while one is solved."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial

from restore.arrays.devices import adopting, choose_device
from restore.jobs.plan import Task
from restore.jobs.records import Record
from restore.jobs.stages import Loaded, Settings, load, prepare, save, solve


def is_accelerated(settings: Settings) -> bool:
    """Whether the job is solved on a GPU."""
    return choose_device(settings.options.device).type != "cpu"


def run_here(
    batches: Sequence[Sequence[Task]],
    settings: Settings,
    report: Callable[[Record], None],
    advance: Callable[[float], None],
) -> None:
    """Call `report` with each record and `advance` with the pixels done, both from the calling thread."""
    writes: deque[Future[Record]] = deque()

    def report_writes(at_least: int = 0) -> None:
        for _ in range(at_least):
            report(writes.popleft().result())
        while writes and writes[0].done():
            report(writes.popleft().result())

    def on_progress(before: int, size: int, share: float) -> None:
        report_writes()
        advance(before + share * size)

    def read(batch: Sequence[Task]) -> list[Loaded | Record]:
        loaded = load(batch, settings)
        # The first batch has no solve to hide behind, and a CPU has no core to spare.
        return list(map(prepare, loaded)) if batch is not batches[0] and is_accelerated(settings) else loaded

    done = 0
    adopt = adopting(choose_device(settings.options.device))
    with (
        ThreadPoolExecutor(1, "restore-read", adopt) as reader,
        ThreadPoolExecutor(1, "restore-write") as writer,
    ):
        upcoming = reader.submit(read, batches[0])
        for index, batch in enumerate(batches):
            loaded = upcoming.result()
            if index + 1 < len(batches):
                upcoming = reader.submit(read, batches[index + 1])
            size = sum(task.header.pixels for task in batch)
            solved = list(solve(loaded, settings, partial(on_progress, done, size)))
            report_writes(len(writes))  # A slow disk holds the solver back before results fill the memory.
            writes.extend(writer.submit(save, entry, settings) for entry in solved)
            del loaded, solved
            done += size
            advance(done)
        report_writes(len(writes))
