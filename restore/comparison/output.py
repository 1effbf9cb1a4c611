"""The files of a report: their names, and writing them."""

from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from restore.comparison import tables
from restore.comparison.section import Section
from restore.files.atomic import remove_drafts, write_atomically
from restore.files.replacing import INPUT, Inputs, check_writable

PAGE = "index.html"


def report_paths(folder: Path, figures: Iterable[str]) -> list[Path]:
    """Every file of a report that has figures of these names."""
    return [folder / file for file in (*figures, "table.csv", "table.tex", "curves.csv", PAGE)]


def check_report(paths: Iterable[Path], inputs: Iterable[Any], overwrite: bool) -> None:
    """Refuse a report that would replace a file among the `inputs`, or any other unasked."""
    files = Inputs().add((Path(each) for each in inputs if isinstance(each, str | PathLike)), INPUT)
    for path in paths:
        files.check_output(path)
        check_writable(path, overwrite=overwrite)


def write_report(
    heading: str,
    comparison: tables.Findings,
    paths: Sequence[Path],
    make_sections: Callable[[], Sequence[Section]],
    overwrite: bool,
    sources: Sequence[Path] = (),
) -> list[Path]:
    """Write nothing until every file is known to be free, and all have been drawn."""
    check_report(paths, sources, overwrite)
    from restore.comparison import page, plots  # These load matplotlib.

    figures, shown = [], []
    for section in make_sections():
        png, pdf, svg = plots.draw_curves(section.chart)
        figures += [png, pdf, *section.files]
        shown.append((section, svg))
    texts = [write(comparison) for write in (tables.as_csv, tables.as_latex, tables.curves_as_csv)]
    texts.append(page.as_html(heading, comparison, shown))
    remove_drafts(paths)
    for path, content in zip(paths, [*figures, *map(str.encode, texts)], strict=True):
        write_atomically(path, content, overwrite=overwrite, sources=sources)
    return list(paths)
