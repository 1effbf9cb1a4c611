"""Reduce aligned frames to one picture under one kernel.

Under even noise nothing is lost: Σwᵢ‖kᵢ∗x − yᵢ‖² and ‖k∗x − y‖²·Σwᵢ differ by a constant, if k̂ = √mean|k̂ᵢ|²
and ŷ = mean(k̂ᵢ*·ŷᵢ)/k̂, in weighted means. Only two sums are kept, so memory does not grow with the frames.
"""

import math

import torch
from torch import Tensor
from torch.fft import irfft2, rfft2

from restore.imaging.blur.burst.aligning import Aligned, local_misalignment
from restore.imaging.blur.burst.outliers import Dissent, agreement, stillness
from restore.imaging.blur.burst.predicting import Predictor, exposed, other_lighting, unclipped
from restore.imaging.camera.capture import Capture, either
from restore.imaging.camera.observation import LEAST_NOISE
from restore.imaging.camera.resampled import noise_of_sharp
from restore.imaging.operators.fourier import around_origin, power, transfer
from restore.imaging.operators.shapes import Kernel
from restore.imaging.operators.windows import box_mean, ramped
from restore.psf.grid import trimmed

_VOTING = 0.2
"""The least weight of a frame that has a vote on what the first one shows. Set by hand."""
_LEAST = 0.01
"""No frame has less weight, since it may be all that fills a gap. Set by hand."""
_AS_NOISY = 1.1
"""A frame whose noise measures up to so many times the first one's has the same weight. Set by hand."""


def noise_of_frame(frame: Capture) -> float:
    """Before any resampling has smoothed it, and away from where it is missing or mostly clipped."""
    values, tones = frame.values, frame.tones
    is_clipped = (values >= (tones.ceiling or math.inf)) | (values <= tones.low)
    is_void = either(box_mean(is_clipped.to(values), 2) > 0.5, frame.missing)
    assert is_void is not None
    # Patches that reach either end of the range are passed over, so only these may reach one.
    marked = values.masked_fill(is_void, tones.high + 1)
    marked[0, 0, 0] = tones.low - 1
    return math.hypot(noise_of_sharp(marked), LEAST_NOISE * tones.contrast)


class Joint:
    """The sums over frames, from the `first` on, which gives the scene its geometry and its exposure.

    Its `kernel` is fitted too, unless it is given. Its `noise` is as `noise_of_frame` has it.

    Attributes:
        noise: that of a sharp first frame, as the others show it.
        evidence: as how many of the first frame they all count.
    """

    def __init__(self, scene: Predictor, first: Aligned, kernel: Tensor | None, noise: float) -> None:
        self._scene, self._first_seen, self._first_noise, self.evidence = scene, first.seen, noise, 1.0
        self._data, self._power = torch.zeros_like(scene.spectrum), torch.zeros_like(scene.spectrum[0].real)
        self.dissent, self.noise = Dissent(first.seen), math.inf
        blur = scene.blur_of(first.values, first.seen) if kernel is None else transfer(kernel, scene.canvas)
        self._first = predicted = scene.under(blur)
        values = unclipped(first, first.values, predicted)
        self._sum(values, predicted, first.seen * stillness(values, predicted), blur, 1.0)

    def _sum(self, values: Tensor, predicted: Tensor, weights: Tensor, blur: Tensor, weight: float) -> None:
        """Where a frame saw something else, or nothing, it counts as having seen the scene."""
        rest = (self._scene.curve.light(values) - self._scene.curve.light(predicted)) * weights
        # The prediction near the border rests on a scene that nobody saw.
        self._data += rfft2(ramped(rest, self._scene.canvas)) * blur.conj() * weight
        self._power += power(blur) * weight

    def add(self, frame: Aligned, noise: float) -> None:
        """Add a further frame. One whose `noise` is more than the first one's has less weight."""
        weights = shared = frame.seen * self._first_seen
        values, _ = exposed(frame, self._first, weights)
        for _ in range(2):
            predicted = self._scene.under(blur := self._scene.blur_of(values, weights))
            values, gain = exposed(frame, predicted, weights)
            trusted = shared * stillness(values, predicted) * (frame.values < frame.ceiling)
            values -= other_lighting(values - predicted, predicted, trusted, gain)
            values -= local_misalignment(values - predicted, predicted, trusted)
            weights = shared * (still := stillness(values, predicted))
            if weights.sum() > 0.97 * shared.sum():
                break
        own, first = (
            (gain * noise, self._first_noise) if 0 < noise * self._first_noise < math.inf else (1.0, 1.0)
        )
        weight = count = min(_AS_NOISY * first / own, 1) ** 2
        # A far noisier frame is too roughly aligned to outvote the first.
        self.dissent.add(values, predicted, frame.seen, still if weight > _VOTING else torch.ones_like(still))
        if self._scene.is_sharp:
            share, both = agreement(values - predicted, shared * (frame.values < frame.ceiling).all(0))
            # Detail adds alike to each one's measure, so their difference holds. `both` is the true sum.
            surplus = min(max(own**2 - (_AS_NOISY * first) ** 2, 0), both)
            weight = min(weight, (both - surplus) / (both + surplus + 1e-30)) ** 2  # Too much does more harm.
            still, self.noise = still * share, min(self.noise, first if surplus else math.sqrt(both / 2))
            count = weight * float(share.mean())
        self.evidence += count
        # Where the first frame has no data, there is nothing to disagree with.
        self._sum(
            values, predicted, frame.seen * still.maximum(1 - self._first_seen), blur, max(weight, _LEAST)
        )

    def picture(self) -> tuple[Tensor, Kernel]:
        """The priors know no negative kernels, so the picture is filtered to suit the nearest other.

        With a sharp frame among them, it is the least-squares scene itself.
        """
        scene, kernel, mtf2 = self._scene, torch.ones(1, 1), self._power
        if not scene.is_sharp:
            kernel = around_origin(irfft2(mtf2.sqrt(), scene.canvas), (2 * scene.reach + 1,) * 2)
            kernel = kernel * (kernel > 1e-3 * kernel.max())
            kernel = kernel / kernel.sum()
            # Where that kernel passes more than the frames do, their noise must not grow.
            mtf2 = mtf2.maximum(power(transfer(kernel, scene.canvas)) * mtf2[0, 0])
        spectrum = (scene.spectrum + self._data / (mtf2 + 1e-6)) * transfer(kernel, scene.canvas)
        return scene.picture(spectrum), trimmed(kernel.double().numpy())
