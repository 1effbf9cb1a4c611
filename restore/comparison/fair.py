"""The fair race on a picture: one convex problem in pixels, with no first guess and no change of variables.

It minimises ½‖M(k∗x − y)‖² + μ·Σ huber(|∇x|), which is F(Ax) for A = (K, c∇). The first form serves the
methods that evaluate a gradient, and the second the primal-dual ones. Lengths are root mean squares and the
Lipschitz constant is 1, so one set of parameters serves every picture.
"""

from dataclasses import replace
from functools import cache

import torch
from torch import Tensor

from restore.comparison.tuning import Training
from restore.imaging.camera.noise_laws import usual_weight
from restore.imaging.camera.observation import Observation
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.fourier import laplacian
from restore.imaging.operators.shapes import motion
from restore.imaging.operators.total_variation import gradients, gradients_adjoint
from restore.solvers import Inclusion, LinearOperator, Saddle, get_method, solve
from restore.solvers.linear import Linear, Operator
from restore.solvers.vectors import dot

RACE = "pictures"
"""Its key in the table of tuned parameters."""
EVALUATIONS = 40
"""Each method's budget of gradients. Set by hand."""
_KNEE = 0.008
"""The slope below which Huber's function is a square, as a share of the contrast. That of the prior `tv`."""
_COLOUR_SHARE = 0.9
"""The weight for channels that share their edges, as a share of a grey picture's. That of the prior `tv`."""
_LEAST_WEIGHT = 1e-8
"""The least μ, which keeps A*A invertible where the kernel passes nothing. Set by hand."""
_ROUNDING = 1e-4
"""In tuning, a gap below this share of the least objective is float32's rounding. Set by hand."""
_STEEPER = 1.05
"""In tuning, the operator's true Lipschitz constant over its stated one. Set by hand."""


class _Objective:
    """The problem in u = x / √(its entries). A dual point is (B, 3, C, H, W): the data, then the slopes."""

    def __init__(self, blur: Convolution, image: Tensor, sigma: Tensor, weight: float | None) -> None:
        """`image` has a contrast near 1, and noise of `sigma` (B,), which sets μ if there is no `weight`."""
        share = 1.0 if image.shape[1] == 1 else _COLOUR_SHARE
        usual = (share * float(usual_weight(each, blur.power)) for each in sigma.tolist())
        weights = image.new_tensor([each if weight is None else weight for each in usual])
        self.blur, self.unit = blur, (image.shape[1] * blur.canvas[0] * blur.canvas[1]) ** 0.5
        self.image, self.knee = image / self.unit, _KNEE / self.unit
        curvature = weights.clamp_min(_LEAST_WEIGHT).view(-1, 1, 1, 1) / _KNEE
        gram = blur.power + curvature * laplacian(blur.canvas, image)
        bound = gram.amax((-2, -1), keepdim=True)
        self.inverse_gram, self.data_share, self.slope_share = bound / gram, 1 / bound, curvature / bound
        self.data_root, self.slope_root = self.data_share.sqrt(), self.slope_share.sqrt()

    def problem(self) -> Inclusion:
        operator = LinearOperator(self.analyse, self.synthesise)
        saddle = Saddle(operator, None, self.dual_step, self.dual_start, 1.0, gram_inverse=self.gram_inverse)
        return Inclusion(self.gradient, lipschitz=1.0, cocoercive=True, saddle=saddle, objective=self.value)

    def start(self) -> Tensor:
        return self.blur.extend(self.image)

    def gradient(self, u: Tensor) -> Tensor:
        misfit = self.blur.adjoint(self.blur(u) - self.image)
        smoothing = gradients_adjoint(_capped(gradients(u), self.knee))
        return misfit.mul_(self.data_share).addcmul_(smoothing, self.slope_share)

    def value(self, u: Tensor) -> Tensor:
        image = self.analyse(u)
        y = self._feasible(image.clone(), 1.0)
        return dot(y[:, 0], y[:, 0]) / 2 + dot(y[:, 1:], image[:, 1:] - y[:, 1:] / 2)

    def analyse(self, u: Tensor) -> Tensor:
        return torch.stack([self.blur.around(u).mul_(self.data_root), *gradients(u).mul_(self.slope_root)], 1)

    def synthesise(self, y: Tensor) -> Tensor:
        total = self.blur.around(y[:, 0], adjoint=True).mul_(self.data_root)
        return total.addcmul_(gradients_adjoint(y[:, 1:].movedim(1, 0)), self.slope_root)

    def dual_step(self, v: Tensor, step: Tensor) -> Tensor:
        """The proximal map of F's conjugate."""
        return self._feasible(v / (1 + step), (step / (1 + step))[:, 0])

    def dual_start(self, u: Tensor, operator: Linear) -> Tensor:
        """F's gradient at Au."""
        return self._feasible(operator(u), 1.0)

    def _feasible(self, y: Tensor, data_weight: Tensor | float) -> Tensor:
        y[:, 0] = self.blur.embed(self.blur.crop(y[:, 0]) - data_weight * self.data_root * self.image)
        _capped(y[:, 1:].movedim(1, 0), self.knee * self.slope_root)
        return y

    def gram_inverse(self, u: Tensor) -> Tensor:
        return torch.fft.irfft2(torch.fft.rfft2(u).mul_(self.inverse_gram), s=self.blur.canvas)


def _capped(field: Tensor, longest: Tensor | float) -> Tensor:
    """Shorten slopes, (2, B, C, H, W), in place. Their length is a root mean square over the channels."""
    square = torch.zeros_like(field[0, :, :1])
    for part in (channel for steps in field for channel in steps.split(1, 1)):
        square.addcmul_(part, part, value=1 / field.shape[2])
    return field.mul_(square.rsqrt_().mul_(longest).clamp_max_(1))


def posed(
    blur: Convolution, picture: Tensor, seen: Observation, weight: float | None
) -> tuple[Inclusion, Tensor, Operator]:
    """The problem of a (1, C, H, W) picture, its cold start, and the way from an iterate to a picture."""
    middle, contrast = seen.tones.middle, seen.tones.contrast
    f = _Objective(blur, (picture - middle) / contrast, picture.new_tensor([seen.sigma]), weight)
    return f.problem(), f.start(), lambda u: blur.crop(u) * (f.unit * contrast) + middle


@cache
def training() -> Training:
    """Generated scenes under a motion blur and three levels of noise, judged by the objective's gap.

    A step that is just unstable must not win. So the run is twice as long as the race, and the operator a
    little steeper than it states: the steepest mode hardly shows in so small a picture.
    """
    random = torch.Generator().manual_seed(0)
    blur, sigma = Convolution(motion(11, 25), (48, 48)), torch.tensor([0.005, 0.01, 0.03])
    scenes = torch.stack([_dead_leaves(blur.canvas, random) for _ in sigma])[:, None]
    noise = sigma.view(-1, 1, 1, 1) * torch.randn(len(sigma), 1, *blur.frame, generator=random)
    f = _Objective(blur, blur(scenes) + noise, sigma, None)
    problem, start = f.problem(), f.start()
    least = f.value(solve(problem, start, get_method("douglas-rachford", step=5.0), 400, 0).x)
    steeper = replace(problem, forward=lambda u: _STEEPER * problem.evaluate(u))
    return Training(
        steeper, start, lambda u: (f.value(u) - least).maximum(_ROUNDING * least), 2 * EVALUATIONS
    )


def _dead_leaves(size: tuple[int, int], random: torch.Generator) -> Tensor:
    """Overlapping discs of all sizes, which have edges and flat parts as photographs do."""
    rows, columns = torch.arange(size[0])[:, None], torch.arange(size[1])
    scene = torch.zeros(size)
    for down, across, rank, tone in torch.rand(200, 4, generator=random).tolist():
        distance = torch.hypot(rows - down * size[0], columns - across * size[1])
        scene = scene.lerp(torch.tensor(tone - 0.5), (2 / (rank + 0.01) ** 0.5 - distance).clamp(0, 1))
    return scene
