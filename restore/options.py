"""What a user can choose, checked without importing torch so that wrong usage is answered at once."""

import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from restore.errors import UsageError, unknown_name
from restore.psf.sampled import Sampled
from restore.psf.size import LARGEST_KERNEL
from restore.solvers.catalogue import PRESETS as PRESETS
from restore.solvers.catalogue import as_method

PRIORS = ("learned", "tv", "wavelet", "l1")
LINEAR_PRIORS = ("roughness", "tv", "l1")
"""Those that serve volumes. The first is the default there and for FITS, and serves any picture too."""
ALL_PRIORS = (*PRIORS, LINEAR_PRIORS[0])
BOUNDARIES = ("unknown", "periodic")
NOISE_MODELS = ("auto", "gaussian", "poisson")
_GAMMAS = (0.2, 5.0)

WIDEFIELD, DEFOCUS = "widefield", "defocus"
_FORMS = {
    "motion": "motion:LENGTH,ANGLE",
    "gaussian": "gaussian:SIGMA[,SIZE]",
    "disk": "disk:RADIUS",
    WIDEFIELD: "widefield:NA,WAVELENGTH[,INDEX]",
}
_COUNTS = {"motion": (1, 2), "gaussian": (1, 2), "disk": (1,), WIDEFIELD: (2, 3)}
_WIDTHS = {"motion": 1, "gaussian": 6, "disk": 2}  # of the kernel, in units of the first number
SMALLEST_TILE, SMALLEST_REGION = 64, 40


@dataclass(frozen=True)
class Shape:
    """A blur given by a name and its numbers, such as `motion:40,70`."""

    name: str
    numbers: tuple[float, ...]

    def __str__(self) -> str:
        return f"{self.name}:{','.join(f'{number:g}' for number in self.numbers)}"


def _check_optics(problem: str, aperture: float, wavelength: float, index: float = 1.78) -> None:
    if not 100 <= wavelength <= 3000:
        raise UsageError(f"{problem}: give the WAVELENGTH of the emitted light in nanometres, such as 520")
    if not (0.01 <= aperture < index and 1 <= index <= 2):
        raise UsageError(f"{problem}: NA must be at least 0.01 and under INDEX, which lies from 1 to 2")


def _parse_shape(name: str, text: str) -> Shape:
    problem = f"cannot use the blur {f'{name}:{text}'!r}"
    try:
        numbers = tuple(float(part) for part in text.split(","))
    except ValueError:
        numbers = ()
    if len(numbers) not in _COUNTS[name] or not all(map(math.isfinite, numbers)):
        raise UsageError(f"{problem}: write {_FORMS[name]}")
    if name == WIDEFIELD:
        _check_optics(problem, *numbers)
        return Shape(name, numbers)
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
    if name in ("auto", DEFOCUS) and not colon:
        return None
    if name == DEFOCUS:
        raise UsageError(
            f"cannot use the blur {spec!r}: {DEFOCUS} finds its own radii; for one, write disk:RADIUS"
        )
    if name in _FORMS:
        return _parse_shape(name, numbers)
    # One letter before a colon is a Windows drive.
    named_like_a_shape = re.fullmatch(r"[a-z_-]{2,}(:[^/\\]*)?|", spec.strip().lower())
    if named_like_a_shape and not Path(spec).is_file():
        error = unknown_name("blur", name, ["auto", DEFOCUS, *_FORMS])
        raise UsageError(f"{error} (as {', '.join(_FORMS.values())}), or give a kernel file")
    return Path(spec)


def is_defocus(blur: Any) -> bool:
    """Whether `blur` asks for a map of the radius of defocus."""
    return isinstance(blur, str) and blur.strip().lower() == DEFOCUS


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


def check_number(name: str, value: object, least: float, *, whole: bool = False) -> None:
    """Refuse anything but None or a finite number of at least `least`."""
    kind, noun = (Integral, "a whole number") if whole else (Real, "a number")
    if value is not None and not (isinstance(value, kind) and least <= float(value) < math.inf):  # type: ignore[arg-type]
        raise UsageError(f"{name} must be {noun} of at least {least:g}, not {value!r}")


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    """Refuse anything but one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise unknown_name(name, value, choices)


def check_prior(prior: object) -> None:
    """Refuse anything but a prior's name, a denoiser or a prior."""
    if not (callable(prior) or hasattr(prior, "formulate") or hasattr(prior, "pose")):
        check_choice("prior", prior, ALL_PRIORS)


def parse_gamma(gamma: object) -> float | None:
    """None for `auto`, else the exponent.

    >>> parse_gamma("auto"), parse_gamma("2.2")
    (None, 2.2)
    """
    if isinstance(gamma, str) and gamma.strip().lower() == "auto":
        return None
    try:
        exponent = float(gamma)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        exponent = math.nan
    if not _GAMMAS[0] <= exponent <= _GAMMAS[1]:
        raise UsageError(
            f"gamma must be auto or a number from {_GAMMAS[0]:g} to {_GAMMAS[1]:g}, not {gamma!r}"
        )
    return exponent


def parse_region(region: object) -> tuple[int, int, int, int] | None:
    """The left, top, width and height of a rectangle, from text or four numbers.

    >>> parse_region("10,20,300,200"), parse_region(None)
    ((10, 20, 300, 200), None)
    """
    if region is None:
        return None
    try:
        numbers = [float(part) for part in (region.split(",") if isinstance(region, str) else region)]  # type: ignore[attr-defined]
    except (TypeError, ValueError):
        numbers = []
    if len(numbers) != 4 or not all(number.is_integer() and number >= 0 for number in numbers):
        raise UsageError(f"region must be X,Y,WIDTH,HEIGHT in whole pixels from the top left, not {region!r}")
    left, top, width, height = map(int, numbers)
    if min(width, height) < SMALLEST_REGION:
        raise UsageError(
            f"a region of {width}x{height} shows no blur: give {SMALLEST_REGION} pixels a side or more"
        )
    return left, top, width, height


def parse_axes(axes: object) -> str | None:
    """One capital for each axis.

    >>> parse_axes("tzcyx")
    'TZCYX'
    """
    if axes is None:
        return None
    letters = axes.strip().upper() if isinstance(axes, str) else ""
    if not {"Y", "X"} <= set(letters) <= set("TZCYXSBIQ") or len(set(letters)) < len(letters):
        raise UsageError(f"axes must be Y, X and any of T, Z and C, once each, such as ZYX, not {axes!r}")
    return letters


def parse_spacing(spacing: object) -> tuple[float, ...] | None:
    """The size of a pixel along Z, Y and X, or along Y and X, for which one number may stand.

    >>> parse_spacing("300,130,130"), parse_spacing(65)
    ((300.0, 130.0, 130.0), (65.0, 65.0))
    """
    if spacing is None:
        return None
    parts: Any = spacing.split(",") if isinstance(spacing, str) else spacing
    try:
        sizes = tuple(map(float, [parts] if isinstance(parts, Real) else parts))
    except (TypeError, ValueError):
        sizes = ()
    if not 1 <= len(sizes) <= 3 or not all(0 < size < math.inf for size in sizes):
        raise UsageError(f"spacing must be Z,Y,X or Y,X in nanometres, such as 300,130,130, not {spacing!r}")
    return sizes * 2 if len(sizes) == 1 else sizes


@dataclass(frozen=True)
class Sensing:
    """The choices that say how a picture was recorded. None is to be measured; `noise` is in its own units.

    Unless it `is_wary`, every pixel that holds a value is believed.
    """

    noise: float | None = None
    noise_model: str = "auto"
    gamma: float | None = None
    is_wary: bool = True

    @property
    def is_measured(self) -> bool:
        """Whether the law of the noise is left to be found."""
        return self.noise is None and self.noise_model == "auto"


@dataclass(frozen=True, eq=False)
class Solving:
    """The choices that make an observed picture a problem, and name its method."""

    method: Any
    prior: Any
    preset: str
    weight: float | None
    boundary: str
    scale: int = 1
    mosaic: str | None = None

    @property
    def resamples(self) -> bool:
        """Whether the scene has more values than the picture."""
        return self.scale > 1 or self.mosaic is not None


@dataclass(frozen=True, eq=False)
class Options:
    """The keywords of `restore.deblur`, which explains them.

    >>> Options(preset="paper").prior
    'l1'
    """

    blur: Any = "auto"
    method: Any = "oaurn1"
    prior: str | Callable[..., Any] | None = None
    preset: str = "tuned"
    noise: float | None = None
    weight: float | None = None
    iterations: int | None = None
    boundary: str = "unknown"
    device: Any = "auto"
    tile: int | None = None
    mask: Any = None
    fill: bool = False
    noise_model: str = "auto"
    gamma: float | str = "auto"
    region: Any = None
    axes: str | None = None
    spacing: Any = None
    _is_prior_open: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        check_choice("preset", self.preset, PRESETS)
        check_choice("boundary", self.boundary, BOUNDARIES)
        object.__setattr__(self, "axes", parse_axes(self.axes))
        object.__setattr__(self, "spacing", parse_spacing(self.spacing))
        if self.prior is None:
            object.__setattr__(self, "_is_prior_open", self.preset != "paper")
            object.__setattr__(self, "prior", "l1" if self.preset == "paper" else "learned")
        check_prior(self.prior)
        as_method(self.method)
        is_estimated = isinstance(self.blur, str) and parse_blur(self.blur) is None
        if parse_region(self.region) and is_defocus(self.blur):
            raise UsageError(f"{DEFOCUS} finds by itself which parts are soft: leave the region out")
        if parse_region(self.region) and not is_estimated:
            raise UsageError("a region says where to estimate the blur, but a blur is given: leave one out")
        check_choice("noise model", self.noise_model, NOISE_MODELS)
        parse_gamma(self.gamma)
        check_number("noise", self.noise, 0)
        check_number("weight", self.weight, 0)
        check_number("iterations", self.iterations, 1, whole=True)
        check_number("tile", self.tile, SMALLEST_TILE, whole=True)

    def sensing(self, white: float) -> Sensing:
        """For a picture whose full range is `white`. The papers' problem assumes only what is stated."""
        noise, gamma = None if self.noise is None else self.noise * white, parse_gamma(self.gamma)
        if self.preset == "paper":
            return Sensing(noise, self.noise_model.replace("auto", "gaussian"), gamma or 1.0, is_wary=False)
        return Sensing(noise, self.noise_model, gamma)

    def for_measuring(self) -> "Options":
        """With the default prior of volumes and FITS frames, unless one was chosen."""
        return replace(self, prior=LINEAR_PRIORS[0], _is_prior_open=False) if self._is_prior_open else self

    @property
    def solving(self) -> Solving:
        return Solving(self.method, self.prior, self.preset, self.weight, self.boundary)
