"""The denoising network of the learned prior. models/README.md is its model card."""

import torch
from torch import Tensor, nn
from torch.nn import functional

WIDTHS = (32, 64, 96)
STRIDE = 2 ** len(WIDTHS)
_HEAD = 6


class _Block(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = nn.Conv2d(width, width, 3, padding=1, bias=False)
        self.second = nn.Conv2d(width, width, 3, padding=1, bias=False)

    def forward(self, features: Tensor) -> Tensor:
        return self.second(self.first(features).relu_()).add_(features)


class _Ends(nn.Module):
    """The way into and out of the shared trunk, for one number of channels."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.head = nn.Conv2d(channels, WIDTHS[0], _HEAD, stride=2, bias=False)
        self.condition = nn.Linear(3, WIDTHS[0], bias=False)
        self.tail = nn.Conv2d(WIDTHS[0], 4 * channels, 3, padding=1, bias=False)
        nn.init.zeros_(self.tail.weight)


class Network(nn.Module):
    """A residual U-Net at half resolution that estimates the error in an iterate.

    Images are (B, 1, H, W) grey or (B, 3, H, W) in opponent colours, with a contrast near 1, and are taken to
    wrap around. `noise` (B,) is the deviation of the noise in the blurred photo; `doubt` (B,) is 0 for an
    exact kernel and 1 for an estimated one. The first filters sum to zero, so brightness plays no part.
    """

    def __init__(self) -> None:
        super().__init__()
        steps = list(zip(WIDTHS, WIDTHS[1:], strict=False))
        self.ends = nn.ModuleDict({"1": _Ends(1), "3": _Ends(3)})
        self.encoders = nn.ModuleList(_Block(width) for width in WIDTHS[:-1])
        self.downs = nn.ModuleList(nn.Conv2d(a, b, 2, stride=2, bias=False) for a, b in steps)
        self.bottom = _Block(WIDTHS[-1])
        self.ups = nn.ModuleList(nn.ConvTranspose2d(b, a, 2, stride=2, bias=False) for a, b in steps[::-1])
        self.decoders = nn.ModuleList(_Block(width) for width in WIDTHS[-2::-1])
        # log μ is linear in (1, log(noise / 0.01), doubt, doubt · log(noise / 0.01), is chroma).
        self.log_weight = nn.Parameter(torch.tensor([-3.0, 1.2, 0.5, -0.3, 0.7]))

    def weight(self, noise: Tensor, doubt: Tensor, channels: int) -> Tensor:
        """The weight μ of the prior that the network was trained with, as (B, C, 1, 1)."""
        base, power, wary, wary_power, chroma = self.log_weight
        level = torch.log(noise / 0.01)[:, None]
        is_chroma = torch.arange(channels, device=noise.device) > 0
        logs = base + power * level + doubt[:, None] * (wary + wary_power * level) + chroma * is_chroma
        return logs.exp()[..., None, None]

    def forward(self, image: Tensor, noise: Tensor, doubt: Tensor) -> Tensor:
        channels, rows, columns = image.shape[1:]
        ends = self.ends[str(channels)]
        assert isinstance(ends, _Ends)
        rim = (_HEAD - 2) // 2
        wrap = "circular" if min(rows, columns) > rim + STRIDE else "replicate"
        padded = functional.pad(image, (rim, rim + -columns % STRIDE, rim, rim + -rows % STRIDE), wrap)
        with torch.autocast(image.device.type, enabled=False):
            filters = ends.head.weight - ends.head.weight.mean((2, 3), keepdim=True)
            features = functional.conv2d(
                padded.contiguous(memory_format=torch.channels_last), filters, stride=2
            ).contiguous(memory_format=torch.channels_last)
            root = 0.2 * noise.sqrt()
            features += ends.condition(torch.stack([noise, root, root * doubt], 1))[..., None, None]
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
