"""Run a job's batches on Dask workers that share this machine's file system."""

import logging
import os
import secrets
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING

import torch

from restore.errors import RestoreError, UsageError
from restore.jobs.cluster.versions import checked_call
from restore.jobs.cluster.worker import restore_batch
from restore.jobs.plan import Task
from restore.jobs.records import Record
from restore.jobs.stages import Settings
from restore.support import heap

if TYPE_CHECKING:
    from distributed import Client, Future

LOCAL = "local"
CONNECT_SECONDS = 10
WORKER_SECONDS = 60
_SUBMISSIONS = 3
_WORKER_BYTES = 3 << 30
# A terminal interrupts the workers too. They are to be closed by this process, without a traceback each.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"


def libraries() -> tuple[ModuleType, ModuleType]:
    try:
        import cloudpickle
        import distributed
    except ImportError as error:
        raise UsageError(
            "--cluster needs the extra restore-deblur[cluster]: run `pip install 'dask[distributed]'`"
        ) from error
    return cloudpickle, distributed


def run_on_cluster(
    address: str,
    batches: Sequence[Sequence[Task]],
    settings: Settings,
    report: Callable[[Record], None],
    advance: Callable[[float], None],
) -> None:
    """Like `run_here`, on the scheduler at `address`. It gives a dead worker's batches to the others."""
    cloudpickle, distributed = libraries()
    spread = address == LOCAL and str(settings.options.device) in ("auto", "cuda")
    gpus = torch.cuda.device_count() if spread else 0
    settings, checked = replace(settings, run=f"restore{secrets.token_hex(8)}"), checked_call()
    pending: dict[Future, tuple[Sequence[Task], int]] = {}
    with connect(address, gpus, len(batches)) as client, ExitStack() as ending:

        def submit(batch: Sequence[Task], count: int) -> None:
            call = partial(restore_batch, [_absolute(task) for task in batch], settings, gpus)
            pending[client.submit(checked, cloudpickle.dumps(call), pure=False)] = batch, count

        ending.callback(_forget, client, settings.run)
        for refusal in filter(None, client.run(checked, None, on_error="ignore").values()):
            raise RestoreError(refusal)
        for batch in batches:
            submit(batch, 1)
        done, staffed = 0, time.monotonic()
        while pending:
            with suppress(TimeoutError, CancelledError):
                distributed.wait(list(pending), timeout=1, return_when="FIRST_COMPLETED")
            for future in [future for future in pending if future.done()]:
                if future.cancelled():
                    raise _lost(address)
                batch, count = pending.pop(future)
                # Dask also gives up on batches that only waited at workers which died.
                if isinstance(future.exception(), distributed.KilledWorker) and count < _SUBMISSIONS:
                    submit(batch, count + 1)
                    continue
                for record in _records(future, batch):
                    report(record)
                done += sum(task.header.pixels for task in batch)
                advance(done)
            if _has_workers(client, address):
                staffed = time.monotonic()
            elif pending and time.monotonic() - staffed > WORKER_SECONDS:
                raise RestoreError(
                    f"the cluster at {address} has had no workers for {WORKER_SECONDS} s: "
                    "start some, then run the same command again"
                )


def _forget(client: "Client", run: str) -> None:
    """Drop what the workers noted at the scheduler."""
    if client.status == "running":
        with suppress(OSError):
            client.set_metadata(run, {})


@contextmanager
def connect(address: str, gpus: int, batches: int) -> Iterator["Client"]:
    from distributed import Client
    from distributed.comm import get_address_host_port
    from distributed.utils import silence_logging_cmgr

    if address != LOCAL:
        try:
            get_address_host_port(address)
        except (ValueError, NotImplementedError) as error:
            raise UsageError(
                f"{address!r} is not a cluster address: give tcp://HOST:PORT or local"
            ) from error
    with ExitStack() as stack:
        stack.enter_context(silence_logging_cmgr(logging.CRITICAL))
        target = stack.enter_context(_local_cluster(gpus, batches)) if address == LOCAL else address
        try:
            client = stack.enter_context(Client(target, timeout=CONNECT_SECONDS, set_as_default=False))
        except OSError as error:
            raise RestoreError(
                f"no Dask scheduler answers at {address}: start one, or use --cluster local"
            ) from error
        with client.as_current():
            yield client


@contextmanager
def _local_cluster(gpus: int, batches: int) -> Iterator[object]:
    """A worker for each GPU, or else for each core that the memory allows. It listens on loopback only."""
    from dask.system import CPU_COUNT
    from distributed import LocalCluster
    from distributed.system import MEMORY_LIMIT

    workers = gpus or max(1, min(CPU_COUNT, MEMORY_LIMIT // _WORKER_BYTES))
    environment = dict(os.environ)  # Dask sets its workers' variables in this process.
    # Dask would have them return every freed array to the system, which doubles the time of a solve.
    os.environ.update({name: str(value) for name, (_, value) in heap.SETTINGS.items()} | environment)
    try:
        with LocalCluster(
            n_workers=min(workers, batches),
            threads_per_worker=1,
            memory_limit=0,
            preload=[_IGNORE_CTRL_C],
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as cluster:
            yield cluster
    finally:
        for name in os.environ.keys() - environment.keys():
            del os.environ[name]
        os.environ.update(environment)


def _has_workers(client: "Client", address: str) -> bool:
    if client.status == "running":
        with suppress(OSError):
            return bool(client.nthreads())
    raise _lost(address)


def _lost(address: str) -> RestoreError:
    return RestoreError(f"lost the scheduler at {address}: start it, then run the same command again")


def _absolute(task: Task) -> Task:
    """Workers have working directories of their own."""
    return replace(
        task,
        input=task.input.absolute(),
        output=task.output.absolute(),
        reference=task.reference and task.reference.absolute(),
        kernel=task.kernel and task.kernel.absolute(),
    )


def _records(future: "Future", batch: Sequence[Task]) -> list[Record]:
    """A batch's records, under the names that the caller used."""
    try:
        outcome = future.result()
    except UsageError:
        raise
    except Exception as error:  # Whatever the worker raised, or that workers kept dying on this batch.
        cause = f"{type(error).__name__}: {str(error)[:200]}"
        return [
            task.failure(f"the cluster could not finish it ({cause}): see its logs, then run again")
            for task in batch
        ]
    if isinstance(outcome, str):  # A worker of another version has joined.
        raise RestoreError(outcome)
    records = {record.input: record for record in outcome}
    ordered = [records[task.input.absolute()] for task in batch]
    return [
        replace(record, input=task.input, output=record.output and task.output)
        for task, record in zip(batch, ordered, strict=True)
    ]
