"""Refit the weights of `restore.imaging.blur.estimate`, and print them as source with their calibration.

    python -m scripts.fit_confidence FOLDER [FOLDER ...] [--cases N]

The folders hold sharp colour photographs that the search's network was not trained on. Many of the generated
cases are hard on purpose, since the fit learns from failures.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from scipy import optimize, special

from restore.imaging.blur.estimate import Features
from restore.imaging.blur.search.choice import BlindEstimator
from restore.imaging.blur.search.stacks import likeness
from restore.imaging.camera.capture import Capture
from scripts.benchmarks.protocols import pictures
from scripts.random_blurs import KINDS, random_blur, shake
from scripts.random_scenes import GAMMA, Shot, at_night, page, shoot

FOUND = 0.85
"""A kernel is right if it is so like the true one. Set by hand."""
_RIDGE = 0.5
"""The weight on the squares of the regression's weights. Set by hand."""
_BINS = 0, 0.2, 0.5, 0.8, 0.95, 1.01
"""The limits of the ranges of confidence in the report."""


def case(rng: np.random.Generator, photos: Sequence[np.ndarray]) -> tuple[Shot, float]:
    """A day, a night or a page under some blur or none, and the exponent of its tone curve."""
    side, photo = int(rng.uniform(200, 560)), photos[int(rng.integers(len(photos)))]
    top, left = (rng.integers(max(length - side, 0) + 1) for length in photo.shape[:2])
    photo, scene = photo[top : top + side, left : left + side], rng.choice(3, p=[0.5, 0.25, 0.25])
    gamma = GAMMA if scene == 1 or rng.random() < 0.5 else 1.0
    if scene == 2:
        light = page(rng, (side, side), int(rng.uniform(10, 36)), rng.random() < 0.4) ** gamma
    else:
        light = at_night(rng, photo) if scene else photo**gamma
    kind, extent = rng.choice(KINDS, p=[0.8, 0.1, 0.06, 0.04]), np.exp(rng.uniform(2.3, np.log(side / 4.5)))
    is_even = kind == "shake" and rng.random() < 0.6
    kernel = shake(rng, extent, rng.uniform(0.25, 1), 0.4) if is_even else random_blur(rng, kind, extent)
    kernel = np.ones((1, 1)) if rng.random() < 0.1 else kernel
    noise, quality = np.exp(rng.uniform(np.log(0.003), np.log(0.04))), int(rng.uniform(70, 130))
    return shoot(rng, light, kernel, gamma, noise, quality if quality < 98 else None), gamma


@torch.inference_mode()
def outcome(shot: Shot, gamma: float) -> tuple[Features, bool] | None:
    """The features of the kernel that is found, if any, and whether it is right.

    Under a tone curve, a lamp's streak is the kernel under that curve, which serves the stored values.
    """
    pixels = torch.from_numpy(np.atleast_3d(shot.pixels)).permute(2, 0, 1).float()
    estimator = BlindEstimator.of(Capture.of(pixels), torch.device("cpu"))
    if not isinstance(estimator, BlindEstimator) or (best := estimator.candidate()) is None:
        return None
    truth = torch.from_numpy(shot.kernel).float()
    return best.features, max(float(likeness(best.kernel, truth**power)) for power in (1, 1 / gamma)) >= FOUND


def fit(features: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The offset and the weights of a logistic regression, with a ridge."""
    centre = features.mean(0)

    def loss(weights: np.ndarray) -> float:
        odds = weights[0] + (features - centre) @ weights[1:]
        return float(np.logaddexp(0, np.where(right, -odds, odds)).sum() + _RIDGE * weights[1:] @ weights[1:])

    offset, *weights = optimize.minimize(loss, np.zeros(1 + features.shape[1])).x
    return np.array([offset - centre @ weights, *weights])


def held_out(features: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Each case's confidence, by a fit to the four fifths that it is not in."""
    chances, fold = np.empty(len(right)), np.arange(len(right)) % 5
    for out in (fold == number for number in range(5)):
        offset, *weights = fit(features[~out], right[~out])
        chances[out] = special.expit(offset + features[out] @ weights)
    return chances


def report(features: np.ndarray, right: np.ndarray) -> str:
    offset, *weights = fit(features, right)
    lines = [
        f"_OFFSET = {offset:.2f}",
        f"_WEIGHTS = Features({', '.join(f'{each:.2f}' for each in weights)})",
    ]
    chances = held_out(features, right)
    for low, high in zip(_BINS, _BINS[1:], strict=False):
        if (inside := (chances >= low) & (chances < high)).any():
            mean, count = chances[inside].mean(), f"{right[inside].sum()} of {inside.sum()}"
            lines.append(f"# confidence {low} to {min(high, 1)}, mean {mean:.2f}: {count} right")
    return "\n".join(lines)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER")
    parser.add_argument("--cases", type=int, default=200)
    options = parser.parse_args(arguments)
    photos = [photo for folder in options.folders for photo in pictures(folder) if photo.ndim == 3]
    outcomes = (outcome(*case(np.random.default_rng(number), photos)) for number in range(options.cases))
    features, right = zip(*filter(None, outcomes), strict=True)
    print(report(np.array(features), np.array(right)))


if __name__ == "__main__":
    main()
