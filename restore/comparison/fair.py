"""The fair race on a picture: one convex problem in pixels, with no first guess and no change of variables.

It minimises ½‖M(k∗x − y)‖² + μ·Σ huber(|∇x|), which is F(Ax) for A = (K, c∇). The first form serves the
methods that evaluate a gradient, and the second the primal-dual ones. Lengths are root mean squares and the
Lipschitz constant is 1, so one set of parameters serves every picture.
"""

from dataclasses import replace
from functools import cache
from typing import cast

import torch
from torch import Tensor

from restore.comparison.tuning import Training
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.fourier import laplacian
from restore.imaging.operators.shapes import motion
from restore.imaging.operators.total_variation import gradients, gradients_adjoint, usual_weight
from restore.imaging.priors.tv import TV
from restore.imaging.solve.data_term import DataTerm
from restore.imaging.solve.formulation import LEAST_WEIGHT, Conditions, Formulation
from restore.imaging.solve.method_parameters import DEFAULTS
from restore.imaging.solve.scaling import Layout
from restore.solvers import Inclusion, LinearOperator, Saddle, get_method, solve
from restore.solvers.linear import Linear, Operator
from restore.solvers.vectors import dot

RACE = "pictures"
EVALUATIONS = 40
_ROUNDING, _STEEPER = 1e-4, 1.05


class _Objective:
    """The problem in u = x / √(its entries). A dual point is (B, 3, C, H, W): the data, then the slopes."""

    def __init__(self, blur: Convolution, image: Tensor, weight: Tensor) -> None:
        self.blur, self.unit = blur, (image.shape[1] * blur.canvas[0] * blur.canvas[1]) ** 0.5
        self.data = DataTerm(blur, image / self.unit)
        self.strips = self.data.strips(weight.new_ones(1))
        self.knee, curvature = TV.smoothing / self.unit, weight / TV.smoothing
        gram = self.data.power + curvature * laplacian(blur.canvas, image)
        bound = gram.amax((-2, -1), keepdim=True)
        self.inverse_gram, self.data_share, self.slope_share = bound / gram, 1 / bound, curvature / bound
        self.data_root, self.slope_root = self.data_share.sqrt(), self.slope_share.sqrt()

    def gradient(self, u: Tensor) -> Tensor:
        spectrum, data = torch.fft.rfft2(u), self.data
        spectrum = spectrum.mul_(data.power).sub_(data.target) if self.strips else data.gradient(spectrum)
        total = torch.fft.irfft2(spectrum, s=self.blur.canvas)
        for strip in self.strips:
            strip.subtract(strip.excess(u), total)
        smoothing = gradients_adjoint(_capped(gradients(u), self.knee))
        return total.mul_(self.data_share).addcmul_(smoothing, self.slope_share)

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
        y[:, 0] = self.blur.embed(self.blur.crop(y[:, 0]) - data_weight * self.data_root * self.data.image)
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


class ColdTV:
    """The prior of the race. Its weight and its rounding near 0 are those of `tv`."""

    layout = Layout()

    def formulate(self, data: DataTerm, conditions: Conditions, weight: float | None) -> Formulation:
        level, share = conditions.level, 1.0 if data.image.shape[1] == 1 else TV.coupled_share
        weights = [
            share * float(usual_weight(each, data.power)) if weight is None else weight
            for each in level.tolist()
        ]
        f = _Objective(
            data.blur, data.image, level.new_tensor(weights).clamp_min(LEAST_WEIGHT).view(-1, 1, 1, 1)
        )
        operator = LinearOperator(f.analyse, f.synthesise)
        saddle = Saddle(operator, None, f.dual_step, f.dual_start, 1.0, gram_inverse=f.gram_inverse)
        problem = Inclusion(f.gradient, lipschitz=1.0, cocoercive=True, saddle=saddle, objective=f.value)
        start = data.blur.extend(f.data.image)
        return Formulation(
            problem, start, lambda u: u * f.unit, DEFAULTS, torch.zeros_like(level), EVALUATIONS
        )


@cache
def training() -> Training:
    """Generated scenes under a motion blur and three levels of noise, judged by the objective's gap.

    A step that is just unstable must not win. So the run is twice as long as the race, and the operator a
    little steeper than it states: the steepest mode hardly shows in so small a picture.
    """
    random = torch.Generator().manual_seed(0)
    blur, level = Convolution(motion(11, 25), (48, 48)), torch.tensor([0.005, 0.01, 0.03])
    scenes = torch.stack([_dead_leaves(blur.canvas, random) for _ in level])[:, None]
    noise = level.view(-1, 1, 1, 1) * torch.randn(len(level), 1, *blur.frame, generator=random)
    task = ColdTV().formulate(DataTerm(blur, blur(scenes) + noise), Conditions.exact(level), None)
    value = cast(Operator, task.problem.objective)
    least = value(solve(task.problem, task.start, get_method("douglas-rachford", step=5.0), 400, 0).x)
    steeper = replace(task.problem, forward=lambda u: _STEEPER * task.problem.evaluate(u))
    return Training(
        steeper, task.start, lambda u: (value(u) - least).maximum(_ROUNDING * least), 2 * EVALUATIONS
    )


def _dead_leaves(size: tuple[int, int], random: torch.Generator) -> Tensor:
    """Overlapping discs of all sizes, which have edges and flat parts as photographs do."""
    rows, columns = torch.arange(size[0])[:, None], torch.arange(size[1])
    scene = torch.zeros(size)
    for down, across, rank, tone in torch.rand(200, 4, generator=random).tolist():
        distance = torch.hypot(rows - down * size[0], columns - across * size[1])
        scene = scene.lerp(torch.tensor(tone - 0.5), (2 / (rank + 0.01) ** 0.5 - distance).clamp(0, 1))
    return scene
