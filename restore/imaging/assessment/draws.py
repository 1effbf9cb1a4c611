"""Error bars by a parametric bootstrap: the data that a result predicts, recorded again and again."""

import zlib
from dataclasses import replace

import torch
from torch import Tensor

from restore.imaging.recording import Examined, Job


def _generator(values: Tensor) -> torch.Generator:
    """The same data get the same draws, and other data get independent ones."""
    some = values.flatten()[:: values.numel() // 4096 | 1].contiguous()
    return torch.Generator().manual_seed(zlib.crc32(some.numpy().tobytes()))


def _redrawn(job: Job, count: int) -> list[Job]:
    if job.predicted is None:  # It is flat, and has no noise.
        return [job] * count
    seen, generator = job.observation, _generator(job.pixels)
    predicted = job.predicted.where(is_known := ~job.predicted.isnan(), seen.values)
    draws = (seen.drawn(predicted, generator).where(is_known, seen.values) for _ in range(count))
    if seen.ceiling is not None:
        draws = (each.clamp_max(seen.values.max()) for each in draws)
    return [replace(job, observation=replace(seen, values=each)).afresh() for each in draws]


def redrawn(examined: Examined, count: int) -> list[Examined]:
    """So many copies of a solved picture, each with new noise of the same law, and ready to be solved."""
    jobs = [_redrawn(job, count) for job in examined.jobs]
    return [examined.with_jobs([each[index] for each in jobs]) for index in range(count)]


def with_noise(answer: Tensor, noise: float, count: int) -> Tensor:
    """The draws of a picture that was left as it is."""
    shape = count, *answer.shape
    return answer + noise * torch.randn(shape, dtype=answer.dtype, generator=_generator(answer))
