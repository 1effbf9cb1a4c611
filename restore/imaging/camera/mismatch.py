"""Model mismatch: how far a picture departs from one blur by its kernel, and what that costs the solve.

There are three signs of it, each from 0 to 1, and the clearest counts:

1. The noise bears the marks of a real camera, which no kernel fits exactly.
2. The spectrum lacks the kernel's dips, so the kernel is a little wrong or the blur varies.
3. Many places hold energy that the kernel cannot have passed. One such place is enough to make outliers.

A wrong kernel does the harm of more noise, so the solve is told of more than there is.
"""

from dataclasses import dataclass

from torch import Tensor

from restore.imaging.camera.capture import Capture
from restore.imaging.camera.misfit import fineness, misfits, missing_dips
from restore.imaging.camera.noise import LEAST_NOISE, Noise
from restore.imaging.camera.processing import CLEAR, ramp

NOISE_OF_MISMATCH = 0.008
"""The noise that does the harm of a plainly inexact kernel, as a share of the contrast. Set by hand."""
WITH_OUTLIERS = 0.35
"""The least mismatch of a picture that has outliers. Set by hand."""
_NOISIER = 1.5
"""The factor on the noise's deviation at a mismatch of 1. Set by hand."""
_OUTLIER = 6.0
"""A place is an outlier from this many times the expected energy. Set by hand."""
_WIDESPREAD = 2.5
"""Many places count as a sign from this many times the expected energy, fully from twice it. Set by hand."""


@dataclass(frozen=True)
class Mismatch:
    """Its `degree` from 0 to 1, and the noise `sigma` that allows for it, as a share of the contrast."""

    degree: float
    sigma: float
    has_outliers: bool = False


def estimate_mismatch(capture: Capture, kernel: Tensor, noise: Noise, is_stated: bool) -> Mismatch:
    """A noise that `is_stated` stays as it is, and only outliers are sought."""
    tones, known = capture.tones, capture.known
    grey = capture.values.mean(0).sub_(tones.middle).div_(tones.contrast).float()
    sigma = min(max(noise.deviation, LEAST_NOISE), 1) / len(capture.values) ** 0.5
    worst, common = misfits(grey, sigma, kernel, known)
    dips = 0.0 if is_stated or capture.has_holes or tones.is_sparse else missing_dips(grey, sigma, kernel)
    # Print has more fine detail than `misfits` expects, and its lines have peaks that hide the kernel's dips.
    if (
        (dips or worst > _OUTLIER)
        and noise.camera <= CLEAR
        and (fine := fineness(grey, sigma, kernel, known)) > 1
    ):
        worst, common, dips = worst / fine, common / fine, 0.0
    everywhere = max(noise.camera, dips)
    if worst <= _OUTLIER:
        # The noise of a camera has its allowance already.
        return Mismatch(everywhere, noise.deviation * _NOISIER**dips)
    degree = 0.0 if is_stated else max(everywhere, ramp(common, _WIDESPREAD, 2 * _WIDESPREAD))
    raised = max(noise.deviation * _NOISIER**everywhere, NOISE_OF_MISMATCH * degree)
    return Mismatch(max(degree, WITH_OUTLIERS), raised, has_outliers=True)
