"""Choose the page of a file that a report shows, and draw it."""

import math
from pathlib import Path

import numpy as np
from PIL.Image import Image

from restore.arrays.result import UNCHANGED, Result
from restore.files.formats import RAW
from restore.files.images import read_pages
from restore.files.picture import Picture
from restore.jobs.arranging import Piece, paged
from restore.jobs.report.measures import measures
from restore.jobs.report.previews import SIDE, grid_preview, kept_preview, kernel_preview, previews, reduced
from restore.options import parse_region


def shown(
    source: Path, before: list[Picture], parts: list[Piece], after: list[Picture], results: list[Result]
) -> tuple[int, dict[str, Image], dict[str, float]]:
    """The least sure page, or of a stack the one with the most contrast; its pictures; and its facts."""
    places = [index for index, _ in paged(parts, [piece.image for piece in parts])]

    def rank(page: int) -> tuple[bool, float, float]:
        contrast = float(np.nan_to_num(before[page].pixels).std()) if parts[places[page]].block else 0
        return not results[page].doubtful, results[page].confidence, -contrast

    page = min(range(len(results)), key=rank)
    first, piece, result = before[page], parts[places[page]], results[page]
    first = read_pages(source, max_megapixels=math.inf)[0] if first.format == RAW.name else first
    pictures = previews(first, after[page], parse_region(piece.options.region))
    pictures |= (
        {"grid": grid_preview(result.grid)} if result.grid else {"kernel": kernel_preview(result.kernel)}
    )
    if result.kept is not None:
        pictures["kept"] = kept_preview(result.kept)
    facts = {"scale": pictures["before-full"].width / first.pixels.shape[1]}
    if result.residual is not None and result.status != UNCHANGED:
        found = measures(piece, after, page, result)
        pictures |= {name: reduced(image, SIDE) for name, image in found.pictures.items()}
        facts |= found.facts
    return page, pictures, facts
