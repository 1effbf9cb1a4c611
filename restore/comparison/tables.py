"""A comparison as plain text, CSV and LaTeX. In each of them a name is only ever text."""

import csv
import io
import math
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

_LATEX = str.maketrans(
    {
        **{character: f"\\{character}" for character in "#$%&_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # Braces keep these from forming a ligature, or an argument of the line break before them.
        **{character: f"{{{character}}}" for character in "-[*`"},
    }
)
COST_COLUMNS = {
    "iterations": ("Iterations", "count"),
    "evaluations": ("Evaluations", "count"),
    "seconds": ("Seconds", ".3f"),
    "evaluations_to_target": ("Evals to target", "count"),
    "seconds_to_target": ("Secs to target", ".3f"),
}
"""The columns that end every table: for each field of a row, its heading and its format."""


class Table(NamedTuple):
    """Cells as they are shown. The first and the last of a row are words, and the others numbers."""

    title: str
    target: str
    headings: list[str]
    rows: list[list[str]]

    @classmethod
    def of(cls, title: str, target: str, columns: Mapping[str, tuple[str, str]], rows: Iterable[Any]) -> Self:
        cells = [
            [
                row.method,
                *(_cell(getattr(row, name), spec) for name, (_, spec) in columns.items()),
                row.status,
            ]
            for row in rows
        ]
        return cls(title, target, ["Method", *(heading for heading, _ in columns.values()), "Status"], cells)


def _cell(value: float | None, spec: str) -> str:
    if value is None:
        return ""
    return format(round(value, 1), ".7g") if spec == "count" else format(value, spec)


class Findings(ABC):
    """What every comparison offers to the writers. Printing it gives the tables."""

    settings: dict[str, Any]
    description: str

    @property
    def caption(self) -> str:
        """The settings in one line."""
        return ", ".join(f"{name} {value}" for name, value in self.settings.items() if value is not None)

    @abstractmethod
    def rows(self) -> Sequence[Any]:
        """Named tuples at full precision."""

    @abstractmethod
    def tables(self) -> list[Table]: ...

    @abstractmethod
    def points(self) -> tuple[Sequence[str], Iterable[Sequence[object]]]:
        """The names of a point's fields, and every iteration of every run."""

    def __str__(self) -> str:
        return as_text(self)


def finite(value: Any) -> Any:
    """None in place of NaN and infinity."""
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_text(comparison: Findings) -> str:
    """Aligned columns for a terminal."""
    blocks = []
    for title, target, headings, rows in comparison.tables():
        first, *widths, _ = (max(map(len, column)) for column in zip(headings, *rows, strict=True))
        lines = (
            "  ".join([method.ljust(first), *map(str.rjust, figures, widths), status]).rstrip()
            for method, *figures, status in [headings, *rows]
        )
        blocks.append("\n".join([f"{title}: {comparison.caption}; {target}", *lines]))
    return "\n\n".join(filter(None, [*blocks, textwrap.fill(comparison.description, 110)]))


def as_latex(comparison: Findings) -> str:
    """A `tabular` for each table. It needs no package."""
    blocks = []
    for title, target, headings, rows in comparison.tables():
        above = rf"\multicolumn{{{len(headings)}}}{{l}}{{{f'{title}; {target}'.translate(_LATEX)}}} \\"
        heading, *body = (
            " & ".join([method.translate(_LATEX), *figures, status.translate(_LATEX)]) + r" \\"
            for method, *figures, status in [headings, *rows]
        )
        begin, rule = rf"\begin{{tabular}}{{l{'r' * (len(headings) - 2)}l}}", r"\hline"
        blocks.append("\n".join([begin, above, rule, heading, rule, *body, rule, r"\end{tabular}"]))
    remark = ". ".join(filter(None, [comparison.caption, comparison.description]))
    return f"% {remark}\n" + "\n\n".join(blocks) + "\n"


def as_csv(comparison: Findings) -> str:
    """The rows at full precision."""
    rows = comparison.rows()
    return _csv(rows[0]._fields, rows)


def curves_as_csv(comparison: Findings) -> str:
    """Every iteration of every run."""
    return _csv(*comparison.points())


def _csv(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    stream = io.StringIO()
    csv.writer(stream).writerow(headings)
    csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_inert, row) for row in rows)
    return stream.getvalue()


def _inert(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
