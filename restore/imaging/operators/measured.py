"""Make a kernel of a PSF as it was measured or stored. One that needs nothing comes back as it is."""

from typing import Any

import numpy as np

from restore.errors import InputError
from restore.imaging.operators.shapes import Kernel
from restore.psf.size import LARGEST_KERNEL

_SMALLEST = 9
"""A kernel of fewer pixels a side has no room for a background around its spot. Set by hand."""
_SIGNIFICANT = 4.0
"""A value stands out of the noise from so many deviations. Set by hand."""
_NEGLIGIBLE = 1e-4
"""The share of a kernel's light that cropping may drop along each axis. Set by hand."""
WELL_SAMPLED = 2.0
"""The least FWHM, in pixels, at which a point's width and flux hardly depend on where it falls: the usual
reading of Nyquist's limit."""
_SAME_SPACING = 0.01
"""Pixel sizes that differ by under this share count as equal. Set by hand."""
_FARTHEST_SPACING = 32
"""Pixel sizes that differ by this factor are taken for a mistake of units. Set by hand."""


def _peak(weights: Kernel) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index(weights.argmax(), weights.shape)))


def full_widths(values: np.ndarray, peak: tuple[Any, ...]) -> np.ndarray:
    """The FWHM of a peak along each axis, or NaN where it does not fall to half on both sides."""
    half, widths = values[peak] / 2, np.zeros(values.ndim)
    for axis, at in enumerate(peak):
        line = values[(*peak[:axis], slice(None), *peak[axis + 1 :])]
        for side in (line[at:], line[at::-1]):
            last = int(np.argmax(side < half)) - 1
            widths[axis] += (
                last + (side[last] - half) / (side[last] - side[last + 1]) if last >= 0 else np.nan
            )
    return widths


def width_of(kernel: Kernel) -> float:
    """The FWHM of a kernel's peak across the frame."""
    return float(full_widths(padded := np.pad(kernel, 1), _peak(padded))[-2:].prod() ** 0.5)


def in_focus(kernel: Kernel) -> Kernel:
    """The plane of a kernel that passes most detail."""
    plane = kernel if kernel.ndim == 2 else kernel[(kernel**2).sum((1, 2)).argmax()]
    return plane / plane.sum() if plane.sum() > 0 else abs(plane) / abs(plane).sum()


def narrowed(kernel: Kernel) -> Kernel | None:
    """A spot with a narrower core, as far as the pixels allow; None if they hardly sample it as it is.

    A Gaussian's fourth power is half as wide.
    """
    if (width := width_of(kernel)) < 0.9 * WELL_SAMPLED:
        return None
    sharper = kernel.clip(0) ** np.clip((width / WELL_SAMPLED) ** 2, 1, 4)
    return sharper / sharper.sum()


def holds_noise(weights: Kernel) -> bool:
    """Whether a PSF lies on a ground, as a measured one does."""
    return bool(np.isfinite(weights).all() and weights.max() > 0 and _background(weights) is not None)


def _is_on_corner(weights: Kernel) -> bool:
    """Whether the brightest spot is split among the corners, as an FFT wants it."""
    if min(weights.shape[-2:]) < 5 or weights.flat[0] < 0.99 * weights.max():
        return False
    weights = weights - weights.min()
    lines = [
        np.moveaxis(weights, axis, 0).reshape(n, -1)[:, 0] for axis, n in enumerate(weights.shape) if n > 4
    ]
    return all(min(line[1], line[-1]) > max(line[1] / 4, 2 * line[len(line) // 2]) for line in lines)


def _background(weights: Kernel) -> tuple[float, float] | None:
    """The offset and the noise of an even ground that holds enough to matter."""
    if min(weights.shape[-2:]) < _SMALLEST:
        return None
    planes = weights[None]
    if weights.ndim == 3:  # Far from the focus, the PSF's own light reaches the rim.
        focus, reach = _peak(weights)[0], len(weights) // 8
        planes = weights[max(focus - reach, 0) : focus + reach + 1]
    rim = np.concatenate([planes[:, 0], planes[:, :, -1], planes[:, -1, ::-1], planes[:, ::-1, 0]], 1)
    if np.count_nonzero(rim) < 0.3 * rim.size:
        return None
    steps, middle = abs(np.diff(rim)), float(np.median(rim))
    noise = float(np.sqrt(np.mean(steps.clip(max=3 * np.quantile(steps, 0.9)) ** 2) / 2))
    calm = rim[abs(rim - middle) <= 4 * noise]
    offset = float(calm.mean()) if calm.size else middle
    is_white = noise > 0.6 * np.quantile(abs(rim - offset), 0.68)
    even = abs(planes - offset) <= 3 * noise * is_white + 0.02 * abs(offset)
    matters = (abs(offset) + noise / 2) * weights.size > 0.02 * (weights - offset).clip(0).sum()
    stands_out = weights.max() - offset > max(10 * noise, 0.05 * abs(offset))
    return (offset, float(noise * is_white)) if even.mean() > 0.4 and matters and stands_out else None


def without_noise(weights: Kernel, noise: float | np.ndarray) -> Kernel:
    """Each value is smoothed until it stands out of the noise. What never does, or lies apart, is dropped."""
    from scipy import ndimage  # A clean kernel need not wait for SciPy.

    clean, kept = np.zeros_like(weights), np.zeros(weights.shape, bool)
    neighbours = ndimage.generate_binary_structure(weights.ndim, 1)
    for width in (0, 1, 2, 4, 8):
        # What is kept already must not be smeared over its surroundings.
        smooth = ndimage.gaussian_filter(np.where(kept, 0, weights), width, mode="constant")
        left = np.sqrt(ndimage.gaussian_filter(np.square(noise), width)) if np.ndim(noise) else noise
        left = left / max(2 * np.sqrt(np.pi) * width, 1) ** (weights.ndim / 2)
        # A value that stands out vouches for its neighbours, unless they are far noisier.
        vouched = ndimage.maximum_filter(smooth * (smooth > _SIGNIFICANT * left), footprint=neighbours)
        found = (vouched > _SIGNIFICANT * left) & ~kept
        clean[found] = smooth[found].clip(0)
        kept |= found
    labels, _ = ndimage.label(kept)
    return np.where(labels == labels[_peak(clean)], clean, 0)


def _core(weights: Kernel, share: float) -> tuple[np.ndarray, np.ndarray]:
    """The centre and the covariance of what exceeds a `share` of the peak."""
    above = weights - share * weights.max()
    places, masses = np.argwhere(above > 0), above[above > 0]
    return np.average(places, 0, masses), np.cov(places.T, aweights=masses, ddof=0)


def _is_spot(weights: Kernel) -> bool:
    """A round spot has a centre. The path of a shake has none, so its place in the array is meant."""
    if min(weights.shape) < _SMALLEST:
        return False
    (inner, _), (outer, spread) = _core(weights, 0.5), _core(weights, 0.03)
    narrow, wide = np.linalg.eigvalsh(spread)
    middle = weights[tuple(np.rint(outer).astype(int))]
    return bool(
        wide < 3 * narrow and np.hypot(*(inner - outer)) < 0.25 * wide**0.5 and middle > weights.max() / 2
    )


def _off_centre(weights: Kernel) -> list[int]:
    if weights.ndim == 2 and not _is_spot(weights):
        return [0, 0]
    # The middle of an even side is taken to lie on either of two pixels, or between them.
    return [
        0 if (n - 1) // 2 - 0.75 < at < n // 2 + 0.75 else round(at) - n // 2
        for at, n in zip(_core(weights, 0.5)[0], weights.shape, strict=True)
    ]


def _cropped(weights: Kernel, reaches: list[int]) -> Kernel:
    box = (slice(max(n // 2 - r, 0), n // 2 + r + 1) for n, r in zip(weights.shape, reaches, strict=True))
    return weights[tuple(box)]


def _reaches(weights: Kernel) -> list[int]:
    """How far from the centre all but a negligible share of the light stays."""
    found = []
    for axis, length in enumerate(weights.shape):
        profile = abs(np.moveaxis(weights, axis, 0)).reshape(length, -1).sum(1)
        within = np.bincount(abs(np.arange(length) - length // 2), profile).cumsum()
        found.append(int(np.searchsorted(within, (1 - _NEGLIGIBLE) * within[-1])))
    return found


def _resampled(weights: Kernel, axis: int, ratio: float) -> Kernel:
    """Share the light out among pixels that are `ratio` times as wide."""
    from scipy.interpolate import CubicSpline

    if not 1 / _FARTHEST_SPACING < ratio < _FARTHEST_SPACING:
        raise InputError(f"the image's pixels are {ratio:.3g} times the PSF's: check the spacing of both")
    length, middle = weights.shape[axis], _core(weights, 0.5)[0][axis]
    # An even side may have its centre between two pixels.
    middle = (length - 1) / 2 if abs(middle - (length - 1) / 2) < 0.25 else length // 2
    edges, reach = np.arange(length + 1) - 0.5 - middle, max(round(length / 2 / ratio - 0.5), 0)
    totals = np.insert(weights.cumsum(axis), 0, 0, axis)
    wanted = ((np.arange(2 * reach + 2) - reach - 0.5) * ratio).clip(edges[0], edges[-1])
    return np.diff(CubicSpline(edges, totals, axis)(wanted), axis=axis).clip(min(weights.min(), 0))


def prepared(
    weights: Kernel, frame: tuple[int, ...] | None, ratios: tuple[float, ...] = ()
) -> tuple[Kernel, str]:
    """The kernel for a `frame`, not normalised, and a note of what was done.

    `ratios` are the frame's pixel sizes over the PSF's, along the last axes.

    >>> from restore.imaging.operators.shapes import gaussian
    >>> prepared(np.roll(gaussian(1, 15), 3, 1) + 0.5, (64, 64))[1]
    'the PSF was freed of an offset of 0.5, centred by 0,-3 pixels, cropped to 9x9'
    """
    done = []
    if not np.isfinite(weights).all() or weights.max() <= 0:
        return weights, ""
    if _is_on_corner(weights):
        weights = np.fft.fftshift(weights)
        done.append("moved from the corner to the centre")
    if (background := _background(weights)) is not None:
        offset, noise = background
        is_noisy = noise > 1e-5 * float(weights.max())
        weights = without_noise(weights - offset, noise) if is_noisy else (weights - offset).clip(0)
        done.append(f"freed of an offset of {offset:.4g}" + f" and noise of {noise:.2g}" * is_noisy)
    if any(shifts := _off_centre(weights)):
        weights = np.pad(weights, [(max(-2 * shift, 0), max(2 * shift, 0)) for shift in shifts])
        done.append(f"centred by {','.join(str(-shift) for shift in shifts)} pixels")
    if any(abs(ratio - 1) > _SAME_SPACING for ratio in ratios):
        for axis, ratio in enumerate(ratios, -len(ratios)):
            weights = _resampled(weights, axis, ratio) if abs(ratio - 1) > _SAME_SPACING else weights
        done.append("resampled to the image's spacing")
    shape = weights.shape
    is_large = frame is not None and all(n >= max(m, 32) for n, m in zip(shape[-2:], frame[-2:], strict=True))
    if done or is_large or max(shape) > LARGEST_KERNEL:
        weights = _cropped(weights, _reaches(weights))
    if weights.ndim == 3 and frame is not None:  # No two voxels lie further apart.
        weights = _cropped(weights, [length - 1 for length in frame])
    if weights.shape != shape:
        done.append(f"cropped to {'x'.join(map(str, weights.shape))}")
    return weights, f"the PSF was {', '.join(done)}" if done else ""
