"""The row numbers, column names and coordinates that pandas, R and ImageJ put around a table's values."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from restore.errors import InputError

_FEWEST_LISTED = 6
"""Fewer rows of a kernel may be in the order of a scan by chance."""


class Row(NamedTuple):
    line: int
    cells: list[str]
    trailing: int  # the number of empty cells after them


def _are_counted(cells: list[str]) -> bool:
    """Whether they go up by one, as 0, 1, 2 or Y4, Y5, Y6 do."""
    found = [re.fullmatch(r"[^\W\d]*(\d{1,9})", cell) for cell in cells]
    numbers = [int(each[1]) for each in found if each]
    return len(numbers) == len(cells) and all(b == a + 1 for a, b in zip(numbers, numbers[1:], strict=False))


def without_labels(rows: list[Row]) -> list[Row] | None:
    """The values of a table whose heading has no name for a first column of row numbers, or else None.

    A wide table may be printed in blocks, each with its own heading.
    """
    filled = [[cell for cell in row.cells if cell] for row in rows]
    height = (
        0
        if not all(filled)
        else next((n for n, cells in enumerate(filled[::-1]) if len(cells) != len(filled[-1])), 0)
    )
    values, end = [list[str]() for _ in range(height)], len(rows)
    while end > height > 0:
        names, *block = filled[end - height - 1 : end]
        has_corner = rows[end - height - 1].cells.index(names[0]) > rows[end - 1].cells.index(block[-1][0])
        are_words = not any(re.match(r"[-+.\d]", name) for name in names)
        is_heading = (_are_counted(names) and (are_words or height > 1)) or (has_corner and are_words)
        fits = all(len(cells) == len(names) + 1 for cells in block)
        if not (is_heading and fits and _are_counted([cells[0] for cells in block])):
            break
        values = [cells[1:] + later for cells, later in zip(block, values, strict=True)]
        end -= height + 1
    if end == len(rows) or any(re.fullmatch(r"[-+.\d]+", cells[0]) for cells in filled[:end]):
        return None
    if len(values[0]) == 1:  # Places and their weights, which may lie along either axis.
        raise _numbered("the first column")
    return [Row(row.line, cells, 0) for row, cells in zip(rows[-height:], values, strict=True)]


def check_numbering(rows: list[Row], table: np.ndarray) -> None:
    """Refuse 0, 1, 2, … along an edge, if the rest is written otherwise or has a kernel's shape."""
    is_whole = np.array([[cell.lstrip("+-").isdigit() for cell in row.cells] for row in rows])
    for values, whole, name in (
        (table, is_whole, f"line {rows[0].line}"),
        (table.T, is_whole.T, "the first column"),
    ):
        edge, rest = values[0], values[1:]
        if len(edge) < 3 or not rest.size or edge[0] not in (0, 1) or (np.diff(edge) != 1).any():
            continue
        is_odd = len(rest) > 1 and len(rest) % 2 == len(edge) % 2 == 1
        is_apart = not whole[1:].any() or is_odd or len(rest) == len(edge)
        if 0 < np.abs(rest).max() < 1 or (whole[0].all() and is_apart):
            raise _numbered(name)


def check_is_grid(table: np.ndarray) -> None:
    """Refuse a list of pixels: whole coordinates in the order of a scan, and then a value."""
    if len(table) < _FEWEST_LISTED or table.shape[1] not in (3, 4) or (table[:, :-1] % 1).any():
        return
    steps = np.sign(np.diff(table[:, :-1], axis=0))
    # Any column may count a scan's lines, and any other the places along a line, in either direction.
    for line, place in itertools.permutations(steps.T, 2):
        goes_line_by_line = set(line) in ({0, 1}, {0, -1})
        advances_along_lines = set(place[line == 0]) in ({1}, {-1})
        starts_over = {1, -1} <= set(place)
        if goes_line_by_line and advances_along_lines and starts_over:
            raise InputError(
                "it looks like a list of coordinates and values: write one row of the kernel on each line, "
                "or nested lists"
            )


def _numbered(name: str) -> InputError:
    return InputError(
        f"{name} looks like numbering, not values: save the kernel without header and index, "
        "or as nested lists"
    )
