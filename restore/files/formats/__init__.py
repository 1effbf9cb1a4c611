"""The image formats: how each is recognised, what it can hold, and which module codes it.

Each module offers `measure(path)`, every page's height, width and, if they may be many, bands, from the
header alone; `decode(path)`, the pages as stored; and `encode(pages)`, the bytes of a file. It is imported on
first use. A format whose metadata may hold `links` to files also offers `references` and `relinked`, and
one that holds `pages` offers `stacks`.
"""

import os
import re
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType


@dataclass(frozen=True)
class Format:
    """A file format. `depths` lists its bits per sample, or is empty when it takes any dtype."""

    name: str
    suffixes: tuple[str, ...]
    signature: bytes
    depths: tuple[int, ...]
    holds: frozenset[str]

    @property
    def codec(self) -> ModuleType:
        return import_module(
            f"{__name__}.{'microscopes' if 'recordings' in self.holds else self.name.lower()}"
        )


FORMATS = {
    name: Format(name, tuple(suffixes.split()), signature, depths, frozenset(holds.split()))
    for name, suffixes, signature, depths, holds in (
        ("PNG", ".png", rb"\x89PNG\r\n\x1a\n", (1, 8, 16), "alpha icc exif xmp dpi codes"),
        ("JPEG", ".jpg .jpeg .jpe .jfif", rb"\xff\xd8\xff", (8,), "icc exif xmp dpi cmyk"),
        ("TIFF", ".tif .tiff", rb"II[*+]\0|MM\0[*+]", (), "alpha icc exif xmp dpi cmyk bands pages links"),
        ("WebP", ".webp", rb"RIFF....WEBP", (8,), "alpha icc exif xmp"),
        ("BMP", ".bmp", rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", (1, 8), "alpha dpi"),
        (
            "AVIF",
            ".avif",
            rb"....ftyp(avi[fs]|(m[is]f1|miaf)(....)+avi[fs])",
            (8, 16),
            "alpha icc exif xmp codes",
        ),
        ("HEIC", ".heic .heif .hif", rb"....ftyp(he[iv].|mif1)", (8, 16), "alpha icc exif xmp codes"),
        ("NPY", ".npy", rb"\x93NUMPY", (), "alpha bands"),
        ("FITS", ".fits .fit .fts .fz .fits.gz .fit.gz .fts.gz", rb"SIMPLE  = ", (), "bands pages"),
    )
}

# Raw camera files borrow TIFF's signature, but all that a TIFF reader finds in them is a preview.
_RAW = (
    "3fr arw cr2 cr3 crw dcr dng erf fff iiq k25 kdc mef mos mrw nef nrw orf pef raf rw2 rwl sr2 srf srw x3f"
)
RAW_SUFFIXES = frozenset(f".{suffix}" for suffix in _RAW.split())
RAW = Format("RAW", (), b"", (), frozenset())
"""It is only read, and is known by its suffix."""
DNG = Format("DNG", (".dng",), b"", (), frozenset({"exif"}))
"""What a raw file may be written as. To read, it is one more raw file."""

MICROSCOPES = {
    f".{name.lower()}": Format(name, (), signature, (), frozenset({"recordings"}))
    for name, signature in (("ND2", rb"\xda\xce\xbe\x0a"), ("CZI", b"ZISRAWFILE"), ("LIF", rb"p\0\0\0....\*"))
}
"""By their suffixes. They are only read."""
ZARR = Format("OME-Zarr", (".zarr", ".ome.zarr"), b"", (), frozenset({"recordings", "bands", "pages"}))
"""A folder, which is written by `files.images.write_image` or `jobs.blocks` and never encoded."""


def is_store(path: Path) -> bool:
    """Whether it is a Zarr."""
    return any(os.path.isfile(path / name) for name in (".zgroup", "zarr.json"))  # noqa: PTH113 (never raises)


def is_raw_name(path: Path) -> bool:
    return path.suffix.lower() in RAW_SUFFIXES


def format_of_content(path: Path) -> Format | None:
    """The format that a file's first bytes announce."""
    if is_store(path):
        return ZARR
    with path.open("rb") as stream:
        start = stream.read(64)
    if start.startswith(b"\x1f\x8b") and format_of_name(path) is FORMATS["FITS"]:
        return FORMATS["FITS"]
    known = *FORMATS.values(), *MICROSCOPES.values()
    found = next((entry for entry in known if re.match(entry.signature, start, re.DOTALL)), None)
    return RAW if start and found in (None, FORMATS["TIFF"]) and is_raw_name(path) else found


def format_of_name(path: Path) -> Format | None:
    """The format that a file's suffix asks for."""
    return next(
        (entry for entry in (*FORMATS.values(), ZARR) if whole_suffix(path).lower() in entry.suffixes), None
    )


def whole_suffix(path: Path) -> str:
    """The suffix, or both of a name such as a.fits.gz."""
    return (
        "".join(path.suffixes[-2:])
        if re.search(r".\.((fits?|fts)\.gz|ome\.zarr)$", path.name, re.I)
        else path.suffix
    )
