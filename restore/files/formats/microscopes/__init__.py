"""The formats of microscopes. Each module's `opened(path)` is a context that gives the file's recordings."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

from restore.errors import InputError
from restore.files.formats import format_of_content
from restore.files.formats.microscopes.recordings import Recording, as_pages
from restore.files.limits import MAX_PAGES
from restore.files.picture import Picture


@contextmanager
def _opened(path: Path) -> Iterator[list[Recording]]:
    found = format_of_content(path)
    assert found is not None
    with import_module(f"{__name__}.{found.name.lower().removeprefix('ome-')}").opened(path) as recordings:
        yield recordings


def measure(path: Path) -> list[tuple[int, int, int]]:
    with _opened(path) as recordings:
        if (count := sum(each.pages for each in recordings)) > MAX_PAGES:
            raise InputError(f"its {count} planes are over the limit of {MAX_PAGES}: export a part of it")
        return [each.page_shape for each in recordings for _ in range(each.pages)]


def decode(path: Path) -> list[Picture]:
    """As the pages of an OME-TIFF."""
    with _opened(path) as recordings:
        return as_pages(recordings)
