"""Deblur files and whole folders."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from restore.files.atomic import remove_drafts
from restore.files.limits import MAX_MEGAPIXELS
from restore.jobs.plan import Task, make_plan
from restore.jobs.records import Record
from restore.jobs.report.command import command_flags
from restore.jobs.report.entries import PREVIEWS
from restore.jobs.report.page import Report
from restore.named_files import named_inputs, with_files_read
from restore.options import DRAWS, Options
from restore.support.importing import uncollected

if TYPE_CHECKING:
    from restore.jobs.stages import Settings

_BATCH_FILES = 8
_BATCH_PIXELS = 500_000
"""Small files are solved together on a CPU, up to so many pixels."""
_GPU_BATCH_PIXELS = 8_000_000
"""The same on a GPU."""

Pathname = str | PathLike[str]


def deblur_files(
    inputs: Pathname | Iterable[Pathname],
    output: Pathname | None = None,
    *,
    reference: Pathname | None = None,
    save_kernel: Pathname | None = None,
    overwrite: bool = False,
    max_megapixels: float = MAX_MEGAPIXELS,
    cluster: str | None = None,
    progress: Callable[[float], None] | None = None,
    on_record: Callable[[Record], None] | None = None,
    report: Pathname | None = None,
    errors: bool = False,
    **options: Any,
) -> list[Record]:
    """Deblur image files and folders as `restore deblur` does, and return a record for each file.

    A file that cannot be restored does not raise: its record has the status "failed", and the others go
    on. Calling again skips the outputs that exist, except that a single file then fails.

    Args:
        inputs: one or more files or folders.
        output: a file or a folder. By default `a.png` gives `a.restored.png`, and `photos` gives
            `photos.restored`.
        reference: the sharp original to score against, or a folder of them under the inputs' names.
        save_kernel: where to write the kernel of a single input.
        overwrite: whether existing files may be replaced.
        max_megapixels: larger files are refused from their header.
        cluster: the address of a Dask scheduler, or "local" to start one.
        progress: called with the share of the work done, from 0 to 1.
        on_record: called with each record as soon as it is known.
        report: a folder for a page, `index.html`, that shows each picture before and after.
        errors: write each pixel's deviation over the `draws`, by default 24: as the extension `ERR` of a
            FITS file, and else as `NAME.errors.tif` beside the output.
        **options: `blur`, `method`, `prior` and the other keywords of `restore.deblur`. With
            `denoises=True` the job is that of `restore denoise`.

    Raises:
        UsageError: an option is wrong, or two inputs would share an output.
        InputError: the kernel or the reference cannot be used, or the report cannot be written.
        RestoreError: the cluster cannot be reached.

    Example:
        >>> records = deblur_files("photos", "sharper", blur="disk:2", prior="tv")
        >>> [record.error for record in records if record.status == "failed"]
        []
    """
    choices = Options(**options, is_blur_open="blur" not in options and not options.get("denoises"))
    if errors or choices.draws:
        errors, choices = True, replace(choices, draws=choices.draws or DRAWS)
    sources = [Path(inputs)] if isinstance(inputs, str | PathLike) else [Path(path) for path in inputs]
    clean = None if reference is None else Path(reference)
    companions = named_inputs(choices).add([clean] if clean else [], "reference")
    plan = make_plan(
        sources,
        output,
        reference=clean,
        save_kernel=None if save_kernel is None else Path(save_kernel),
        overwrite=overwrite,
        max_megapixels=max_megapixels,
        companions=companions,
        scale=choices.scale,
        errors=errors,
    )
    page = None if report is None else Report(Path(report), sources, output, plan, overwrite=overwrite)
    for path in (page.path, page.folder / PREVIEWS) if page else ():
        companions.check_output(path)
    flags = None if choices.denoises else command_flags(choices, max_megapixels)
    records: dict[Path, Record] = {}
    total = sum(task.header.pixels for task in plan.tasks)

    def settle(record: Record) -> None:
        records[record.input] = record
        if on_record is not None:
            on_record(record)

    def advance(pixels: float) -> None:
        if progress is not None:
            progress(pixels / total)

    for record in plan.settled:
        settle(record)
    outputs = [path for task in plan.tasks for path in (task.output, task.kernel, task.errors) if path]
    outputs = list(
        set(outputs)
        - {path for task in plan.tasks if task.is_in_blocks for path in (task.output, task.errors)}
    )  # Those resume.
    remove_drafts([*outputs, *(record.output for record in plan.settled if record.output)])
    if plan.tasks:
        choices = with_files_read(choices, max_megapixels)
        # These load torch, which a refusal or a job with nothing to do should not wait for.
        with uncollected():
            from restore.api import resolve
            from restore.jobs.cluster import run_on_cluster
            from restore.jobs.local import is_accelerated, run_here
            from restore.jobs.stages import Settings

        shown = page.folder.absolute() if page else None
        settings = Settings(choices, overwrite, max_megapixels, shown, len(plan.order) == 1, flags=flags)
        files = [task for task in plan.tasks if not task.is_in_blocks]
        if cluster is None:
            settings = replace(settings, options=resolve(choices))
        else:  # The kernel is checked here, once. Only the workers know which devices they have.
            choices = replace(resolve(replace(choices, device="cpu")), device=choices.device)
            settings = replace(settings, options=choices)
        advance(0)
        if files and cluster is None:
            pixels = _GPU_BATCH_PIXELS if is_accelerated(settings) else _BATCH_PIXELS
            run_here(_batches(files, pixels), settings, settle, advance)
        elif files and cluster is not None:
            run_on_cluster(cluster, _batches(files), settings, settle, advance)
            remove_drafts(outputs)
        done = sum(task.header.pixels for task in files)
        for task in (task for task in plan.tasks if task.is_in_blocks):
            settle(_restore_store(task, settings, cluster, advance, done))
            done += task.header.pixels
    ordered = [records[path] for path in plan.order]
    if page is not None:
        page.write(ordered)
    return ordered


def _restore_store(
    task: Task, settings: "Settings", cluster: str | None, advance: Callable[[float], None], done: int
) -> Record:
    from restore.jobs.blocks import one_by_one, restore_store
    from restore.jobs.cluster.mapping import on_cluster

    run = one_by_one if cluster is None else partial(on_cluster, cluster)
    return restore_store(task, settings, run, lambda share: advance(done + share * task.header.pixels))


def _batches(tasks: list[Task], pixels: int = _BATCH_PIXELS) -> list[list[Task]]:
    """Group files of one size. The first batches are short, so that results and a time estimate come early.

    A cluster gets the same batches as one machine's CPU, and so computes the same numbers.
    """
    by_size = defaultdict(list)
    for task in tasks:
        by_size[task.header.sizes].append(task)
    batches: list[list[Task]] = []
    for group in by_size.values():
        start = 0
        while start < len(group):
            count = max(1, min(len(batches) + 1, _BATCH_FILES, pixels // group[0].header.pixels))
            batches.append(group[start : start + count])
            start += count
    return batches
