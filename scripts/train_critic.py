"""Train the critic on what `restore.deblur` makes of generated photographs, and calibrate it.

    python -m scripts.train_critic FOLDER --run runs/critic

The outcomes are kept in RUN/outcomes.npy, and the weights land in RUN/critic.safetensors.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from safetensors.torch import save_file
from torch import Tensor
from torch.nn import functional

from restore.imaging.assessment.critic import CELL, Critic, mean_over, shares_of
from restore.imaging.priors.precision import quickest_precision
from scripts.training.outcomes import LARGEST_SIDE, outcomes
from scripts.training.scenes import Scenes
from scripts.training.soap import Soap

_HELD_OUT = 0.1
"""The share of the examples that calibrates the confidence."""
_BATCH = 8
"""Examples in a step."""
_WARM_UP = 100
"""The steps over which the rate rises."""
_SLIGHT = 0.01
"""A change helps if it lowers the loss by this much."""
_VISIBLE = 0.03
"""A change of this size, at a contrast of 1, counts in full."""
_NEGLIGIBLE = 1.5e-4
"""Squared errors under this hardly show."""


def _errors(pictures: Tensor, truth: Tensor) -> Tensor:
    return 10 * ((pictures - truth).square().mean((1, 2, 3)) + _NEGLIGIBLE).log10()


def _blend(seen: Tensor, restored: Tensor, shares: Tensor) -> Tensor:
    return seen.lerp(restored, functional.interpolate(shares, seen.shape[2:], mode="bilinear"))


def _varied(rng: np.random.Generator, squares: Tensor) -> Tensor:
    """A batch, turned, mirrored, with its colours and contrast changed, and at times overdone."""
    batch = squares[rng.integers(len(squares), size=_BATCH)][:, :, rng.permutation(3)]
    batch = batch.rot90(int(rng.integers(4)), (3, 4)).flip([3] * int(rng.integers(2))) / 255
    excess = np.where(rng.random(_BATCH) < 0.1, rng.uniform(1.3, 4, _BATCH), 1)
    batch[:, 1] = batch[:, 0].lerp(batch[:, 1], batch.new_tensor(excess).view(-1, 1, 1, 1)).clamp(0, 1)
    return batch * batch.new_tensor(rng.uniform(0.7, 1.5, (_BATCH, 1, 1, 1, 1)))


def _best_shares(seen: Tensor, restored: Tensor, truth: Tensor) -> Tensor:
    """Those with the least error around each block. The whole change does harm where this is under a half."""

    def around(products: Tensor) -> Tensor:
        return functional.avg_pool2d(functional.avg_pool2d(products.mean(1, keepdim=True), CELL), 3, 1, 1)

    change = restored - seen
    return (around(change * (truth - seen)) / (around(change.square()) + 1e-8)).clamp(0, 1)


def train(critic: Critic, squares: Tensor, steps: int, rng: np.random.Generator) -> None:
    """For each block's best share, and for the error of the blend against the truth."""
    weights = list(critic.parameters())
    convolutions = [each for each in weights if each.ndim == 4]
    optimisers = Soap(convolutions, 0), torch.optim.Adam([each for each in weights if each.ndim < 4])
    for step in range(steps):
        seen, restored, truth = _varied(rng, squares).unbind(1)
        with quickest_precision():
            shares = critic(seen, restored)
        critic.zero_grad()
        # Where next to nothing has changed, any share will do.
        sizes = functional.avg_pool2d((restored - seen).square().mean(1, keepdim=True), CELL).sqrt()
        best = _best_shares(seen, restored, truth)
        entropy = functional.binary_cross_entropy(shares, best, (sizes / _VISIBLE).clamp(0.25, 1))
        (entropy + 0.02 * _errors(_blend(seen, restored, shares), truth).mean()).backward()
        torch.nn.utils.clip_grad_norm_(weights, 1)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = 0.0015 * min((step + 1) / _WARM_UP, 1, 1.4 * (1 - step / steps))
            optimiser.step()


def calibrate(critic: Critic, squares: Tensor) -> None:
    """Fit the chance that what is kept is better than the picture, and print how well that holds."""
    seen, restored, truth = (squares / 255).unbind(1)
    with torch.no_grad():
        rated = torch.cat([critic(*pair) for pair in zip(seen.split(32), restored.split(32), strict=True)])
    blended = _blend(seen, restored, shares_of(rated, means := mean_over(restored - seen, rated)))
    before, whole, kept = (_errors(each, truth) for each in (seen, restored, blended))
    # A result of which nothing is kept is no worse, but it is no success either.
    helps = (kept < before - _SLIGHT).float()
    terms, factors = torch.stack([means, torch.ones_like(means)], 1), torch.zeros(2)
    for _ in range(20):  # Newton's steps on the logistic loss, with a slight ridge.
        chances = (terms @ factors).sigmoid()
        curvature = (terms.T * chances * (1 - chances)) @ terms + 0.01 * torch.eye(2)
        factors -= torch.linalg.solve(curvature, terms.T @ (chances - helps) + 0.01 * factors)
    critic.calibration.copy_(factors)
    for name, errors in ("whole", whole), ("blended", kept):
        worse = int((errors > before + 0.1).sum())
        print(f"{name}: {(before - errors).mean():+.2f} dB; {worse} of {len(seen)} lose over 0.1 dB")
    for low, high in (0, 0.2), (0.2, 0.5), (0.5, 0.8), (0.8, 1):
        some = (chances > low) & (chances <= high)
        print(f"at a chance of {low} to {high}, {helps[some].sum():.0f} of {int(some.sum())} are better")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="sharp images, searched recursively")
    parser.add_argument("--run", type=Path, required=True, help="folder for the outcomes and the weights")
    parser.add_argument("--outcomes", type=int, default=8200, help="how many shots to restore")
    parser.add_argument("--steps", type=int, default=14000)
    options, rng = parser.parse_args(arguments), np.random.default_rng(0)
    options.run.mkdir(parents=True, exist_ok=True)
    if not (store := options.run / "outcomes.npy").exists():
        scenes = Scenes(options.folder, rng, LARGEST_SIDE)
        seeded = (np.random.default_rng([1, number]) for number in range(options.outcomes))
        np.save(store, [square for each in seeded for square in outcomes(each, scenes)])
    squares = torch.from_numpy(np.load(store)).permute(0, 1, 4, 2, 3)
    held_out = max(round(_HELD_OUT * len(squares)), 1)
    torch.manual_seed(0)
    critic = Critic().to(memory_format=torch.channels_last)  # type: ignore[call-overload]
    train(critic, squares[held_out:], options.steps, np.random.default_rng(1))
    calibrate(critic, squares[:held_out])
    weights = {name: value.contiguous().half() for name, value in critic.state_dict().items()}
    save_file(weights, options.run / "critic.safetensors")


if __name__ == "__main__":
    main()
