"""Deblur and blur pictures that are in memory."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from restore.errors import UsageError
from restore.imaging import kernels
from restore.imaging.blind.estimate import Estimate
from restore.imaging.convolution import blur_image
from restore.imaging.diagnosis import Tones, diagnose
from restore.imaging.shapes import Kernel
from restore.jobs.batches import Batcher, Job
from restore.jobs.containers import Unpacked, unpack
from restore.jobs.devices import choose_device
from restore.jobs.result import UNCHANGED, Result
from restore.options import BOUNDARIES, Options, Shape, check_choice, check_number, parse_blur

Progress = Callable[[float], object]


def known_blur(blur: Any) -> Estimate | None:
    """The kernel that a specification, a file or an array stands for; None for `auto`."""
    source = parse_blur(blur) if isinstance(blur, str | PathLike) else blur
    if source is None:
        return None
    if isinstance(source, Shape):
        return Estimate(kernels.from_shape(source), str(source))
    if isinstance(source, Path):
        from restore.files.kernels import read_kernel

        source = read_kernel(source)
    kernel = kernels.normalise(source)
    return Estimate(kernel, "kernel {}x{}".format(*kernel.shape))


def resolve(options: Options) -> Options:
    """Read a kernel file once, and refuse a bad kernel or a missing device before any picture is touched."""
    choose_device(options.device)
    known = known_blur(options.blur)
    is_file = isinstance(options.blur, str | PathLike) and isinstance(parse_blur(options.blur), Path)
    return replace(options, blur=known.kernel) if known and is_file else options


def _examine(
    pixels: Tensor, source: Unpacked, known: Estimate | None, options: Options
) -> tuple[Job, Estimate]:
    """The job for one (C, H, W) picture, already finished if there is nothing to undo."""
    tones = Tones.of(pixels)
    noise = None if options.noise is None else options.noise * source.white
    if tones.contrast == 0:
        estimate = replace(known or Estimate.none(""), note="the picture is flat")
    elif known:
        estimate = known
    else:
        # A known blur need not wait for the search's modules to load.
        from restore.imaging.blind.choice import estimate_blur

        estimate = estimate_blur(pixels, tones)
    job = Job(pixels, estimate.kernel, diagnose(pixels, tones, estimate.kernel, noise), source.precision)
    # With one pixel for a kernel, only a user who names the noise is asking for anything.
    if tones.contrast == 0 or (estimate.kernel.size == 1 and not (known and noise)):
        job.restored = pixels.clone()
        estimate = replace(estimate, note=estimate.note or "the kernel is a single pixel")
    return job, estimate


def _result(job: Job, estimate: Estimate, white: float, image: Any) -> Result:
    kernel: Kernel | Tensor = job.kernel
    if isinstance(image, Tensor):
        kernel = torch.tensor(kernel, dtype=job.precision, device=image.device)
    status = job.status if job.iterations else UNCHANGED
    noise = job.diagnosis.noise / white
    return Result(
        image,
        kernel,
        noise,
        job.iterations,
        status,
        job.history,
        estimate.name,
        estimate.doubtful,
        estimate.note,
    )


def _gather(examined: list[tuple[Job, Estimate]], source: Unpacked) -> Result:
    pictures = [job.restored for job, _ in examined if job.restored is not None]
    if len(pictures) == 1:
        return _result(*examined[0], source.white, source.repack(pictures[0][None]))
    batch = source.repack(torch.stack(pictures))
    samples = tuple(_result(*pair, source.white, image) for pair, image in zip(examined, batch, strict=True))
    slowest = max(samples, key=lambda sample: sample.iterations)
    differ = any(not torch.equal(sample.kernel, slowest.kernel) for sample in samples)
    return replace(
        slowest,
        image=batch,
        kernel=kernels.stack([sample.kernel for sample in samples]) if differ else slowest.kernel,
        blur="estimated for each picture" if differ else slowest.blur,
        noise=sum(sample.noise for sample in samples) / len(samples),
        doubtful=any(sample.doubtful for sample in samples),
        note="; ".join(dict.fromkeys(sample.note for sample in samples if sample.note)),
        samples=samples,
    )


@contextmanager
def _plain_arithmetic() -> Iterator[None]:
    """Suspend a caller's autograd and autocast."""
    with torch.no_grad(), torch.autocast("cpu", enabled=False), torch.autocast("cuda", enabled=False):
        yield


@_plain_arithmetic()
def deblur_many(images: Sequence[Any], options: Options, progress: Progress | None = None) -> list[Result]:
    """Deblur pictures of any sizes, batching those that are alike. Each gets what it would get alone."""
    sources = [unpack(image) for image in images]
    device = choose_device(options.device, sources[0].pixels.device if sources else None)
    known = known_blur(options.blur)
    examined = [[_examine(pixels, source, known, options) for pixels in source.pixels] for source in sources]
    Batcher(options, device, progress).run(
        [job for pairs in examined for job, _ in pairs if job.restored is None]
    )
    if progress:
        progress(1.0)
    return [_gather(pairs, source) for pairs, source in zip(examined, sources, strict=True)]


def deblur(
    image: Any,
    blur: Any = "auto",
    *,
    method: Any = "oaurn1",
    prior: str | Callable[..., Any] | None = None,
    preset: str = "tuned",
    noise: float | None = None,
    weight: float | None = None,
    iterations: int | None = None,
    boundary: str = "unknown",
    device: Any = "auto",
    tile: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Turn a blurred, noisy picture into a sharp one.

    image: an array (H, W) or (H, W, C), a tensor (H, W), (C, H, W) or (B, C, H, W), or a PIL image. Floats
        may have any range and are not clipped. It is left untouched.
    blur: "auto" to estimate it, "motion:LENGTH,ANGLE", "gaussian:SIGMA[,SIZE]", "disk:RADIUS", a kernel file,
        or a 2-D array.
    method: a name from `restore.METHODS`, or a method object.
    prior: "learned" (the default), "tv", "wavelet", "l1", a denoiser of (B, C, H, W) tensors, or a network
        from `restore.load_network`.
    preset: "paper" takes the method's printed parameters, and makes "l1" the default prior.
    noise: its standard deviation, estimated if not given; a share of the full range for integers.
    weight: the prior's, for a picture scaled to a contrast of 1. By default it follows the noise.
    iterations: run exactly this many. By default the run stops by itself.
    boundary: "unknown" for a photograph, "periodic" for a blur that wraps around.
    device: where to solve. "auto" is the tensor's own accelerator, else CUDA if there is one, else the CPU.
    tile: pictures of more than `tile`² pixels are solved in overlapping tiles of about that size.
    progress: called with the share of the work that is done.

    >>> import restore, skimage.data
    >>> blurred = restore.blur(skimage.data.camera()[:96, 200:296], "motion:9,30", noise=0.01, seed=0)
    >>> result = restore.deblur(blurred, "motion:9,30")
    >>> result.image.shape, result.image.dtype.name, round(result.noise, 2)
    ((96, 96), 'uint8', 0.01)
    """
    options = Options(blur, method, prior, preset, noise, weight, iterations, boundary, device, tile)
    return deblur_many([image], options, progress)[0]


def needed_kernel(blur: Any) -> Kernel:
    """The kernel of a blur that is to be applied, where `auto` makes no sense."""
    known = known_blur(blur)
    if known is None:
        raise UsageError("there is no blur to apply: name one, such as motion:15,30, or give a kernel")
    return known.kernel


def blur(
    image: Any, blur: Any, *, noise: float = 0.0, seed: int | None = None, boundary: str = "unknown"
) -> Any:
    """Blur a picture and add Gaussian noise; the result has the same type and size.

    The arguments are those of `deblur`. Where the border is "unknown" the picture is mirrored across it.
    Without a `seed` the noise comes from torch's global generator.

    >>> import numpy as np, restore
    >>> restore.blur(np.array([[0, 0, 90, 0, 0]], np.uint8), "motion:3,0").tolist()
    [[0, 30, 30, 30, 0]]
    """
    check_choice("boundary", boundary, BOUNDARIES)
    check_number("noise", noise, 0)
    check_number("seed", seed, 0, whole=True)
    kernel, source = needed_kernel(blur), unpack(image)
    blurred = blur_image(source.pixels, kernel, boundary)
    if noise:
        generator = None if seed is None else torch.Generator().manual_seed(int(seed) % 2**64)
        blurred = blurred + noise * source.white * torch.randn(blurred.shape, generator=generator).to(blurred)
    return source.repack(blurred)
