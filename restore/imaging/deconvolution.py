"""Solve a batch of pictures that share a size and a kernel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from restore.errors import DivergedError
from restore.imaging import formulation
from restore.imaging.colour import opponent
from restore.imaging.convolution import Convolution
from restore.imaging.denoisers import Learned, Plugged
from restore.imaging.diagnosis import Diagnosis
from restore.imaging.fidelity import Fidelity
from restore.imaging.formulation import Formulation
from restore.imaging.shapes import Kernel
from restore.imaging.tuning import tuned
from restore.imaging.weights import shipped_network
from restore.options import Options
from restore.solvers import Method, Solution, State, Status, solve

Watcher = Callable[[State, Callable[[], Tensor]], object]
"""Called after each iteration with its state and a function that renders the pictures as they stand."""

_LIMIT = 300
_DENOISER_LIMIT = 60
_WARM_START = 4


def _run(
    task: Formulation,
    method: Method,
    limit: int,
    exact: bool,
    callback: Callable[[State], object] | None = None,
) -> Solution:
    stop = None if exact else lambda state: state.residual <= task.tolerance
    solution = solve(task.problem, task.start, method, limit, tolerance=0, callback=callback, stop=stop)
    if solution.status == Status.DIVERGED:
        raise DivergedError(f"{method.name} diverged: try the default method, weight and prior")
    return solution


def warm_start(data: Fidelity, level: Tensor) -> Tensor:
    """The start for a denoiser, whatever the method: a few cheap `tv` iterations settle borders and edges."""
    task = formulation.sparse("tv", data, level, None)
    return task.scene(_run(task, tuned("oaurn1", "tuned", "tv"), _WARM_START, exact=True).x)


@dataclass(frozen=True)
class Deconvolution:
    """The problem for (B, C, H, W) pictures in their own units, and the way back from its iterates."""

    task: Formulation
    method: Method
    limit: int
    picture: Callable[[Tensor], Tensor]

    @classmethod
    def of(
        cls,
        images: Tensor,
        kernel: Kernel,
        diagnoses: Sequence[Diagnosis],
        options: Options,
        precision: torch.dtype = torch.float32,
    ) -> "Deconvolution":
        def each(value: Callable[[Diagnosis], float]) -> Tensor:
            return torch.tensor([value(one) for one in diagnoses], dtype=images.dtype, device=images.device)

        frame = images.shape[-2], images.shape[-1]
        margin = Learned.MARGIN if options.prior == "learned" else 6
        blur = Convolution(
            kernel, frame, options.boundary, margin=margin, dtype=precision, device=images.device
        )
        method = tuned(options.method, options.preset, options.prior)
        level = each(lambda one: one.level).to(precision)
        if options.prior == "l1":
            # This prior pulls toward black, so black stays where it is.
            peak = each(lambda one: max(one.tones.high, -one.tones.low)).view(-1, 1, 1, 1)
            lasso = formulation.lasso(blur, (images / peak).to(precision), level, options.weight)
            return cls(lasso, method, _LIMIT, lambda x: blur.crop(x) * peak)

        middle = each(lambda one: one.tones.middle).view(-1, 1, 1, 1)
        contrast = each(lambda one: one.tones.contrast).view(-1, 1, 1, 1)
        clipped = None
        if any(one.tones.ceiling is not None for one in diagnoses):
            ceiling = each(lambda one: torch.inf if one.tones.ceiling is None else one.tones.ceiling)
            clipped = images >= ceiling.view(-1, 1, 1, 1)
        data = Fidelity(blur, opponent((images - middle).div_(contrast).to(precision)), clipped)
        if options.prior in ("tv", "wavelet"):
            task, limit = formulation.sparse(str(options.prior), data, level, options.weight), _LIMIT
        else:
            guess = warm_start(data, level)
            prior: Learned | Plugged
            if callable(options.prior):
                brightness = each(lambda one: (one.tones.middle - one.tones.low) / one.tones.contrast)
                prior = Plugged(options.prior, level, brightness.to(precision).view(-1, 1, 1, 1))
            else:
                network = shipped_network(images.device)
                prior = Learned(network, data, guess, level, each(lambda one: one.doubt).to(precision))
            if options.weight is not None:
                prior.weight = (
                    prior.weight / prior.weight[:, :1] * max(options.weight, formulation.LEAST_WEIGHT)
                )
            task, limit = formulation.denoised(prior, data, level, guess), _DENOISER_LIMIT

        def picture(u: Tensor) -> Tensor:
            return torch.addcmul(middle, opponent(blur.crop(task.scene(u)), inverse=True), contrast)

        return cls(task, method, limit, picture)

    def solve(self, iterations: int | None, watch: Watcher | None = None) -> tuple[Tensor, Solution]:
        """Run exactly `iterations`, or with None until each picture's residual is small against its noise."""
        callback = None if watch is None else lambda state: watch(state, lambda: self.picture(state.x))
        solution = _run(self.task, self.method, iterations or self.limit, iterations is not None, callback)
        pictures = self.picture(solution.x)
        if not all(bound.isfinite() for bound in torch.aminmax(pictures)):
            raise DivergedError(
                "the prior returned NaN or infinity: check the denoiser, or use another prior"
            )
        return pictures, solution
