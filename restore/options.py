"""What a user can choose, checked without importing torch so that wrong usage is answered at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any

from restore.errors import UsageError, unknown_name
from restore.psf.mosaic import parse_mosaic
from restore.psf.specification import DEFOCUS, Shape, estimator, is_of_an_instrument, parse_blur
from restore.solvers.catalogue import PRESETS, as_method

PRIORS = ("learned", "tv", "wavelet", "l1")
LINEAR_PRIORS = ("roughness", "tv", "l1")
"""Those that serve volumes. The first is the default there and for FITS, and serves any picture too."""
ALL_PRIORS = (*PRIORS, LINEAR_PRIORS[0])
BOUNDARIES = ("unknown", "periodic")
NOISE_MODELS = ("auto", "gaussian", "poisson")
_GAMMAS = (0.2, 5.0)

SMALLEST_TILE = 64
"""In pixels a side."""
SMALLEST_REGION = 40
"""In pixels a side. A smaller one shows no blur."""
SCALES = (1, 2, 3, 4)
DRAWS = 24
"""The usual number behind an error bar, which is then right to about 15%."""
MOST_DRAWS = 1000
DTYPES = ("uint8", "uint16", "int16", "int32", "float16", "float32", "float64")


def check_number(
    name: str, value: object, least: float, *, whole: bool = False, most: float = math.inf
) -> None:
    """Refuse anything but None or a finite number of at least `least`."""
    kind, noun = (Integral, "a whole number") if whole else (Real, "a number")
    if value is not None and not (isinstance(value, kind) and least <= float(value) < math.inf):  # type: ignore[arg-type]
        raise UsageError(f"{name} must be {noun} of at least {least:g}, not {value!r}")
    if value is not None and float(value) > most:  # type: ignore[arg-type]
        raise UsageError(f"{name} must be at most {most:g}, not {value!r}")


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    """Refuse anything but one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise unknown_name(name, value, choices)


def names_weights(prior: object) -> bool:
    """Whether a prior is the path of a file."""
    if isinstance(prior, str) and prior not in ALL_PRIORS:
        return bool(Path(prior).suffix) or Path(prior).is_file()
    return isinstance(prior, PathLike)


def check_prior(prior: object) -> None:
    """Refuse anything but a prior's name, a file of weights, a denoiser or a prior."""
    if not (callable(prior) or names_weights(prior) or hasattr(prior, "pose")):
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


def parse_dtype(dtype: Any) -> str | None:
    """The name of a type, from that name or from NumPy's or torch's type.

    >>> parse_dtype("float32"), parse_dtype(float)
    ('float32', 'float64')
    """
    if dtype is None:
        return None
    name = "float64" if dtype is float else getattr(dtype, "__name__", str(dtype)).removeprefix("torch.")
    check_choice("dtype", name, DTYPES)
    return name


@dataclass(frozen=True)
class Stated:
    """What a file says of its pixels: where they saturate, and if they are a telescope's or a raw file's.

    `is_curved` says whether they went through a tone curve, or is None if the file is silent.
    It `is_measurement` if it is a telescope's or a microscope's. `note` says how it was read.
    """

    saturation: float | None = None
    is_sky: bool = False
    is_raw: bool = False
    is_curved: bool | None = None
    is_measurement: bool = False
    note: str = ""


@dataclass(frozen=True)
class Sensing:
    """The choices that say how a picture was recorded. None is to be measured; `noise` is in its own units.

    Unless it `is_robust`, every pixel that holds a value is believed. Channels stay one if it `is_joint`.
    A tone curve is assumed when in doubt if it `is_photograph`.
    """

    noise: float | None = None
    noise_model: str = "auto"
    gamma: float | None = None
    is_robust: bool = True
    is_joint: bool = False
    saturation: float | None = None
    is_photograph: bool = False

    @property
    def is_measured(self) -> bool:
        """Whether the law of the noise is left to be found."""
        return self.noise is None and self.noise_model == "auto"


@dataclass(frozen=True, eq=False)
class Solving:
    """The choices that make an observed picture a problem, and name its method.

    A scene that `is_smoothed` afterwards, to a stated resolution, is to hold its points as points.
    """

    method: Any
    prior: Any
    preset: str
    weight: float | None
    boundary: str
    scale: int = 1
    mosaic: str | None = None
    is_smoothed: bool = False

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
    strength: float = 1.0
    grain: float = 0.0
    scale: int = 1
    mosaic: str | None = None
    variance: Any = None
    resolution: float | None = None
    dtype: Any = None
    draws: int | None = None
    dark: Any = None
    flat: Any = None
    stated: Stated = field(default=Stated(), repr=False)
    denoises: bool = field(default=False, repr=False)
    is_blur_open: bool = field(default=False, repr=False)
    """Whether no blur was named, not even `auto`, so that a measurement's file has to supply it."""
    is_dtype_checked: bool = field(default=False, repr=False)
    _is_prior_open: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        check_choice("preset", self.preset, PRESETS)
        check_choice("boundary", self.boundary, BOUNDARIES)
        object.__setattr__(self, "axes", parse_axes(self.axes))
        object.__setattr__(self, "spacing", parse_spacing(self.spacing))
        object.__setattr__(self, "mosaic", parse_mosaic(self.mosaic))
        object.__setattr__(self, "dtype", parse_dtype(self.dtype))
        object.__setattr__(self, "scale", 1 if self.scale is None else self.scale)
        if not isinstance(self.scale, Integral) or self.scale not in SCALES:
            raise UsageError(f"scale must be 2, 3 or 4, not {self.scale!r}")
        if self.prior is None:
            object.__setattr__(self, "_is_prior_open", self.preset != "paper")
            object.__setattr__(self, "prior", "l1" if self.preset == "paper" else "learned")
        check_prior(self.prior)
        as_method(self.method)
        self._check_blur()
        check_choice("noise model", self.noise_model, NOISE_MODELS)
        parse_gamma(self.gamma)
        check_number("noise", self.noise, 0)
        check_number("weight", self.weight, 0)
        check_number("iterations", self.iterations, 1, whole=True)
        check_number("tile", self.tile, SMALLEST_TILE, whole=True)
        check_number("resolution", self.resolution, 0, most=100)
        check_number("strength", math.nan if self.strength is None else self.strength, 0, most=2)
        check_number("draws", self.draws, 2, whole=True, most=MOST_DRAWS)
        check_number("grain", self.grain, 0, most=1)

    def _check_blur(self) -> None:
        if self.denoises:
            if self.region or not (isinstance(self.blur, str) and self.blur in ("auto", "none")):
                raise UsageError("denoising takes no blur and no region: leave them out, or deblur instead")
            object.__setattr__(self, "blur", "none")
        way = estimator(self.blur)
        if parse_region(self.region) and way == DEFOCUS:
            raise UsageError(f"{DEFOCUS} finds by itself which parts are soft: leave the region out")
        if parse_region(self.region) and way != "auto":
            raise UsageError("a region says where to estimate the blur, but a blur is given: leave one out")
        if self.scale == 1 and isinstance(self.blur, str) and parse_blur(self.blur) == Shape("bicubic", ()):
            raise UsageError("the blur bicubic is that of a reduction: give its scale, 2, 3 or 4")

    @property
    def asks_for_measuring(self) -> bool:
        """Whether the file, the blur or an option is one that only measurements have."""
        has_maps = self.variance is not None or self.is_calibrated
        return (
            self.stated.is_measurement or has_maps or bool(self.resolution) or is_of_an_instrument(self.blur)
        )

    @property
    def is_calibrated(self) -> bool:
        return self.dark is not None or self.flat is not None

    @property
    def has_chosen_prior(self) -> bool:
        return not self._is_prior_open and self.preset != "paper"

    def sensing(self, white: float) -> Sensing:
        """For a picture whose full range is `white`. The papers' problem assumes only what is stated."""
        noise, gamma = None if self.noise is None else self.noise * white, parse_gamma(self.gamma)
        stated = self.stated
        gamma = gamma or (1.0 if stated.is_curved is False else None)
        is_joint = bool(self.mosaic) or not isinstance(
            self.prior, str
        )  # A user's network may need its colours.
        choices = Sensing(
            noise, self.noise_model, gamma, True, is_joint, stated.saturation, bool(stated.is_curved)
        )
        if self.preset == "paper":
            model = self.noise_model.replace("auto", "gaussian")
            return replace(choices, noise_model=model, gamma=gamma or 1.0, is_robust=False)
        return choices

    def for_measuring(self) -> "Options":
        """With no tone curve, and with a prior that is no network unless one was chosen."""
        prior = LINEAR_PRIORS[self.scale > 1] if self._is_prior_open else self.prior
        stated = replace(self.stated, is_measurement=True, is_curved=bool(self.stated.is_curved))
        return replace(self, prior=prior, stated=stated, _is_prior_open=False)

    @property
    def solving(self) -> Solving:
        return Solving(
            self.method, self.prior, self.preset, self.weight, self.boundary, self.scale, self.mosaic
        )
