"""`restore.deblur` and its siblings: read the files that the options name, and hand on to `arrays`."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from restore.arrays import blurs
from restore.arrays.axes import doubt_about_bands
from restore.arrays.containers import unpack
from restore.arrays.deblurring import Progress, deblur_many
from restore.arrays.devices import choose_device, plain_torch
from restore.arrays.opacity import enlarged_sticker
from restore.arrays.result import Result
from restore.errors import InputError, UsageError
from restore.imaging.operators.convolution import blur_image
from restore.imaging.operators.shapes import Kernel
from restore.imaging.operators.varying import operator
from restore.named_files import read_blur, with_files_read
from restore.options import BOUNDARIES, Options, check_choice, check_number, parse_axes, parse_spacing
from restore.psf.grid import KernelGrid
from restore.weight_files import loaded

_NO_BLUR = "there is no blur to apply: name one, such as motion:15,30, or give a kernel"


def resolve(options: Options) -> Options:
    """Read the files once, and refuse a bad kernel or a missing device before any picture is touched."""
    choose_device(options.device)
    options = replace(with_files_read(options), prior=loaded(options.prior))
    blurs.check_blur(options.blur)
    return options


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
    mask: Any = None,
    fill: bool = False,
    noise_model: str = "auto",
    gamma: float | str = "auto",
    region: Any = None,
    axes: str | None = None,
    spacing: Any = None,
    strength: float = 1.0,
    grain: float = 0.0,
    scale: int = 1,
    mosaic: str | None = None,
    variance: Any = None,
    resolution: float | None = None,
    dtype: Any = None,
    draws: int | None = None,
    dark: Any = None,
    flat: Any = None,
) -> Result:
    """Turn a blurred, noisy picture into a sharp one.

    image: an array (H, W) or (H, W, C), a tensor (H, W), (C, H, W) or (B, C, H, W), or a PIL image. Floats
        may have any range and are not clipped. It is left untouched. With `axes`, any array or tensor.
    blur: "auto" to estimate it, "defocus" for a map of the focus, "lens" for mild softness, "stars" for the
        frame's own; "none", "bicubic", "motion:LENGTH,ANGLE", "gaussian:SIGMA[,SIZE]", "disk:RADIUS",
        "moffat:FWHM[,BETA]", "widefield:NA,WAVELENGTH[,INDEX[,SPECIMEN_INDEX,DEPTH]]",
        "confocal:NA,EXCITATION,EMISSION[,PINHOLE,INDEX]", "beads:FILE", a kernel file, an array,
        or a list with one of these for each channel. A 3-D PSF makes the image a volume. A `KernelGrid`, or
        an array (rows, columns, height, width), varies over the frame.
    method: a name from `restore.METHODS` or an installed package, "file.py:Class", or a method object.
    prior: "learned" (the default), "tv", "wavelet", "l1", a denoiser of (B, C, H, W) tensors, a network
        from `restore.load_network`, or the path of such weights or of a denoiser that spandrel loads.
        "roughness" keeps light positive and its amount, and is the default
        for a volume and under a microscope's or a telescope's PSF. A volume also takes "tv" and "l1".
    preset: "paper" takes the method's printed parameters, and makes "l1" the default prior.
    noise: its standard deviation, estimated if not given; a share of the full range for integers.
    weight: the prior's, for a picture scaled to a contrast of 1. By default it follows the noise.
    iterations: run exactly this many. By default the run stops by itself.
    boundary: "unknown" for a photograph, "periodic" for a blur that wraps around.
    device: where to solve. "auto" is the tensor's own accelerator, else CUDA if there is one, else the CPU.
    tile: pictures of more than `tile`² pixels are solved in overlapping tiles of about that size.
    progress: called with the share of the work that is done.
    mask: an array or an image file that is true or non-zero where pixels are missing. So are NaN, infinities,
        a masked array's mask, transparent pixels and flat fill at the border. They come back as they went in.
    fill: restore the missing pixels too.
    noise_model: "gaussian", "poisson" for photon counts of any gain and offset, or "auto" to find out.
    gamma: the exponent that turns the values into light, or "auto" to tell it from the picture.
    region: (x, y, width, height) or "X,Y,WIDTH,HEIGHT", from the top left: estimate the blur there alone.
        If the rest of the picture is sharp, only that part changes.
    axes: a letter for each of the image's, such as "ZYX" or "TZCYX".
    spacing: the size of a pixel in nanometres, as (z, y, x) or "Z,Y,X".
    strength: how much of the change to keep. 0 returns the input, and over 1 overdoes it.
    grain: the share of the picture's own noise to keep.
    scale: 2, 3 or 4, the result's size over the image's. A kernel is then in the result's pixels.
    mosaic: such as "RGGB". The image (H, W) holds a colour filter's samples, and the result is (H, W, 3).
    variance: an array or an image file with that of each pixel, in the image's units squared.
    resolution: the FWHM, in pixels, of the Gaussian PSF that the result is to have.
    dtype: the result's type, such as "float32". Values keep their units, so it must have room for them.
    draws: restore it so many more times under resampled noise, for the result's `draws` and `errors`.
    dark: an array or a file with a frame that saw no light, which is subtracted. A stack of them also gives
        each pixel's read noise.
    flat: the same with one or more frames of even light, by which the image is divided.

    >>> import restore, skimage.data
    >>> blurred = restore.blur(skimage.data.camera()[:96, 200:296], "motion:9,30", noise=0.01, seed=0)
    >>> result = restore.deblur(blurred, "motion:9,30")
    >>> result.image.shape, result.image.dtype.name, round(result.noise, 2)
    ((96, 96), 'uint8', 0.01)
    """
    options = Options(
        blur,
        method,
        prior,
        preset,
        noise,
        weight,
        iterations,
        boundary,
        device,
        tile,
        mask,
        fill,
        noise_model,
        gamma,
        region,
        axes,
        spacing,
        strength,
        grain,
        scale,
        mosaic,
        variance,
        resolution,
        dtype,
        draws,
        dark,
        flat,
    )
    return _restored(image, options, progress)


def _restored(image: Any, options: Options, progress: Progress | None) -> Result:
    if isinstance(image, np.ma.MaskedArray) and image.size and np.ma.getmaskarray(image).all():
        raise InputError("the mask covers every pixel: mask only the missing ones")
    if options.scale > 1 and getattr(image, "has_transparency_data", False):
        return enlarged_sticker(image, resolve(options), progress)
    return deblur_many([image], resolve(options), progress)[0]


def denoise(image: Any, *, progress: Progress | None = None, **options: Any) -> Result:
    """Remove noise and JPEG's blocks from a picture that has no blur. A clean one is left as it is.

    image, options: as for `deblur`, but for `blur` and `region`.

    >>> import restore, skimage.data
    >>> noisy = restore.blur(skimage.data.camera()[:96, 200:296], "none", noise=0.05, seed=0)
    >>> 0.04 < restore.denoise(noisy).noise < 0.06
    True
    """
    return _restored(image, Options(**options, denoises=True), progress)


def merge(frames: Any, blur: Any = "auto", *, progress: Progress | None = None, **options: Any) -> Result:
    """Make one sharp picture of several frames of a scene.

    frames: pictures of about one size, of any kind that `deblur` takes, or an array or a tensor of them along
        its first axis. A sequence is indexed anew for each pass, so it may read its frames only when asked.
    blur: if given, that of the first frame, whose geometry the result then has. Else it has the sharpest's.
    options: the other keywords of `deblur`.

    >>> import restore, skimage.data
    >>> scene = skimage.data.camera()[:96, 200:296]
    >>> frames = [restore.blur(scene, f"motion:9,{angle}", noise=0.01, seed=angle) for angle in (0, 60, 120)]
    >>> restore.merge(frames).blur
    'of 3 frames'
    """
    from restore.bursts.frames import Burst
    from restore.bursts.merging import merge_burst

    if isinstance(frames, str | bytes) or not (
        isinstance(frames, Iterable) or hasattr(frames, "__getitem__")
    ):
        raise InputError(f"the frames are a {type(frames).__name__}: pass a list of pictures")
    indexed: Any = frames if hasattr(frames, "__getitem__") and hasattr(frames, "__len__") else list(frames)
    if not len(indexed):
        raise InputError("there are no frames: pass a list of pictures")
    burst = Burst(lambda at: (indexed[at], {}), [f"frame {number + 1}" for number in range(len(indexed))])
    return merge_burst(burst, resolve(Options(blur, **options)), progress)[0]


def needed_blur(blur: Any) -> Kernel | KernelGrid:
    """The kernel or the grid of a blur that is to be applied, where `auto` makes no sense."""
    known = blurs.known_blur(read_blur(blur))
    if known is None:
        raise UsageError(_NO_BLUR)
    return known


def needed_kernel(blur: Any) -> Kernel:
    """The same where it must be one kernel."""
    if isinstance(known := needed_blur(blur), KernelGrid):
        raise UsageError("this blur varies over the frame, but one kernel is needed here: give one")
    return known


@plain_torch()
def blur(
    image: Any,
    blur: Any,
    *,
    noise: float = 0.0,
    seed: int | None = None,
    boundary: str = "unknown",
    axes: str | None = None,
    spacing: Any = None,
) -> Any:
    """Blur a picture and add Gaussian noise; the result has the same type and size.

    The arguments are those of `deblur`. Where the border is "unknown" the picture is mirrored across it.
    Without a `seed` the noise comes from torch's global generator. Missing pixels stay as they are.

    >>> import numpy as np, restore
    >>> restore.blur(np.array([[0, 0, 90, 0, 0]], np.uint8), "motion:3,0").tolist()
    [[0, 30, 30, 30, 0]]
    """
    check_choice("boundary", boundary, BOUNDARIES)
    check_number("noise", noise, 0)
    check_number("seed", seed, 0, whole=True)
    sources, arrangement = blurs.fitted(image, read_blur(blur), parse_axes(axes))
    if not sources:
        raise UsageError(_NO_BLUR)
    if isinstance(image, np.ndarray) and not arrangement:
        doubt_about_bands(image.shape)
    source = unpack(image, arrangement=arrangement)
    frame, known = source.frame, blurs.estimates(sources, source.frame, parse_spacing(spacing))
    parts = zip(source.inpainted().flatten(2).unflatten(2, frame).chunk(len(known), 1), known, strict=True)
    like: dict[str, Any] = {"dtype": source.pixels.dtype, "device": source.pixels.device}
    blurred = torch.cat(
        [blur_image(part, operator(one.blur, frame, boundary, **like)) for part, one in parts], 1
    )
    blurred = blurred.flatten(2, -2)
    if noise:
        generator = None if seed is None else torch.Generator().manual_seed(int(seed) % 2**64)
        blurred = blurred + noise * source.white * torch.randn(blurred.shape, generator=generator).to(blurred)
    return source.repack(blurred if source.missing is None else source.pixels.where(source.missing, blurred))
