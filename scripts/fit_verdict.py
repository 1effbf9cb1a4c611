"""Fit the verdict's weights to the outcomes of generated photographs, and print its calibration.

    python -m scripts.fit_verdict FOLDER verdict.json --run runs/outcomes

The outcomes are kept in RUN, where `scripts.train_refiner` finds them too.
"""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy import optimize, special

from scripts.training import outcomes
from scripts.training.outcomes import STATES, Outcome

_RIDGE = 2.0
"""The weight on the squares of the regression's weights, for signs of unit deviation."""
_FOLDS = 5
_BINS = 0, 0.2, 0.5, 0.8, 0.95, 1.01
"""The limits of the ranges of chance in the report."""


def fit(signs: np.ndarray, classes: np.ndarray, count: int) -> np.ndarray:
    """The weights (signs, count) of a multinomial logistic regression. The first sign is the offset's 1."""
    centre, scale = np.r_[0, signs[:, 1:].mean(0)], np.r_[1, signs[:, 1:].std(0) + 1e-6]
    terms, truth = (signs - centre) / scale, np.eye(count)[classes]
    ridge = _RIDGE * (np.arange(len(centre)) > 0)[:, None] + 1e-3

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        logs = special.log_softmax(terms @ (weights := flat.reshape(-1, count)), 1)
        slope = terms.T @ (np.exp(logs) - truth) + 2 * ridge * weights
        return float((ridge * weights**2).sum() - (logs * truth).sum()), slope.ravel()

    least = optimize.minimize(loss, np.zeros(len(centre) * count), method="L-BFGS-B", jac=True)
    weights = least.x.reshape(-1, count) / scale[:, None]
    weights[0] -= centre @ weights
    return np.asarray(weights - weights[:, :1])


def held_out(signs: np.ndarray, classes: np.ndarray, count: int) -> np.ndarray:
    """Each case's chances, by a fit to the folds that it is not in."""
    chances, folds = np.empty((len(signs), count)), np.arange(len(signs)) % _FOLDS
    for out in (folds == number for number in range(_FOLDS)):
        chances[out] = special.softmax(signs[out] @ fit(signs[~out], classes[~out], count), 1)
    return chances


def _calibration(claim: str, chances: np.ndarray, holds: np.ndarray) -> str:
    ranges = [(chances >= low) & (chances < high) for low, high in zip(_BINS, _BINS[1:], strict=False)]
    return f"{claim}, from a chance of {_BINS[:-1]}: " + ", ".join(
        f"{holds[at].sum()} of {at.sum()}" for at in ranges
    )


def write(cases: Sequence[Outcome], output: Path) -> None:
    names, signs = list(cases[0].signs), np.array([list(each.signs.values()) for each in cases])
    states, right = np.array([(STATES.index(each.state), each.is_right) for each in cases]).T
    blurred = signs[states > 0], right[states > 0], 2
    weights = np.c_[fit(signs, states, len(STATES))[:, 1:], fit(*blurred)[:, 1]]
    rows = (
        f"  {json.dumps(name)}: {row}" for name, row in zip(names, weights.round(3).tolist(), strict=True)
    )
    output.write_text("{\n" + ",\n".join(rows) + "\n}\n", encoding="utf-8")
    print(_calibration("sharp", held_out(signs, states, len(STATES))[:, 0], states == 0))
    print(_calibration("right", held_out(*blurred)[:, 1], blurred[1]))


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    outcomes.add_arguments(parser)
    parser.add_argument("folder", type=Path, help="sharp images, searched recursively")
    parser.add_argument("output", type=Path)
    options = parser.parse_args(arguments)
    write(outcomes.of_photographs(options), options.output)


if __name__ == "__main__":
    main()
