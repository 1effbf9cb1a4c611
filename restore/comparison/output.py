"""The files of a report: their names, and writing them."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from restore.comparison import tables
from restore.files.atomic import remove_drafts, write_atomically
from restore.files.replacing import check_writable

PAGE = "index.html"


def report_paths(folder: Path, figures: Iterable[str]) -> list[Path]:
    """Every file of a report that has figures of these names."""
    return [folder / file for file in (*figures, "table.csv", "table.tex", "curves.csv", PAGE)]


def write_report(
    comparison: tables.Findings,
    paths: Sequence[Path],
    draw: Callable[[], tuple[list[bytes], str]],
    *,
    overwrite: bool,
    sources: Sequence[Path] = (),
) -> list[Path]:
    """Write nothing until every file is known to be free, and `draw` has made the figures and the page."""
    for path in paths:
        check_writable(path, overwrite=overwrite)
    figures, page = draw()
    texts = [write(comparison) for write in (tables.as_csv, tables.as_latex, tables.curves_as_csv)]
    remove_drafts(paths)
    for path, content in zip(paths, [*figures, *map(str.encode, [*texts, page])], strict=True):
        write_atomically(path, content, overwrite=overwrite, sources=sources)
    return list(paths)
