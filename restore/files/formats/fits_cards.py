"""What a FITS header and its auxiliary images say of a frame: its scale, its errors and its sensor."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from restore.errors import UsageError
from restore.files.picture import Readout
from restore.psf.mosaic import parse_mosaic, shifted_pattern, upside_down

_VARIANCES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    r"VAR(IANCE)?|STAT": lambda values: values,
    r"ERR(ORS?)?|SIG(MA)?|STD(DEV)?|RMS|UNC(ERT(AINTY)?)?": np.square,
    r"IVAR|INVVAR": np.reciprocal,
}
_UNCERTAINTIES = {"VarianceUncertainty": "VAR", "InverseVariance": "IVAR"}
"""How astropy's CCDData tells what its UNCERT holds."""
_WEIGHTS = r"WHT|WEIGHTS?"
"""The names of an extension that holds each pixel's weight."""
_FLAGS = r"DQ|BPM|MASK|FLAGS?|QUAL(ITY)?"
"""The names of one that flags bad pixels."""
_BAD_PLANES = ("BAD", "CR", "NO_DATA", "INTRP")
"""Of the mask planes that Rubin's software names in MP_ cards, those of pixels that hold no data."""
_SATURATIONS = ("SATURATE", "SATLEVEL")
_OF_THE_BLURRED = r"SATURATE|SATLEVEL|BMAJ|BMIN|BPA"
_PER_BEAM = r"(\w+)(?:\s*/\s*beam|[ .]beam(?:\*\*|\^)?-1)"
_AXES = {
    "C": r"FREQ|[AV]?WAV|ENER|VRAD|VOPT|ZOPT|VELO|FELO|BETA|LAMBDA|STOKES|BAND|FILTER|RGB",
    "T": r"TIME|UTC|TAI|TT$|TDB|MJD|JD",
}
"""The types of axis that are channels, and those that are time."""
_MOSAIC = r"BAYERPAT|[XY]BAYROFF"
_LOOKUP_TABLES = r"(CPDIS|CPERR|DP|D2IM)\w*(\..*)?|AXISCORR"
_IN_OLD_PIXELS = r"LT[VM]\d.*|(DATA|TRIM|BIAS|CCD|AMP|DET)SEC\w?"
_ZERO_POINTS = r"(AB|VEGA|ST)?_?(MAG|PHOT)?_?(ZP(T|OINT)?|ZERO(P|PT|PNT)?)_?(AB|MAG|VEGA)?|ZMAG|ABMAG|PHOT_C"
_PER_VALUE = r"PHOTF(LAM|NU)|PHTFLAM\d|FLUXCONV|FLXSCALE|NMGY|E?GAIN|CCDGAIN|ATODGAIN"
"""Cards that say what a value of 1 in one pixel stands for."""
_PER_AREA = r"sr|arcsec|deg|beam|^K$"
_SCALES = ("PIXELSCL", "PIXSCALE", "SECPIX")


def number(header: Any, *keys: str) -> float | None:
    """The first of these cards that is a positive number."""
    values = (header.get(key) for key in keys)
    return next(
        (float(each) for each in values if isinstance(each, int | float) and 0 < each < math.inf), None
    )


def pixel_scale(header: Any) -> tuple[float, ...] | None:
    """Along Y and X, in milliarcseconds. Only its ratio to a PSF's is used."""
    from astropy.wcs import WCS, utils

    with suppress(Exception):  # wcslib has an exception for each way in which a header can be wrong.
        # Tables of distortion lie in other extensions, without which wcslib refuses a header that names them.
        world = WCS(_without(header, _LOOKUP_TABLES), naxis=2)
        if world.has_celestial and any(re.match(r"CDELT|CD\d_|PC\d", key) for key in header):
            across, down = 3.6e6 * utils.proj_plane_pixel_scales(world)
            return (float(down), float(across)) if min(down, across) > 0 else None
    return (1e3 * size,) * 2 if (size := number(header, *_SCALES)) else None


def _mosaic(header: Any) -> str | None:
    with suppress(UsageError, TypeError, ValueError):
        if pattern := parse_mosaic(header.get("BAYERPAT")):
            pattern = shifted_pattern(pattern, int(header.get("YBAYROFF", 0)), int(header.get("XBAYROFF", 0)))
            # The pattern counts from the picture's top, which may be stored last.
            is_reversed = str(header.get("ROWORDER", "")).upper() == "BOTTOM-UP"
            return upside_down(pattern, header["NAXIS2"]) if is_reversed else pattern
    return None


def _bad_bits(header: Any, primary: Any) -> int:
    if any(key.startswith("MP_") for key in header):
        return sum(1 << header[key] for name in _BAD_PLANES if (key := f"MP_{name}") in header)
    # These telescopes set the first bit for a pixel that is not to be used, and others as mere remarks.
    return 1 if primary.get("TELESCOP") in ("JWST", "ROMAN") else -1


def _noise_of(values: np.ndarray, weights: np.ndarray) -> float:
    """The variance at a weight of 1, from the steps between pixels two apart."""
    with np.errstate(all="ignore"):
        steps = (values[..., 2:] - values[..., :-2].astype(float)) / np.sqrt(
            1 / weights[..., 2:] + 1 / weights[..., :-2]
        )
    steps = abs(steps[np.isfinite(steps) & (steps != 0)])
    return float(1.4826 * np.median(steps)) ** 2 if steps.size else 1.0


def readout(values: np.ndarray, header: Any, primary: Any, others: list[tuple[Any, np.ndarray]]) -> Readout:
    """`others` are the headers and values of the images that go with a frame."""
    variances, flagged = {}, np.zeros(values.shape, bool)
    for own, plane in others:
        name = _UNCERTAINTIES.get(own.get("UTYPE"), str(own.get("EXTNAME", "")).upper())
        with np.errstate(all="ignore"):
            for rank, (names, to_variance) in enumerate(_VARIANCES.items()):
                if re.fullmatch(names, name):
                    variances[rank] = to_variance(plane.astype(float))
            if re.fullmatch(_WEIGHTS, name):  # Weights are often only in proportion to the inverse variance.
                variances[len(_VARIANCES)] = _noise_of(values, plane.astype(float)) / plane.astype(float)
        if re.fullmatch(_FLAGS, name):
            bad = (np.nan_to_num(plane).astype(np.int64) & _bad_bits(own, primary)) != 0
            flagged |= bad & (bad.mean() < 0.5)  # One that marks most of the frame marks what is good.
    # Some programs leave an error plane empty.
    usable = (each for _, each in sorted(variances.items()) if ((each > 0) & np.isfinite(each)).any())
    saturation = number(header, *_SATURATIONS) or number(primary, *_SATURATIONS)
    is_reached = saturation is not None and 0 < np.count_nonzero(values >= saturation) < values.size / 2
    return Readout(
        next(usable, None),
        flagged if flagged.any() else None,
        saturation if is_reached else None,
        _mosaic(header),
    )


def _without(header: Any, keys: str) -> Any:
    return type(header)([card for card in header.copy().cards if not re.fullmatch(keys, card.keyword)])


def without_mosaic(header: Any) -> Any:
    return _without(header, _MOSAIC)


def is_of_errors(header: Any) -> bool:
    """Whether an extension holds the variance of a frame, or of a part of its noise."""
    return bool(
        re.fullmatch(rf"(ORIG_)*({'|'.join(_VARIANCES)})(_\w+)?", str(header.get("EXTNAME", "")).upper())
    )


def axes_of(header: Any, count: int) -> str:
    """A letter for each of so many axes beyond the frame, the slowest first, as far as their types say."""
    types = (str(header.get(f"CTYPE{axis}", "")).upper() for axis in range(count + 2, 2, -1))
    letters = [
        next((letter for letter, names in _AXES.items() if re.match(names, each)), "Q") for each in types
    ]
    lengths = [header.get(f"NAXIS{axis}", 1) for axis in range(count + 2, 2, -1)]
    named = [letter if length > 1 else "Q" for letter, length in zip(letters, lengths, strict=True)]
    return "".join("Q" if letter in named[at + 1 :] else letter for at, letter in enumerate(named))


def sharpened(header: Any, primary: Any) -> Any:
    """Without the cards that held only for the blurred values, which move to its history.

    Values keep their sum, so a unit that counts in the old beam is given in square arcseconds.
    """
    major = number(header, "BMAJ") or number(primary, "BMAJ")
    minor = number(header, "BMIN") or number(primary, "BMIN") or major
    stale = [card for card in header.cards if re.fullmatch(_OF_THE_BLURRED, card.keyword)]
    header = _without(header, _OF_THE_BLURRED)
    if (
        major
        and minor
        and (unit := re.fullmatch(_PER_BEAM, str(header.get("BUNIT", "")).strip(), re.IGNORECASE))
    ):
        area = math.pi / (4 * math.log(2)) * major * minor * 3600**2
        header["BUNIT"] = f"{1 / area:.9g} {unit[1].replace('JY', 'Jy')}/arcsec2"
    if stale:
        header.add_history("the input had " + ", ".join(f"{card.keyword} = {card.value}" for card in stale))
    return header


def _photometry(header: Any, scale: int) -> None:
    """Values keep their level, so a star's sum grows with its pixels, and what a value stands for shrinks."""
    unit = str(header.get("BUNIT", ""))
    is_brightness = bool(re.search(_PER_AREA, unit, re.IGNORECASE))
    if not is_brightness and re.search(r"jy|magg|erg|\bW\b", unit, re.IGNORECASE):
        header["BUNIT"] = f"{scale**-2:.9g} {unit}"
    for key in set(header):
        if isinstance(value := header[key], bool) or not isinstance(value, int | float):
            continue
        if re.fullmatch(r"PIXAR_(SR|A2)", key) or (re.fullmatch(_PER_VALUE, key) and not is_brightness):
            header[key] = value / scale**2
        elif key == "FLUXMAG0":
            header[key] = value * scale**2
        elif re.fullmatch(_ZERO_POINTS, key) and key != "PHOTZPT":  # Hubble's only defines its magnitudes.
            header[key] = value + 5 * math.log10(scale)


def enlarged(header: Any, scale: int) -> Any:
    """The header for pixels that are `scale` times as fine, in each of its coordinate systems."""
    header = _without(header, f"{_LOOKUP_TABLES}|{_IN_OLD_PIXELS}")
    _photometry(header, scale)
    systems = {key[6:] for key in header if re.fullmatch(r"C(TYPE|RPIX)1[A-Z]?", key)}
    for system in systems:
        has_matrix = any(re.fullmatch(rf"CD\d_\d{system}", key) for key in header)
        for axis in "12":
            # Pixels count from 1, so the frame's edge lies at a half.
            header[f"CRPIX{axis}{system}"] = (header.get(f"CRPIX{axis}{system}", 0.0) - 0.5) * scale + 0.5
            if not has_matrix:
                header.setdefault(f"CDELT{axis}{system}", 1.0)
    for key in set(header):
        if (
            re.fullmatch(r"CDELT[12][A-Z]?|CD\d_[12][A-Z]?|[XY]PIXSZ|(PI?XSCAL|SECPIX|PIXSIZE)[12]?", key)
            or key in _SCALES
        ):
            power = -1
        elif distortion := re.fullmatch(r"[AB]P?_(\d+)_(\d+)", key):
            power = 1 - int(distortion[1]) - int(distortion[2])
        else:
            continue
        if isinstance(header[key], int | float):
            header[key] *= float(scale) ** power
    return header
