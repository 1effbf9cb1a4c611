"""The pipeline's first step: a recording's missing pixels, its blur and its camera. That makes its jobs."""

from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from restore.imaging.blur.choice import estimated
from restore.imaging.blur.estimate import Estimate
from restore.imaging.blur.fields.observing import observe_varying, sharpest
from restore.imaging.blur.given import joined
from restore.imaging.camera.broken.sites import repaired_sites
from restore.imaging.camera.capture import Capture, either, inpainted
from restore.imaging.camera.fill_values import blank_rows, fill_values
from restore.imaging.camera.grain import grain_of, observe_sharp
from restore.imaging.camera.interlacing import deinterlaced
from restore.imaging.camera.light import observe_light
from restore.imaging.camera.observation import Observation, observe, with_mismatch
from restore.imaging.camera.patterns import without_marks
from restore.imaging.camera.resampled import demosaiced, observe_mosaic, with_least_noise
from restore.imaging.magnitudes import scaled_back, unit_of
from restore.imaging.operators import kernels
from restore.imaging.operators.kernels import reduced_kernel
from restore.imaging.operators.sampling import Mosaic
from restore.imaging.operators.shapes import Kernel, bicubic
from restore.imaging.recording import Examined, Job, Recording
from restore.imaging.solve.halving import halved
from restore.options import Options, Sensing
from restore.psf.grid import KernelGrid
from restore.psf.specification import Shape, parse_blur

_UNEVEN = 3.0
"""The usual noise of a raw file is up to so many times that of its calmest colour and tone. Set by hand."""
_CLEAN = 0.012
"""Noise under this share of the contrast is not removed unless the user states it. Set by hand."""
_GRAINY = 0.025
"""From this share, a picture with no blur is said to be noisy. Set by hand."""


def _of_sky(samples: Tensor, pattern: str) -> Tensor:
    """Interpolated as if its stars were white, or the filter's pattern would show in each."""
    mosaic = Mosaic(samples.shape[2:], pattern)
    sites = mosaic.adjoint(torch.ones_like(samples[:1]))[0] > 0
    each = [samples[:, 0, own] for own in sites]
    skies = torch.stack([own.median(1).values for own in each], 1)[..., None, None]
    gains = torch.stack([own.std(1) for own in each], 1)[..., None, None].nan_to_num(0)
    gains = (gains / gains.amax(1, True)).nan_to_num(1).clamp_min(0.1)
    skies, gains = (one.expand(-1, -1, *samples.shape[2:]) for one in (skies, gains))
    return torch.addcmul(skies, demosaiced((samples - mosaic(skies)) / mosaic(gains), pattern), gains)


def with_all_colours(samples: Tensor, options: Options) -> tuple[Tensor, tuple[int, ...]]:
    """Mosaics (B, 1, H, W) interpolated, and the number of broken sites in each, which that would spread."""
    # A picture that was sampled with no lens in between may have true points of one pixel.
    is_bare = isinstance(options.blur, str) and parse_blur(options.blur) in (
        Shape("none", ()),
        Shape("bicubic", ()),
    )
    is_robust = (options.stated.is_raw or options.stated.is_sky or not is_bare) and options.preset != "paper"
    pattern = str(options.mosaic)
    planes, counts = zip(
        *(repaired_sites(each, pattern) if is_robust else (each, 0) for each in samples[:, 0]), strict=True
    )
    return (_of_sky if options.stated.is_sky else demosaiced)(torch.stack(planes)[:, None], pattern), counts


def _channel(index: int, planes: Tensor) -> Tensor:
    return planes if len(planes) == 1 else planes[index, None]


def _in_light(recording: Recording, choices: Sensing, capture: Capture, kernel: Kernel) -> list[Observation]:
    frame = recording.frame if kernel.ndim == 3 else tuple(capture.values.shape[1:])
    spacing = (recording.options.spacing or ())[-len(frame) :]
    spacing = spacing if len(spacing) == len(frame) else ()
    channels = map(capture.channel, range(len(capture.values))) if len(capture.values) > 1 else [capture]
    maps = recording.calibration
    return [
        observe_light(one, frame, kernel, choices, spacing, maps and maps.each(partial(_channel, index)))
        for index, one in enumerate(channels)
    ]


def _repaired_light(capture: Capture, frame: tuple[int, ...], kernel: Kernel, estimate: Estimate) -> Capture:
    """Under a PSF that does not suit the frame, a star's core would pass for broken."""
    depth, trusted = frame[0] if len(frame) == 3 else 1, None if estimate.doubtful else kernel
    parts = [without_marks(capture.channel(index), depth, trusted) for index in range(len(capture.values))]
    if len(parts) == 1:
        return parts[0]
    values = torch.cat([part.values for part in parts])
    none = torch.zeros_like(values[:1], dtype=torch.bool)
    broken = torch.cat([none if part.broken is None else part.broken for part in parts])
    return Capture(
        values, capture.missing, broken if broken.any() else None, any(each.had_stripes for each in parts)
    )


def observed(capture: Capture, estimate: Estimate, recording: Recording) -> tuple[Capture, list[Observation]]:
    """The capture without its broken pixels, and what the camera made of it."""
    options, frame, grid, is_light = recording.options, recording.frame, estimate.grid, recording.is_in_light
    choices, kernel = options.sensing(recording.white), estimate.kernel if grid is None else sharpest(grid)
    if recording.calibration and (options.mosaic or not is_light):
        if (variance := recording.calibration.variance) is not None and choices.noise is None:
            choices = replace(choices, noise=float(variance.median().sqrt()))
        recording = replace(recording, calibration=None)
    if options.solving.resamples and not is_light and choices.noise_model == "auto":
        choices = replace(choices, noise_model="gaussian")  # Aliased detail would pass for photon noise.
    if options.denoises and not (is_light or options.solving.resamples):
        return capture, observe_sharp(capture, choices)
    if options.denoises and not is_light and choices.noise is None and choices.noise_model == "gaussian":
        choices = replace(choices, noise=grain_of(capture))
    choices = replace(choices, is_photograph=choices.is_photograph or estimate.kind.is_estimated)
    if options.scale > 1:
        kernel, grid = reduced_kernel(kernel, options.scale) if kernel.size > 1 else kernel, None
    if choices.is_robust and not (options.mosaic or (kernel.size == 1 and options.scale > 1)):
        capture = _repaired_light(capture, frame, kernel, estimate) if is_light else capture.repaired(kernel)
    observer = partial(_in_light, recording, choices) if is_light else partial(observe, choices=choices)
    if options.mosaic:
        found = observe_mosaic(capture, options.mosaic, kernel, observer)
    elif grid is None or is_light:
        found = observer(capture, kernel)
    else:
        found = observe_varying(capture, grid, choices)
    if options.solving.resamples and choices.noise is None and capture.known is None:
        samples = Mosaic(frame, options.mosaic)(capture.values[None])[0] if options.mosaic else capture.values
        least = [
            with_least_noise(one, kernel, samples, round(len(options.mosaic or "1") ** 0.5)) for one in found
        ]
        # That is the noise of the calmest colour and tone. In a noisy raw file the others have more.
        is_noise = least[0].is_noisy and found[0].noise < _UNEVEN * least[0].noise
        found = found if options.stated.is_raw and is_noise else least
    return capture, [
        with_mismatch(one) for one in found
    ] if estimate.is_approximate and not is_light else found


def _with_reduction(blur: Kernel | KernelGrid, scale: int) -> Kernel | KernelGrid:
    """The blur, and then what a bicubic reduction does before it samples."""
    from scipy.signal import convolve

    if not isinstance(blur, KernelGrid):
        return np.asarray(convolve(blur, bicubic(scale)))
    palette = kernels.stack([convolve(each, bicubic(scale)) for each in blur.palette])
    return replace(blur, kernels=palette, index=blur.choice)


def _job(seen: Observation, estimate: Estimate, recording: Recording) -> Job:
    """At half the size if that loses nothing. A user's weight or prior is meant for the full size."""
    options = recording.options
    blur = estimate.blur if options.scale == 1 else _with_reduction(estimate.blur, options.scale)
    choices = replace(options.solving, is_smoothed=bool(options.resolution or estimate.resolution))
    if not seen.tones.contrast:  # A flat channel is its own scene.
        return Job(seen, blur, recording.precision, choices, seen.values.clone())
    is_usual = options.prior == "learned" and options.weight is None and options.boundary == "unknown"
    if (
        is_usual
        and estimate.grid is None
        and not choices.resamples
        and (small := halved(seen, estimate.kernel))
    ):
        seen, blur = small
    return Job(seen, blur, recording.precision, choices)


def _blur_of(capture: Capture, recording: Recording, device: torch.device) -> Estimate:
    known = recording.blurs[0] if recording.blurs else None
    if capture.missing is not None and bool(capture.missing.all()):
        return replace(known or Estimate.none(""), note="no pixel holds data")
    if capture.tones.contrast == 0:
        return replace(known or Estimate.none(""), note="the picture is flat")
    if known is None:
        return estimated(capture, recording.options, device)
    if not (recording.is_in_light and known.widened and known.kernel.size > 1):
        return known
    from restore.imaging.blur.stars import suited  # It loads SciPy.

    return suited(known, capture, recording.frame, recording.options)


def _examine_values(recording: Recording, device: torch.device) -> Examined:
    """Without a letterbox, and without the comb of an interlaced frame."""
    options, missing = recording.options, recording.missing
    capture, noise = Capture.of(recording.pixels, missing), options.sensing(recording.white).noise
    is_photo = not (recording.is_in_light or options.mosaic or options.preset == "paper")
    if (whole := deinterlaced(capture.values) if is_photo else None) is not None:
        capture = replace(capture, values=whole)
    estimate = _blur_of(capture, recording, device)
    has_blur = estimate.kernel.size > 1 or estimate.grid is not None
    if capture.missing is not None and capture.missing is not missing and options.scale > 1 and not has_blur:
        # With no blur, a step is no sign of a letterbox: it is the outline of a logo on its ground.
        capture = Capture(
            recording.pixels if missing is None else inpainted(recording.pixels, missing), missing
        )
        estimate, whole = recording.blurs[0] if recording.blurs else Estimate.none(""), None
    contrast, grain = (
        capture.tones.contrast,
        0.0 if has_blur or not is_photo or options.scale > 1 else grain_of(capture),
    )
    is_clean = is_photo and noise is None and grain < _CLEAN * contrast
    # With one pixel for a kernel, only noise that is to go or a wish for more pixels calls for a solve.
    is_asked = (recording.blurs and noise) or options.solving.resamples or (options.denoises and not is_clean)
    if contrast == 0 or not (has_blur or is_asked):
        note = estimate.note or (
            "the picture is clean" if options.denoises else "the kernel is a single pixel"
        )
        estimate = replace(
            estimate, note=note + "; it is noisy, so try restore denoise" * (grain > _GRAINY * contrast)
        )
        observations = observe(capture, np.ones((1, 1)), Sensing(noise, "gaussian", 1, is_robust=False))
        fills = options.fill and capture.missing is not None and not capture.missing.all()
        job = Job(observations[0], estimate.kernel, recording.precision, options.solving, capture.values)
        return Examined(recording, estimate, observations, [job] if fills else [], capture.missing)
    capture, observations = observed(capture, estimate, recording)
    repaired = 0 if capture.broken is None else int(capture.broken.any(0).sum())
    jobs, mended = (
        [_job(one, estimate, recording) for one in observations],
        capture.values if repaired else whole,
    )
    notes: tuple[str, ...] = (
        () if whole is None else ("it is an interlaced frame, whose moving parts were taken from one field",)
    )
    notes += ("the offsets of its rows or columns were removed",) * capture.had_stripes
    return Examined(recording, estimate, observations, jobs, capture.missing, repaired, mended, notes=notes)


def _in_unit(recording: Recording, unit: float) -> Recording:
    stated, calibration = recording.options.stated, recording.calibration
    stated = replace(stated, saturation=stated.saturation and stated.saturation / unit)
    return replace(
        recording,
        pixels=recording.pixels / unit,
        calibration=calibration and calibration.in_unit(unit),
        white=recording.white / unit,
        options=replace(recording.options, stated=stated),
    )


def examine(recording: Recording, device: torch.device) -> Examined:
    """Under one blur, without fill values or blank planes, and in units whose squares a float holds."""
    notes, pixels, missing = [], recording.pixels, recording.missing
    if values := fill_values(pixels, missing):
        missing = either(missing, torch.isin(pixels, pixels.new_tensor(values)))
        listed = " and ".join(f"{value:g}" for value in values)
        notes.append(f"pixels of {listed} lie far outside the data, and were taken as missing")
    if len(recording.frame) == 3 and (blank := blank_rows(pixels)) is not None:
        missing = either(missing, blank)
        notes.append("a plane is blank, wholly or in part, and was taken as missing there")
    saturation, unit = recording.options.stated.saturation, unit_of(pixels, missing)
    clean = replace(
        recording, pixels=pixels if saturation is None else pixels.clamp_max(saturation), missing=missing
    )
    examined = _examine_values(clean if unit == 1 else _in_unit(clean, unit), device)
    notes += [*examined.notes, *(note for one in examined.observations if (note := getattr(one, "note", "")))]
    mended = None if examined.mended is None else scaled_back(examined.mended, unit)
    repaired = examined.repaired + recording.repaired
    return replace(
        examined, recording=recording, mended=mended, unit=unit, notes=tuple(notes), repaired=repaired
    )


def is_grey_as_colour(recording: Recording) -> bool:
    """Whether three equal channels are bound for the network for colour, which would tint them."""
    pixels, options, missing = recording.pixels, recording.options, recording.missing
    are_alike = (missing is None or len(missing) == 1) and not recording.calibration and not options.mosaic
    return (
        options.prior == "learned"
        and len(pixels) == 3
        and are_alike
        and all(map(pixels[0].equal, pixels[1:]))
    )


def with_channels_apart(recording: Recording, device: torch.device) -> Examined:
    """Those of a volume are examined apart, and so are those that have kernels of their own."""
    missing, calibration = recording.missing, recording.calibration
    parts = [
        examine(
            replace(
                recording,
                pixels=plane,
                missing=None if missing is None else _channel(index, missing),
                calibration=calibration and calibration.each(partial(_channel, index)),
                blurs=[recording.blurs[index % len(recording.blurs)]],
            ),
            device,
        )
        for index, plane in enumerate(recording.pixels.split(1))
    ]
    return Examined(
        recording,
        joined([part.estimate for part in parts]),
        [one for part in parts for one in part.observations],
        [job for part in parts for job in part.jobs],
        repaired=sum(part.repaired for part in parts),
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        channels=tuple(parts),
    )
