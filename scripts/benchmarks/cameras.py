"""Simulated photographs, which were blurred as light and whose kernel is known only roughly."""

import io

import numpy as np
from PIL import Image

from restore.training.blurs import misjudge, shake
from scripts.benchmarks.protocols import Problem, degrade

GAMMA = 2.2
_LAMPS_A_PIXEL = 1.5e-4


def _jpeg(light: np.ndarray, rng: np.random.Generator) -> Problem:
    """Shake of 13 to 27 pixels, 10,000 photons at white, read noise, the tone curve, JPEG quality 92."""
    exact = degrade(light, shake(rng, rng.uniform(13, 27)), 0, rng)
    noisy = rng.normal(exact.blurred, np.sqrt(1e-4 * exact.blurred.clip(0) + 1e-6))
    stream = io.BytesIO()
    Image.fromarray(np.rint(255 * noisy.clip(0, 1) ** (1 / GAMMA)).astype(np.uint8)).save(
        stream, "JPEG", quality=92
    )
    return Problem(
        exact.clean.clip(0, 1) ** (1 / GAMMA), np.array(Image.open(stream)), misjudge(rng, exact.kernel)
    )


def day_jpeg(scene: np.ndarray, rng: np.random.Generator) -> Problem:
    return _jpeg(scene**GAMMA, rng)


def night_jpeg(scene: np.ndarray, rng: np.random.Generator) -> Problem:
    """A dimmed colour scene with small lamps, 4 to 80 times as bright as the sensor records."""
    light, places = rng.uniform(0.1, 0.4) * scene**GAMMA, np.indices(scene.shape[:2]).T
    for _ in range(round(_LAMPS_A_PIXEL * light[..., 0].size)):
        lamp = rng.uniform(1, 3.5) > np.linalg.norm(places - rng.uniform(0, scene.shape[:2]), axis=2).T
        light[lamp] += np.exp(rng.uniform(np.log(4), np.log(80))) * rng.uniform(0.5, 1, 3)
    return _jpeg(light, rng)
