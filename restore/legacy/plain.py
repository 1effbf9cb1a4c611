"""A model as these networks know it: one convolution under even noise, of a scene in opponent colours."""

from dataclasses import replace

import torch
from torch import Tensor

from restore.errors import UnsuitedError
from restore.imaging.operators.base import REGULAR, Grid, Operator
from restore.imaging.operators.colour import opponent
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.varying import Varying
from restore.imaging.priors.sparse import TV
from restore.imaging.solve.likelihood import Gaussian
from restore.imaging.solve.model import Model
from restore.imaging.solve.reconstruction import Reconstruction

_MUCH_CLIPPED = 0.1
"""They were trained on pictures with up to this share of clipped pixels."""


class _FromOpponent(Operator):
    inner_iterations = REGULAR

    def __init__(self, blur: Convolution) -> None:
        self.blur, self.domain, self.codomain = blur, blur.domain, blur.codomain

    def apply(self, scene: Tensor) -> Tensor:
        return self.blur(opponent(scene, inverse=True))

    def adjoint(self, data: Tensor) -> Tensor:
        return opponent(self.blur.adjoint(data))

    def apply_spectrum(self, spectrum: Tensor) -> Tensor:
        return opponent(self.blur.apply_spectrum(spectrum), inverse=True)

    def adjoint_spectrum(self, data: Tensor) -> Tensor:
        return self.blur.adjoint_spectrum(opponent(data))

    def gram(self, covariance: Tensor, grid: Grid) -> Tensor | None:
        return self.blur.gram(covariance, grid)


class Plain:
    """`model` is for scenes in RGB, and `opposed` the same for scenes in opponent colours.

    Any other picture is first solved with `tv`. Its data become that scene under the one convolution, plus
    what the scene left unexplained. Light beyond the data's range, which the networks never saw, is kept
    apart.
    """

    def __init__(self, given: Model) -> None:
        likelihood, operator, data = given.likelihood, given.operator, given.data
        if given.blurred is None or given.blurred[1].shape != data.shape or data.ndim != 4:
            raise UnsuitedError("these weights know only blurs of flat pictures: use the prior learned")
        assert isinstance(likelihood, Gaussian)
        blur, self.beyond, clipped = given.blurred[0], data.new_zeros(()), likelihood.clipped
        mismatch = torch.zeros_like(likelihood.sigma) if likelihood.mismatch is None else likelihood.mismatch
        self.mismatch = mismatch * (
            mismatch > 0.5
        )  # A slighter one stands for outliers, which they never met.
        is_burnt = clipped is not None and (
            likelihood.mismatch is not None or bool(clipped.mean() > _MUCH_CLIPPED)
        )
        if operator is not blur or likelihood.exponent is not None or isinstance(blur, Varying) or is_burnt:
            scene = Reconstruction.posed(TV.pose(given, None), "oaurn1", "tuned", lambda x: x).solve(None)[0]
            rest = -likelihood.gradient(likelihood.values(operator(likelihood.light(scene))), data)
            scene = scene.maximum(data.amin((1, 2, 3), True) - int(likelihood.exponent is None))
            within = scene.clamp_max(data.amax((1, 2, 3), True)) if clipped is not None else scene
            if isinstance(blur, Varying):
                canvas, blur = (
                    blur.canvas,
                    Convolution(blur.kernel, blur.frame, dtype=data.dtype, device=data.device),
                )
                blur.canvas, blur.corner = canvas, given.blurred[0].corner
            data, self.beyond, clipped = blur(within) + rest, scene - within, None
        self.blur, self.sigma = blur, likelihood.sigma
        self.model = Model(blur, Gaussian(sigma=self.sigma, clipped=clipped), data, given.black)
        self.opposed = replace(self.model, operator=_FromOpponent(blur))

    def unseen(self) -> Tensor:
        """The share of each pixel's light that fell outside the frame, as (B or 1, 1, H, W)."""
        return 1 - self.blur.adjoint(torch.ones_like(self.model.data[:1, :1]))

    def conditioning(self, sigma: Tensor) -> Tensor:
        """(3, B): what the networks are told of the noise, the mismatch and the bandwidth."""
        return (
            torch.stack(torch.broadcast_tensors(sigma, self.mismatch, self.model.bandwidth))
            .flatten(1)
            .float()
        )

    def scene(self, opposed: Tensor) -> Tensor:
        """That of the given model."""
        return opponent(opposed, inverse=True) + self.beyond
