"""Restore an OME-Zarr into another, block by block, so that it need not fit the memory."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from restore.api import resolve
from restore.arrays.deblurring import deblur_many
from restore.arrays.given import check
from restore.arrays.result import Result
from restore.errors import UnsuitedError, UsageError
from restore.files.atomic import publishing
from restore.files.formats.microscopes import zarr
from restore.files.images import reading
from restore.files.kernels import write_kernel
from restore.jobs.plan import Task
from restore.jobs.records import Record
from restore.jobs.stages import Settings, explain, summed_up
from restore.options import Options

Box = tuple[slice, ...]
Runner = Callable[[Iterable[Callable[[], Result]]], Iterator[Result]]
"""It gives the outcome of each call, in their order."""
_LARGEST_BLOCK = 32e6
_LEAST_OVERLAP = 8


@dataclass(frozen=True)
class Block:
    """What is read of an image, and the part of that whose result is kept."""

    image: zarr.Pyramid
    read: Box
    kept: Box


def one_by_one(calls: Iterable[Callable[[], Result]]) -> Iterator[Result]:
    return (call() for call in calls)


def _sides(sizes: dict[str, int], budget: float, axes: str) -> dict[str, int]:
    """Of a block with one time point and every channel. The longest of the `axes` is shortened first."""
    sides = sizes | ({"T": 1} if "T" in sizes else {})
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
    return replace(options, axes=options.axes or "".join(image.sizes), spacing=stated)


def _blocks(store: Path, image: zarr.Pyramid, options: Options, budget: float) -> tuple[list[Block], bool]:
    """Those of an image, and whether it is solved as amounts of light."""
    sizes, options = image.sizes, resolve(_options(image, replace(options, device="cpu")))
    sides = _sides(sizes, budget, "ZYX")
    is_cut = any(sides[axis] < length for axis, length in sizes.items() if axis != "T")
    if is_cut and not (options.mask is None and options.variance is None):
        raise UnsuitedError("it is solved in blocks, which take no mask or variance: leave them out")
    given = check(zarr.level(store, image.levels[0])[tuple(map(slice, sides.values()))], options)
    if "Z" in sizes and len(given.source.frame) == 2:  # Planes that are solved apart stay whole if they can.
        sides = _sides(_sides(sizes, budget, "Z"), budget, "YX")
    is_plane_cut = any(sides[axis] < sizes[axis] for axis in "YX")
    if is_plane_cut and (not given.known or any(each.grid for each in given.known)):
        raise UnsuitedError("its planes are solved in blocks, which must share one blur: give the PSF")
    axes = "ZYX"[-len(given.source.frame) :]
    lengths = np.max([each.kernel.shape[-len(axes) :] for each in given.known] or [(0,) * len(axes)], 0)
    overlaps = {axis: int(length) // 2 + _LEAST_OVERLAP for axis, length in zip(axes, lengths, strict=True)}
    spans = (_spans(length, sides[axis], overlaps.get(axis, 0)) for axis, length in sizes.items())
    return [Block(image, *zip(*each, strict=True)) for each in product(*spans)], given.is_linear


def solve_block(store: Path, block: Block, options: Options) -> Result:
    """Its `image` is the part that is kept."""
    with reading(store):
        values = zarr.level(store, block.image.levels[0])[block.read]
    (result,) = deblur_many([values], resolve(_options(block.image, options)))
    pairs = zip(block.read, block.kept, strict=True)
    inner = tuple(slice(kept.start - read.start, kept.stop - read.start) for read, kept in pairs)
    return replace(result, image=result.image[inner], samples=())


def _restore(task: Task, settings: Settings, run: Runner, progress: Callable[[float], None]) -> Record:
    options, start, store = settings.options, time.perf_counter(), task.input.absolute()
    if options.solving.resamples or task.reference:
        raise UnsuitedError(
            "OME-Zarr into OME-Zarr takes no scale, mosaic or reference: name the output .tif"
        )
    with reading(task.input):
        images = zarr.pyramids(store)
    budget = min(settings.max_megapixels * 1e6, _LARGEST_BLOCK)
    plans = [_blocks(store, image, options, budget) for image in images]
    blocks = [block for some, _ in plans for block in some]
    outcomes = run(partial(solve_block, store, block, options) for block in blocks)
    results: list[Result] = []
    with publishing(task.output, overwrite=settings.overwrite) as draft:
        for block, result in zip(blocks, outcomes, strict=True):
            if not results:
                dtype: Any = result.image.dtype if len(blocks) == 1 or options.dtype else None
                # A later block's peaks may outgrow an integer type.
                is_measured = dtype is None and any(is_linear for _, is_linear in plans)
                zarr.copy_without_pixels(
                    store, draft, np.result_type(result.image, "f4") if is_measured else dtype
                )
            zarr.level(draft, block.image.levels[0], "r+")[block.kept] = result.image
            results.append(replace(result, image=None))
            progress(len(results) / len(blocks))
        for image in images:
            zarr.fill_levels(draft, image)
        if task.kernel is not None:
            write_kernel(task.kernel, results[0].grid or results[0].kernel, overwrite=settings.overwrite)
    planes = sum(math.prod(n for axis, n in image.sizes.items() if axis not in "YX") for image in images)
    return summed_up(task, results, options, time.perf_counter() - start, planes)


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
