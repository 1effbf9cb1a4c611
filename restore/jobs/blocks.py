"""Restore an OME-Zarr into another, block by block, so that it need not fit the memory."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from restore.api import resolve
from restore.arrays.capacity import check_capacity, sample_of
from restore.arrays.deblurring import deblur_many
from restore.arrays.given import check
from restore.arrays.result import Result
from restore.errors import UnsuitedError, UsageError
from restore.files.atomic import publishing
from restore.files.formats.microscopes import zarr
from restore.files.formats.microscopes.zarr_copy import copy_without_pixels, fill_levels, record_history
from restore.files.images import reading
from restore.files.picture import Picture
from restore.jobs.arranging import is_empty
from restore.jobs.journal import Journal, fingerprint
from restore.jobs.plan import Task
from restore.jobs.records import Record
from restore.jobs.report.entries import add_entry
from restore.jobs.report.previews import kernel_preview, previews
from restore.jobs.stages import Settings, explain, history, record_of, save_kernel, summed_up
from restore.options import Options, Stated
from restore.support.depth import cast, full_scale

Box = tuple[slice, ...]
Runner = Callable[[Iterable[Callable[[], Result]]], Iterator[Result]]
"""It gives the outcome of each call, in their order."""
_LARGEST_BLOCK = 32e6
"""The most values that are read at once."""
_LEAST_OVERLAP = 8
"""In pixels, beyond half of the kernel."""


@dataclass(frozen=True)
class Block:
    """What is read of an image, and the part of that whose result is kept."""

    image: zarr.Pyramid
    read: Box
    kept: Box


def one_by_one(calls: Iterable[Callable[[], Result]]) -> Iterator[Result]:
    return (call() for call in calls)


def _sides(sizes: dict[str, int], budget: float, axes: str) -> dict[str, int]:
    """Of a block with every channel. Time is shortened first, and then the longest of the `axes`."""
    sides = dict(sizes)
    if "T" in sizes:
        sides["T"] = max(min(int(budget * sizes["T"] / math.prod(sizes.values())), sizes["T"]), 1)
    while math.prod(sides.values()) > budget:
        if sides[longest := max((axis for axis in axes if axis in sides), key=sides.__getitem__)] == 1:
            break
        sides[longest] = sides[longest] * 7 // 8
    return sides


def _spans(length: int, side: int, overlap: int) -> list[tuple[slice, slice]]:
    if side >= length:
        return [(slice(0, length),) * 2]
    overlap = min(overlap, side // 4)
    edges = np.linspace(0, length, math.ceil(length / (side - 2 * overlap)) + 1).astype(int).tolist()
    return [
        (slice(max(start - overlap, 0), min(stop + overlap, length)), slice(start, stop))
        for start, stop in zip(edges, edges[1:], strict=False)
    ]


def _options(image: zarr.Pyramid, options: Options) -> Options:
    spacing = tuple(image.spacing[axis] for axis in "ZYX" if axis in image.spacing)
    is_known = image.spacing.keys() >= {"Y", "X"}
    stated = options.spacing or (spacing if is_known else None)
    axes = options.axes or "".join(image.sizes)
    return replace(options, axes=axes, spacing=stated, stated=Stated(is_measurement=True))


def _blocks(store: Path, image: zarr.Pyramid, options: Options, budget: float) -> tuple[list[Block], bool]:
    """Those of an image, and whether it is solved as amounts of light."""
    sizes, options = image.sizes, resolve(_options(image, replace(options, device="cpu")))
    sides = _sides(sizes, budget, "ZYX")
    is_cut = any(sides[axis] < length for axis, length in sizes.items() if axis != "T")
    if is_cut and not (options.mask is None and options.variance is None and not options.is_calibrated):
        raise UnsuitedError(
            "it is solved in blocks, which take no mask or variance, dark or flat: leave them out"
        )
    given = check(_read(store, image, tuple(map(slice, sides.values()))), options)
    if "T" in sizes and not given.is_in_light:  # Only then do its frames share anything.
        sides["T"] = 1
    if "Z" in sizes and len(given.source.frame) == 2:  # Planes that are solved apart stay whole if they can.
        sides = _sides(
            _sides(sizes | {"T": sides["T"]} if "T" in sizes else sizes, budget, "Z"), budget, "YX"
        )
    is_plane_cut = any(sides[axis] < sizes[axis] for axis in "YX")
    if is_plane_cut and (not given.known or any(each.grid for each in given.known)):
        raise UnsuitedError("its planes are solved in blocks, which must share one blur: give the PSF")
    axes = "ZYX"[-len(given.source.frame) :]
    lengths = np.max([each.kernel.shape[-len(axes) :] for each in given.known] or [(0,) * len(axes)], 0)
    overlaps = {axis: int(length) // 2 + _LEAST_OVERLAP for axis, length in zip(axes, lengths, strict=True)}
    spans = (_spans(length, sides[axis], overlaps.get(axis, 0)) for axis, length in sizes.items())
    return [Block(image, *zip(*each, strict=True)) for each in product(*spans)], given.is_in_light


def _read(store: Path, image: zarr.Pyramid, box: Box) -> np.ndarray:
    """A block of nothing but NaN is no error among others, and is left as it is."""
    with reading(store):
        values = zarr.level(store, image.levels[0])[box]
    return np.ma.MaskedArray(values, True) if is_empty(values) else values


def solve_block(store: Path, block: Block, options: Options) -> Result:
    """Its `image` is the part that is kept."""
    (result,) = deblur_many([_read(store, block.image, block.read)], resolve(_options(block.image, options)))
    pairs = zip(block.read, block.kept, strict=True)
    inner = tuple(slice(kept.start - read.start, kept.stop - read.start) for read, kept in pairs)
    image, errors = (
        None if each is None else np.asarray(each)[inner] for each in (result.image, result.errors)
    )
    return replace(result, image=image, errors=errors, samples=(), residual=None, draws=None)


def _check_dtype(store: Path, blocks: list[Block], options: Options) -> None:
    """On a sample of every block, with its extremes, so that none is refused after hours of work."""
    sampled = [sample_of(np.asarray(_read(store, each.image, each.kept)).ravel()) for each in blocks]
    # An empty block cannot be filled.
    gaps = [own for values, own in sampled if not (options.fill and len(values))]
    check_capacity(
        np.concatenate([values for values, _ in sampled]), np.concatenate([[], *gaps]), str(options.dtype)
    )


def _reported(store: Path, block: Block, result: Result, record: Record, settings: Settings) -> Record:
    """With an entry for the plane of this block that has the most contrast. A failure is only a warning."""
    if settings.report is None:
        return record
    try:
        axes = [list(block.image.sizes).index(axis) for axis in "YX"]
        stacks = (
            np.moveaxis(np.asarray(each), axes, (-2, -1))
            for each in (_read(store, block.image, block.kept), result.image)
        )
        before, after = (each.reshape(-1, *each.shape[-2:]) for each in stacks)
        plane = int(np.nan_to_num(before).std((1, 2)).argmax())
        pictures = previews(Picture(before[plane]), Picture(after[plane]), None) | {
            "kernel": kernel_preview(result.kernel)
        }
        add_entry(settings.report, record, plane, pictures, {"scale": 1}, b"", settings.flags)
    except Exception as error:
        return replace(record, warnings=(*record.warnings, f"the report cannot show it: {explain(error)}"))
    return record


def _restore(task: Task, settings: Settings, run: Runner, progress: Callable[[float], None]) -> Record:
    options, start, store = settings.options, time.perf_counter(), task.input.absolute()
    if options.solving.resamples or task.reference:
        raise UnsuitedError(
            "OME-Zarr into OME-Zarr takes no scale, mosaic or reference: name the output .tif"
        )
    with reading(task.input):
        images = zarr.pyramids(store)
    budget, asked = min(settings.max_megapixels * 1e6, _LARGEST_BLOCK), options.dtype
    budget /= 1 + (options.draws or 0) / 4
    # A block may be dark or empty, so the type is judged on the whole store.
    solving = replace(options, dtype=asked and "float64")
    plans = [_blocks(store, image, solving, budget) for image in images]
    blocks = [block for some, _ in plans for block in some]
    if asked:
        _check_dtype(store, blocks, options)
    published = partial(publishing, overwrite=settings.overwrite, sources=[store], resumes=True)
    with published(task.output) as draft, published(task.errors) if task.errors else nullcontext() as bars:
        journal = Journal(draft, fingerprint(store, options, budget))
        # The first block is solved on every run, for its type, its kernel and its picture.
        left = blocks[max(len(journal.records), 1) :]
        outcomes = run(partial(solve_block, store, block, solving) for block in (blocks[0], *left))

        def write(block: Block, result: Result) -> None:
            level = zarr.level(draft, block.image.levels[0], "r+")
            values, note = cast(result.image, level.dtype), ""
            if level.dtype.kind in "iu" and asked and result.image.max() > full_scale(level.dtype) + 0.5:
                note = f"peaks past the range of {asked} were clipped: choose float32 to keep them"
            level[block.kept] = values
            if bars:
                zarr.level(bars, block.image.levels[0], "r+")[block.kept] = result.errors
            journal.add(
                record_of(task, replace(result, note="; ".join(filter(None, [result.note, note]))), options)
            )

        first = next(outcomes)
        if not journal.records:
            # A later block's peaks may outgrow an integer type.
            is_measured = len(blocks) > 1 and any(is_in_light for _, is_in_light in plans)
            own = (
                np.result_type(first.image, "f4") if is_measured else first.image.dtype if not left else None
            )
            copy_without_pixels(store, draft, np.dtype(asked) if asked else own)
            if bars:
                Journal(bars, "").close()  # That empties it.
                copy_without_pixels(store, bars, np.dtype("f4"))
            write(blocks[0], first)
        progress(len(journal.records) / len(blocks))
        for block, result in zip(left, outcomes, strict=True):
            write(block, result)
            progress(len(journal.records) / len(blocks))
        for image, own_draft in product(images, filter(None, [draft, bars])):
            fill_levels(own_draft, image)
        record_history(draft, history(first, options))
        if task.kernel is not None:
            save_kernel(task, first, settings)
        planes = sum(math.prod(n for axis, n in each.sizes.items() if axis not in "YX") for each in images)
        record = summed_up(journal.records, time.perf_counter() - start, planes)
        record = _reported(
            store, blocks[0], first, replace(record, input=task.input, output=task.output), settings
        )
        journal.close()
    return record


def restore_store(task: Task, settings: Settings, run: Runner, progress: Callable[[float], None]) -> Record:
    """A fault is the store's own failure, unless it is wrong usage that would stop every file of the job."""
    try:
        return _restore(task, settings, run, progress)
    except UsageError as error:
        if settings.is_single or not isinstance(error, UnsuitedError):
            raise
        return task.failure(error)
    except Exception as error:
        return task.failure(explain(error))
