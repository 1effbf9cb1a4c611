"""Run calls on Dask workers, with only a few outcomes waiting at a time."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from restore.errors import RestoreError
from restore.jobs.cluster import connect, libraries
from restore.jobs.cluster.versions import checked_call

_MOST_WORKERS = 1024


def on_cluster(address: str, calls: Iterable[Callable[[], Any]]) -> Iterator[Any]:
    """The outcome of each call, in their order."""
    (cloudpickle, _), checked, waiting = libraries(), checked_call(), deque[Any]()

    def oldest() -> Any:
        if isinstance(outcome := waiting.popleft().result(), str):  # A worker of another version.
            raise RestoreError(outcome)
        return outcome

    with connect(address, 0, _MOST_WORKERS) as client:
        for call in calls:
            waiting.append(client.submit(checked, cloudpickle.dumps(call), pure=False))
            if len(waiting) > 2 * len(client.nthreads()):
                yield oldest()
        while waiting:
            yield oldest()
