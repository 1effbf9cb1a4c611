"""A U-Net that serves as one fixed denoiser in every evaluation. models/README.md is its model card."""

import torch
from torch import Tensor, nn
from torch.nn import functional

WIDTHS = (32, 64, 96)
STRIDE = 2 ** len(WIDTHS)
_HEAD = 6


def _wrap_around(image: Tensor) -> Tensor:
    """Pad for the first layer, and up to a whole number of the coarsest cells."""
    rows, columns = image.shape[2:]
    rim = (_HEAD - 2) // 2
    mode = "circular" if min(rows, columns) > rim + STRIDE else "replicate"
    padded = functional.pad(image, (rim, rim + -columns % STRIDE, rim, rim + -rows % STRIDE), mode)
    return padded.contiguous(memory_format=torch.channels_last)


def _details(image: Tensor, layer: nn.Conv2d) -> Tensor:
    filters = layer.weight - layer.weight.mean((2, 3), keepdim=True)
    features = functional.conv2d(_wrap_around(image), filters, stride=2)
    return features.contiguous(memory_format=torch.channels_last)


class _Block(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = nn.Conv2d(width, width, 3, padding=1, bias=False)
        self.second = nn.Conv2d(width, width, 3, padding=1, bias=False)

    def forward(self, features: Tensor) -> Tensor:
        return self.second(self.first(features).relu_()).add_(features)


class _Ends(nn.Module):
    """The way into and out of the trunk."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.head = nn.Conv2d(channels, WIDTHS[0], _HEAD, stride=2, bias=False)
        self.guide = nn.Conv2d(channels, WIDTHS[0], _HEAD, stride=2, bias=False)
        self.unseen = nn.Conv2d(1, WIDTHS[0], _HEAD, stride=2, bias=False)
        self.condition = nn.Linear(4, WIDTHS[0], bias=False)
        self.tail = nn.Conv2d(WIDTHS[0], 4 * channels, 3, padding=1, bias=False)
        for layer in (self.guide, self.unseen, self.tail):
            nn.init.zeros_(layer.weight)


class UNetwork(nn.Module):
    """A residual U-Net at half resolution that estimates the error in an iterate.

    Images are grey or, with 3 `channels`, in opponent colours. They have a contrast near 1, and are taken to
    wrap around. The first filters sum to zero, so brightness plays no part.
    """

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.channels = channels
        steps = list(zip(WIDTHS, WIDTHS[1:], strict=False))
        self.ends = _Ends(channels)
        self.encoders = nn.ModuleList(_Block(width) for width in WIDTHS[:-1])
        self.downs = nn.ModuleList(nn.Conv2d(a, b, 2, stride=2, bias=False) for a, b in steps)
        self.bottom = _Block(WIDTHS[-1])
        self.ups = nn.ModuleList(nn.ConvTranspose2d(b, a, 2, stride=2, bias=False) for a, b in steps[::-1])
        self.decoders = nn.ModuleList(_Block(width) for width in WIDTHS[-2::-1])
        # log μ is linear in (1, log(noise / 0.01), mismatch, mismatch · log(noise / 0.01), is chroma, log
        # bandwidth).
        self.log_weight = nn.Parameter(torch.tensor([-3.6, 1.25, 0.4, -0.5, 1.2, 0.2]))

    def weight(self, noise: Tensor, mismatch: Tensor, bandwidth: Tensor) -> Tensor:
        """The weight μ of the prior that the network was trained with, as (B, C, 1, 1)."""
        base, power, inexact, inexact_power, chroma, thin = self.log_weight
        level = torch.log(noise / 0.01)[:, None]
        is_chroma = torch.arange(self.channels, device=noise.device) > 0
        logs = (
            base + power * level + mismatch[:, None] * (inexact + inexact_power * level) + chroma * is_chroma
        )
        return (logs + thin * bandwidth.log()[:, None]).exp()[..., None, None]

    def context(
        self, guide: Tensor, unseen: Tensor, noise: Tensor, mismatch: Tensor, bandwidth: Tensor
    ) -> Tensor:
        """The features that stay the same throughout a run.

        `guide` is a first estimate of the scene. `unseen` (B, 1, H, W) is the share of each pixel's light
        that fell outside the frame. `noise` (B,) is the deviation of the noise in the photo, and `mismatch`
        (B,) runs from 0 for an exact model to 1 for an estimated kernel or a JPEG. `bandwidth` is
        `Model.bandwidth`.
        """
        ends, root = self.ends, 0.2 * noise.sqrt()
        features = _details(guide, ends.guide) + ends.unseen(_wrap_around(unseen * root.view(-1, 1, 1, 1)))
        return (
            features
            + ends.condition(torch.stack([noise, root, root * mismatch, root * bandwidth.log()], 1))[
                ..., None, None
            ]
        )

    def forward(self, image: Tensor, context: Tensor) -> Tensor:
        ends, (rows, columns) = self.ends, image.shape[2:]
        with torch.autocast(image.device.type, enabled=False):
            features = _details(image, ends.head).add_(context)
        if torch.is_autocast_enabled(image.device.type):
            features = features.to(torch.get_autocast_dtype(image.device.type))
        skips = []
        for encoder, down in zip(self.encoders, self.downs, strict=True):
            skips.append(encoder(features))
            features = down(skips[-1])
        features = self.bottom(features)
        for up, decoder in zip(self.ups, self.decoders, strict=True):
            features = decoder(up(features).add_(skips.pop()))
        return functional.pixel_shuffle(ends.tail(features), 2)[..., :rows, :columns].to(image.dtype)
