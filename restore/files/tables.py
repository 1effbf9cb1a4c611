"""Parse a table of numbers as people and spreadsheets save it. What is ambiguous is refused, not guessed."""

import csv
import json
import re
import unicodedata

import numpy as np

from restore.errors import InputError
from restore.files.labels import Row, check_is_grid, check_numbering, without_labels
from restore.files.printed import cut_short, plain_rows
from restore.psf.size import LARGEST_KERNEL, check_kernel_size

_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([ed][+-]?\d+)?(/[1-9]\d*)?", re.IGNORECASE)
_NOT_A_VALUE = re.compile(r"[+-]?(nan|inf|infinity)|n/?a|null|none|#[a-z/0]+[!?]?", re.IGNORECASE)
_COMMENT = re.compile(r"(^|\s)(#(?![A-Z/0]+[!?]|N/A)|//).*|^\s*(%|```|sep=.\s*$).*")
_PLAIN = str.maketrans({"\u2212": "-", "\ufeff": None, "\u200b": None, "\x1a": None})


def parse_table(content: bytes) -> np.ndarray:
    """Return the numbers of a delimited text as a 2-D float64 array.

    Example:
        >>> parse_table(b"My kernel\\n0,25;0,5;0,25\\n")
        array([[0.25, 0.5 , 0.25]])
    """
    # This is UTF-8, -16 or -32, with a byte-order mark or without. A legacy code page differs from UTF-8 only
    # in letters, as of a title, which become U+FFFD.
    text = content.decode(json.detect_encoding(content), errors="replace")
    if "\0" in text or content.startswith(b"PK\3\4"):
        raise InputError("it is neither text nor a known image: save the kernel as .csv, .npy or .png")
    _check_extent(text)
    text = unicodedata.normalize("NFKC", text).translate(_PLAIN)
    stripped = list(enumerate((_COMMENT.sub("", line) for line in text.splitlines()), start=1))
    plain, factor, is_bracketed = plain_rows(stripped)
    lines = [(number, line) for number, line in plain if line.strip(" \t,;|\"'")]
    numeric = [line for _, line in lines if re.fullmatch(r"[-+\d\s.,;|/\"'eEdD]*", line)]
    delimiter = _delimiter(numeric or [line for _, line in lines])
    rows = [_row(number, line, delimiter) for number, line in lines]
    unlabelled = None if is_bracketed or not rows else without_labels(rows)
    rows = unlabelled or (rows if is_bracketed and rows else _without_titles(rows))
    check_kernel_size((len(rows), max(len(row.cells) - row.cells.count("") for row in rows)))
    rows = _rectangle(rows)
    _check_decimal_marks(rows, delimiter, is_bracketed or bool(unlabelled))
    table = np.array([[_value(cell, row.line) for cell in row.cells] for row in rows])
    if not is_bracketed:
        check_is_grid(table)
    if not (is_bracketed or unlabelled):
        check_numbering(rows, table)
    return table * factor


def _check_extent(text: str) -> None:
    """Refuse far too many lines or cells by counting marks, before each becomes an object."""
    # A cell may have a decimal comma as well as a separator, and indented JSON has a line for each.
    lines, cells = 200 * LARGEST_KERNEL, 2 * (LARGEST_KERNEL + 50) ** 2
    if (
        max(map(text.count, "\n\r\v\f\x85\u2028")) > lines
        or sum(map(text.count, ",;|\t")) > cells
        or len(text.split(maxsplit=cells)) > cells
    ):
        raise InputError(f"it is over the limit of {LARGEST_KERNEL} values a side: crop it to the blur")


def _delimiter(lines: list[str]) -> str:
    """The mark between cells. A space stands for any white space, and ", " for a comma before one."""
    text = "\n".join(line.strip(" \t,;|") for line in lines)
    for mark in ";|\t":
        if mark in text:
            return mark
    if re.search(r"[\d.\"'] +[-+\d.\"']", text) or "," not in text:
        return " "
    return ", " if ", " in text and re.search(r"\d,\d", text) and not re.search(r'[."]', text) else ","


def _row(number: int, whole: str, delimiter: str) -> Row:
    line = whole.rstrip(" \t,;|")
    # A single column has no separator between values, but may have some after them.
    is_alone = delimiter == " " and len(line.split()) == 1
    trailing = sum(map(whole[len(line) :].count, ",;|\t" if is_alone else delimiter.strip(" ")))
    if delimiter in (" ", ", "):
        cells = line.split(None if delimiter == " " else delimiter)
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return Row(number, [cell.strip(" \t\"'") for cell in cells], trailing)


def _without_titles(rows: list[Row]) -> list[Row]:
    """Drop the lines of words above the numbers, but not a first row with a slip of the finger in it."""
    for index, row in enumerate(rows):
        cells = [cell for cell in row.cells if cell]
        values = sum(bool(_NUMBER.fullmatch(cell) or _NOT_A_VALUE.fullmatch(cell)) for cell in cells)
        starts_with_word = bool(cells and re.match(r"([^\W\d]|\ufffd){2}|[a-zA-Z] ?=", " ".join(cells)))
        fits = len(row.cells) == len(rows[-1].cells)
        if values and (values == len(cells) or not starts_with_word or (fits and values == len(cells) - 1)):
            return rows[index:]
        if not values and cells and all(re.match(r"[-+]?[\d.]+\W", cell) for cell in cells):
            return rows[index:]
    raise InputError("it has no row of numbers: write one row of the kernel on each line")


def _rectangle(rows: list[Row]) -> list[Row]:
    """Insist on rows of one length, and drop the empty columns at the sides unless they make a square."""
    margin = min(next((i for i, cell in enumerate(row.cells) if cell), 0) for row in rows)
    rows = [row._replace(cells=row.cells[margin:]) for row in rows]
    for row in rows:
        for cell in row.cells:
            if cell in ("..", "..."):
                raise cut_short(row.line)
            if "\ufffd" in cell:
                raise InputError(
                    f"line {row.line}: {cell[:30]!r} is in an unknown encoding: save it as UTF-8"
                )
            if not _NUMBER.fullmatch(cell):
                what = f"{cell[:30]!r} is not a number" if cell else "a cell is empty"
                raise InputError(f"line {row.line}: {what}: keep only the kernel's values, with 0 for none")
        if len(row.cells) != len(rows[0].cells):
            raise InputError(
                f"line {row.line} has {len(row.cells)} values, line {rows[0].line} {len(rows[0].cells)}: "
                "make the rows equally long, with semicolons between values if commas are decimal marks"
            )
    width, trailing = len(rows[0].cells), min(row.trailing for row in rows)
    if width < len(rows) <= margin + width + trailing:
        sides = " and the ".join(["first"] * bool(margin) + ["last"] * bool(trailing))
        raise InputError(
            f"line {rows[0].line}: the {sides} column is empty in every row, so the kernel may be "
            f"{len(rows)}x{width} or square: write 0 in the empty cells, or remove their separators"
        )
    return rows


def _check_decimal_marks(rows: list[Row], delimiter: str, is_by_program: bool) -> None:
    cells = [(row.line, cell) for row in rows for cell in row.cells]
    marked = {mark: [(line, cell) for line, cell in cells if mark in cell] for mark in ",."}
    if marked[","] and marked["."]:
        line, cell = marked[","][0]
        raise InputError(f"line {line}: {cell!r} has a comma where others have a point: use one decimal mark")

    plain = any(cell.isdigit() and int(cell) for _, cell in cells)
    for found in (marked[","], marked["."] if delimiter == ";" else []):
        if found and plain and all(re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell) for _, cell in found):
            line, cell = found[0]
            raise InputError(
                f"line {line}: {cell!r} may be a decimal or have a thousands separator: "
                "remove the separator, or add a decimal place"
            )

    if (
        delimiter == ","
        and not is_by_program
        and not marked[","]
        and all(cell.lstrip("+-").isdigit() for _, cell in cells)
    ):
        padded = any(re.match(r"0\d", cell) for _, cell in cells)
        paired = len(rows[0].cells) % 2 == 0 and all(set(row.cells[::2]) <= {"0", "-0"} for row in rows)
        if padded or (paired and plain):
            raise InputError(
                f"line {rows[0].line}: the commas may separate values or be decimal marks: "
                "put semicolons between the values, or write decimal points"
            )


def _value(cell: str, line: int) -> float:
    numerator, _, denominator = cell.lower().replace(",", ".").replace("d", "e").partition("/")
    value = float(numerator) / float(denominator or 1)
    if not np.isfinite(value):
        raise InputError(f"line {line}: {cell!r} is too large: scale the kernel down")
    return value
