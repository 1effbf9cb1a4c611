"""How well each patch's own kernel explains its spectrum, whatever the scene."""

from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor
from torch.fft import irfft2, rfft2

from restore.imaging.blur.search import stacks
from restore.imaging.blur.search.evidence import Evidence
from restore.imaging.camera.patches import passed_power
from restore.imaging.operators.fourier import laplacian, power

_LEAK = 1e-4


class Explanation(NamedTuple):
    """The `shares` (P, parts) of scenes and noises, and the power (P, F) of the `scene` and the `model`."""

    shares: Tensor
    scene: Tensor
    model: Tensor


class Spectra(Evidence):
    """`Evidence` in which each patch may have another kernel, and has a misfit of its own."""

    @cached_property
    def overlaps(self) -> Tensor:
        """Of the patches' window with itself, at each lag."""
        return irfft2(_window_power(self.size, self.powers), s=self.size)

    def seen(self, passed: Tensor) -> Tensor:
        """(..., F) of the band, from half-spectra of power, as the patches' window smears them."""
        return rfft2(irfft2(passed, s=self.size).mul_(self.overlaps)).real[..., self.band]

    def passed(self, kernels: Tensor) -> Tensor:
        """The same from kernels (..., h, w)."""
        return passed_power(kernels.to(self.powers), self.size)[..., self.band]

    def softening(self, variance: float) -> Tensor:
        """What a Gaussian passes of the band."""
        return (laplacian(self.size, self.powers)[self.band] * -variance).exp()

    def explain(self, passed: Tensor, start: Tensor | None = None, rounds: int = 8) -> Explanation:
        """The likeliest mixtures under kernels that pass so much, by multiplicative updates."""
        count, passed = len(self.scenes), passed.clamp_min(0) + _LEAK
        if start is None:
            scenes = ((self.powers * passed) @ self.scenes.T) / (
                (self.scenes.sum(0) * passed**2) @ self.scenes.T
            )
            start = torch.cat([scenes, self.floor.expand(-1, len(self.noises))], 1)
        shares = start
        for turn in range(rounds + 1):
            scene = shares[:, :count] @ self.scenes
            model = torch.addcmul(shares[:, count:] @ self.noises, scene, passed)
            if turn < rounds:
                both = torch.stack([self.powers / model.square(), model.reciprocal()])
                sums = torch.cat([(both * passed) @ self.scenes.T, both @ self.noises.T], 2)
                shares = (shares * sums[0] / sums[1]).clamp_min_(1e-16)
        return Explanation(shares, scene, model)

    def misfits(self, found: Explanation) -> Tensor:
        """Each patch's negative log-likelihood, by frequency."""
        return (self.powers / found.model + found.model.log()).mean(1)

    def scoring(self, found: Explanation, slopes: Tensor) -> tuple[Tensor, Tensor]:
        """Fisher's information and the slope of the mean misfit, for numbers with these `slopes` (P, n, F).

        What a change of the mixtures could mimic tells nothing, and is taken out.
        """
        count, model = len(self.scenes), found.model
        noise = found.shares[:, count:] @ self.noises
        parts = [
            self.scenes * ((model - noise) / found.scene)[:, None],
            self.noises.expand(len(model), -1, -1),
        ]
        mixtures = torch.cat(parts, 1).mul_(found.shares[..., None]).div_(model[:, None])
        slopes = torch.cat([slopes * (found.scene / model)[:, None], (1 - self.powers / model)[:, None]], 1)
        alike, among = mixtures @ slopes.mT, mixtures @ mixtures.mT
        among += torch.eye(among.shape[1]).to(among)
        products = (slopes @ slopes.mT - alike.mT @ torch.linalg.solve(among, alike)).sum(0) / model.numel()
        return products[:-1, :-1], products[:-1, -1]


def shrunk(kernel: Tensor, step: int) -> Tensor:
    """A kernel at full size, at a scale."""
    factor = 2 ** (step / 2)
    return stacks.shrink(kernel, factor, int(max(kernel.shape) / factor + 2) | 1)[0] if step else kernel


def _window_power(size: tuple[int, int], like: Tensor) -> Tensor:
    """What the periodogram of a patch makes of a single frequency."""
    sides = [torch.hann_window(length + 2, periodic=False)[1:-1].to(like) for length in size]
    return power(rfft2(torch.outer(*(side / side.norm() for side in sides))))
