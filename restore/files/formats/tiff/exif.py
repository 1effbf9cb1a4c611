"""Move EXIF between a TIFF page, where it is spread over tags, and the single block of other formats."""

import struct
from io import BytesIO
from typing import IO, Any

import tifffile
from PIL import Image
from PIL.ExifTags import IFD, Base
from PIL.TiffImagePlugin import ImageFileDirectory_v2
from tifffile import DATATYPE

from restore.files.formats.tiff.ome import is_ome

_TEXT_TAGS = (
    Base.ImageDescription,
    Base.Make,
    Base.Model,
    Base.Software,
    Base.DateTime,
    Base.Artist,
    Base.HostComputer,
    Base.Copyright,
)
_DIRECTORIES = (IFD.Exif, IFD.GPSInfo)
_LONGEST_TEXT = 4096  # A longer description is a microscope's own document, too large for a JPEG's EXIF.


def read(stream: IO[bytes], offset: int) -> bytes | None:
    """Gather the EXIF of the page at `offset`."""
    stream.seek(0)
    start, page = stream.read(4), Image.Exif()
    page.endian, page.bigtiff = "<" if start.startswith(b"II") else ">", b"+" in start
    if page.bigtiff and page.endian == ">":  # Pillow cannot walk these.
        return None
    page.load_from_fp(stream, offset)
    exif = Image.Exif()
    for tag in _TEXT_TAGS:
        if isinstance(text := page.get(tag), str) and len(text) <= _LONGEST_TEXT and not is_layout(text):
            exif[tag] = text.encode("latin-1")
    if page.get(Base.Orientation, 1) != 1:
        exif[Base.Orientation] = page[Base.Orientation]
    for pointer, entries in _directories(page).items():
        exif[pointer] = entries
    return exif.tobytes()[6:] if len(exif) else None


def page_tags(block: bytes | None) -> list[tuple[Any, ...]]:
    """The tags for tifffile to write. It refuses pointers to directories, so their places are reserved."""
    exif = _parse(block)
    texts = {tag: exif[tag].encode("latin-1") for tag in _TEXT_TAGS if isinstance(exif.get(tag), str)}
    return [
        *((int(tag), DATATYPE.ASCII, 0, text, False) for tag, text in texts.items()),
        *((_placeholder(pointer), DATATYPE.LONG, 1, 0, False) for pointer in _directories(exif)),
    ]


def attach_directories(content: bytes, blocks: list[bytes | None]) -> bytes:
    """Append each page's EXIF and GPS directories to a TIFF, and point the reserved tags at them."""
    pages = [_directories(_parse(block)) for block in blocks]
    if not any(pages):
        return content
    patched = bytearray(content)
    with tifffile.TiffFile(BytesIO(content)) as file:
        for page, directories in zip(file.pages, pages, strict=True):
            for pointer, entries in directories.items():
                directory = ImageFileDirectory_v2(content[: 16 if file.is_bigtiff else 8], group=pointer)
                directory.update(entries)
                patched += bytes(len(patched) % 2)
                place = page.aspage().tags[_placeholder(pointer)].offset
                entry, kind = ("HHQQ", DATATYPE.LONG8) if file.is_bigtiff else ("HHII", DATATYPE.LONG)
                struct.pack_into(file.byteorder + entry, patched, place, pointer, kind, 1, len(patched))
                patched += directory.tobytes(len(patched))
    return bytes(patched)


def is_layout(text: str) -> bool:
    """Whether a text is tifffile's signature or a note on the file's layout, not a fact of the picture."""
    return text.startswith(("tifffile.py", '{"shape"', "shape=(", "ImageJ=")) or is_ome(text)


def _placeholder(pointer: int) -> int:
    return pointer - 1  # Unassigned, and it keeps the tags in order.


def _parse(block: bytes | None) -> Image.Exif:
    exif = Image.Exif()
    exif.load(block or b"")
    return exif


def _directories(exif: Image.Exif) -> dict[int, dict[int, Any]]:
    found = {int(pointer): dict(exif.get_ifd(pointer)) for pointer in _DIRECTORIES if pointer in exif}
    if IFD.Interop in found.get(IFD.Exif, {}):
        found[IFD.Exif][IFD.Interop] = exif.get_ifd(IFD.Interop)
    return {pointer: entries for pointer, entries in found.items() if entries}
