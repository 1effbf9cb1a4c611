"""A comparison as one HTML page that needs no other file and no network."""

import base64
import io
from collections.abc import Sequence

import numpy as np
from PIL import Image

from restore.comparison.plots import COLOURS, GREY
from restore.comparison.section import Section
from restore.comparison.tables import Findings
from restore.pages.rendering import render


def as_html(title: str, comparison: Findings, sections: Sequence[tuple[Section, bytes]]) -> str:
    """The page, from each section with its curves as SVG. Tables that have no section come first."""
    return render(
        "comparison/page.html",
        heading=title,
        comparison=comparison,
        summaries=comparison.tables()[len(sections) :],
        sections=sections,
        inline=lambda svg: svg[svg.index(b"<svg") :].decode(),
        address=_address,
        colours=COLOURS,
        grey=GREY,
    )


def _address(picture: np.ndarray | bytes) -> str:
    if isinstance(picture, np.ndarray):
        stream = io.BytesIO()
        Image.fromarray(picture).save(stream, "PNG", compress_level=3)
        picture = stream.getvalue()
    return f"data:image/png;base64,{base64.b64encode(picture).decode()}"
