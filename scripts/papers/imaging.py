"""The papers' two imaging experiments, on our sample pictures."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

import restore
from restore.imaging.metrics import snr

DATA = Path(__file__).parents[2] / "data"
PICTURES = ("astronaut", "camera")
NOISE = 0.001  # neither paper gives its level


@dataclass(frozen=True)
class Experiment:
    """A blur, the l1 weight (None for restore's own), and the runs to compare as (method, preset)."""

    title: str
    blur: str
    weight: float | None
    iterations: tuple[int, ...]
    runs: tuple[tuple[str, str], ...]

    def degrade(self, clean: NDArray[np.float32], noise: float = NOISE) -> NDArray[np.float32]:
        """The observed picture, the same for every method."""
        return restore.blur(clean, self.blur, noise=noise, seed=0, boundary="periodic")

    def score(
        self, clean: NDArray[np.float32], method: str, preset: str, iterations: int, noise: float = NOISE
    ) -> float:
        """The SNR, as 20·log10, after that many iterations."""
        result = restore.deblur(
            self.degrade(clean, noise),
            blur=self.blur,
            method=method,
            prior="l1",
            preset=preset,
            boundary="periodic",
            iterations=iterations,
            noise=noise,
            weight=self.weight,
        )
        return snr(result.image, clean)


def picture(name: str) -> NDArray[np.float32]:
    """A sample picture with values from 0 to 1."""
    with Image.open(DATA / f"{name}.png") as image:
        return np.asarray(image, dtype=np.float32) / np.float32(255)


EXPERIMENTS = (
    Experiment(
        "Ofem, Abuchu et al., Section 4.3",
        "motion:40,70",
        weight=None,
        iterations=(300, 2000),
        runs=(("oaurn1", "paper"), ("oaurn2", "paper"), ("oaurn1", "tuned"), ("fista", "paper")),
    ),
    Experiment(
        "Ofem, Mebawondu et al., Example 4.1",
        "gaussian:4,8",
        weight=0.0,  # its operator leaves the l1 term out
        iterations=(100, 2000),
        runs=(("omuin", "paper"), ("liu-yang", "paper"), ("omuin", "tuned"), ("fista", "paper")),
    ),
)
