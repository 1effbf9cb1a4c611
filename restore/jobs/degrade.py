"""Blur an image file on purpose, to make a test case."""

from dataclasses import replace
from pathlib import Path

from restore.errors import InputError, UsageError
from restore.files.atomic import remove_drafts
from restore.files.conversion import check_fit
from restore.files.images import output_format, read_pages, write_image
from restore.files.limits import MAX_MEGAPIXELS
from restore.files.masks import with_pixels
from restore.files.replacing import INPUT, check_writable
from restore.named_files import named_inputs, read_blur
from restore.options import Options
from restore.psf.specification import parse_blur


def blur_file(
    source: Path,
    output: Path,
    blur: str,
    *,
    noise: float = 0.0,
    seed: int | None = None,
    boundary: str = "unknown",
    overwrite: bool = False,
    max_megapixels: float = MAX_MEGAPIXELS,
    axes: str | None = None,
    spacing: str | None = None,
) -> list[str]:
    """Blur every page and add Gaussian noise. Return a phrase for each thing the output could not keep.

    Example:
        >>> blur_file(Path("data/camera.png"), Path("defocused.png"), "disk:3", noise=0.01, seed=0)
        []
    """
    # This refuses bad values before any file is read.
    options = Options(blur=blur, noise=noise, boundary=boundary, axes=axes, spacing=spacing)
    if parse_blur(blur) is None:
        raise UsageError(f"{blur!r} estimates a blur and cannot apply one: name a blur, such as motion:15,30")
    target = output_format(output)
    named_inputs(options).add([source], INPUT).check_output(output)
    pages = read_pages(source, max_megapixels=max_megapixels)
    check_fit(pages, target)
    check_writable(output, overwrite=overwrite, sources=[source])
    options = replace(options, blur=read_blur(blur))

    # These load torch, which the refusals above should not wait for.
    from restore import api
    from restore.jobs.arranging import paged, pieces

    try:
        parts = pieces(pages, options)
        images = [
            api.blur(
                piece.image,
                piece.options.blur,
                noise=noise,
                seed=None if seed is None else seed + index,
                boundary=boundary,
                axes=piece.options.axes,
                spacing=piece.options.spacing,
            )
            for index, piece in enumerate(parts)
        ]
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
    blurred = [with_pixels(page, plane) for page, (_, plane) in zip(pages, paged(parts, images), strict=True)]
    remove_drafts([output])
    return write_image(output, blurred, overwrite=overwrite, sources=[source])
