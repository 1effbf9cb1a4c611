"""Blurs as users name them, such as `motion:40,70`, `stars` or a file's path."""

import math
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from restore.errors import UsageError, unknown_name
from restore.psf.sampled import Sampled
from restore.psf.size import LARGEST_KERNEL

WIDEFIELD = "widefield"
"""The PSF of a widefield microscope, from its optics."""
CONFOCAL = "confocal"
"""That of a confocal one."""
DEFOCUS = "defocus"
"""Estimate a map of the focus."""
LENS = "lens"
"""Estimate a lens's mild softness."""
STARS = "stars"
"""Measure the PSF from the picture's stars."""
BEADS = "beads"
"""Measure the PSF from a file of beads."""
MICROSCOPES = (WIDEFIELD, CONFOCAL)
ESTIMATORS = ("auto", DEFOCUS, LENS, STARS)
_FORMS = {
    "motion": ("motion:LENGTH,ANGLE", (1, 2)),
    "gaussian": ("gaussian:SIGMA[,SIZE]", (1, 2)),
    "disk": ("disk:RADIUS", (1,)),
    "moffat": ("moffat:FWHM[,BETA]", (1, 2)),
    WIDEFIELD: ("widefield:NA,WAVELENGTH[,INDEX[,SPECIMEN_INDEX,DEPTH]]", (0, 1, 2, 3, 5)),
    CONFOCAL: ("confocal:NA,EXCITATION,EMISSION[,PINHOLE,INDEX]", (0, 3, 4, 5)),
    "none": ("none", (0,)),
    "bicubic": ("bicubic", (0,)),
}
"""How each shape is written, and how many numbers it may have."""
_WIDTHS = {"motion": 1, "gaussian": 6, "disk": 2, "moffat": 17}  # of the kernel, in units of the first number


@dataclass(frozen=True)
class Shape:
    """A blur given by a name and its numbers, such as `motion:40,70`."""

    name: str
    numbers: tuple[float, ...]

    def __str__(self) -> str:
        return f"{self.name}:{','.join(f'{number:g}' for number in self.numbers)}".rstrip(":")


def _check_optics(problem: str, name: str, numbers: tuple[float, ...]) -> None:
    colours = 1 + (name != WIDEFIELD)
    wavelengths, rest = numbers[1 : 1 + colours], list(numbers[1 + colours :])
    if not all(100 <= wavelength <= 3000 for wavelength in wavelengths):
        raise UsageError(f"{problem}: give the WAVELENGTH of the emitted light in nanometres, such as 520")
    if name != WIDEFIELD and rest and not 0 < rest.pop(0) <= 10:
        raise UsageError(f"{problem}: give the PINHOLE in Airy units, above 0 and at most 10")
    index = rest[0] if rest else 1.78
    if numbers and not (0.01 <= numbers[0] < index and 1 <= index <= 2):
        raise UsageError(f"{problem}: NA must be at least 0.01 and under INDEX, which lies from 1 to 2")
    if rest[1:] and not (1 <= rest[1] <= 2 and 0 <= rest[2] <= 2e5):
        raise UsageError(f"{problem}: SPECIMEN_INDEX lies from 1 to 2, and DEPTH from 0 to 200000 nanometres")


def _parse_shape(name: str, text: str) -> Shape:
    problem = f"cannot use the blur {f'{name}:{text}'!r}"
    try:
        numbers = tuple(float(part) for part in text.split(",")) if text else ()
    except ValueError:
        numbers = (math.nan,)
    form, counts = _FORMS[name]
    if len(numbers) not in counts or not all(map(math.isfinite, numbers)):
        raise UsageError(f"{problem}: write {form}")
    if name in MICROSCOPES:
        _check_optics(problem, name, numbers)
    if name not in _WIDTHS:
        return Shape(name, numbers)
    if name == "moffat" and not all(1 < beta <= 100 for beta in numbers[1:]):
        raise UsageError(f"{problem}: BETA must be above 1 and at most 100")
    is_cut = name == "gaussian" and len(numbers) > 1
    if is_cut and not (numbers[1].is_integer() and 1 <= numbers[1] <= LARGEST_KERNEL):
        raise UsageError(f"{problem}: SIZE must be a whole number from 1 to {LARGEST_KERNEL}")
    largest = LARGEST_KERNEL // (1 if is_cut else _WIDTHS[name])
    if not 0 < numbers[0] <= largest:
        raise UsageError(f"{problem}: its first number must be above 0 and at most {largest}")
    return Shape(name, numbers)


def parse_blur(spec: str | os.PathLike[str]) -> Shape | Path | None:
    """Read a blur specification: None if it is to be estimated, else a shape or the path of a kernel file.

    >>> parse_blur("motion:40,70")
    Shape(name='motion', numbers=(40.0, 70.0))
    """
    if not isinstance(spec, str):
        return Path(spec)
    name, colon, numbers = spec.strip().lower().partition(":")
    # A kernel file comes before a blur of the same name, but cannot take over the default.
    if name != "auto" and name in (*ESTIMATORS, *_FORMS, BEADS) and Path(spec).is_file():
        return Path(spec)
    if name in ESTIMATORS and not colon:
        return None
    if name == BEADS and numbers:
        return Path(spec.strip().partition(":")[2])
    if name == DEFOCUS:
        raise UsageError(
            f"cannot use the blur {spec!r}: {DEFOCUS} finds its own radii; for one, write disk:RADIUS"
        )
    if name in _FORMS:
        return _parse_shape(name, numbers)
    # One letter before a colon is a Windows drive.
    named_like_a_shape = re.fullmatch(r"[a-z_-]{2,}(:[^/\\]*)?|", spec.strip().lower())
    if named_like_a_shape and not Path(spec).is_file():
        forms = ", ".join([*(form for form, counts in _FORMS.values() if counts != (0,)), f"{BEADS}:FILE"])
        raise UsageError(
            f"{unknown_name('blur', name, [*ESTIMATORS, *_FORMS])} (as {forms}), or give a kernel file"
        )
    return Path(spec)


def estimator(blur: Any) -> str | None:
    """Which of the `ESTIMATORS` a blur names, if any."""
    return blur.strip().lower() if isinstance(blur, str) and parse_blur(blur) is None else None


def is_of_an_instrument(blur: Any) -> bool:
    """Whether `blur` is a microscope's or a telescope's, whose pictures are measurements."""
    if is_for_each_channel(blur):
        return any(map(is_of_an_instrument, blur))
    if isinstance(blur, Sampled):
        return blur.are_beads or blur.is_of_an_instrument
    name = shape.name if isinstance(blur, str) and isinstance(shape := parse_blur(blur), Shape) else ""
    return name in (*MICROSCOPES, "moffat") or estimator(blur) == STARS or names_beads(blur)


def names_beads(blur: Any) -> bool:
    """Whether `blur` is `beads:FILE`."""
    return isinstance(blur, str) and blur.strip().lower().startswith(f"{BEADS}:") and not Path(blur).is_file()


def is_for_each_channel(blur: Any) -> bool:
    """Whether `blur` is a list of blurs, and no kernel written as lists of numbers."""
    return (
        isinstance(blur, list | tuple)
        and bool(blur)
        and all(
            isinstance(each, str | os.PathLike | Sampled)
            or hasattr(each, "kernels")
            or getattr(each, "ndim", 0) > 1
            for each in blur
        )
    )
