"""FITS, through the optional astropy. Each plane of a science image is a page, with its rows as stored.

The science images are those named SCI, or else the first image and any others of its name. The data of every
other part of the file are copied byte for byte.
"""

import gzip
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from io import BytesIO
from itertools import groupby
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from restore.errors import InputError
from restore.files.formats import fits_cards
from restore.files.limits import MAX_PAGES
from restore.files.picture import Picture, Readout, Stack
from restore.files.quiet import unwarned

_AUXILIARY = re.compile(
    r"ERR|(I|INV)?VAR|STAT$|SIG|STD|RMS|UNC|WHT|WEIGHT|MASK|DQ|FLAG|BPM|QUAL|CON$|CTX|EXP|ORIG_"
)
_STALE = ("BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM")
_LOSSLESS = ("RICE_1", "GZIP_1", "GZIP_2")
_RECORD = 2880
"""The bytes of a block, by the FITS standard."""
_CARD = 80
"""The bytes of a header's card, by the same."""


def library() -> ModuleType:
    """Import astropy's FITS module, or say how to get it."""
    try:
        from astropy.io import fits
    except ImportError as error:
        raise InputError(
            "FITS needs the optional extra restore-deblur[fits]: run `pip install astropy`"
        ) from error
    return fits


@contextmanager
def _opened(source: Path | BytesIO) -> Iterator[Any]:
    opened = library().open
    # Observatories bend the standard, and astropy remarks on every card that does.
    with unwarned("astropy"), opened(source, do_not_scale_image_data=True, uint=False, memmap=False) as file:
        yield file


def _images(file: Any) -> list[int]:
    return [at for at, hdu in enumerate(file) if hdu.is_image and len(hdu.shape) > 1 and all(hdu.shape)]


def _science(file: Any) -> list[int]:
    images = _images(file)
    if not images:
        raise InputError("it holds no image, only tables or spectra: name a file with an image")
    named = [at for at in images if file[at].name == "SCI"]
    first = (named or [at for at in images if not _AUXILIARY.match(file[at].name)] or images)[0]
    return [at for at in images if at == first or file[at].name == file[first].name != ""]


def measure(path: Path) -> list[tuple[int, ...]]:
    with _opened(path) as file:
        shapes = [file[at].shape for at in _science(file)]
    if (count := sum(math.prod(shape[:-2]) for shape in shapes)) > MAX_PAGES:
        raise InputError(f"its {count} planes are over the limit of {MAX_PAGES}: split the cube")
    return [shape[-2:] for shape in shapes for _ in range(math.prod(shape[:-2]))]


def _physical(hdu: Any) -> tuple[np.ndarray, float | None]:
    """The values that the stored ones stand for, and the one that marks a missing pixel."""
    scale, zero, blank = (hdu.header.get(*each) for each in (("BSCALE", 1), ("BZERO", 0), ("BLANK", None)))
    stored = hdu.data.astype(hdu.data.dtype.newbyteorder("="))
    kind, size = stored.dtype.kind, stored.itemsize
    blank = blank if kind != "f" and isinstance(blank, int) else None
    if scale == 1 and zero == 0:
        return stored, blank
    if scale == 1 and kind != "f" and zero == (-128 if kind == "u" else 2 ** (8 * size - 1)):
        flipped = stored.view(f"u{size}") ^ np.array(2 ** (8 * size - 1), f"u{size}")
        return flipped.view("i1") if kind == "u" else flipped, None if blank is None else blank + int(zero)
    values = stored.astype(np.result_type(stored, np.float32)) * scale + zero
    return values if blank is None else np.where(stored == blank, np.nan, values), None


def _auxiliary(file: Any, at: int, chosen: list[int]) -> list[tuple[Any, np.ndarray]]:
    """The maps of errors and flags that go with one of the `chosen` images: of its size, and its version."""
    return [
        (other.header, _physical(other)[0])
        for other in map(file.__getitem__, _images(file))
        if _AUXILIARY.match(other.name) and other.shape == file[at].shape
        if other is not file[at] and (len(chosen) == 1 or other.ver == file[at].ver)
    ]


def _plane_of(whole: Readout, index: int) -> Readout:
    variance, flagged = (
        None if each is None else each.reshape(-1, *each.shape[-2:])[index]
        for each in (whole.variance, whole.flagged)
    )
    return replace(whole, variance=variance, flagged=flagged)


def _has_checksum(header: bytes) -> bool:
    """From the cards as stored: astropy hides those of the table that holds a compressed image."""
    return any(header[at : at + 8] in (b"CHECKSUM", b"DATASUM ") for at in range(0, len(header), _CARD))


def _with_checksum(content: bytes) -> bytes:
    """In the file's last unit. Its comments name no time, so the same values give the same bytes."""
    options = {"disable_image_compression": True, "do_not_scale_image_data": True, "uint": False}
    with library().open(BytesIO(content), **options) as file:
        hdu, where = file[-1], file[-1].fileinfo()
        hdu.add_checksum(when="renewed by restore")
        return content[: where["hdrLoc"]] + hdu.header.tostring().encode("ascii") + content[where["datLoc"] :]


def decode(path: Path) -> list[Picture]:
    content = path.read_bytes()
    content = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    pages = []
    with _opened(BytesIO(content)) as file:
        chosen, starts = _science(file), [hdu.fileinfo()["hdrLoc"] for hdu in file]
        parts = [
            None if at in chosen else content[start:end]
            for at, (start, end) in enumerate(zip(starts, [*starts[1:], None], strict=True))
        ]
        left = [at for at in _images(file) if at not in chosen and not _AUXILIARY.match(file[at].name)]
        losses = tuple(f"the image in extension {file[at].name or at} was not restored" for at in left)
        for at in chosen:
            hdu = file[at]
            native = {"parts": parts, "at": at, "header": hdu.header.copy(), "shape": hdu.shape}
            native["compression"] = getattr(hdu, "compression_type", None)
            native["has_checksum"] = _has_checksum(content[starts[at] : hdu.fileinfo()["datLoc"]])
            values, blank = _physical(hdu)
            planes = values.reshape(-1, *values.shape[-2:])
            whole = fits_cards.readout(values, hdu.header, file[0].header, _auxiliary(file, at, chosen))
            native["scale"] = fits_cards.pixel_scale(hdu.header)
            pages += [
                Picture(plane, native=native, losses=losses, no_data=blank, readout=_plane_of(whole, index))
                for index, plane in enumerate(planes)
            ]
    return pages


def stacks(pages: Sequence[Picture]) -> list[Stack]:
    found = []
    for _, group in groupby(range(len(pages)), lambda at: pages[at].native["at"]):
        places = np.array(list(group))
        native = pages[places[0]].native
        lead = native["shape"][:-2]
        found.append(
            Stack(places.reshape(lead), fits_cards.axes_of(native["header"], len(lead)), native["scale"])
        )
    return found


def _values(pages: list[Picture]) -> np.ndarray:
    values = np.stack([np.moveaxis(np.atleast_3d(page.pixels), 2, 0) for page in pages])
    values = values.astype({"?": "u1", "e": "f4"}.get(values.dtype.char, values.dtype), copy=False)
    shape = pages[0].native.get("shape", ())
    kept = [n for n in values.shape[:2] if n > 1]
    return values.reshape(shape if math.prod(shape) == values.size else (*kept, *values.shape[2:]))


def _primary(native: dict[str, Any]) -> Any:
    return library().Header.fromstring(native.get("parts", [None])[0] or b"")


def _unit(pages: list[Picture]) -> bytes:
    """A header and its data. Scaled values are written as floats, and compression loses nothing."""
    fits, first, values = library(), pages[0], _values(pages)
    header, method = first.native.get("header", fits.Header()).copy(), first.native.get("compression")
    is_real = values.dtype.kind == "f"
    if any(page.history for page in pages):
        header = fits_cards.sharpened(header, _primary(first.native))
    for key in _STALE:
        header.remove(key, ignore_missing=True, remove_all=True)
    for line in filter(None, dict.fromkeys(page.history for page in pages)):
        header.add_history(line.encode("ascii", "replace").decode())
    if not first.native.get("at"):
        units = [hdu := fits.PrimaryHDU(values, header)]
        if (
            extended := len(first.native.get("parts", ())) > 1 or first.errors is not None
        ) or "EXTEND" in header:
            hdu.header.set("EXTEND", extended or header["EXTEND"], after=f"NAXIS{values.ndim}")
    elif method:
        method = method if method in _LOSSLESS and not is_real else "GZIP_2"
        hdu = fits.CompImageHDU(values, header, compression_type=method, quantize_level=0)
        units = [fits.PrimaryHDU(), hdu]
    else:
        units = [fits.PrimaryHDU(), hdu := fits.ImageHDU(values, header)]
    if first.no_data is not None and not is_real:
        hdu.header["BLANK"] = int(first.no_data) - int(hdu.header.get("BZERO", 0))
    stream = BytesIO()
    fits.HDUList(units).writeto(stream, output_verify="silentfix+ignore")
    content = _with_checksum(stream.getvalue()) if first.native.get("has_checksum") else stream.getvalue()
    return content[_RECORD * (len(units) - 1) :]


def enlarged(native: dict[str, Any], scale: int) -> dict[str, Any]:
    """A page's headers for finer pixels. A primary header with no data speaks for the extensions too."""
    first, *others = native["parts"]
    with unwarned("astropy"):
        primary = library().Header.fromstring(first or b"")
        if not primary.get("NAXIS") and (changed := fits_cards.enlarged(primary, scale)) != primary:
            changed.remove("CHECKSUM", ignore_missing=True)
            first = changed.tostring().encode("ascii", "replace")
        return native | {"header": fits_cards.enlarged(native["header"], scale), "parts": [first, *others]}


def _outdated(part: bytes, is_primary: bool) -> bytes:
    """Another unit of the file. The input's errors are no longer the image's, and get another name."""
    stream = BytesIO(part)
    header = library().Header.fromfile(stream)
    changed = (
        fits_cards.sharpened(header, header) if is_primary and not header.get("NAXIS") else header.copy()
    )
    if fits_cards.is_of_errors(header):
        changed["EXTNAME"] = f"ORIG_{header['EXTNAME']}"
    if changed == header:
        return part
    changed.remove("CHECKSUM", ignore_missing=True)
    return bytes(changed.tostring().encode("ascii", "replace") + part[stream.tell() :])


def _errors(pages: list[Picture]) -> bytes:
    """The extension that goes with one science image."""
    fits, own = library(), pages[0].native.get("header", {})
    hdu = fits.ImageHDU(_values([replace(page, pixels=page.errors) for page in pages]), name="ERR")  # type: ignore[arg-type]
    described = fits_cards.sharpened(own, _primary(pages[0].native)) if own else {}
    hdu.header.update({key: described[key] for key in ("EXTVER", "BUNIT") if key in described})
    hdu.header.add_history("restore: the deviation under resampled noise, without the prior's bias")
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(stream := BytesIO(), output_verify="silentfix+ignore")
    return stream.getvalue()[_RECORD:]


def encode(pages: list[Picture]) -> bytes:
    groups = {at: list(group) for at, group in groupby(pages, lambda page: page.native.get("at", 0))}
    library()  # Its import adds filters of its own, which must not come before ours.
    with unwarned("astropy"):
        parts = pages[0].native.get("parts", [None])
        is_changed, with_errors = any(page.history for page in pages), pages[0].errors is not None
        units = [
            _unit(groups[at])
            if part is None
            else _outdated(part, at == 0)
            if is_changed or with_errors
            else part
            for at, part in enumerate(parts)
        ]
        return b"".join([*units, *(map(_errors, groups.values()) if with_errors else ())])
