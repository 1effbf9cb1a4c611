"""Take pictures that are in memory through `imaging.pipeline`, under options that name no file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import torch
from torch import Tensor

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
from restore.arrays.gathering import gather
from restore.arrays.given import Given, check
from restore.arrays.result import Result
from restore.arrays.threads import within_quota
from restore.imaging import pipeline
from restore.imaging.recording import Examined
from restore.options import Options

T = TypeVar("T")
Progress = Callable[[float], object]


@dataclass(frozen=True)
class Prepared:
    """An image whose blur and camera are known, and that only waits to be solved. It serves once."""

    given: Given
    examined: list[Examined]


def _with_room(work: Callable[[torch.device], T], device: torch.device) -> T:
    """If the device has no room for the work, the CPU does it."""
    try:
        return despite_onednn(partial(work, device))
    except RuntimeError as error:
        if device == CPU or not is_out_of_memory(error):
            raise
    return _with_room(work, CPU)


def estimated(given: Given, device: torch.device) -> Prepared:
    recordings, found = given.recordings(), dict[int, Examined]()
    for series in given.series():
        estimate = partial(pipeline.estimate_series, [recordings[at] for at in series])
        found |= zip(series, _with_room(estimate, device), strict=True)
    return Prepared(given, [found[at] for at in range(len(found))])


@torch.no_grad()
@plain_torch()
def prepare(image: Any, options: Options) -> Prepared:
    """The first half of `deblur_many`, which may run on another thread while a GPU solves."""
    return estimated(check(image, options), choose_device(options.device))


@torch.no_grad()
@plain_torch()
@within_quota()
def deblur_many(images: Sequence[Any], options: Options, progress: Progress | None = None) -> list[Result]:
    """Deblur pictures of any sizes, batching those that are alike. Each gets what it would get alone."""
    checked = [image if isinstance(image, Prepared) else check(image, options) for image in images]
    home = next((image.device for image in images if isinstance(image, Tensor)), None)
    is_open = options.device == "auto"
    device, note = automatic_device(home) if is_open else (choose_device(options.device), "")
    with few_plans(device):
        prepared = [each if isinstance(each, Prepared) else estimated(each, device) for each in checked]
        jobs = [job for each in prepared for one in each.examined for job in one.jobs if job.restored is None]
        try:
            Batcher(options, device, progress).run(jobs)
        except DeviceFullError:
            if device == CPU or not is_open:
                raise
            note = passed_over("it ran out of memory")
            Batcher(options, device := CPU, progress).run([job.afresh() for job in jobs])
        assess = partial(pipeline.assess, solve=Batcher(options, device, None).run)
        answers = [[_with_room(partial(assess, one), device) for one in each.examined] for each in prepared]
    if progress:
        progress(1.0)
    givens = [replace(each.given, note="; ".join(filter(None, [each.given.note, note]))) for each in prepared]
    return [gather(*pair) for pair in zip(answers, givens, strict=True)]
