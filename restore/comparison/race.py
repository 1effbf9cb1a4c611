"""Run methods on one blurred picture, and score every iterate off the clock."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from restore.arrays.devices import clock
from restore.comparison.entrants import Entrant, blaming
from restore.comparison.lucy import RichardsonLucy
from restore.comparison.results import DIVERGED, Case, Point, Run
from restore.comparison.scores import Scorer
from restore.errors import DivergedError
from restore.imaging.camera.capture import Capture
from restore.imaging.camera.light import observe_light
from restore.imaging.camera.observation import observe
from restore.imaging.deconvolve import Deconvolution
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.shapes import Kernel
from restore.imaging.reconstruct import Watcher
from restore.imaging.solve.formulation import Formulation
from restore.imaging.solve.method_parameters import DEFAULTS
from restore.options import LINEAR_PRIORS, Sensing, Solving
from restore.solvers import Inclusion, Method, Solution, State, Status, solve

_LUCY_ITERATIONS = 50


@dataclass(frozen=True)
class Rules:
    """What every run shares. With neither limit, a run stops as it does in `restore.deblur`."""

    solving: Solving
    iterations: int | None
    evaluations: int | None = None

    def run(self, job: Deconvolution, watch: Watcher) -> tuple[Tensor, Solution]:
        if self.evaluations is None:
            return job.solve(self.iterations, watch)

        def callback(state: State) -> None:
            watch(state, lambda: job.picture(state.x))

        task, most = job.task, self.iterations or self.evaluations
        solution = solve(
            task.problem, task.start, job.method, most, 0, callback, evaluations=self.evaluations
        )
        if solution.status == Status.DIVERGED:
            raise DivergedError(f"{job.method.name} diverged")
        return job.picture(solution.x), solution


def _lucy(blurred: Tensor, kernel: Kernel, boundary: str) -> Deconvolution:
    """From a flat start. It knows of the unknown border, as every other entrant does."""
    blur = Convolution(kernel, blurred.shape[1:], boundary, dtype=blurred.dtype, device=blurred.device)
    counts = blurred[None].clamp_min(0)
    seen = blur.adjoint(torch.ones_like(counts)).clamp_min(1e-3)
    problem = Inclusion(lambda x: blur.adjoint(1 - counts / blur(x).clamp_min(1e-6)) / seen)
    start = counts.mean((2, 3), keepdim=True).expand_as(seen).clone()
    task = Formulation(problem, start, blur.crop, DEFAULTS, counts.new_zeros(1), _LUCY_ITERATIONS)
    return Deconvolution(task, RichardsonLucy(), blur.crop)


@torch.no_grad()
def track(
    name: str,
    clean: Tensor,
    blurred: Tensor,
    kernel: Kernel,
    methods: Mapping[str, Method],
    rules: Rules,
    precision: torch.dtype,
    after_each: Callable[[], object],
) -> Case:
    """Restore (C, H, W) `blurred`, on its own device, with each method in turn."""
    device = blurred.device
    score = Scorer(clean.to(device, precision))
    # The race made the picture itself, so only the level of its noise is left to measure.
    capture, sensing = Capture(blurred), Sensing(None, "gaussian", 1, is_robust=False)
    observations = observe(capture, kernel, sensing)
    if is_linear := rules.solving.prior == LINEAR_PRIORS[0]:
        channels = map(capture.channel, range(len(blurred)))
        observations = [observe_light(each, blurred.shape[1:], kernel, sensing, ()) for each in channels]

    def prepare(method: str | Method) -> Deconvolution:
        if isinstance(method, RichardsonLucy):
            return _lucy(blurred.to(precision), kernel, rules.solving.boundary)
        job = Deconvolution.of(observations, kernel, replace(rules.solving, method=method), precision)
        return replace(job, picture=lambda u: job.picture(u).transpose(0, 1)) if is_linear else job

    def run(label: str, method: Method) -> Run:
        curve: list[Point] = []
        start = clock(device)

        def watch(state: State, render: Callable[[], Tensor]) -> None:
            nonlocal start
            now = clock(device)
            scores = score(render()[0])
            curve.append(Point(state.k, state.evaluations, now - start, *scores, float(state.residual[0])))
            start += clock(device) - now

        job = prepare(method)
        try:
            with blaming(label):
                pictures, solution = rules.run(job, watch)
        except DivergedError:
            return Run(label, DIVERGED, tuple(curve), None, Entrant.of(job.method))
        return Run(label, str(solution.status), tuple(curve), _array(pictures[0]), Entrant.of(job.method))

    # Otherwise the first method would pay for planning the FFTs and loading the network.
    with suppress(DivergedError):
        prepare(rules.solving.method).solve(1)
    runs = {}
    for label, method in methods.items():
        runs[label] = run(label, method)
        after_each()
    return Case(name, _array(clean), _array(blurred), score(blurred), runs)


def _array(picture: Tensor) -> np.ndarray:
    return picture.permute(1, 2, 0).contiguous().cpu().numpy()
