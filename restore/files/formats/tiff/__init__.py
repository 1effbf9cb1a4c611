"""TIFF with any number of pages, channels and bits, through tifffile."""

from restore.files.formats.tiff.calibration import calibrated, in_colour, stacks
from restore.files.formats.tiff.reading import decode, document_name, measure, references
from restore.files.formats.tiff.writing import encode, named_after, relinked, with_history

__all__ = [
    "calibrated",
    "decode",
    "document_name",
    "encode",
    "in_colour",
    "measure",
    "named_after",
    "references",
    "relinked",
    "stacks",
    "with_history",
]
