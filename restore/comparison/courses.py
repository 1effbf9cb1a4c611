"""A blurred picture as a course: for the fair race, or for the runs of `restore.deblur`."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import torch
from torch import Tensor

from restore.comparison import fair, lucy
from restore.comparison.race import Course, Job, Limits, Measures, deblur_job, plain_job, race
from restore.comparison.results import MEASURES, Case, PictureRun, as_image
from restore.comparison.scores import Scorer
from restore.errors import DivergedError
from restore.imaging.camera.capture import Capture
from restore.imaging.camera.light import observe_light
from restore.imaging.camera.observation import Observation, observe
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.shapes import Kernel
from restore.options import LINEAR_PRIORS, Sensing, Solving
from restore.solvers import Method, State
from restore.solvers.catalogue import as_method


class Rules(NamedTuple):
    """What every run shares. Outside the fair race, no `iterations` means `restore.deblur`'s stopping."""

    solving: Solving
    is_fair: bool
    iterations: int | None
    evaluations: int | None


@torch.no_grad()
def race_on_picture(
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
    score, solving, frame = Scorer(clean.to(blurred.device, precision)), rules.solving, blurred.shape[1:]
    # The race made the picture itself, so only the sigma of its noise is left to measure.
    capture, sensing = Capture(blurred), Sensing(None, "gaussian", 1, is_robust=False)
    observations: Sequence[Observation]
    if solving.prior == LINEAR_PRIORS[0]:
        channels = map(capture.channel, range(len(blurred)))
        observations = [observe_light(each, frame, kernel, sensing, ()) for each in channels]
    else:
        observations = observe(capture, kernel, sensing)

    def pose(method: Method, iterations: int | None = rules.iterations) -> Job:
        is_lucy = isinstance(method, lucy.RichardsonLucy)
        if not (is_lucy or rules.is_fair):
            return deblur_job(observations, kernel, solving, precision, iterations, method)
        blur = Convolution(kernel, frame, solving.boundary, dtype=precision, device=blurred.device)
        picture = blurred[None].to(precision)
        limits = Limits(iterations or rules.evaluations or lucy.ITERATIONS, rules.evaluations)
        if is_lucy:
            return plain_job(*lucy.posed(blur, picture), limits, method, answer=blur.crop)
        problem, start, answer = fair.posed(blur, picture, observations[0], solving.weight)
        return plain_job(problem, start, limits, method, answer=answer)

    def measure(state: State, pictures: Tensor) -> Measures:
        values = *score(pictures[0]), float(state.residual[0])
        return {name: [value] for name, value in zip(MEASURES, values, strict=True)}

    # Otherwise the first method would pay for planning the FFTs and loading the network.
    with suppress(DivergedError):
        pose(as_method(solving.method), 1).solve(lambda *_: None)
    runs = race(methods, [Course(blurred[None], pose, measure, MEASURES)], after_each)
    shown = {label: PictureRun(**vars(run)) for label, run in runs.items()}
    return Case(name, as_image(clean), as_image(blurred), score(blurred), shown)
