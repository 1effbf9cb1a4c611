"""A merge is no worse than its best frame, as that is or restored alone."""

import numpy as np
import pytest
import skimage.data
from scipy import ndimage

import restore
from restore.training.blurs import shake
from scripts.benchmarks.shots import far_psnr
from tests.laws.seeds import seeds

SIDE, INNER = 128, np.s_[14:-14, 14:-14]
SLACK = 0.3
"""In dB: the scatter between two results that are equally good."""
KINDS = ("sharp", "lucky", "shaken", "soft", "bracket", "uneven", "stars", "unknown")


def scene(rng):
    whole = getattr(skimage.data, rng.choice(["astronaut", "camera", "coffee", "chelsea"]))()
    top, left = (rng.integers(length - 2 * SIDE) for length in whole.shape[:2])
    return np.atleast_3d(whole[top : top + 2 * SIDE, left : left + 2 * SIDE] / 255)


def starfield(rng):
    light = np.zeros((2 * SIDE, 2 * SIDE, 1))
    light[tuple(rng.integers(30, 2 * SIDE - 30, (2, 30)))] = np.geomspace(1e4, 3e5, 30)[:, None]
    return ndimage.gaussian_filter(light, (1.4, 1.4, 0)) + rng.uniform(50, 500)


def view(large, rng, is_moved):
    """At half the size, so that a shift by part of a pixel gives other samples, as it does in a camera."""
    if is_moved:
        large = ndimage.rotate(large, rng.uniform(-0.5, 0.5), reshape=False, mode="reflect")
        large = ndimage.shift(large, (*rng.uniform(-6, 6, 2), 0), mode="reflect")
    return large.reshape(SIDE, 2, SIDE, 2, -1).mean((1, 3)).clip(0)


def spot(sigma):
    line = np.exp(-((np.arange(-7, 8) / sigma) ** 2) / 2)
    return np.outer(line, line) / line.sum() ** 2


def burst(kind, rng):
    """The frames, what each should become, and the first one's blur if the user knows it."""
    count, noise = rng.integers(3, 6), rng.choice([0.005, 0.01, 0.03])
    large = starfield(rng) if kind == "stars" else scene(rng)
    truths = [view(large, rng, at > 0) for at in range(count)]
    kernels = {
        "sharp": [np.ones((1, 1))] * count,
        "soft": [spot(rng.uniform(1, 1.6))] * count,
        "bracket": [spot(1.2)] * count,
        "stars": [spot(rng.uniform(1.3, 1.8)) for _ in truths],
    }.get(kind) or [shake(rng, rng.uniform(6, 11)) for _ in truths]
    if kind == "lucky":
        kernels[rng.integers(count)] = np.ones((1, 1))
    frames = []
    for at, (truth, kernel) in enumerate(zip(truths, kernels, strict=True)):
        seen = ndimage.convolve(truth, kernel[..., None])
        if kind == "stars":
            frames.append(rng.poisson(seen).astype(np.float32))
            continue
        seen = seen * (2 ** ((0, 2, -2, 1, -1)[at] / 2.2) if kind == "bracket" else 1)
        seen = seen + rng.normal(0, noise * (5 if kind == "uneven" and at else 1), seen.shape)
        frames.append(seen.clip(0, 1).astype(np.float32))
    return frames, truths, "auto" if kind in ("sharp", "lucky", "unknown") else kernels[0]


def with_accidents(frames, rng):
    """The later frames may be turned by half a circle, cut by a few pixels, or have a gap."""
    first, *others = (frame.copy() for frame in frames)
    others = [frame[::-1, ::-1] if rng.random() < 0.2 else frame for frame in others]
    for frame in others:
        top, left = rng.integers(SIDE - 8, size=2)
        frame[top : top + 6, left : left + 6] = (
            rng.choice([np.nan, -9999]) if rng.random() < 0.3 else frame[top : top + 6, left : left + 6]
        )
    return [first, *(frame[: SIDE - rng.integers(4), : SIDE - rng.integers(4)] for frame in others)]


def gain_of_merge(seed):
    """In dB, over the best frame as it is or restored alone."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    frames, truths, blur = burst(kind, rng)
    options = {"prior": "roughness"} if kind == "stars" else {}

    def score(image, truth):
        if kind == "unknown":  # An estimated kernel leaves the scene's place open.
            return far_psnr(image.squeeze(), truth.squeeze(), 14)
        return -10 * np.log10(np.mean((image - truth)[INNER] ** 2))

    if isinstance(blur, str):  # The result has the geometry of one frame, whichever that is.
        merged = restore.merge(frames).image
        best = int(np.argmax([score(*pair) for pair in zip(frames, truths, strict=True)]))
    else:
        merged, best = restore.merge(with_accidents(frames, rng), blur, **options).image, 0
    alone = restore.deblur(frames[best], blur, **options).image
    plain = max(score(each, truths[best]) for each in (frames[best], alone))
    return max(score(merged, truth) for truth in truths) - plain


@pytest.mark.parametrize("seed", seeds(2 * len(KINDS)))
def test_a_merge_is_no_worse_than_its_best_frame(seed):
    assert gain_of_merge(seed) > -SLACK, KINDS[seed % len(KINDS)]
