"""The network that guides the search for a kernel. models/README.md is its model card."""

import torch
from torch import Tensor, nn
from torch.nn import functional

_VIEWS = 7
"""Input channels, as `Guided.refine` stacks them."""
_MAPS = 6
"""Output channels, as `Guided.refine` reads them."""
_FINE = 32
"""Channels at half the size. Set by hand."""
_COARSE = 48
"""Channels at a quarter of the size. Set by hand."""
_SMALL = 16
"""Features of a picture, and of a kernel, for the verdict. Set by hand."""


def _block(width: int) -> nn.Module:
    return nn.Sequential(
        nn.Conv2d(width, width, 3, padding=1), nn.ReLU(True), nn.Conv2d(width, width, 3, padding=1)
    )


def _dilated(inputs: int, dilation: int) -> nn.Module:
    return nn.Sequential(nn.Conv2d(inputs, _SMALL, 3, padding=dilation, dilation=dilation), nn.ReLU(True))


class EdgeNetwork(nn.Module):
    """Looks at a picture and at what a kernel makes of it. It tells the true edges, and judges the kernel.

    `penalties` are the logarithms of the weights in the kernel's fit, which are learned with it.
    """

    def __init__(self) -> None:
        super().__init__()
        self.head = nn.Conv2d(_VIEWS, _FINE, 4, stride=2, padding=1)
        self.down = nn.Conv2d(_FINE, _COARSE, 4, stride=2, padding=1)
        self.blocks = nn.ModuleList(_block(_COARSE) for _ in range(2))
        self.up = nn.Conv2d(_COARSE, 4 * _FINE, 1)
        self.fine = nn.Conv2d(_FINE, _FINE, 3, padding=1)
        self.tail = nn.Conv2d(_FINE, 4 * _MAPS, 1)
        self.votes = nn.Sequential(nn.Conv2d(_COARSE, 32, 1), nn.ReLU(True), nn.Conv2d(32, 1 + _SMALL, 1))
        self.paths = nn.Sequential(
            _dilated(3, 1), _dilated(_SMALL, 2), _dilated(_SMALL, 4), _dilated(_SMALL, 1)
        )
        self.gate = nn.Conv2d(_SMALL, 1, 3, padding=1)
        self.verdict = nn.Sequential(nn.Linear(2 * _SMALL + 1, 32), nn.ReLU(True), nn.Linear(32, 1))
        self.penalties = nn.Parameter(torch.tensor([0.06, 0.01, 0.01, 0.04]).log())
        with torch.no_grad():
            self.tail.weight.mul_(0.1)

    def forward(self, views: Tensor) -> tuple[Tensor, Tensor]:
        """From seven views (B, R, H, W, 7) of R regions: maps (6, B, R, H, W), and features of them all."""
        fine = self.head(views.flatten(0, 1).movedim(-1, 1)).relu_()
        coarse = self.down(fine)
        for block in self.blocks:
            coarse = coarse + block(coarse)
        fine = fine + self.fine((fine + functional.pixel_shuffle(self.up(coarse), 2)).relu_()).relu_()
        votes = self.votes(coarse).unflatten(0, views.shape[:2]).transpose(1, 2).flatten(2)
        features = (votes[:, 1:] * votes[:, :1].softmax(2)).sum(2)
        maps = functional.pixel_shuffle(self.tail(fine).contiguous(), 2)
        return maps.transpose(0, 1).unflatten(1, views.shape[:2]), features

    def tidy(self, given: Tensor, fitted: Tensor, free: Tensor, caution: float) -> tuple[Tensor, Tensor]:
        """Fitted kernels (B, n, n) without what is no camera's path, and features of their shapes.

        `free` is the fit before its signs were mended, and `given` what it started from. Less `caution`
        prunes less.
        """
        views = torch.stack([given, fitted, free], -1).movedim(-1, 1)
        views = views / (views.amax((2, 3), keepdim=True) + 1e-9)
        paths = self.paths(2 * views * (views.abs() + 0.03).rsqrt())
        mass = (given + fitted.detach()).sqrt()[:, None]
        gate = (caution * self.gate(paths)[:, 0] + 1).sigmoid()
        return fitted * gate, (paths * mass).sum((2, 3)) / mass.sum((2, 3))

    def judge(self, picture: Tensor, shape: Tensor, steadiness: Tensor) -> Tensor:
        """The log odds that a kernel is right, from those features and how alike (B,) its successor is."""
        change = (1.001 - steadiness).log()[:, None] + 4
        return self.verdict(torch.cat([picture, shape, change], 1))[:, 0]
