"""Find the point sources of a frame or a volume, which are stars or beads, and average them into a PSF."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage
from scipy.spatial import KDTree

from restore.imaging.operators.measured import full_widths, without_noise
from restore.imaging.operators.shapes import Kernel
from restore.psf.grid import KernelGrid

_BLOCK = 48
"""The side, in pixels, of the blocks whose medians give the sky. Half that serves beads. Set by hand."""
_MOST = 600
"""Only so many of the brightest peaks are measured, which bounds the time. Set by hand."""
_NEIGHBOURS = 9
"""A source's width is compared with those of so many around it. Set by hand."""
_DETECTED = 3.0
"""The height of a smoothed peak that counts as a source, in deviations of the noise. Set by hand."""
_MEASURABLE = 12.0
"""The height of a source that is worth measuring, in deviations of the noise. Set by hand."""
_NARROWEST = 1.35
"""A peak of a smaller FWHM, in pixels, is a hot pixel or a cosmic ray. Set by hand."""
_ALIKE = 1.15
"""Widths within this factor make a cluster. Set by hand."""
_KIN = 1.4
"""Sources within this factor of the narrowest cluster's width are points too. Set by hand."""
_APART = 2.5
"""An isolated source has no bright neighbour within so many of its widths. Set by hand."""
_FAINTER = 0.1
"""A neighbour under this share of its height is not bright. Set by hand."""
_UNLIKE = 0.03
"""The share by which two images of a point differ, without any noise. Set by hand."""
_BETTER = 0.7
"""A polynomial of a higher degree must leave under this share of the held-out error. Set by hand."""
_VARIES = 0.05
"""It must also change the PSF somewhere by this share of its norm. Set by hand."""


def _even_ground(volume: np.ndarray) -> float:
    """The commonest mean among the darker squares of all planes, which no bead's light reaches.

    A median of counts is off by up to half of one, which over a whole PSF can outweigh a dim bead.
    """
    side = min(_BLOCK // 2, *volume.shape[1:])
    squares = sliding_window_view(volume, (side, side), (1, 2))[:, ::side, ::side]
    means = squares.mean((3, 4), dtype=float)
    if not (are_whole := np.isfinite(means)).any():
        return float(np.nanmedian(volume))
    means, error = means[are_whole], np.median(squares.std((3, 4))[are_whole]) / side
    ground = np.quantile(means, 0.25, method="nearest")
    for _ in range(10):
        ground += (means - ground)[abs(means - ground) <= 2 * error].mean()
    return float(ground)


def _ground(values: np.ndarray) -> np.ndarray:
    """A smooth sky from the medians of blocks. Beads lie on an even ground, which their light would bend."""
    if values.ndim == 3:
        return np.array(_even_ground(values))
    counts, usual = [max(length // _BLOCK, 1) for length in values.shape], np.nanmedian(values)
    blocks = [np.array_split(band, counts[1], 1) for band in np.array_split(values, counts[0])]
    medians = [[usual if np.isnan(each).all() else np.nanmedian(each) for each in row] for row in blocks]
    coarse = ndimage.median_filter(np.array(medians), 3, mode="nearest")
    return ndimage.zoom(coarse, np.divide(values.shape, counts), order=1, mode="nearest", grid_mode=True)


def _stamp(values: np.ndarray, place: np.ndarray, reaches: np.ndarray) -> np.ndarray:
    """The values around a whole `place`, with NaN beyond the frame."""
    first, last = place - reaches, place + reaches + 1
    part = values[tuple(map(slice, first.clip(0), last))]
    beyond = np.stack([-first, last - values.shape], 1).clip(0)
    return np.pad(part, beyond, constant_values=np.nan) if beyond.any() else part


def _centred(stamp: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Shifted so that its centroid, under a Gaussian window, lies on the middle pixel."""
    filled, offset = np.nan_to_num(stamp), np.zeros(stamp.ndim)
    axes = np.ogrid[tuple(slice(-(length // 2), length // 2 + 1) for length in stamp.shape)]
    for _ in range(8):
        weighed = filled
        for axis, at, width in zip(axes, offset, widths, strict=True):
            weighed = weighed * np.exp(-4 * math.log(2) * ((axis - at) / max(width, 2)) ** 2)
        centroid = np.array([(weighed * axis).sum() for axis in axes]) / max(weighed.sum(), 1e-30)
        offset = (offset + 1.5 * (centroid - offset)).clip(-widths / 2, widths / 2)
    is_unseen = ndimage.shift(np.isnan(stamp), -offset, order=0, cval=True)
    return np.where(is_unseen, np.nan, ndimage.shift(filled, -offset, order=5, mode="nearest"))


def _narrowest_cluster(widths: np.ndarray) -> float:
    """Nothing real is narrower than a point, so galaxies and clumps lie above the points' own width."""
    are_alike = abs(np.log(widths[:, None] / widths)) < math.log(_ALIKE)
    counts = are_alike.sum(1)
    first = np.where(counts >= counts.max() / 2, widths, np.inf).argmin()
    return float(np.median(widths[are_alike[first]]))


def _are_single(places: np.ndarray, widths: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """A close pair is wider than the sources around it, among which the PSF hardly changes."""
    nearest = KDTree(places).query(places, range(1, min(len(places), _NEIGHBOURS) + 1))[1]
    return np.asarray((widths / np.quantile(widths[nearest], 0.25, 1)).max(1) < _ALIKE + errors)


def _are_points(places: np.ndarray, widths: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Single sources near the narrowest cluster, and those that its width leads to in small steps."""
    sizes = widths.prod(1) ** 0.5
    are_kin = abs(np.log(sizes / _narrowest_cluster(sizes))) < math.log(_KIN)
    are_points = are_kin.copy()
    are_points[are_kin] = _are_single(places[are_kin], widths[are_kin], errors[are_kin])
    while are_points.sum() >= _NEIGHBOURS:
        nearest = KDTree(places[are_points]).query(places, 3)[1]
        are_alike = abs(np.log(widths / np.median(widths[are_points][nearest], 1))).max(1) < math.log(_ALIKE)
        if not (are_new := are_alike & ~are_kin & ~are_points).any():
            break
        are_points |= are_new
    return are_points


@dataclass(frozen=True)
class Points:
    """Isolated, unsaturated sources at `places` (count, axes) of `light`, which is 0 on its ground.

    `widths` (count, axes) are their FWHMs in pixels. `peaks` are the places of all sources.
    """

    light: np.ndarray
    noise: float
    peaks: np.ndarray
    places: np.ndarray
    widths: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, ceiling: float | None = None, least: float = 0.0) -> Self:
        """NaN is missing. A source that reaches the `ceiling` is saturated. One under `least` is noise."""
        light = values - _ground(values)
        filled, sample = np.nan_to_num(light), light.ravel()[:: light.size // 2**17 | 1]
        steps = np.diff(np.unique(values.ravel()[:: light.size // 2**17 | 1]))
        photon = float(np.nanmin(steps)) if len(steps) > 2 else 0  # Most pixels may have none.
        noise = max(1.4826 * float(np.nanmedian(abs(sample))), 1e-5 * float(filled.max()), photon, 1e-30)
        smooth = ndimage.gaussian_filter(filled, 1)
        peaks = np.argwhere((smooth == ndimage.maximum_filter(smooth, 5)) & (smooth > _DETECTED * noise))
        heights, tree, found = smooth[tuple(peaks.T)], KDTree(peaks[:, -2:]), []
        for at in np.argsort(-heights)[:_MOST]:
            near = _stamp(filled, peaks[at], np.ones(values.ndim, int))
            place = peaks[at] + np.unravel_index(np.nanargmax(near), near.shape) - 1
            top, widths = tuple(place), full_widths(filled, tuple(place))
            if filled[top] < max(_MEASURABLE * noise, least) or not widths[-2:].min() > _NARROWEST:
                continue
            core = _stamp(values, place, np.ceil(np.nan_to_num(widths) / 2).astype(int))
            others = set(tree.query_ball_point(place[-2:], _APART * widths[-2:].max() + 1)) - {at}
            is_alone = all(heights[other] < _FAINTER * heights[at] for other in others)
            if is_alone and np.isfinite(widths).all() and (core < (ceiling or np.inf)).all():
                found.append((place, widths))
        if not found:
            return cls(light, noise, peaks, peaks[:0], np.ones((0, values.ndim)))
        places, widths = map(np.array, zip(*found, strict=True))
        are_points = _are_points(places[:, -2:], widths[:, -2:], noise / filled[tuple(places.T)])
        return cls(light, noise, peaks, places[are_points], widths[are_points])

    def __len__(self) -> int:
        return len(self.places)

    @property
    def width(self) -> float:
        """The usual FWHM across the frame."""
        return float(np.median(self.widths[:, -2:].prod(1) ** 0.5))

    def _own(self, place: np.ndarray, reaches: np.ndarray) -> np.ndarray:
        """The light around a source, with NaN where another of some brightness is nearer across the frame."""
        stamp, offsets = _stamp(self.light, place, reaches), (self.peaks - place)[:, -2:]
        are_bright = self.light[tuple(self.peaks.T)] > _FAINTER**2 * self.light[tuple(place)]
        are_near = (abs(offsets) < 2 * reaches[-2:]).all(1) & (abs(offsets).max(1) > 2)
        y, x = np.ogrid[tuple(slice(-reach, reach + 1) for reach in reaches[-2:])]
        for down, across in offsets[are_bright & are_near]:
            stamp = np.where(2 * (y * down + x * across) > down**2 + across**2, np.nan, stamp)
        return stamp

    def _stamps(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Each source, centred, at a height near 1 and without its neighbours; its weight; and its noise.

        Also how many times noisier their mean is at each pixel, since some do not show it.
        """
        widths = np.median(self.widths, 0)
        # Out of focus, a bead's light spreads much further.
        reaches = 4 * np.quantile(self.widths, 0.9, 0) if len(widths) == 2 else 10 * widths
        reaches = np.minimum(np.ceil(reaches).astype(int), np.subtract(self.light.shape, 1) // 2)
        stamps = np.array([_centred(self._own(place, reaches), widths) for place in self.places])
        core = tuple(
            slice(max(r - round(w), 0), r + round(w) + 1) for r, w in zip(reaches, widths, strict=True)
        )
        fluxes = np.array([np.nansum(each[core]) for each in stamps]).clip(self.noise)
        shape = (-1, *[1] * len(widths))
        stamps, noises = stamps / fluxes.reshape(shape), self.noise / fluxes
        usual = np.ma.median(np.ma.masked_invalid(stamps), 0).filled(0)
        slack = 4 * np.hypot(noises, np.median(noises)).reshape(shape) + abs(usual) + 0.003 * usual.max()
        # The brightest sources are limited by their own photons, and must not drown the rest.
        weights = 1 / (noises**2 + (0.003 * usual.max()) ** 2)
        is_sound = abs(stamps - usual) <= slack
        precisions = is_sound / noises.reshape(shape) ** 2
        total = precisions.sum(0).clip(noises.max() ** -2)
        stamps = np.where(is_sound, stamps, (precisions * np.nan_to_num(stamps)).sum(0) / total)
        return stamps, weights / weights.sum(), noises, np.sqrt((noises**-2).sum() / total)

    def mean(self) -> Kernel:
        """In the wings, where only the ground's noise counts, the brightest sources weigh most."""
        stamps, weights, noises, noisier = self._stamps()
        variances = noises.reshape(-1, *[1] * self.light.ndim) ** 2
        shares = 1 / (variances + (_UNLIKE * np.tensordot(weights, stamps, 1)) ** 2)
        return _cleaned(np.average(stamps, 0, shares), noisier * (1 / variances).sum() ** -0.5)

    def psf(self) -> Kernel | KernelGrid:
        """On a flat frame: their mean, or if that changes with the place, a grid of a polynomial's values."""
        stamps, weights, noises, noisier = self._stamps()
        rows, size = stamps.reshape(len(stamps), -1), self.light.shape
        nodes = np.stack(np.meshgrid(*[[-1, 0, 1]] * 2, indexing="ij"), -1).reshape(-1, 2)
        best, least = np.repeat(weights[None], len(nodes), 0), np.inf
        for degree in range(3):
            terms = _terms(2 * self.places / np.subtract(size, 1) - 1, degree)
            if degree and len(self) < 4 * terms.shape[1]:
                break
            fit = np.linalg.pinv((terms.T * weights) @ terms) @ (terms.T * weights)
            hat, at_nodes = terms @ fit, _terms(nodes, degree) @ fit
            held_out = (rows - hat @ rows) / (1 - hat.diagonal()[:, None]).clip(1e-3)
            error, mean = weights @ (held_out**2 @ (weights @ rows).clip(0)), weights @ rows
            change = np.linalg.norm(at_nodes @ rows - mean, axis=1).max() / np.linalg.norm(mean)
            if error < _BETTER * least and (not degree or change > _VARIES):
                best, least = at_nodes, error
        if np.allclose(best, best[0]):
            return self.mean()
        y, x = (np.linspace(0, length - 1, 3) for length in size)
        kernels = [
            _cleaned(np.tensordot(shares, stamps, 1), noisier * np.linalg.norm(shares * noises))
            for shares in best
        ]
        return KernelGrid(np.reshape(kernels, (3, 3, *noisier.shape)), y, x, size, is_measured=False)


def _cleaned(mean: np.ndarray, noise: np.ndarray) -> Kernel:
    clean = without_noise(mean, noise)
    return clean / clean.sum()


def _terms(places: np.ndarray, degree: int) -> np.ndarray:
    y, x = places.T
    return np.stack([y**p * x**q for p in range(degree + 1) for q in range(degree + 1 - p)], 1)
