"""The PSFs of fluorescence microscopes, from Richards and Wolf's integral (Proc. R. Soc. A 253, 358).

A specimen of another refractive index than the immersion adds Gibson and Lanni's phase (JOSA A 9, 154).
Lengths are in nanometres.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from restore.imaging.operators.shapes import Kernel, disk

_REACH = 5000.0
"""The PSF is followed this far from the focus, or `_DEPTHS` depths of field if that is more."""
_DEPTHS = 4
"""In depths of field."""
_AIRY_RADII = 6
"""The PSF is followed so many Airy radii beyond the cone of its light."""
_MOST_PLANES = 32
"""On each side of the focus."""
_MOST_PIXELS = 64
"""On each side of the centre."""
_MOST_RADII = 2000
"""The most distances from the axis at which the integral is taken."""


def _immersion(aperture: float) -> float:
    """The refractive index that an objective is likely made for: that of air, water or oil."""
    return 1.0 if aperture < 1 else 1.333 if aperture <= 1.27 else 1.515 if aperture < 1.515 else 1.78


@dataclass(frozen=True)
class _Optics:
    """An objective in an immersion of refractive `index`, and a point `depth` into a `specimen`."""

    aperture: float
    wavelength: float
    index: float
    specimen: float
    depth: float

    @property
    def airy_radius(self) -> float:
        return 0.61 * self.wavelength / self.aperture

    @property
    def depth_of_field(self) -> float:
        return self.wavelength / (self.index - math.sqrt(self.index**2 - self.aperture**2))

    def intensity(self, heights: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """|I₀|² + 2|I₁|² + |I₂|², the mean over polarisation, for a focus at `heights` in the immersion."""
        from scipy.special import j0, j1, roots_legendre

        # Rays that cannot travel in the specimen do not reach the objective.
        widest = math.asin(min(self.aperture, self.specimen) / self.index)
        wavenumber = 2 * math.pi * self.index / self.wavelength
        turns = wavenumber * widest * (radii.max() + abs(heights).max() + self.depth)
        nodes, weights = roots_legendre(min(32 + round(turns / 2), 4000))
        sine, cosine = np.sin(angles := (nodes + 1) * widest / 2), np.cos(angles)
        inside = np.sqrt(((self.specimen / self.index) ** 2 - sine**2).clip(0))
        waves = np.exp(1j * wavenumber * (self.depth * inside - np.outer(heights, cosine)))
        waves *= weights * np.sqrt(cosine) * sine
        across = (wavenumber * np.outer(sine, radii)).clip(1e-6)
        zeroth, first = j0(across), j1(across)
        terms = (1 + cosine, zeroth), (2**0.5 * sine, first), (1 - cosine, 2 * first / across - zeroth)
        return np.sum([abs((waves * factor) @ bessel) ** 2 for factor, bessel in terms], 0)

    def focus(self) -> float:
        """The height at which the point is brightest."""
        if not self.depth:
            return 0.0
        paraxial, margin = self.depth * self.index / self.specimen, self.depth_of_field + self.depth / 2
        heights = np.linspace(paraxial - margin, paraxial + margin, 1001)
        return float(heights[self.intensity(heights, np.zeros(1)).argmax()])


def _optics(
    aperture: float, wavelength: float, index: float | None, specimen: float | None, depth: float
) -> _Optics:
    index = index or _immersion(aperture)
    return _Optics(aperture, wavelength, index, specimen or index, depth)


def _heights(optics: _Optics, spacing: tuple[float, ...], reach: float) -> np.ndarray:
    planes = min(math.ceil(reach / spacing[0]), _MOST_PLANES) if len(spacing) == 3 else 0
    return optics.focus() + spacing[0] * np.arange(-planes, planes + 1)


def _on_pixels(
    profiles: np.ndarray, radii: np.ndarray, airy: float, spacing: tuple[float, ...], halves: list[int]
) -> Kernel:
    """Each pixel collects the light of its whole area."""
    fine = min(math.ceil(8 * max(spacing[-2:]) / airy), 7) | 1
    y, x = (
        (np.arange((half + 1) * fine) - fine // 2) * side / fine
        for half, side in zip(halves, spacing[-2:], strict=True)
    )
    distance, blocks = np.hypot(y[:, None], x), (halves[0] + 1, fine, -1, fine)
    quarter = np.array([np.interp(distance, radii, each).reshape(blocks).mean((1, 3)) for each in profiles])
    kernel = np.pad(quarter, [(0, 0), *((half, 0) for half in halves)], "reflect")
    return (kernel if len(spacing) == 3 else kernel[0]) / kernel.sum()


def _extent(radius: float, airy: float, spacing: tuple[float, ...]) -> tuple[list[int], np.ndarray]:
    """The pixels on each side of the centre, and radii that reach the corners."""
    halves = [min(math.ceil(radius / side), _MOST_PIXELS) for side in spacing[-2:]]
    corner = math.hypot(*((half + 1) * side for half, side in zip(halves, spacing[-2:], strict=True)))
    return halves, np.linspace(0, corner, min(math.ceil(16 * corner / airy) + 16, _MOST_RADII))


def widefield(
    aperture: float,
    wavelength: float,
    index: float | None,
    spacing: tuple[float, ...],
    specimen: float | None = None,
    depth: float = 0.0,
) -> Kernel:
    """A `spacing` of Y and X alone gives the plane in focus. Later planes lie deeper in the specimen.

    >>> widefield(1.4, 520, 1.515, (300, 100, 100)).shape
    (35, 129, 129)
    """
    optics = _optics(aperture, wavelength, index, specimen, depth)
    heights = _heights(optics, spacing, max(_REACH, _DEPTHS * optics.depth_of_field))
    # Little of the light leaves the objective at more than 60°.
    spread = min(math.tan(math.asin(aperture / optics.index)), 1.75) * np.ptp(heights) / 2
    halves, radii = _extent(_AIRY_RADII * optics.airy_radius + spread, optics.airy_radius, spacing)
    return _on_pixels(optics.intensity(heights, radii), radii, optics.airy_radius, spacing, halves)


def confocal(
    aperture: float,
    excitation: float,
    emission: float,
    spacing: tuple[float, ...],
    pinhole: float = 1.0,
    index: float | None = None,
) -> Kernel:
    """The focused excitation, times the share of the emission that passes a `pinhole` of so many Airy units.

    >>> confocal(1.4, 488, 520, (200, 50, 50)).shape
    (25, 43, 43)
    """
    from scipy.signal import fftconvolve

    optics = _optics(aperture, emission, index, None, 0.0)
    airy, heights = optics.airy_radius, _heights(optics, spacing, _DEPTHS * optics.depth_of_field)
    halves, radii = _extent((3.5 + pinhole) * airy, airy, spacing)
    step, count = airy / 10, math.ceil(10 * (radii[-1] / airy + pinhole))
    places = step * np.arange(-count, count + 1)
    distance, hole = np.hypot(places[:, None], places), disk(10 * pinhole)
    detected = (
        fftconvolve(np.interp(distance, places[count:], each), hole, "same")[count, count:]
        for each in optics.intensity(heights, places[count:])
    )
    profiles = np.array([np.interp(radii, places[count:], each) for each in detected]).clip(0)
    profiles *= replace(optics, wavelength=excitation).intensity(heights, radii)
    return _on_pixels(profiles, radii, airy, spacing, halves)
