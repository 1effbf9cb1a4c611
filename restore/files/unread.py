"""Say why a file cannot be read. A sound file of a kind that we do not read is not damaged."""

import errno
import re
from pathlib import Path

from restore.files.formats import FORMATS

_OTHER_FORMATS = {
    "GIF": rb"GIF8[79]a",
    "JPEG XL": rb"\xff\x0a|\0\0\0\x0cJXL ",
    "JPEG 2000": rb"\xff\x4f\xff\x51|\0\0\0\x0cjP  ",
    "Photoshop": rb"8BPS",
    "OpenEXR": rb"v/1\x01",
    "Radiance HDR": rb"#\?(RADIANCE|RGBE)",
    "Netpbm": rb"P[1-7fF]\s+[#\d]",
    "PDF": rb"%PDF-",
    "DICOM": rb".{128}DICM",
    "HDF5": rb"\x89HDF",
    "MATLAB": rb"MATLAB \d\.\d MAT",
    "video": rb"....ftyp(isom|mp4|qt  |avc1|M4V)|RIFF....AVI |\x1aE\xdf\xa3",
}
_UNSUPPORTED = re.compile(
    r"not (yet )?(supported|implemented)|unsupported|cannot handle|requires the|not a known|python objects",
    re.IGNORECASE,
)


def brief(error: Exception) -> str:
    return " ".join(str(error).split())[:120] or type(error).__name__


def other_format(path: Path) -> str | None:
    """The name of the format that a file is in, if it is one that we know of and do not read."""
    with path.open("rb") as stream:
        start = stream.read(132)
    return next((name for name, mark in _OTHER_FORMATS.items() if re.match(mark, start, re.DOTALL)), None)


def why_unknown(path: Path) -> str:
    """For a file in none of our formats."""
    if not path.stat().st_size:
        return "the file is empty: copy or export it again"
    what = "not an image in a known format"
    if name := other_format(path):
        what = f"a {name} file, which restore does not read"
    return f"it is {what}: convert it to one of {', '.join(FORMATS)}"


def why_failed(error: Exception) -> str:
    """For a file at which its codec has stopped."""
    if isinstance(error, PermissionError):
        return "no permission to read it: change its permissions"
    if isinstance(error, MemoryError):
        return "not enough memory to read it: close other programs or crop it"
    if isinstance(error, OSError) and error.errno == errno.ENAMETOOLONG:
        return "its path is longer than the system allows: move it to a folder nearer the top"
    if isinstance(error, NotImplementedError) or _UNSUPPORTED.search(str(error)):
        return f"restore does not read this variant of its format ({brief(error)}): save it as PNG or TIFF"
    return f"it is damaged or unreadable ({brief(error)}): copy or export it again"
