"""Deblur pictures that are in memory, under options that name no file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, cast

import torch
from torch import Tensor

from restore.arrays.assessing import assessed
from restore.arrays.batches import Batcher, DeviceFullError
from restore.arrays.devices import (
    CPU,
    automatic_device,
    choose_device,
    despite_onednn,
    few_plans,
    is_out_of_memory,
    passed_over,
    plain_torch,
)
from restore.arrays.examining import Examined, examine_sample
from restore.arrays.gathering import gather, joined
from restore.arrays.given import Given, check
from restore.arrays.result import Result
from restore.arrays.threads import within_quota
from restore.imaging.blur.estimate import Estimate
from restore.options import Options
from restore.psf.specification import DEFOCUS

Progress = Callable[[float], object]
_ENOUGH = 0.65


def _examine_all(given: Given, device: torch.device) -> list[Examined]:
    """Only the search for a kernel uses the device. If that has no room, the CPU searches."""
    try:
        count = len(given.source.pixels)
        return [despite_onednn(partial(examine_sample, at, given, device)) for at in range(count)]
    except RuntimeError as error:
        if device == CPU or not is_out_of_memory(error):
            raise
    return _examine_all(given, CPU)


def _solved(index: int, given: Given, device: torch.device) -> Examined:
    examined = examine_sample(index, given, device)
    Batcher(given.options, device, None).run([job for job in examined.jobs if job.restored is None])
    return joined(examined, given)


def _finished(examined: Examined, index: int, given: Given, device: torch.device) -> Examined:
    """What the critic keeps of a solved picture. If that is little of a shake, missed focus gets its turn."""

    @cache
    def unblurred() -> Tensor:
        return cast(Tensor, _solved(index, replace(given, known=[Estimate.none("")]), device).restored)

    first, options = assessed(joined(examined, given), given, unblurred), given.options
    is_shake = not given.known and not examined.estimate.name.startswith(DEFOCUS)
    if first.share >= _ENOUGH or not is_shake or options.blur != "auto" or options.region:
        return first
    second = assessed(_solved(index, replace(given, is_no_shake=True), device), given, unblurred)
    is_better = second.estimate.grid and not second.estimate.doubtful and second.share > first.share
    return second if is_better else first


@dataclass(frozen=True)
class Prepared:
    """An image whose blur and sensor are known, and that only waits to be solved. It serves once."""

    given: Given
    examined: list[Examined]


@torch.no_grad()
@plain_torch()
def prepare(image: Any, options: Options) -> Prepared:
    """The first half of `deblur_many`, which may run on another thread while a GPU solves."""
    given = check(image, options)
    return Prepared(given, _examine_all(given, choose_device(options.device)))


@torch.no_grad()
@plain_torch()
@within_quota()
def deblur_many(images: Sequence[Any], options: Options, progress: Progress | None = None) -> list[Result]:
    """Deblur pictures of any sizes, batching those that are alike. Each gets what it would get alone."""
    givens = [image.given if isinstance(image, Prepared) else check(image, options) for image in images]
    home = next((image.device for image in images if isinstance(image, Tensor)), None)
    is_open = options.device == "auto"
    device, note = automatic_device(home) if is_open else (choose_device(options.device), "")
    with few_plans(device):
        examined = [
            image.examined if isinstance(image, Prepared) else _examine_all(given, device)
            for image, given in zip(images, givens, strict=True)
        ]
        jobs = [job for batch in examined for one in batch for job in one.jobs if job.restored is None]
        try:
            Batcher(options, device, progress).run(jobs)
        except DeviceFullError:
            if device == CPU or not is_open:
                raise
            note = passed_over("it ran out of memory")
            Batcher(options, device := CPU, progress).run([job.afresh() for job in jobs])
        examined = [
            [_finished(one, at, given, device) for at, one in enumerate(batch)]
            for batch, given in zip(examined, givens, strict=True)
        ]
    if progress:
        progress(1.0)
    givens = [replace(given, note="; ".join(filter(None, [given.note, note]))) for given in givens]
    return [gather(batch, given) for batch, given in zip(examined, givens, strict=True)]
