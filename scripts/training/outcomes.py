"""What the search and the solve make of generated photographs, and whether that was any good."""

import argparse
import math
import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import torch
from scipy import ndimage

from restore.arrays.batches import Batcher
from restore.arrays.devices import CPU
from restore.arrays.given import check
from restore.imaging import pipeline
from restore.imaging.assessment.consistency import consistent_result
from restore.imaging.assessment.finishing import finished
from restore.imaging.assessment.refiner import Conditions
from restore.imaging.assessment.refining import conditions_of, trust_of
from restore.imaging.blur.blind import uniform
from restore.imaging.blur.estimate import Estimate
from restore.imaging.blur.fields.defocus import FocusMap
from restore.imaging.blur.search.choice import BlindEstimator
from restore.imaging.blur.search.stacks import likeness
from restore.imaging.blur.verdict.judge import Judge, Signs, weighed
from restore.imaging.camera.capture import Capture
from restore.options import Options
from restore.psf.kinds import BlurKind
from restore.training.blurs import misjudge
from restore.training.camera import between
from restore.training.shots import GAMMA
from scripts.training.photographs import Photograph, Photographer

STATES = "sharp", "soft", "shaken"
_SOLVED = 448, 512
"""The middle of a larger photograph stands for it in a solve."""
_MAPPED = {"missed focus": 1.0, "shallow": 0.45, "deep": 0.15}
"""The chance that a map of the focus is solved too."""
_HOPELESS = -1.2
"""A kernel with lower log odds is not worth a solve, unless it is like the true one."""
_GAIN = 0.4
"""A kernel is right if its solve gains so many decibels."""
_ALIKE = 0.88
"""So is one that is this like the true shake,"""
_DRIFT = -0.7
"""if it gains at least so many. That is what the shake's drift over the frame can cost."""
_SUBJECT = 0.02
"""A photograph is sharp if this share of its frame has sharp detail."""
_Kept = TypeVar("_Kept")


class Solve(NamedTuple):
    """The picture, its restoration and its truth as bytes (3, H, W, C), and its `weight` in the training."""

    pictures: np.ndarray
    conditions: Conditions
    weight: float = 1.0

    @property
    def gain(self) -> float:
        """In decibels: the mean of that over the frame and that of its blocks."""
        seen, restored, truth = torch.from_numpy(self.pictures[:, 8:-8, 8:-8] / 255).permute(0, 3, 1, 2)
        errors = (torch.stack([seen, restored]) - truth).square().mean(1)
        blocks = (torch.nn.functional.avg_pool2d(errors, 16) + 4e-5).log10().mean((1, 2))
        return -5 * float((blocks + (errors.mean((1, 2)) + 1e-5).log10()).diff())


@dataclass(frozen=True)
class Outcome:
    """A photograph's `state`, the `signs` of the search's first kernel, and solves under it and a map."""

    state: str
    signs: Signs
    is_right: bool
    under_kernel: Solve | None = None
    under_map: Solve | None = None

    def for_refiner(self) -> list[Solve]:
        """A solve counts by how likely the product is to make it."""
        sure, solves = weighed(self.signs).confidence, []
        if solve := self.under_kernel:
            conditions = solve.conditions._replace(trust=trust_of(sure))
            solves.append(Solve(solve.pictures, conditions, min(max(1.6 * sure, 0.1), 1)))
        if solve := self.under_map:
            solves.append(solve._replace(weight=1 if self.state == "soft" else 0.7))
        return solves


def _aligned(truth: np.ndarray, restored: np.ndarray, reach: float) -> np.ndarray:
    """An estimated kernel may move the whole scene by a pixel or two, which is no harm."""
    from skimage.registration import phase_cross_correlation

    edges = (ndimage.gaussian_laplace(each.mean(2), 1.5) for each in (restored, truth))
    shift = phase_cross_correlation(*edges, upsample_factor=8, normalization=None)[0]
    moved = np.dstack(
        [ndimage.shift(1.0 * plane, shift, mode="nearest") for plane in truth.transpose(2, 0, 1)]
    )
    is_better = (
        abs(shift).max() <= reach and np.square(moved - restored).sum() < np.square(truth - restored).sum()
    )
    return moved if is_better else truth


def _solve(seen: np.ndarray, truth: np.ndarray, estimate: Estimate) -> Solve | None:
    """As the refiner gets it."""
    (recording,) = check(seen.copy(), options := Options()).recordings()
    examined = pipeline.estimate(replace(recording, blurs=[estimate]), CPU)
    Batcher(options, CPU, None).run([job for job in examined.jobs if job.restored is None])
    if (examined := consistent_result(examined, torch.device("cpu"))).restored is None:
        return None
    restored = np.broadcast_to(finished(examined).permute(1, 2, 0).numpy(), seen.shape).clip(0, 255)
    if not estimate.grid:
        truth = _aligned(truth, restored, 2 + max(estimate.kernel.shape) / 8)
    pictures = np.stack([seen, restored, truth]).clip(0, 255).round().astype(np.uint8)
    return Solve(pictures, conditions_of(examined, float(seen.max())))


def _of_middle(shot: Photograph, estimate: Estimate) -> Solve | None:
    top, left = (max(length - most, 0) // 2 for length, most in zip(shot.seen.shape, _SOLVED, strict=False))
    seen, truth = (each[top : top + _SOLVED[0], left : left + _SOLVED[1]] for each in (shot.seen, shot.truth))
    if estimate.grid:
        estimate = replace(
            estimate, grid=(grid := estimate.grid.part(top, left, seen.shape[:2])), kernel=grid.centre
        )
    return _solve(seen, truth, estimate)


def _state(shot: Photograph) -> str:
    """What was in focus, or held still, may be hidden or bare."""
    grey = shot.truth.mean(2) / 255
    has_detail = ndimage.uniform_filter(abs(grey - ndimage.uniform_filter(grey, 5)), 9) > 0.012
    has_subject = ((shot.looks[..., 0] > 0.7) & has_detail).mean() >= _SUBJECT
    if shot.exposure == "deep" or (shot.exposure in ("shallow", "moving") and has_subject):
        return "sharp"
    return "shaken" if shot.exposure in ("shaken", "moving") else "soft"


@torch.inference_mode()
def _outcome(rng: np.random.Generator, photographer: Photographer, kind: str = "") -> Outcome | None:
    shot = photographer.take(rng, kind=kind)
    capture = Capture.of(torch.from_numpy(shot.seen).permute(2, 0, 1).float().contiguous()).repaired(None)
    if not isinstance(blind := BlindEstimator.of(capture, CPU), BlindEstimator):
        return None
    best, true = next(blind.candidates()), torch.from_numpy(shot.kernel).float()
    # Under a tone curve, a lamp's streak is the kernel under that curve.
    alike = max(
        float(likeness(best.kernel, true**power)) for power in (1, 1 / GAMMA)[: 1 + (shot.subject == "night")]
    )
    under_kernel = _of_middle(shot, uniform(best, 1)) if best.odds > _HOPELESS or alike > _ALIKE else None
    focus = (
        FocusMap.of(blind).estimate()
        if rng.random() < _MAPPED.get(shot.exposure, 0.05) and capture.known is None
        else None
    )
    gain = under_kernel.gain if under_kernel else -math.inf
    return Outcome(
        _state(shot),
        Judge(blind).signs(best.kernel, best.odds, best.is_round),
        gain > _GAIN or (shot.exposure == "shaken" and alike > _ALIKE and gain > _DRIFT),
        under_kernel,
        _of_middle(shot, focus) if focus and focus.grid else None,
    )


@torch.inference_mode()
def _crowded(rng: np.random.Generator, photographer: Photographer) -> Solve | None:
    """Under a trusted kernel that is nearly right for the ground alone. It needs no search."""
    shot, sure = photographer.take(rng, 256, "crowded"), 1 - between(rng, 0.015, 0.35)
    turned = ndimage.rotate(np.pad(shot.kernel, 2), 5 * rng.normal(), reshape=False).clip(0)
    kernel = misjudge(rng, misjudge(rng, turned / turned.sum()) ** rng.uniform(0.75, 1.1))
    return _solve(
        shot.seen, shot.truth, Estimate(kernel / kernel.sum(), "", confidence=sure, kind=BlurKind.UNIFORM)
    )


def _kept(
    options: argparse.Namespace,
    seed: int,
    count: int,
    make: Callable[[np.random.Generator, Photographer], _Kept | None],
) -> list[_Kept]:
    """Each is made once, so a run that was stopped goes on."""
    photographer, paths = (
        Photographer(options.folder),
        [options.run / f"{seed}-{n}.pickle" for n in range(count)],
    )
    options.run.mkdir(parents=True, exist_ok=True)
    for number, path in enumerate(paths):
        if not path.exists():
            path.write_bytes(pickle.dumps(make(np.random.default_rng([seed, number]), photographer)))
    return [each for path in paths if (each := pickle.loads(path.read_bytes())) is not None]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--run", type=Path, required=True, help="folder for the outcomes")
    parser.add_argument("--photographs", type=int, default=815, help="how many to search and solve")


def of_photographs(options: argparse.Namespace) -> list[Outcome]:
    still_lifes = _kept(options, 4, options.photographs // 7, partial(_outcome, kind="still life"))
    return [*_kept(options, 1, options.photographs, _outcome), *still_lifes]


def of_crowded(options: argparse.Namespace) -> list[Solve]:
    return _kept(options, 3, options.crowded, _crowded)
