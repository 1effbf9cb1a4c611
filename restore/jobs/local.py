"""Run a job's batches in this process, reading the next and writing the last while others are solved."""

import importlib
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from functools import partial
from itertools import chain, pairwise

from restore.arrays.batches import workers_for
from restore.arrays.devices import adopting, choose_device
from restore.arrays.tally import Tally
from restore.arrays.threads import on_threads, within_quota
from restore.jobs.plan import Task
from restore.jobs.records import Record
from restore.jobs.stages import Loaded, Settings, load, prepare, save, solve

Batch = Sequence[Task]
_SMALL = 4_000_000
"""Batches of up to so many pixels are solved side by side. A larger picture has tiles for all the cores."""
_AHEAD = 3
"""Each worker has so many small batches waiting, since one picture may take several times another's time."""


def _pixels(batch: Batch) -> int:
    return sum(task.header.pixels for task in batch)


def is_accelerated(settings: Settings) -> bool:
    """Whether the job is solved on a GPU."""
    return choose_device(settings.options.device).type != "cpu"


@within_quota()
def run_here(
    batches: Sequence[Batch],
    settings: Settings,
    report: Callable[[Record], None],
    advance: Callable[[float], None],
) -> None:
    """Call `report` with each record and `advance` with the pixels done, both from the calling thread."""
    writes: deque[Future[Record]] = deque()
    device, total = choose_device(settings.options.device), sum(map(_pixels, batches))

    def report_writes(at_least: int = 0) -> None:
        for _ in range(at_least):
            report(writes.popleft().result())
        while writes and writes[0].done():
            report(writes.popleft().result())

    def on_progress(share: float) -> None:
        report_writes()
        advance(share * total)

    def meanwhile() -> None:
        report_writes()
        tally.report()

    def read(batch: Batch) -> list[Loaded | Record]:
        loaded = load(batch, settings)
        # The first batch has no solve to hide behind, and a CPU has no core to spare.
        return list(map(prepare, loaded)) if batch is not batches[0] and is_accelerated(settings) else loaded

    def solved(batch: Batch, reading: list[Future[list[Loaded | Record]]]) -> list[Future[Record]]:
        """The pages are taken out of `reading`, so that nothing holds them once they are written."""
        entries = solve(reading.pop().result(), settings, partial(tally.advance, id(batch), _pixels(batch)))
        return [writer.submit(save, entry, settings) for entry in list(entries)]

    def in_turn(chosen: list[Batch], workers: int) -> Generator[list[Future[Record]], None, None]:
        works = (partial(solved, batch, [reader.submit(read, batch)]) for batch in chosen)
        if workers > 1:
            importlib.import_module("scipy.optimize")  # Two threads that load SciPy can deadlock.
            yield from on_threads(works, workers, meanwhile, _AHEAD * workers)
        else:
            yield from (work() for work, _ in pairwise(chain(works, [None])) if work)

    (tally := Tally(on_progress)).expect(total)
    small, large = ([each for each in batches if (_pixels(each) > _SMALL) == is_large] for is_large in (0, 1))
    side_by_side = 1 if is_accelerated(settings) else min(workers_for(settings.options, device), len(small))
    with (
        ThreadPoolExecutor(1, "restore-read", adopting(device)) as reader,
        ThreadPoolExecutor(1, "restore-write") as writer,
    ):
        for chosen, workers in (
            [(small, side_by_side), (large, 1)] if side_by_side > 1 else [(list(batches), 1)]
        ):
            with closing(in_turn(chosen, workers)) as results:
                for batch, written in zip(chosen, results, strict=True):
                    report_writes(len(writes))  # A slow disk holds the solver back before the memory fills.
                    writes.extend(written)
                    tally.finish(id(batch), _pixels(batch))
        report_writes(len(writes))
