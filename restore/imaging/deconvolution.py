"""Solve a batch of pictures that share a size and a kernel."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from restore.errors import DivergedError
from restore.imaging import formulation
from restore.imaging.cascade import Cascade
from restore.imaging.colour import opponent
from restore.imaging.convolution import Convolution
from restore.imaging.denoisers import Learned, Plugged
from restore.imaging.diagnosis import Diagnosis, Tones
from restore.imaging.fidelity import Fidelity
from restore.imaging.formulation import Formulation
from restore.imaging.lamps import split_lamps
from restore.imaging.network import Network
from restore.imaging.running import run
from restore.imaging.shapes import Kernel
from restore.imaging.staged import Staged
from restore.imaging.starts import CLOSE, first_guess
from restore.imaging.tuning import strictness, tuned
from restore.imaging.weights import ready_for, shipped_cascade
from restore.options import Options
from restore.solvers import Method, Solution, State

Watcher = Callable[[State, Callable[[], Tensor]], object]
"""Called after each iteration with its state and a function that renders the pictures as they stand."""

_LIMIT = 300
_DENOISER_LIMIT, _STAGED_LIMIT = 40, 150
_DENOISER_LEVEL = 0.002
"""Told of less noise than this, a denoiser has too little hold on the border."""
_NOISY_LEVEL = 0.02
_WARM_START = 5
_WARM_LEVEL = 0.012
"""The warm start assumes at least this much noise: a weaker prior would leave ghosts along the border."""


def warm_start(data: Fidelity, level: Tensor) -> Tensor:
    """The start for a denoiser, whatever the method: a few cheap `tv` iterations settle borders and edges."""
    task = formulation.sparse("tv", data, level.clamp_min(_WARM_LEVEL), None)
    return task.scene(run(task, tuned("oaurn1", "tuned", "tv"), _WARM_START, exact=True).x)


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


def is_noisy(diagnosis: Diagnosis) -> bool:
    """Whether the colour cascade should work harder. A batch holds pictures of one kind only."""
    return diagnosis.level >= _NOISY_LEVEL


def _staged(data: Fidelity, level: Tensor, diagnoses: Sequence[Diagnosis], options: Options) -> Formulation:
    if options.weight is not None:
        level = torch.full_like(level, min(formulation.STAGED_WEIGHT.level_for(options.weight), 1.0))
    place = data.image.shape[1], level.device
    network = (
        ready_for(options.prior, *place) if isinstance(options.prior, Cascade) else shipped_cascade(*place)
    )
    doubt = _column((one.doubt for one in diagnoses), level).flatten()
    guess, level = first_guess(data, level, CLOSE), level.clamp_min(_DENOISER_LEVEL)
    rounds = network.rounds if any(map(is_noisy, diagnoses)) else 1
    return formulation.staged(Staged(network, data, guess, level, doubt, rounds, turned=rounds > 1))


def _denoised(data: Fidelity, level: Tensor, diagnoses: Sequence[Diagnosis], options: Options) -> Formulation:
    guess, level = warm_start(data, level), level.clamp_min(_DENOISER_LEVEL)
    prior: Learned | Plugged
    if isinstance(options.prior, Network):
        network = ready_for(options.prior, guess.shape[1], level.device)
        doubt = _column((one.doubt for one in diagnoses), level).flatten()
        prior = Learned(network, data, guess, level, doubt, options.boundary == "periodic")
    else:
        assert callable(options.prior)
        brightness = _column(
            ((one.tones.middle - one.tones.low) / one.tones.contrast for one in diagnoses), level
        )
        prior = Plugged(options.prior, level, brightness)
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
        is_staged = options.prior == "learned" or isinstance(options.prior, Cascade)
        sizes = {"margin": Staged.MARGIN} if is_staged or isinstance(options.prior, Network) else {}
        sizes["slack"] = Staged.SLACK if is_staged else 0
        # On large sizes that 8 does not divide, MKL takes up to a third longer a pixel.
        sizes["step"] = 8 if min(frame) > 240 else 2
        blur = Convolution(kernel, frame, options.boundary, dtype=precision, device=images.device, **sizes)
        method = tuned(options.method, options.preset, "learned" if is_staged else options.prior)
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
        elif is_staged:
            task, limit = _staged(data, level, diagnoses, options), _STAGED_LIMIT
        else:
            task, limit = _denoised(data, level, diagnoses, options), _DENOISER_LIMIT

        def picture(u: Tensor) -> Tensor:
            return torch.addcmul(ground, opponent(blur.crop(task.scene(u)), inverse=True), contrast)

        return cls(task, method, limit, picture)

    def solve(self, iterations: int | None, watch: Watcher | None = None) -> tuple[Tensor, Solution]:
        """Run exactly `iterations`, or with None until each picture's residual is small against its noise."""
        callback = None if watch is None else lambda state: watch(state, lambda: self.picture(state.x))
        solution = run(self.task, self.method, iterations or self.limit, iterations is not None, callback)
        pictures = self.picture(solution.x)
        if not all(bound.isfinite() for bound in torch.aminmax(pictures)):
            raise DivergedError(
                "the prior returned NaN or infinity: check the denoiser, or use another prior"
            )
        return pictures, solution
