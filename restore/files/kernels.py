"""Read and write blur kernels as pictures, NumPy arrays or text."""

import math
from collections.abc import Sequence
from dataclasses import replace
from io import BytesIO
from os import PathLike
from pathlib import Path

import numpy as np

from restore.errors import InputError, UsageError
from restore.files import grids
from restore.files.atomic import write_atomically
from restore.files.formats import FORMATS, format_of_content, format_of_name
from restore.files.formats.fits_cards import number
from restore.files.images import encode_image, read_header, read_image, read_pages, reading
from restore.files.picture import Picture
from restore.files.stacks import as_block, find_stacks
from restore.files.tables import parse_table
from restore.files.unread import other_format
from restore.psf.grid import KernelGrid
from restore.psf.sampled import Sampled
from restore.psf.size import LARGEST_KERNEL, check_kernel_size, check_psf_size
from restore.support.depth import cast, full_scale

_DELIMITERS = {".txt": " ", ".csv": ",", ".tsv": "\t"}
_DEEP_SUFFIXES = (".tif", ".tiff", ".npy", ".fits")
_SUFFIXES = (".png", *_DEEP_SUFFIXES, *_DELIMITERS, grids.SUFFIX)
_MOST_CHANNELS = 4
_OVERSAMPLINGS = ("OVERSAMP", "OVERSMPL", "OVERSAMPLE")
_LARGEST_TEXT = 32 << 20


def read_kernel(path: str | PathLike[str]) -> np.ndarray:
    """Read a kernel as a 2-D float64 array, not normalised. The content decides the format.

    Example:
        >>> _ = Path("cross.csv").write_text("0;0,5;0\\n0,5;1;0,5\\n0;0,5;0\\n")
        >>> read_kernel("cross.csv")[1]
        array([0.5, 1. , 0.5])
    """
    path = Path(path)
    with reading(path):
        found = format_of_content(path)
        if found is None and format_of_name(path) is None:
            if path.suffix.lower() == grids.SUFFIX and (grid := grids.read_grid(path)) is not None:
                return _central(grid)
            if name := other_format(path):
                raise InputError(f"it is a {name} file: save the kernel as .csv, .npy, .png or .tif")
            if path.stat().st_size > _LARGEST_TEXT:
                raise InputError(
                    f"it is too large for a kernel in text (the limit is {_LARGEST_TEXT >> 20} MiB): "
                    "check the path, or crop it to the blur"
                )
            return parse_table(path.read_bytes())
        if found and found.name == "NPY" and (array := np.load(path, mmap_mode="r")).ndim != 2:
            return _from_array(array)
    header = read_header(path, max_megapixels=math.inf)
    with reading(path):
        check_kernel_size(header.sizes[0])
        if len(header.sizes) > 1:
            raise InputError(f"it has {len(header.sizes)} pages where one picture is needed: save one alone")
        if header.pixels > LARGEST_KERNEL**2:
            raise InputError("it has too many bands for a kernel: save one alone")
    picture = read_image(path)
    kernel = np.atleast_3d(picture.pixels).mean(axis=2, dtype=np.float64)
    if picture.cmyk:
        raise InputError(f"{path}: a kernel cannot be CMYK: save it in grey, white on black")
    return kernel if picture.alpha is None else kernel * (picture.alpha / full_scale(picture.alpha.dtype))


def read_psf(path: str | PathLike[str]) -> np.ndarray | Sampled | KernelGrid:
    """Read any kernel. One that is flat and grey, and has no spacing, is a plain array."""
    path = Path(path)
    with reading(path):
        found = format_of_content(path)
        array = np.load(path, mmap_mode="r") if found and found.name == "NPY" else None
        check_psf_size(() if array is None else array.shape)
    if found and array is None:
        header = read_header(path, max_megapixels=math.inf)
        with reading(path):
            check_psf_size((max(header.samples // math.prod(header.sizes[0]), 1), *header.sizes[0]))
    with reading(path):
        if (grid := grids.read_grid(path)) is not None:
            return grid
        if array is not None and array.dtype.kind in "biuf":
            values = np.array(array, dtype=np.float64)
            return Sampled(values, "YXS") if array.shape[2:] in ((1,), (3,)) and len(array) > 3 else values
    if found is None or array is not None:
        return read_kernel(path)
    pages = read_pages(path, max_megapixels=math.inf)
    if pages[0].cmyk or pages[0].alpha is not None:
        return read_kernel(path)
    with reading(path):
        stack, *others = find_stacks(pages)
        if others and found.name != "FITS":
            raise InputError(f"it holds {len(others) + 1} images where one PSF is needed: save one alone")
        # Some programs call any pages channels, and a PSF's planes are far more often its depth.
        is_mislabelled = stack.axes == "C" and stack.pages.size > _MOST_CHANNELS
        block = as_block(pages, replace(stack, axes="Q") if is_mislabelled else stack, masked=False)
        if block.pixels.ndim > 4 or "T" in block.axes:
            raise InputError(f"its axes are {block.axes}: save a PSF of ZYX, or of ZCYX for several channels")
    values = block.pixels.astype(np.float64)
    if block.axes == "YXS" and (values == values[..., :1]).all():
        return values[..., 0]
    factor = number(pages[0].native["header"], *_OVERSAMPLINGS) if found.name == "FITS" else None
    is_measured = bool(stack.spacing or factor or stack.optics)
    if values.ndim == 2 and not is_measured:
        return values
    return Sampled(values, block.axes, stack.spacing, factor, is_of_an_instrument=is_measured)


def read_beads(path: str | PathLike[str]) -> Sampled:
    """Read a picture or a stack of a field of beads."""
    psf = read_psf(path)
    if isinstance(psf, KernelGrid):
        raise InputError(f"{path}: it is a grid of PSFs, not a field of beads: give it without beads:")
    return replace(psf if isinstance(psf, Sampled) else Sampled(psf), are_beads=True)


def write_kernel(
    path: str | PathLike[str],
    kernel: np.ndarray | KernelGrid,
    *,
    overwrite: bool = False,
    sources: Sequence[Path] = (),
) -> None:
    """Write a kernel for `read_kernel`: exactly, except that PNG rounds it to 16 bits of its peak.

    A grid is for `read_psf`, and is kept exactly in every format. `read_kernel` finds its central kernel.

    Example:
        >>> write_kernel("box.txt", np.full((3, 3), 1 / 9))
    """
    path = Path(path)
    check_kernel_name(path)
    if path.suffix.lower() == grids.SUFFIX:
        content = grids.packed(kernel if isinstance(kernel, KernelGrid) else _as_grid(path, kernel))
    elif isinstance(kernel, KernelGrid):
        content = _encoded(path, _central(kernel)) + grids.last_line(kernel)
    else:
        content = _encoded(path, kernel)
    write_atomically(path, content, overwrite=overwrite, sources=sources)


def _as_grid(path: Path, kernel: np.ndarray) -> KernelGrid:
    if (axes := np.ndim(kernel)) > 2:
        raise InputError(f"{path} cannot hold a kernel of {axes} axes: name it .tif, .fits or .npy")
    return KernelGrid(np.atleast_2d(np.asarray(kernel))[None, None])


def _central(grid: KernelGrid) -> np.ndarray:
    if grid.size is not None:
        return grid.placed(grid.size).centre
    return grid.palette[grid.choice[tuple(count // 2 for count in grid.choice.shape)]]


def _encoded(path: Path, kernel: np.ndarray) -> bytes:
    suffix, kernel = path.suffix.lower(), np.asarray(kernel, dtype=np.float64)
    if kernel.ndim > 2 and suffix not in _DEEP_SUFFIXES:
        raise InputError(f"{path} cannot hold a kernel of {kernel.ndim} axes: name it .tif, .fits or .npy")
    if suffix in _DELIMITERS:
        stream = BytesIO()
        np.savetxt(stream, kernel, fmt="%.16e", delimiter=_DELIMITERS[suffix])
        return stream.getvalue()
    if suffix == ".png":
        steps = kernel * (65535 / kernel.max())
        if steps.min() < -0.5:
            raise InputError(f"PNG cannot hold the negative values of this kernel: name {path} .npy or .tif")
        kernel = cast(steps, np.dtype(np.uint16))
    elif suffix != ".npy" and np.array_equal(kernel, kernel.astype(np.float32)):
        kernel = kernel.astype(np.float32)  # More viewers open a TIFF of these.
    return encode_image(path, Picture(kernel))[0] if kernel.ndim == 2 else _deep(kernel, suffix)


def _deep(kernel: np.ndarray, suffix: str) -> bytes:
    stream = BytesIO()
    if suffix == ".npy":
        np.save(stream, kernel)
    elif suffix == ".fits":
        FORMATS["FITS"].codec.library().writeto(stream, kernel)
    else:
        import tifffile

        tifffile.imwrite(stream, kernel, photometric="minisblack")
    return stream.getvalue()


def check_kernel_name(path: Path) -> None:
    """Refuse a name whose format would not keep a kernel precisely."""
    if path.suffix.lower() not in _SUFFIXES:
        raise UsageError(
            f"cannot save a kernel precisely as {path}: end the name in one of {', '.join(_SUFFIXES)}"
        )


def _from_array(array: np.ndarray) -> np.ndarray:
    """Accept a row, a colour picture, and the (1, 1, H, W) of convolution weights."""
    shape = array.shape
    while array.ndim > 2 and array.shape[0] == 1:
        array = array[0]
    if array.dtype.kind not in "biuf" or not array.size or array.shape[2:] not in ((), (1,), (3,)):
        raise InputError(f"it holds {array.dtype} values of shape {shape}: save a 2-D array of real numbers")
    check_kernel_size(array.shape[:2])
    return np.atleast_3d(np.array(array, dtype=np.float64)).mean(axis=2)
