"""Read and write image files of every supported format."""

import gzip
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

from restore.errors import InputError, RestoreError, UsageError
from restore.files.atomic import write_atomically
from restore.files.conversion import check_fit, fit
from restore.files.formats import DNG, FORMATS, RAW, ZARR, Format, format_of_content, format_of_name, is_store
from restore.files.limits import MAX_MEGAPIXELS, SAMPLES_PER_PIXEL
from restore.files.orientation import turn_upright
from restore.files.picture import Picture
from restore.files.quiet import unlogged
from restore.files.stores import write_store
from restore.files.unread import brief, why_failed, why_unknown


@dataclass(frozen=True)
class Header:
    """A file's format, the stored (height, width) of each page, and the files that its metadata names.

    `samples` counts every band of the formats that can hold many.
    """

    format: Format
    sizes: tuple[tuple[int, int], ...]
    samples: int = 0
    references: tuple[str, ...] = ()

    @property
    def pixels(self) -> int:
        """The size of all pages together, where a pixel of many bands counts as several."""
        return max(sum(height * width for height, width in self.sizes), self.samples // SAMPLES_PER_PIXEL)


def read_header(
    path: str | PathLike[str], *, max_megapixels: float = MAX_MEGAPIXELS, scale: int = 1
) -> Header:
    """Identify a file by its content and check its size, enlarged by `scale`, without decoding any pixels.

    Example:
        >>> read_header("data/camera.png").format.name
        'PNG'
    """
    path = Path(path)
    with reading(path):
        found = format_of_content(path)
        if found is None:
            raise InputError(why_unknown(path))
        shapes = found.codec.measure(path)
        references = found.codec.references(path) if "links" in found.holds else ()
        header = Header(found, tuple(shape[:2] for shape in shapes), sum(map(math.prod, shapes)), references)
        if not header.pixels:
            raise ValueError("it has no pixels")
        if header.pixels * scale**2 > max_megapixels * 1e6:
            has_bands = header.pixels > sum(map(math.prod, header.sizes))
            rule = f" ({SAMPLES_PER_PIXEL} bands count as a pixel)" if has_bands else ""
            raise InputError(
                f"{'its' if scale == 1 else 'the enlarged'} "
                f"{header.pixels * scale**2 / 1e6:g} megapixels{rule} "
                f"are over the limit of {max_megapixels:g}: raise it with --max-megapixels"
            )
    return header


def store_header(path: Path) -> Header:
    """That of an OME-Zarr of any size, as if each image were one row."""
    from restore.files.formats.microscopes import zarr

    with reading(path):
        return Header(ZARR, tuple((1, math.prod(each.sizes.values())) for each in zarr.pyramids(path)))


def read_pages(
    path: str | PathLike[str], *, max_megapixels: float = MAX_MEGAPIXELS, mosaics: bool = False
) -> list[Picture]:
    """Read every page of a file, upright and at its own bit depth.

    A microscope's own file comes as an OME-TIFF would. A raw file comes as LibRaw develops it, or with
    `mosaics` as its sensor's light.

    Example:
        >>> len(read_pages("data/camera.png"))
        1
    """
    path = Path(path)
    header = read_header(path, max_megapixels=max_megapixels)
    with reading(path):
        if header.format is RAW:
            pages = RAW.codec.decode(path) if mosaics else [RAW.codec.developed(RAW.codec.demosaiced(path))]
            return [replace(page, format=RAW.name) for page in pages]
        pages = header.format.codec.decode(path)
        sizes = [
            size for page in pages for size in (page.pixels.shape[:2], *page.native.get("unflagged", ()))
        ]
        declared, found = (sum(map(math.prod, each)) for each in (header.sizes, sizes))
        if found != declared:
            raise ValueError(f"it declares {declared} pixels, but {found} were read")
        name = "TIFF" if "recordings" in header.format.holds else header.format.name
        return [turn_upright(replace(page, format=name)) for page in pages]


def read_image(path: str | PathLike[str], *, max_megapixels: float = MAX_MEGAPIXELS) -> Picture:
    """Read a file that holds one picture. Its `pixels` are (H, W) or (H, W, C), without alpha.

    Example:
        >>> read_image("data/camera.png").pixels.dtype
        dtype('uint8')
    """
    first, *others = read_pages(path, max_megapixels=max_megapixels)
    if others:
        raise InputError(
            f"{path}: it has {len(others) + 1} pages where one picture is needed: save one alone"
        )
    return first


def write_image(
    path: str | PathLike[str],
    pages: Picture | Sequence[Picture],
    *,
    format: Format | None = None,
    overwrite: bool = False,
    sources: Sequence[Path] = (),
) -> list[str]:
    """Write atomically, by default in the format of the suffix. Return a phrase for each thing lost.

    It is no more readable than the `sources` that it was made from.

    Example:
        >>> write_image("camera.tif", read_image("data/camera.png"))
        []
    """
    if (format or format_of_name(Path(path))) is ZARR:
        return write_store(Path(path), [pages] if isinstance(pages, Picture) else pages, overwrite, sources)
    content, losses = encode_image(Path(path), pages, format)
    write_atomically(Path(path), content, overwrite=overwrite, sources=sources)
    return losses


def encode_image(
    path: Path,
    pages: Picture | Sequence[Picture],
    format: Format | None = None,
    renamed: Mapping[str, str] | None = None,
) -> tuple[bytes, list[str]]:
    """What `write_image` would write and return. `renamed` gives the outputs of the header's `references`."""
    target = format or output_format(path)
    pages = [pages] if isinstance(pages, Picture) else list(pages)
    check_fit(pages, target)
    fitted = [fit(page, target) for page in pages]
    pages, losses = [page for page, _ in fitted], [loss for _, lost in fitted for loss in lost]
    try:
        if "links" in target.holds:
            pages, lost = target.codec.relinked(pages, path.name, dict(renamed or {}))
            losses += lost
        with unlogged():
            content = target.codec.encode(pages)
        return gzip.compress(content, 4, mtime=0) if path.suffix.lower() == ".gz" else content, list(
            dict.fromkeys(losses)
        )
    except Exception as error:  # Each codec has exceptions of its own.
        raise InputError(
            f"cannot encode {path} as {target.name} ({brief(error)}): try another format"
        ) from error


def output_format(path: Path) -> Format:
    """The format that the name of an output asks for."""
    if found := DNG if path.suffix.lower() in DNG.suffixes else format_of_name(path):
        return found
    suffixes = ", ".join(entry.suffixes[0] for entry in FORMATS.values())
    raise UsageError(f"cannot tell an image format from the name {path}: end it in one of {suffixes}")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong in reading `path` into one line that starts with its name."""
    try:
        if not path.exists():
            raise InputError("no such file: check the path")
        if not (path.is_file() or is_store(path)):
            raise InputError("it is not an ordinary file: name a file on disk")
        with unlogged():
            yield
    except RestoreError as error:
        raise InputError(f"{path}: {error}") from error
    except Exception as error:  # Damaged files make decoders raise almost anything.
        raise InputError(f"{path}: {why_failed(error)}") from error
