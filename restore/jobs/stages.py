"""The stages that a batch of files goes through: load, on a GPU prepare, solve, save."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby, zip_longest
from pathlib import Path
from statistics import fmean
from typing import cast

import numpy as np

from restore.arrays import deblurring
from restore.arrays.devices import is_out_of_memory
from restore.arrays.result import UNCHANGED, Result
from restore.errors import InputError, RestoreError, UnsuitedError, UsageError
from restore.files.atomic import write_atomically
from restore.files.conversion import check_fit
from restore.files.errors import belongs_to, encode_errors
from restore.files.formats import DNG, FORMATS, RAW, ZARR
from restore.files.images import encode_image, read_pages, write_image
from restore.files.kernels import write_kernel
from restore.files.picture import Picture, Stack
from restore.files.stacks import as_block
from restore.imaging import metrics
from restore.jobs.arranging import Piece, as_shown, deviations, pieces, restored_pages, results_by_page
from restore.jobs.findings import finding
from restore.jobs.plan import Task
from restore.jobs.records import Record
from restore.jobs.report.command import Flags
from restore.jobs.report.entries import add_entry
from restore.jobs.report.showing import shown
from restore.options import LINEAR_PRIORS, Options
from restore.support.depth import full_scale
from restore.support.text import joined_remarks


@dataclass(frozen=True)
class Settings:
    """What all the files of a job share. `run` names it, if its batches may be retried.

    Whatever a file raises is its own failure, but for wrong usage that would stop every file of the job.
    """

    options: Options
    overwrite: bool
    max_megapixels: float
    report: Path | None = None
    is_single: bool = False
    run: str = ""
    flags: Flags | None = None


@dataclass(frozen=True)
class Loaded:
    """A task with its pages, the arrays to solve for, and the pages to score against."""

    task: Task
    pages: list[Picture]
    pieces: list[Piece]
    clean: list[Picture]
    prepared: list[deblurring.Prepared] | None = None


@dataclass(frozen=True)
class Solved:
    """A loaded task with a result for each page, and its share of the batch's time."""

    loaded: Loaded
    results: list[Result]
    seconds: float


def load(batch: Sequence[Task], settings: Settings) -> list[Loaded | Record]:
    """Read the files. One that cannot be used, or is finished already, becomes its record."""
    loaded = [_load(task, settings) for task in batch]
    # Only after reading, or else another process could finish a file in between.
    return [
        task.receipts(settings.run).find(task.input) or entry
        for task, entry in zip(batch, loaded, strict=True)
    ]


def prepare(entry: Loaded | Record) -> Loaded | Record:
    """Estimate a file's blurs ahead of time. Any fault is left for `solve` to meet again, and to report."""
    if isinstance(entry, Record):
        return entry
    try:
        return replace(
            entry, prepared=[deblurring.prepare(each.image, each.options) for each in entry.pieces]
        )
    except Exception:
        return entry


def solve(
    batch: Sequence[Loaded | Record], settings: Settings, progress: Callable[[float], None] | None = None
) -> Iterator[Solved | Record]:
    """Restore the loaded files together, or one by one if any of them is at fault."""
    yield from (entry for entry in batch if isinstance(entry, Record))
    files = [entry for entry in batch if isinstance(entry, Loaded)]
    if not files:
        return
    start, is_reporting = time.perf_counter(), False

    def report(share: float) -> None:
        nonlocal is_reporting
        is_reporting = True
        cast(Callable[[float], None], progress)(share)
        is_reporting = False

    try:
        results = _restore(files, progress and report)
        remaining = iter(results)
        paged = [results_by_page(file.pieces, [next(remaining) for _ in file.pieces]) for file in files]
    except Exception as error:
        is_general = settings.is_single or not isinstance(error, UnsuitedError)
        if is_reporting or (isinstance(error, UsageError) and is_general):
            raise
        failure = files[0].task.failure(explain(error))
    else:
        pace = (time.perf_counter() - start) / sum(file.task.header.pixels for file in files)
        for file, own in zip(files, paged, strict=True):
            yield Solved(file, own, pace * file.task.header.pixels)
        return
    if len(files) == 1:
        yield failure
    else:
        for file in files:
            yield from solve([replace(file, prepared=None)], settings)


def _restore(files: list[Loaded], progress: Callable[[float], None] | None) -> list[Result]:
    """Neighbours that share their options go in one call."""
    results: list[Result] = []
    parts = [pair for file in files for pair in zip_longest(file.pieces, file.prepared or [])]
    total, done = sum(piece.image.size for piece, _ in parts), 0
    for options, group in groupby(parts, lambda pair: pair[0].options):
        pairs = list(group)
        images = [prepared or piece.image for piece, prepared in pairs]
        size = sum(piece.image.size for piece, _ in pairs)
        report = None if progress is None else partial(_advance, progress, done / total, size / total)
        results += deblurring.deblur_many(images, options, report)
        done += size
    return results


def _advance(progress: Callable[[float], None], before: float, share: float, done: float) -> None:
    progress(before + share * done)


def save(entry: Solved | Record, settings: Settings) -> Record:
    """Write the output, and the kernel if it was asked for: both or neither."""
    if isinstance(entry, Record):
        return entry
    loaded, options, task, new_kernel = entry.loaded, settings.options, entry.loaded.task, None
    try:
        done = history(entry.results[0], loaded.pieces[0].options)
        results = entry.results
        if len(task.header.references) > 1 and not options.dtype and results[0].prior == LINEAR_PRIORS[0]:
            # The files of a set share one type, and the peaks in another may outgrow this one.
            results = [
                replace(each, image=each.image.astype(np.result_type(each.image, "f4"))) for each in results
            ]
        restored = restored_pages(loaded.pages, loaded.pieces, results, options, done)
        if task.has_errors:
            restored = _with_errors(entry, restored, settings)
        pages = [as_shown(page, options) for page in restored]
        record = _record(entry, pages, options)
        if task.kernel is not None:
            new_kernel = None if task.kernel.exists() else task.kernel
            save_kernel(task, entry.results[0], settings)
        return _write(entry, pages, restored if task.format is DNG else pages, record, settings)
    except Exception as error:
        if new_kernel is not None:
            new_kernel.unlink(missing_ok=True)
        return task.failure(explain(error))


def _with_errors(solved: Solved, restored: list[Picture], settings: Settings) -> list[Picture]:
    """FITS holds them with its pages. Beside any other output they are written now."""
    task, parts = solved.loaded.task, solved.loaded.pieces
    pairs = zip(solved.loaded.pages, solved.results, strict=True)
    errors = [deviations(page, result.draws, settings.options) for page, result in pairs]
    pages = [replace(page, errors=each) for page, each in zip(restored, errors, strict=True)]
    if task.errors is None:
        return pages
    overwrite = settings.overwrite or belongs_to(task.errors, task.output)
    if task.format is ZARR:
        planes = [replace(page, pixels=each, history="") for page, each in zip(restored, errors, strict=True)]
        write_image(task.errors, planes, overwrite=overwrite, sources=[task.input])
        return restored
    stacks = [piece.block.stack if piece.block else Stack(np.array(at), "") for at, piece in enumerate(parts)]
    name, blocks = (
        task.header.format.name,
        (as_block([Picture(each) for each in errors], stack) for stack in stacks),
    )
    images = [(each.pixels, each.axes * (name != "NPY"), each.stack) for each in blocks]
    if name == "FITS":  # Its spacing is no length.
        images = [(values, axes, replace(stack, spacing=None)) for values, axes, stack in images]
    write_atomically(
        task.errors, encode_errors(images, task.output), overwrite=overwrite, sources=[task.input]
    )
    return restored


def save_kernel(task: Task, result: Result, settings: Settings) -> None:
    assert task.kernel is not None
    write_kernel(
        task.kernel, result.grid or result.kernel, overwrite=settings.overwrite, sources=[task.input]
    )


def history(result: Result, options: Options) -> str:
    are_named = isinstance(options.blur, list) and all(isinstance(each, str) for each in options.blur)
    facts = f"{' and '.join(options.blur) if are_named else result.blur}, prior {_name(result.prior)}"
    facts += f", method {_name(options.method)}, chi2 {result.chi2:.3g}"
    facts += "".join(f", with a {name}" for name in ("dark", "flat") if getattr(options, name) is not None)
    return "; ".join(
        filter(
            None, [f"restore {'denoised' if options.denoises else 'deconvolved'} this: {facts}", result.note]
        )
    )


def _write(
    solved: Solved, pages: list[Picture], stored: list[Picture], record: Record, settings: Settings
) -> Record:
    """The output comes last. Once it is there, a rerun skips the file, so all else must be there too.

    The report shows the `pages`, and the output holds those that are `stored`.
    """
    task = solved.loaded.task
    if task.format is ZARR:
        record = _reported(record, solved, pages, b"", settings)
        losses = write_image(task.output, stored, overwrite=settings.overwrite, sources=[task.input])
        return replace(record, warnings=(*record.warnings, *losses))
    if task.format is FORMATS["TIFF"] and not task.header.format.suffixes:  # So that no namesake claims it.
        stored = [task.format.codec.named_after(stored[0], task.input.name), *stored[1:]]
    is_same = record.status == UNCHANGED and pages[0].pixels.dtype == solved.loaded.pages[0].pixels.dtype
    has_more = settings.options.is_calibrated or pages[0].errors is not None
    is_unchanged = is_same and task.format == task.header.format and not has_more
    if is_unchanged and (task.in_place or not task.header.references):
        content = task.input.read_bytes()
    else:
        content, losses = encode_image(task.output, stored, task.format, task.renamed)
        record = replace(record, warnings=tuple(losses))
    record = _reported(record, solved, pages, content, settings)
    if not (is_unchanged and task.in_place):
        task.receipts(settings.run).issue(content, record)
        write_atomically(task.output, content, overwrite=settings.overwrite, sources=[task.input])
    return record


def _reported(
    record: Record, solved: Solved, pages: list[Picture], content: bytes, settings: Settings
) -> Record:
    """A failure here is only a warning."""
    if settings.report is None:
        return record
    try:
        views = shown(record.input, solved.loaded.pages, solved.loaded.pieces, pages, solved.results)
        flags = None if solved.loaded.task.in_place else settings.flags  # No original is left to do again.
        add_entry(settings.report, record, *views, content, flags)
    except Exception as error:
        return replace(record, warnings=(*record.warnings, f"the report cannot show it: {explain(error)}"))
    return record


def _check_reference(pages: list[Picture], clean: list[Picture], task: Task) -> None:
    if _shapes(clean) != _shapes(pages):
        raise InputError(
            f"it is {_shapes(pages)} but the reference {task.reference} is {_shapes(clean)}: "
            "give a reference of the same size"
        )


def _load(task: Task, settings: Settings) -> Loaded | Record:
    try:
        pages = read_pages(task.input, max_megapixels=settings.max_megapixels, mosaics=True)
        if task.header.format is RAW:
            pages = [RAW.codec.levelled(pages[0], keeps_highlights=task.format is DNG)]
        check_fit(pages, task.format)
        clean = []
        if task.reference is not None:
            clean = read_pages(task.reference, max_megapixels=settings.max_megapixels)
            if not (settings.options.solving.resamples or task.header.format is RAW):
                _check_reference(pages, clean, task)
        return Loaded(task, pages, pieces(pages, settings.options), clean)
    except Exception as error:
        return task.failure(explain(error))


def record_of(task: Task, result: Result, options: Options) -> Record:
    """That of one part of a file."""
    return Record(
        task.input,
        task.output,
        str(result.status),
        method=_name(options.method),
        prior=_name(result.prior),
        blur=result.blur,
        noise=result.noise,
        iterations=int(result.iterations),
        doubtful=result.doubtful,
        note=result.note,
        repaired=result.repaired,
        noise_model=result.noise_model,
        gamma=result.gamma,
        found=finding(result),
        confidence=result.confidence,
        chi2=result.chi2,
    )


def summed_up(parts: Sequence[Record], seconds: float, pages: int) -> Record:
    """The first part's blur, the mean noise, and the worst of the rest."""
    longest = max(parts, key=lambda part: (part.status != UNCHANGED, part.iterations))
    return replace(
        parts[0],
        status=longest.status,
        noise=fmean(part.noise or 0 for part in parts),
        iterations=longest.iterations,
        seconds=seconds,
        pages=pages,
        doubtful=any(part.doubtful for part in parts),
        note=joined_remarks(part.note for part in parts),
        repaired=sum(part.repaired or 0 for part in parts),
        found=next((part.found for part in parts if part.found), ""),
        confidence=min(part.confidence or 0.0 for part in parts),
        chi2=fmean(part.chi2 or 0.0 for part in parts),
    )


def _record(solved: Solved, pages: list[Picture], options: Options) -> Record:
    """With the mean scores of its pages, if there is a reference."""
    task = solved.loaded.task
    record = summed_up(
        [record_of(task, each, options) for each in solved.results], solved.seconds, len(pages)
    )
    if not solved.loaded.clean:
        return record
    _check_reference(pages, solved.loaded.clean, task)
    # Under another dtype, the values still have the input's white.
    is_retyped, white = (
        options.dtype and task.header.format is not RAW,
        full_scale(solved.loaded.pages[0].pixels.dtype),
    )
    pairs = [
        (page.pixels / white if is_retyped else page.pixels, clean.pixels.reshape(page.pixels.shape))
        for page, clean in zip(pages, solved.loaded.clean, strict=True)
    ]
    snr, psnr, ssim = (
        fmean(score(*pair) for pair in pairs) for score in (metrics.snr, metrics.psnr, metrics.ssim)
    )
    return replace(record, snr=snr, psnr=psnr, ssim=ssim)


def _name(choice: object) -> str:
    """The name of a method or a prior, which from Python may be an object."""
    return choice if isinstance(choice, str) else str(getattr(choice, "name", type(choice).__name__))


def _shapes(pages: list[Picture]) -> str:
    sizes = [f"{page.pixels.shape[1]}x{page.pixels.shape[0]} {page.colour}" for page in pages]
    return sizes[0] if len(pages) == 1 else f"{len(pages)} pages of {', '.join(dict.fromkeys(sizes))}"


def explain(error: Exception) -> str:
    if is_out_of_memory(error):
        return "not enough memory: close other programs, or crop the image"
    return str(error) if isinstance(error, RestoreError) else f"{type(error).__name__}: {error}"
