"""The primaries and the transfer curve that a file names by their numbers in ITU-T H.273, as HDR does."""

ColourCodes = tuple[int, int]

SRGB: ColourCodes = (1, 13)
_UNSTATED = 2
"""The code of ITU-T H.273 for primaries or a transfer that are unspecified."""
_NEAR_SRGB = (1, 6, 13, 14, 15)
"""Its codes for the transfers that are sRGB's, or close to it."""
_HDR = {16: "PQ", 18: "HLG"}


def stated(primaries: int, transfer: int) -> ColourCodes | None:
    """The codes, unless a viewer that assumes sRGB shows the picture well enough."""
    is_usual = primaries in (SRGB[0], _UNSTATED) and transfer in (*_NEAR_SRGB, _UNSTATED)
    return None if is_usual else (primaries, transfer)


def is_hdr(codes: ColourCodes) -> bool:
    return codes[1] in _HDR


def described(codes: ColourCodes) -> str:
    """In a few words.

    >>> described((9, 16))
    'the HDR colour codes (primaries 9, transfer PQ)'
    """
    curve = _HDR.get(codes[1], codes[1])
    return f"the {'HDR ' * is_hdr(codes)}colour codes (primaries {codes[0]}, transfer {curve})"
