"""Batches of degraded patches: exact ones, and doubtful ones with the flaws of real photos."""

import io
from dataclasses import dataclass, replace

import numpy as np
import torch
from PIL import Image
from scipy import ndimage
from torch import Tensor

from restore.imaging.operators.colour import opponent
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.fourier import transfer as spectrum_of
from restore.imaging.operators.shapes import Kernel
from restore.imaging.solve.data_term import DataTerm
from scripts.random_blurs import KINDS, misjudge, random_blur
from scripts.training.scenes import Scenes

BLURS = 0.7, 0.12, 0.09, 0.09


@dataclass(frozen=True)
class Batch:
    """Sharp patches, and the data term of their blurred versions, in opponent colours.

    The flags are as in `Conditions`. The patches are cut off at any `ceiling`.
    """

    clean: Tensor
    data: DataTerm
    noise: Tensor
    doubt: Tensor
    is_noisy: bool = False
    is_doubtful: bool = False
    ceiling: Tensor | None = None


class EachItsOwn(Convolution):
    """A blur with a different kernel for each sample."""

    def __init__(self, transfers: Tensor, side: int, margin: int) -> None:
        super().__init__(np.ones((side, side)), (side, side), "periodic")
        self.frame, self.transfer = (side - margin, side - margin), transfers


def transfer_of(kernel: Kernel, side: int) -> Tensor:
    return spectrum_of(torch.from_numpy(kernel).float(), (side, side))[None]


def _shade(rng: np.random.Generator, patch: Tensor) -> Tensor:
    """The patch, fainter, on a slope of light: a photo's opposite edges differ far more than a patch's."""
    ramp = torch.linspace(-0.5, 0.5, patch.shape[-1])
    down, across = (
        torch.from_numpy(rng.normal() * 0.5 + rng.normal(size=(len(patch), 1, 1)) * 0.12).float()
        for _ in range(2)
    )
    return torch.lerp(patch, patch.mean(), float(rng.random() ** 0.6)) + down * ramp[:, None] + across * ramp


def _jpeg(image: Tensor, quality: int) -> Tensor:
    pixels = (image.clamp(0, 1) * 255).round().byte().permute(1, 2, 0).squeeze(2).numpy()
    stream = io.BytesIO()
    Image.fromarray(pixels).save(stream, "JPEG", quality=quality)
    return torch.from_numpy(np.atleast_3d(np.array(Image.open(stream)))).permute(2, 0, 1) / 255


def _batch(samples: list[tuple[Tensor, ...]], margin: int) -> Batch:
    clean, blurred, transfer, noise, doubt = (torch.stack(each) for each in zip(*samples, strict=True))
    blur = EachItsOwn(transfer, clean.shape[-1], margin)
    return Batch(opponent(blur.crop(clean)), DataTerm(blur, opponent(blur.crop(blurred))), noise, doubt)


class Samples:
    """Draws batches from a folder of images and a bank of generated kernels.

    `blurs` are the shares of the `KINDS`, and `photos` is that of the patches which are plain photographs.
    """

    def __init__(
        self,
        scenes: Scenes,
        rng: np.random.Generator,
        count: int = 3000,
        blurs: tuple[float, ...] = BLURS,
        photos: float = 0,
    ) -> None:
        self.scenes, self.photos = scenes, photos
        kinds = rng.choice(KINDS, count, p=blurs)
        self.kernels = [random_blur(rng, kind, rng.triangular(2, 16, 28)) for kind in kinds]

    def _sample(
        self,
        rng: np.random.Generator,
        side: int,
        margin: int,
        channels: int,
        hard: bool,
        noises: tuple[float, float] | None = None,
        flawed: bool = False,
    ) -> tuple[Tensor, ...]:
        patch = self.scenes.bold_patch if hard else self.scenes.patch
        if self.photos and not hard and rng.random() < self.photos:
            patch = self.scenes.photo_patch
        clean = patch(rng, side, channels)
        doubt = flawed or (not noises and rng.random() < (0.06 if hard else 0.18))
        if margin and not doubt and not hard and rng.random() < 0.2:
            clean = _shade(rng, clean)
        # The patch's seam goes to the middle of the margin, if there is one.
        clean = clean.roll((-margin // 2, -margin // 2), (1, 2))
        kernel = max((self.kernels[at] for at in rng.integers(len(self.kernels), size=1 + hard)), key=np.size)
        low, high = (0.002, 0.03) if doubt else (0.005, 0.04) if rng.random() < 0.68 else (0.0008, 0.16)
        if hard and not doubt:
            # A second round is never run on less noise than this.
            low, high = 0.016, max(high, 0.05)
        noise = float(np.exp(rng.uniform(*np.log(noises or (low, high)))))
        transfer = transfer_of(kernel, side)
        grain = rng.standard_normal(clean.shape, np.float32)
        if doubt and rng.random() < 0.3:
            grain = ndimage.gaussian_filter(grain, (0, *[rng.uniform(0.3, 0.8)] * 2), mode="wrap")
            grain /= grain.std()
        blurred = torch.fft.irfft2(torch.fft.rfft2(clean) * transfer) + noise * torch.from_numpy(grain)
        if doubt:
            if rng.random() < 0.85:
                transfer = transfer_of(misjudge(rng, kernel), side)
            if rng.random() < 0.35:
                blurred = _jpeg(blurred, int(rng.integers(70, 97)))
        gain = rng.uniform(0.9, 1.5)
        told = torch.tensor(gain * noise * float(np.exp(rng.normal() * (0.2 if doubt else 0.04))))
        return gain * clean, gain * blurred, transfer, told, torch.tensor(float(doubt))

    def batch(
        self, rng: np.random.Generator, size: int, side: int, margin: int, channels: int, hard: bool = False
    ) -> Batch:
        """Patches of `side` pixels, of which the last `margin` rows and columns are not seen.

        `hard` ones have many strong edges, under longer blurs and more noise.
        """
        return _batch([self._sample(rng, side, margin, channels, hard) for _ in range(size)], margin)

    def flawed(self, rng: np.random.Generator, size: int, side: int, margin: int, channels: int) -> Batch:
        """The same with flaws in every patch: a misjudged kernel, coarse noise or JPEG."""
        samples = [self._sample(rng, side, margin, channels, False, flawed=True) for _ in range(size)]
        return replace(_batch(samples, margin), is_doubtful=True)

    def exact(
        self,
        rng: np.random.Generator,
        size: int,
        side: int,
        margin: int,
        channels: int,
        noises: tuple[float, float],
        is_noisy: bool = False,
    ) -> Batch:
        """The same with no flaws, and noise between `noises`. If it `is_noisy`, most patches are hard."""
        are_hard = rng.random(size) < 0.65 * is_noisy
        samples = [self._sample(rng, side, margin, channels, bool(hard), noises) for hard in are_hard]
        return replace(_batch(samples, margin), is_noisy=is_noisy)
