"""Solve a batch of pictures that share a size and a kernel."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from restore.errors import DivergedError
from restore.imaging import formulation
from restore.imaging.colour import opponent
from restore.imaging.convolution import Convolution
from restore.imaging.denoisers import Learned, Plugged
from restore.imaging.diagnosis import Diagnosis, Tones
from restore.imaging.fidelity import Fidelity
from restore.imaging.formulation import Formulation
from restore.imaging.lamps import split_lamps
from restore.imaging.shapes import Kernel
from restore.imaging.tuning import strictness, tuned
from restore.imaging.weights import shipped_network
from restore.options import Options
from restore.solvers import Method, Solution, State, Status, solve

Watcher = Callable[[State, Callable[[], Tensor]], object]
"""Called after each iteration with its state and a function that renders the pictures as they stand."""

_LIMIT = 300
_DENOISER_LIMIT = 40
_DENOISER_LEVEL = 0.002
"""Told of less noise than this, a denoiser has too little hold on the border."""
_WARM_START = 10
_WARM_LEVEL = 0.012
"""The warm start assumes at least this much noise: a weaker prior would leave ghosts along the border."""


def _run(
    task: Formulation,
    method: Method,
    limit: int,
    exact: bool,
    callback: Callable[[State], object] | None = None,
) -> Solution:
    goal = task.tolerance

    def is_solved(state: State) -> Tensor:
        nonlocal goal
        if state.k == 1:
            goal = goal.maximum(task.share * state.residual)
        return state.residual <= goal

    stop = None if exact else is_solved
    solution = solve(task.problem, task.start, method, limit, tolerance=0, callback=callback, stop=stop)
    if solution.status == Status.DIVERGED:
        raise DivergedError(f"{method.name} diverged: try the default method, weight and prior")
    return solution


def warm_start(data: Fidelity, level: Tensor) -> Tensor:
    """The start for a denoiser, whatever the method: a few cheap `tv` iterations settle borders and edges."""
    task = formulation.sparse("tv", data, level.clamp_min(_WARM_LEVEL), None)
    return task.scene(_run(task, tuned("oaurn1", "tuned", "tv"), _WARM_START, exact=True).x)


def _column(values: Iterable[float], like: Tensor) -> Tensor:
    """One number for each picture, as (B, 1, 1, 1)."""
    return torch.tensor(list(values), dtype=like.dtype, device=like.device).view(-1, 1, 1, 1)


def _is_clipped(image: Tensor, tones: Tones) -> bool:
    """Whether this picture, which may be one tile, has any of the clipped pixels."""
    return tones.ceiling is not None and bool(image.max() >= tones.ceiling)


def _highlights(blur: Convolution, images: Tensor, tones: list[Tones]) -> tuple[Tensor, Tensor, Tensor]:
    """The pictures without their lamps, the lamps, and the pixels that are still clipped."""
    ceilings = [torch.inf if one.ceiling is None else one.ceiling for one in tones]
    pairs = [
        split_lamps(blur, image, one.low, ceiling)
        if _is_clipped(image, one)
        else (image, torch.zeros_like(image))
        for image, one, ceiling in zip(images.split(1), tones, ceilings, strict=True)
    ]
    dimmed, lamps = (torch.cat(parts) for parts in zip(*pairs, strict=True))
    return dimmed, lamps, dimmed >= _column(ceilings, images)


def _denoised(data: Fidelity, level: Tensor, diagnoses: Sequence[Diagnosis], options: Options) -> Formulation:
    guess, level = warm_start(data, level), level.clamp_min(_DENOISER_LEVEL)
    prior: Learned | Plugged
    if callable(options.prior):
        tones = (one.tones for one in diagnoses)
        prior = Plugged(
            options.prior, level, _column(((t.middle - t.low) / t.contrast for t in tones), level)
        )
    else:
        doubt = _column((one.doubt for one in diagnoses), level).flatten()
        prior = Learned(
            shipped_network(guess.shape[1], level.device),
            data,
            guess,
            level,
            doubt,
            options.boundary == "periodic",
        )
    if options.weight is not None:
        prior.weight = prior.weight / prior.weight[:, :1] * max(options.weight, formulation.LEAST_WEIGHT)
    return formulation.denoised(prior, data, level, guess)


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
        frame, tones = (images.shape[-2], images.shape[-1]), [one.tones for one in diagnoses]
        margin = {"margin": Learned.MARGIN} if options.prior == "learned" else {}
        blur = Convolution(kernel, frame, options.boundary, dtype=precision, device=images.device, **margin)
        method = tuned(options.method, options.preset, options.prior)
        level = _column((one.level for one in diagnoses), blur.kernel).flatten()
        if options.prior == "l1":
            # This prior pulls toward black, so black stays where it is.
            peak = _column((max(one.high, -one.low) for one in tones), images)
            lasso = formulation.lasso(blur, (images / peak).to(precision), level, options.weight)
            return cls(lasso, method, _LIMIT, lambda x: blur.crop(x) * peak)

        middle = ground = _column((one.middle for one in tones), images)
        contrast, clipped = _column((one.contrast for one in tones), images), None
        if any(_is_clipped(*pair) for pair in zip(images, tones, strict=True)):
            images, lamps, clipped = _highlights(blur, images, tones)
            ground = middle + lamps
        data = Fidelity(blur, opponent((images - middle).div_(contrast).to(precision)), clipped)
        if options.prior in ("tv", "wavelet"):
            task, limit = formulation.sparse(str(options.prior), data, level, options.weight), _LIMIT
            task.tolerance.mul_(strictness(method))
        else:
            task, limit = _denoised(data, level, diagnoses, options), _DENOISER_LIMIT

        def picture(u: Tensor) -> Tensor:
            return torch.addcmul(ground, opponent(blur.crop(task.scene(u)), inverse=True), contrast)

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
