"""Refit the recipe of `restore.imaging.solve.sharp_start`, and print it as source.

    python -m scripts.fit_sharp_start FOLDER

FOLDER holds sharp photographs; drawings and blurs are generated. The fit starts from the recipe as it stands,
and takes Gauss–Newton steps on the error of the pictures that the recipe leads to. A start that is scored
alone hides ripples, so it is scored after one and four iterations of `tv`.
"""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.optimize import least_squares

import restore
from restore.imaging.camera.noise_laws import Law
from restore.imaging.solve import sharp_start
from restore.imaging.solve.sharp_start import RECIPE, Recipe, Step
from restore.training.blurs import KINDS, random_blur
from restore.training.scenes import Scenes
from scripts.benchmarks.protocols import Problem, degrade

Case = tuple[Problem, float]
MOVES = 2 * len(RECIPE.wieners) + 7 * len(RECIPE.steps)
"""How many of the recipe's numbers are free."""
_RIDGE = 0.01
"""Holds the constants that the pictures hardly decide."""


def moved(recipe: Recipe, moves: Iterator[float]) -> Recipe:
    """Each constant moved by the next number: a power or a momentum by a sum, the others by a ratio."""

    def times(value: float) -> float:
        return value * float(np.exp(next(moves)))

    def plus(value: float) -> float:
        return value + float(next(moves)) / 2

    def law(old: Law) -> Law:
        return Law(times(old.value), plus(old.power))

    def step(old: Step, is_first: bool) -> Step:
        sizes = times(old.smoothing), times(old.stiffness), times(old.length)
        return Step(law(old.weight), *sizes, 0 if is_first else plus(old.momentum), times(old.reach))

    steps = tuple(step(old, place == 0) for place, old in enumerate(recipe.steps))
    return Recipe(tuple(map(law, recipe.wieners)), times(recipe.reach), steps)


def as_source(recipe: Recipe) -> str:
    """The recipe as Python, to three figures."""

    def text(value: object) -> str:
        if not isinstance(value, tuple | Law):
            return f"{value:.3g}"
        parts = (value.value, value.power) if isinstance(value, Law) else value
        name = "" if type(value) is tuple else type(value).__name__
        return f"{name}({', '.join(map(text, parts))}{'' if name else ','})"

    return text(recipe)


def _cases(scenes: Scenes, rng: np.random.Generator, count: int, side: int) -> list[Case]:
    """A quarter are in colour. Noise runs from 0.1% to 15%, and is most often near 1%."""
    cases = []
    for number in range(count):
        kernel = random_blur(rng, rng.choice(KINDS, p=[0.7, 0.1, 0.1, 0.1]), rng.triangular(5, 16, 28))
        scene = scenes.patch(rng, side, 1 if number % 4 else 3).permute(1, 2, 0).numpy()
        noise = float(np.exp(rng.triangular(*np.log([0.001, 0.01, 0.15]))) * np.ptp(scene))
        cases.append((degrade(scene, kernel, noise, rng), noise))
    return cases


def _errors(recipe: Recipe, cases: Sequence[Case]) -> list[np.ndarray]:
    with patch.object(sharp_start, "RECIPE", recipe):
        return [
            restore.deblur(
                case.blurred, case.kernel, prior="tv", iterations=count, noise=noise, gamma=1
            ).image.ravel()
            - case.clean.ravel()
            for case, noise in cases
            for count in (1, 4)
        ]


def fit(cases: Sequence[Case], steps: int) -> tuple[Recipe, float]:
    """The refitted recipe, and its mean gain in dB on the cases."""
    before = [np.linalg.norm(error) for error in _errors(RECIPE, cases)]

    def residuals(moves: np.ndarray) -> np.ndarray:
        errors = _errors(moved(RECIPE, iter(moves - 1)), cases)
        shares = [error / size / len(before) ** 0.5 for error, size in zip(errors, before, strict=True)]
        return np.concatenate([*shares, _RIDGE**0.5 * (moves - 1)])

    # The moves are held about 1, since the finite differences are relative.
    best = least_squares(residuals, np.ones(MOVES), diff_step=0.01, x_scale=0.1, max_nfev=steps + 1).x
    recipe = moved(RECIPE, iter(best - 1))
    after = [np.linalg.norm(error) for error in _errors(recipe, cases)]
    return recipe, float(20 * np.log10(np.divide(before, after)).mean())


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m scripts.fit_sharp_start",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--pictures", type=int, default=64)
    parser.add_argument("--side", type=int, default=208)
    parser.add_argument("--steps", type=int, default=3)
    options, rng = parser.parse_args(arguments), np.random.default_rng(0)
    cases = _cases(Scenes(options.folder, rng, options.side), rng, options.pictures, options.side)
    recipe, gain = fit(cases, options.steps)
    print(f"RECIPE = {as_source(recipe)}  # {gain:+.3f} dB")


if __name__ == "__main__":
    main()
