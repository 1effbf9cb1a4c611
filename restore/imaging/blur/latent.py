"""The latent image: a quick estimate of the sharp scene under one kernel, to which the next is fitted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import torch
from torch import Tensor
from torch.fft import irfft2, rfft2

from restore.imaging.operators.fourier import laplacian, power
from restore.imaging.operators.total_variation import gradients, gradients_adjoint


@dataclass(frozen=True)
class Blurred:
    """Pictures (..., H, W) on a periodic canvas. Its margin and their holes hold guesses.

    Attributes:
        data: the pictures with the first guesses.
        known: 1 where they were recorded, and 0 elsewhere.
        values: the pictures with the latest guesses.
        spectrum: the half-spectrum of the values.
        laplacian: |∇̂|² on the canvas.
    """

    data: Tensor
    known: Tensor
    values: Tensor
    spectrum: Tensor
    laplacian: Tensor

    @classmethod
    def of(cls, data: Tensor, known: Tensor) -> Self:
        return cls(data, known, data, rfft2(data), laplacian(data.shape[-2:], data))

    @property
    def canvas(self) -> tuple[int, ...]:
        return self.data.shape[-2:]

    def image(self, spectrum: Tensor) -> Tensor:
        """The pixels of a half-spectrum on the canvas."""
        return irfft2(spectrum, s=self.canvas)

    def wiener(self, otf: Tensor, smoothness: float) -> Tensor:
        """Wiener's filter for a kernel's half-spectrum `otf`, with this weight on the squared gradients."""
        return otf.conj() * (1 / (power(otf) + smoothness * self.laplacian))

    def refilled(self, predicted: Tensor, relaxation: float = 1.0) -> Self:
        """With the guesses moved to those of a `predicted` half-spectrum, or past them by `relaxation`."""
        values = self.values.lerp(self.image(predicted), relaxation).lerp(self.data, self.known)
        return replace(self, values=values, spectrum=rfft2(values))


class Split(NamedTuple):
    """A penalty g(D·x) on the scene x, as half-quadratic splitting needs it.

    Attributes:
        proximal: from a scene and a coupling β to Dᵀz, where z minimises g(z) + β·‖z − D·x‖².
        gram: the half-spectrum of DᵀD.
    """

    proximal: Callable[[Tensor, float], Tensor]
    gram: Tensor | float


def few_gradients(blurred: Blurred, weight: float) -> Split:
    """The ℓ0 penalty of Xu, Zheng and Jia (2013): each pixel that has a gradient costs `weight`."""

    def proximal(scene: Tensor, coupling: float) -> Tensor:
        field = gradients(scene)
        return gradients_adjoint(field.mul_(squared_length(field).gt_(weight / coupling)))

    return Split(proximal, blurred.laplacian)


def squared_length(field: Tensor) -> Tensor:
    """Of each vector of a field (2, ...)."""
    return torch.addcmul(field[0].square(), field[1], field[1])


def half_quadratic(
    blurred: Blurred, otf: Tensor, scene: Tensor, split: Split, couplings: Sequence[float]
) -> Tensor:
    """The half-spectrum of a scene that minimises ‖k∗x − y‖² + g(D·x), from that of a first `scene`.

    It takes one proximal step and one linear solve for each of the `couplings`, which should grow.
    """
    mtf2, back_projection = power(otf), blurred.spectrum * otf.conj()
    for coupling in couplings:
        pull = rfft2(split.proximal(blurred.image(scene), coupling))
        scene = torch.add(back_projection, pull, alpha=coupling)
        scene *= torch.add(mtf2, split.gram, alpha=coupling).reciprocal_()
    return scene
