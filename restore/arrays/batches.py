"""Solve many pictures, whole or in tiles, in batches that fit the device."""

import gc
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from restore.arrays.devices import despite_onednn, is_out_of_memory
from restore.arrays.tally import Tally
from restore.arrays.threads import on_threads
from restore.arrays.tiles import DEEPEST, Tile, cut, wrapped
from restore.errors import RestoreError
from restore.imaging import pipeline
from restore.imaging.camera.light import Light
from restore.imaging.priors.catalogue import prior_for
from restore.imaging.priors.unrolled.prior import Unrolled
from restore.imaging.recording import Job
from restore.imaging.solve.picture_model import blur_on_canvas, kind_of
from restore.imaging.solve.reconstruction import Reconstruction, Watcher
from restore.options import SMALLEST_TILE, Options, Solving
from restore.psf.grid import KernelGrid
from restore.psf.mosaic import shifted_pattern
from restore.solvers import History, Solution, State
from restore.solvers.catalogue import as_method, is_built_in

_CPU_TILE = 1024
"""The side, in pixels, of the largest picture that a CPU solves whole."""
_LEAST_CPU_TILE = 888
"""Where a picture is cut anyway, tiles of this side spare more page faults than their overlap costs."""
_CPU_BATCH = 2**18
"""The values in a batch. A CPU is fastest while that stays in its cache."""
DEVICE_TILE = 2048
"""The side of a tile on an accelerator."""
_DEVICE_BATCH = 2**23
"""The values in a batch on an accelerator, which wants much work at once."""
_LARGEST_WHOLE = 3072
"""The side to which a large kernel may raise a whole picture's. That makes a canvas of 17 megapixels."""
_LARGEST_TILE = 1536
"""The same for a tile, which has its overlap too."""
_THREADS = 4
"""A CPU solves up to so many batches at a time, each on a worker thread."""
_THREAD_VALUES = 5 * 2**19
"""It solves one at a time if any has more values than this."""
_VOXELS = 5 * 2**20
"""What a tile of a volume answers for. Its overlap and margin make that a canvas of 2 to 4 times as many."""
_HALF = 6e4
"""About the most that half precision holds."""


class DeviceFullError(RestoreError):
    """Not even the smallest tile fits."""


Piece = tuple[Job, Tile]


def _read(tile: Tile, device: torch.device, dtype: torch.dtype | None, image: Tensor) -> Tensor:
    return tile.read(image).to(device, dtype if image.is_floating_point() else None)


def _pixels(batch: list[Piece]) -> int:
    return len(batch) * batch[0][1].size


def _choices(job: Job, tile: Tile) -> Solving:
    if tile.is_whole:
        return job.choices
    mosaic = job.choices.mosaic and shifted_pattern(job.choices.mosaic, *(span.start for span in tile.spans))
    return replace(job.choices, boundary="unknown", mosaic=mosaic)


def workers_for(options: Options, device: torch.device) -> int:
    """How many threads may each solve on their own. A user's own prior or method may not bear several."""
    is_ours = isinstance(options.prior, str | Unrolled) and is_built_in(as_method(options.method))
    return min(_THREADS, torch.get_num_threads()) if is_ours and device.type == "cpu" else 1


class Batcher:
    """Runs jobs on `device`. Out of memory, it drops its threads, then halves the batch and the tile."""

    def __init__(
        self, options: Options, device: torch.device, progress: Callable[[float], object] | None
    ) -> None:
        self.options, self.device, self.tally = options, device, Tally(progress)
        side, self.values = (_CPU_TILE, _CPU_BATCH) if device.type == "cpu" else (DEVICE_TILE, _DEVICE_BATCH)
        self.side, self.fixed_side = options.tile or side, options.tile is not None
        self.threads = workers_for(options, device)

    def run(self, jobs: Sequence[Job]) -> None:
        jobs = [job for job in jobs if job.restored is None]
        while jobs:
            pieces = [(job, tile) for job in jobs for tile in self._cut(job)]
            self.tally.expect(sum(tile.size for _, tile in pieces))
            if left := self._run_until_full(pieces):
                gc.collect()  # The failed work has left its arrays in cycles.
            jobs = list({id(job): job.afresh() for job, _ in left}.values())

    def _cut(self, job: Job) -> list[Tile]:
        size, side, scale = tuple(job.pixels.shape[1:]), self.side, job.choices.scale
        if len(size) == 3 and not self.fixed_side:
            side = math.isqrt(_VOXELS // min(size[0], DEEPEST))
        elif not self.fixed_side:
            # A tile much smaller than this would be mostly overlap.
            ample = 8 * max(job.reach)
            is_whole = size[0] * size[1] * scale**2 <= min(ample, _LARGEST_WHOLE) ** 2
            if self.device.type == "cpu" and size[0] * size[1] * scale**2 > side**2:
                side = min(side, max(2 * ample, _LEAST_CPU_TILE))
            side = max(side, ample if is_whole else min(ample, _LARGEST_TILE))
        seen = getattr(job.choices.prior, "reach", 0)  # A large denoiser looks further than a kernel.
        reach = tuple(-(-max(length, seen) // scale) for length in job.reach)
        tiles = cut(size, reach, side // scale, is_periodic := self.options.boundary == "periodic")
        # The interpolation that an enlargement starts from would see an edge where the scene wraps.
        return [wrapped(size, reach)] if is_periodic and scale > 1 and tiles[0].is_whole else tiles

    def _blur_key(self, job: Job, tile: Tile) -> object:
        """Kernels that lead to one canvas can share a batch, and each picture gets what it would alone."""
        if isinstance(job.blur, KernelGrid):
            return object()  # Each piece has its own part of a grid.
        if isinstance(job.observation, Light):  # Its weights are made for one kernel.
            return job.reach, job.blur.tobytes()
        layout, like = prior_for(job.choices.prior).layout, torch.empty(0, device="cpu")
        return blur_on_canvas(job.blur, tile.shape, _choices(job, tile), layout, like).canvas

    def _batches(self, pieces: list[Piece]) -> Iterator[list[Piece]]:
        alike: dict[object, list[Piece]] = defaultdict(list)
        for job, tile in pieces:
            choices = _choices(job, tile)
            form = (
                len(job.pixels),
                job.precision,
                tile.shape,
                tile.is_whole,
                choices.mosaic,
                choices.is_smoothed,
            )
            alike[self._blur_key(job, tile), form, kind_of(job.observation)].append((job, tile))
        # Smaller pieces then fit into the memory that larger ones have freed.
        for group in sorted(alike.values(), key=lambda group: -group[0][1].size):
            job, tile = group[0]
            count = max(1, self.values // (len(job.pixels) * tile.size * job.choices.scale**2))
            yield from (group[index : index + count] for index in range(0, len(group), count))

    def _threads(self, batches: list[list[Piece]]) -> int:
        """How many batches to solve at a time."""
        largest = max(len(batch[0][0].pixels) * _pixels(batch) for batch in batches)
        return 1 if largest > _THREAD_VALUES else min(self.threads, len(batches))

    def _run_until_full(self, pieces: list[Piece]) -> list[Piece]:
        """Solve the pieces, and return those that are left if memory runs out."""
        threads = self._threads(batches := list(self._batches(pieces)))
        works = (partial(despite_onednn, partial(self._solved, batch)) for batch in batches)
        solved = on_threads(works, threads, self.tally.report) if threads > 1 else (work() for work in works)
        with closing(solved):
            for index, batch in enumerate(batches):
                try:
                    self._keep(batch, *next(solved))
                except Exception as error:
                    if not is_out_of_memory(error):
                        raise
                    self.threads = 1
                    if threads == 1:
                        self._shrink(batch, error)
                    return [piece for rest in batches[index:] for piece in rest]
        return []

    def _shrink(self, batch: list[Piece], error: Exception) -> None:
        job, tile = batch[0]
        self.values = len(job.pixels) * _pixels(batch) // 2
        if len(batch) == 1:
            answered = math.prod(span.last - span.first for span in tile.spans[-2:])
            self.side, self.fixed_side = int(answered**0.5 / 1.5), True
            if self.side < SMALLEST_TILE:
                # Some of the signs can have other causes.
                said = " ".join(str(error).split())[:100] or type(error).__name__
                raise DeviceFullError(
                    f"{self.device} is out of memory even for a small tile ({said}): "
                    "free some, or use another"
                ) from error

    def _watcher(self, task: Reconstruction, report: Callable[[float], None]) -> Watcher | None:
        count = self.options.iterations
        if self.tally.progress is None:
            return None

        def watch(state: State, _: object) -> None:
            report(state.k / count if count else max(state.k / task.task.limit, state.k / (state.k + 4)))

        return watch

    def _solved(self, batch: list[Piece]) -> tuple[Solution, dict[str, Tensor]]:
        """The run, and the maps that the jobs keep, under their names."""
        first, window = batch[0]
        report = partial(self.tally.advance, id(batch), _pixels(batch))
        # Apple's GPUs have no float64.
        dtype = torch.float32 if self.device.type == "mps" else None
        parts = [job.observation.part(partial(_read, tile, self.device, dtype)) for job, tile in batch]
        choices, precision, count = _choices(first, window), dtype or first.precision, self.options.iterations
        blur: Any = first.blur
        if isinstance(blur, KernelGrid):
            window = window.enlarged(choices.scale)
            blur = blur.part(window.spans[0].start, window.spans[1].start, window.shape)
        elif not all(np.array_equal(job.blur, blur) for job, _ in batch):  # type: ignore[arg-type]
            blur = [job.blur for job, _ in batch]
        task = pipeline.reconstruct(parts, blur, choices, precision)
        pictures, solution, predictions = task.solve(count, self._watcher(task, report))
        residuals = torch.stack([one.residual(own) for one, own in zip(parts, predictions, strict=True)])
        maps = {"restored": pictures, "residual": residuals.clamp_(-_HALF, _HALF).half()}
        return solution, maps | ({"predicted": predictions} if self.options.draws else {})

    def _keep(self, batch: list[Piece], solution: Solution, maps: dict[str, Tensor]) -> None:
        history = solution.history
        for index, (job, tile) in enumerate(batch):
            for name, values in maps.items():
                part = values[index].to(job.pixels.device)
                own = tile.enlarged(part.shape[-1] // tile.shape[-1])
                setattr(job, name, part if tile.is_whole else own.added(part, getattr(job, name)))
            if (count := solution.sample_iterations[index]) > job.iterations:
                job.iterations, job.status = count, solution.sample_status[index]
                residual = history.residual[:count, index : index + 1]
                job.history = History(residual, history.evaluations[:count], history.seconds[:count])
        self.tally.finish(id(batch), _pixels(batch))
