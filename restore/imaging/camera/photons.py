"""Fit a Poisson–Gaussian law to a channel's noise, whose variance then grows in step with the light.

As in Foi, Trimeche, Katkovnik and Egiazarian (2008), local variances are regressed on local means. Here they
are read in the patterns of a block that the kernel passes least.
"""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from restore.imaging.operators.fourier import laplacian, power, transfer

BLOCK = 8
"""The side of a block, in pixels. Set by hand."""
LEAST_CEILING = 30
"""In photons. Fewer pile up at their greatest value without being clipped. Set by hand."""
_QUIET = 16
"""Of a block's patterns in the order of what the kernel passes, so many show the noise. Set by hand."""
_LOUD = 40
"""The next ones, up to this number, show how much scene there is. Set by hand."""
_UNKNOWN = 28
"""What is not known of correlated noise counts as much as the scene in the pattern of this rank."""
_MOST_BLOCKS = 1024
"""About so many blocks of a large picture are read. Set by hand."""
_SIGNIFICANT = 5.0
"""Photon noise has a gain of at least so many standard errors. Set by hand."""
_GROWTH = 1.7
"""Its variance also grows at least so many times from the darkest tone to the brightest. Set by hand."""


@dataclass(frozen=True)
class PoissonGaussian:
    """A channel's variance, as `gain` × (value − `black`), and as one `variance` for all values.

    `black` is the camera's offset, less the read noise counted as photons. `is_clear` says whether growth
    fits much better. `usual` is the median value, and `error` the gain's standard error.
    """

    variance: float
    gain: float
    black: float
    is_clear: bool
    usual: float
    error: float = 0.0

    @property
    def slack(self) -> float:
        """How much lower `black` would be under a gain that is smaller by three errors."""
        return max(self.usual - self.black, 0) * (
            self.gain / max(self.gain - 3 * self.error, self.gain / 4) - 1
        )


def _patterns(kernel: Tensor, covariance: list[Tensor] | None) -> tuple[Tensor, Tensor]:
    """A block's patterns from the quietest on, without its brightness, and the scene's power in each.

    In each, noise of this `covariance` down and across, or white noise, has the variance of one pixel.
    """
    grid = (max(64, 2 * max(kernel.shape)),) * 2
    spectrum = power(transfer(kernel, grid)) / (laplacian(grid, kernel) + 0.05)
    lags, places = torch.fft.irfft2(spectrum, s=grid), torch.arange(BLOCK**2)
    down, across = (each[:, None] - each for each in (places // BLOCK, places % BLOCK))
    # The constant makes brightness the loudest pattern, so that the others are blind to it.
    scene = lags[down, across] + 1e3 * lags[0, 0]
    if covariance is None:
        powers, patterns = torch.linalg.eigh(scene)
    else:  # Where the noise has little power along an axis, little is known of it. That counts as scene.
        (tall, wide), one = (each.to(scene).contiguous() for each in covariance), torch.eye(BLOCK).to(scene)
        white = torch.linalg.eigvalsh(scene)[_UNKNOWN] * (torch.kron(tall, one) + torch.kron(one, wide))
        whitening = torch.linalg.cholesky(torch.kron(tall, wide)).inverse()
        patterns = whitening.T @ torch.linalg.eigh(whitening @ (scene + white) @ whitening.T)[1]
        powers = (patterns * (scene @ patterns)).sum(0)
    return patterns[:, :-1], powers.clamp_min(1e-12 * powers[-1])[:-1]


def _bands(powers: Tensor) -> list[NDArray]:
    """The means over the quiet, the loud and the loudest patterns, which lie along the last axis."""
    return [each.mean(-1).numpy() for each in powers.tensor_split([_QUIET, _LOUD], -1)]


def _blocks(plane: Tensor, known: Tensor | None, ceiling: float | None) -> tuple[Tensor, Tensor]:
    """Rows of a block's values, from all over and from the brightest, and the share of each that is known."""
    means = functional.avg_pool2d(plane[None], BLOCK).flatten()
    shares = torch.ones_like(means)
    if known is not None:
        shares = functional.avg_pool2d(known[None].to(plane), BLOCK).flatten()
    usable = shares >= max(0.85 * float(shares.max()), 0.1)
    if ceiling is not None:
        usable &= functional.avg_pool2d((plane >= ceiling)[None].to(plane), BLOCK).flatten() < 0.05
    chosen = usable.nonzero()[:, 0]
    if len(chosen) > _MOST_BLOCKS:
        brightest = chosen[means[chosen].topk(_MOST_BLOCKS // 8).indices]
        chosen = torch.cat([chosen[:: len(chosen) // _MOST_BLOCKS | 1], brightest]).unique()
    grid = plane.unfold(0, BLOCK, BLOCK).unfold(1, BLOCK, BLOCK)
    blocks = grid[chosen // grid.shape[1], chosen % grid.shape[1]].flatten(1)
    return blocks.cpu().double(), shares[chosen].cpu().double()


def _regress(
    terms: NDArray, variances: NDArray, leaks: NDArray, doubts: NDArray, least: float
) -> tuple[NDArray, NDArray]:
    """The likeliest factors of `terms` in `variances`, and their errors. `doubts` are the `leaks`' errors."""
    model = np.full_like(variances, variances.mean())
    for _ in range(8):
        # A block far above the model holds something else.
        spread = np.hypot(model.clip(least), doubts)
        weights = 1 / spread**2 / (1 + ((variances - leaks - model) / (3 * spread)) ** 2)
        inverse = np.linalg.inv((terms.T * weights) @ terms + 1e-9 * weights.min() * np.eye(terms.shape[1]))
        factors = inverse @ ((terms.T * weights) @ (variances - leaks))
        model = terms @ factors
    return factors, np.sqrt(np.diag(inverse) * 2 / _QUIET)


def fit_poisson_gaussian(
    image: Tensor,
    known: Tensor | None,
    ceiling: float | None,
    kernel: Tensor,
    covariance: list[Tensor] | None = None,
) -> list[PoissonGaussian]:
    """Each channel of (C, H, W), or none if it is too small or any channel is flat."""
    if min(image.shape[1:]) < 2 * BLOCK:
        return []
    (patterns, passed), found = _patterns(kernel, covariance), []
    leakages = (bands := _bands(passed))[0] / bands[1:]
    # The quiet patterns are strongest in the middle of a block, so its light counts most.
    middle = patterns[:, :_QUIET].square().mean(1)
    middle = middle if covariance is None else middle / middle.sum()
    for channel, plane in enumerate(image):
        blocks, shares = _blocks(plane, None if known is None else known.expand_as(image)[channel], ceiling)
        if len(blocks) < 12 or not (unit := float(blocks.max() - blocks.min())):
            return []
        blocks = (blocks - (low := float(blocks.min()))) / unit
        powers = (blocks @ patterns).square() / shares[:, None]
        tones, (quiet, loud, loudest) = (blocks @ middle).numpy(), _bands(powers)
        leaks = min(leakages[0], 0.5) * (loud - quiet).clip(0)
        # Correlated noise is much like the scene, which then stands out only in the loudest patterns.
        doubts = 6 * leaks.clip((covariance is not None) * leakages[1] * (loudest - quiet))
        trusted = quiet if covariance is None else quiet[doubts <= np.quantile(doubts, 0.35)]
        least = max(0.02 * trusted.mean(), 1e-10)
        terms = np.stack([np.ones_like(tones), tones - tones.min()], 1)
        (even,), _ = _regress(terms[:, :1], quiet, leaks, doubts, least)
        (dark, gain), (_, error) = _regress(terms, quiet, leaks, doubts, least)
        dark = max(dark, 0.0)
        is_clear = gain > _SIGNIFICANT * error and gain * np.ptp(tones) > (_GROWTH - 1) * dark
        gain = max(gain, 0.05 * even, 1e-10)
        black = low + unit * (tones.min() - dark / gain)
        median = low + unit * float(np.median(tones))
        found.append(
            PoissonGaussian(max(even, 0) * unit**2, gain * unit, black, bool(is_clear), median, error * unit)
        )
    return found
