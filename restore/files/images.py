"""Read and write image files of every supported format."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

from restore.errors import InputError, RestoreError, UsageError
from restore.files.atomic import write_atomically
from restore.files.conversion import check_fit, fit
from restore.files.formats import FORMATS, RAW_SUFFIXES, Format, format_of_content, format_of_name
from restore.files.limits import MAX_MEGAPIXELS
from restore.files.orientation import turn_upright
from restore.files.picture import Picture


@dataclass(frozen=True)
class Header:
    """A file's format, and the stored (height, width) of each page."""

    format: Format
    sizes: tuple[tuple[int, int], ...]

    @property
    def pixels(self) -> int:
        return sum(height * width for height, width in self.sizes)


def read_header(path: str | PathLike[str], *, max_megapixels: float = MAX_MEGAPIXELS) -> Header:
    """Identify a file by its content and check its size, without decoding any pixels.

    Example:
        >>> read_header("data/camera.png").format.name
        'PNG'
    """
    path = Path(path)
    with reading(path):
        found = format_of_content(path)
        if found is None:
            raise InputError(_why_unknown(path))
        header = Header(found, tuple(found.codec.measure(path)))
        if header.pixels > max_megapixels * 1e6:
            raise InputError(
                f"its {header.pixels / 1e6:g} megapixels are over the limit of {max_megapixels:g}: "
                "raise it with --max-megapixels"
            )
    return header


def read_pages(path: str | PathLike[str], *, max_megapixels: float = MAX_MEGAPIXELS) -> list[Picture]:
    """Read every page of a file, upright and at its own bit depth. Only TIFF has more than one.

    Example:
        >>> len(read_pages("data/camera.png"))
        1
    """
    path = Path(path)
    found = read_header(path, max_megapixels=max_megapixels).format
    with reading(path):
        return [turn_upright(replace(page, format=found.name)) for page in found.codec.decode(path)]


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
) -> list[str]:
    """Write atomically, by default in the format of the suffix. Return a phrase for each thing lost.

    Example:
        >>> write_image("camera.tif", read_image("data/camera.png"))
        []
    """
    path = Path(path)
    target = format or output_format(path)
    pages = [pages] if isinstance(pages, Picture) else list(pages)
    check_fit(pages, target)
    fitted = [fit(page, target) for page in pages]
    try:
        content = target.codec.encode([page for page, _ in fitted])
    except Exception as error:  # Each codec has exceptions of its own.
        raise InputError(
            f"cannot encode {path} as {target.name} ({_brief(error)}): try another format"
        ) from error
    write_atomically(path, content, overwrite=overwrite)
    return list(dict.fromkeys(loss for _, losses in fitted for loss in losses))


def output_format(path: Path) -> Format:
    """The format that the name of an output asks for."""
    if found := format_of_name(path):
        return found
    suffixes = ", ".join(entry.suffixes[0] for entry in FORMATS.values())
    raise UsageError(f"cannot tell an image format from the name {path}: end it in one of {suffixes}")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong in reading `path` into one line that starts with its name."""
    try:
        if not path.exists():
            raise InputError("no such file: check the path")
        if not path.is_file():
            raise InputError("it is not an ordinary file: name a file on disk")
        yield
    except RestoreError as error:
        raise InputError(f"{path}: {error}") from error
    except PermissionError as error:
        raise InputError(f"{path}: no permission to read it: change its permissions") from error
    except MemoryError as error:
        raise InputError(f"{path}: not enough memory to read it: close other programs or crop it") from error
    except Exception as error:  # Damaged files make decoders raise almost anything.
        raise InputError(
            f"{path}: it is damaged or unreadable ({_brief(error)}): copy or export it again"
        ) from error


def _why_unknown(path: Path) -> str:
    if path.suffix.lower() in RAW_SUFFIXES:
        return "it is a raw camera file: develop it to a 16-bit TIFF first"
    if not path.stat().st_size:
        return "the file is empty: copy or export it again"
    return f"it is not an image in a known format: convert it to one of {', '.join(FORMATS)}"


def _brief(error: Exception) -> str:
    return " ".join(str(error).split())[:120] or type(error).__name__
