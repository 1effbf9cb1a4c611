"""A colour filter array, as the letters of its tile."""

import math

from restore.errors import UsageError


def parse_mosaic(mosaic: object) -> str | None:
    """The colours of a square tile, row by row.

    >>> parse_mosaic("rggb")
    'RGGB'
    """
    if mosaic is None:
        return None
    letters = mosaic.strip().upper() if isinstance(mosaic, str) else ""
    if set(letters) != set("RGB") or len(letters) not in (4, 9, 16, 25, 36, 64):
        raise UsageError(
            f"mosaic must be a square tile of R, G and B, row by row, such as RGGB, not {mosaic!r}"
        )
    return letters


def shifted_pattern(mosaic: str, top: int, left: int) -> str:
    """The mosaic of a window that starts there.

    >>> shifted_pattern("RGGB", 1, 0)
    'GBRG'
    """
    side = math.isqrt(len(mosaic))
    return "".join(
        mosaic[(y + top) % side * side + (x + left) % side] for y in range(side) for x in range(side)
    )


def upside_down(mosaic: str, height: int) -> str:
    """The mosaic of a frame of this height whose rows are reversed.

    >>> upside_down("RGGB", 4), upside_down("RGGB", 5)
    ('GBRG', 'RGGB')
    """
    side = math.isqrt(len(mosaic))
    return "".join(mosaic[(height - 1 - y) % side * side + x] for y in range(side) for x in range(side))
