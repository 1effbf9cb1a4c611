"""How well each patch's own kernel explains its spectrum, whatever the scene."""

from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor
from torch.fft import irfft2, rfft2

from restore.imaging.blur.search import stacks
from restore.imaging.blur.search.evidence import Evidence
from restore.imaging.camera.patches import patch_mtf2
from restore.imaging.operators.fourier import laplacian, power

_LEAK = 1e-4
"""Added to every squared MTF, since no real kernel's zeros are exact. Set by hand."""
_ROUNDS = 8
"""Multiplicative updates of a mixture. Set by hand."""


class Mixture(NamedTuple):
    """What explains the spectra of P patches at F frequencies.

    Attributes:
        shares: (P, parts), of each of the scenes and then of the noises.
        scene: (P, F), the scene's power before the blur.
        model: (P, F), the power after the blur and with the noise.
        misfits: (P,), the negative log-likelihood per frequency.
    """

    shares: Tensor
    scene: Tensor
    model: Tensor
    misfits: Tensor


class Spectra(Evidence):
    """`Evidence` in which each patch may have another kernel, and has a misfit of its own."""

    @cached_property
    def _overlaps(self) -> Tensor:
        """The autocorrelation of the patches' window."""
        sides = [torch.hann_window(length + 2, periodic=False)[1:-1].to(self.powers) for length in self.size]
        return irfft2(power(rfft2(torch.outer(*(side / side.norm() for side in sides)))), s=self.size)

    def windowed(self, powers: Tensor) -> Tensor:
        """(..., F) of the band, from half-spectra of power, as the patches' window smears them."""
        return rfft2(irfft2(powers, s=self.size).mul_(self._overlaps)).real[..., self.band]

    def mtf2(self, kernels: Tensor) -> Tensor:
        """The same for the squared MTF of kernels (..., h, w)."""
        return patch_mtf2(kernels.to(self.powers), self.size)[..., self.band]

    def softening(self, variance: float) -> Tensor:
        """The squared MTF of a Gaussian."""
        return (laplacian(self.size, self.powers)[self.band] * -variance).exp()

    def mixture(self, mtf2: Tensor) -> Mixture:
        """The likeliest one under kernels with this squared MTF, by multiplicative updates."""
        count, mtf2 = len(self.scenes), mtf2.clamp_min(0) + _LEAK
        scenes = ((self.powers * mtf2) @ self.scenes.T) / ((self.scenes.sum(0) * mtf2**2) @ self.scenes.T)
        shares = torch.cat([scenes, self.floor.expand(-1, len(self.noises))], 1)
        for turn in range(_ROUNDS + 1):
            scene = shares[:, :count] @ self.scenes
            model = torch.addcmul(shares[:, count:] @ self.noises, scene, mtf2)
            if turn < _ROUNDS:
                both = torch.stack([self.powers / model.square(), model.reciprocal()])
                sums = torch.cat([(both * mtf2) @ self.scenes.T, both @ self.noises.T], 2)
                shares = (shares * sums[0] / sums[1]).clamp_min_(1e-16)
        return Mixture(shares, scene, model, (self.powers / model + model.log()).mean(1))

    def scoring(self, mixture: Mixture, slopes: Tensor) -> tuple[Tensor, Tensor]:
        """The mean misfit's gradient and Fisher's information, in n numbers that change the squared MTF.

        Their `slopes` are (P, n, F). What a change of the mixture could mimic is taken out.
        """
        shares, scene, model, _ = mixture
        blurred = model - shares[:, len(self.scenes) :] @ self.noises
        parts = [self.scenes * (blurred / scene)[:, None], self.noises.expand(len(model), -1, -1)]
        nuisances = torch.cat(parts, 1).mul_(shares[..., None]).div_(model[:, None])
        slopes = torch.cat([slopes * (scene / model)[:, None], (1 - self.powers / model)[:, None]], 1)
        alike, among = nuisances @ slopes.mT, nuisances @ nuisances.mT
        among += torch.eye(among.shape[1]).to(among)
        products = (slopes @ slopes.mT - alike.mT @ torch.linalg.solve(among, alike)).sum(0) / model.numel()
        return products[:-1, -1], products[:-1, :-1]


def shrunk(kernel: Tensor, step: int) -> Tensor:
    """A kernel at full size, at a scale."""
    factor = 2 ** (step / 2)
    return stacks.shrink(kernel, factor, int(max(kernel.shape) / factor + 2) | 1)[0] if step else kernel
