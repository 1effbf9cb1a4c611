"""What `deblur` makes of generated photographs, under kernels that are right, partly right and wrong."""

import numpy as np
from scipy import ndimage, signal

import restore
from restore.imaging.assessment.critic import reduction_for
from restore.imaging.operators import kernels, shapes
from restore.imaging.operators.shapes import Kernel
from scripts.random_blurs import KINDS, misjudge, random_blur, shake
from scripts.random_scenes import at_night
from scripts.training import camera
from scripts.training.camera import between
from scripts.training.scenes import Scenes

SIDE, LARGEST_SIDE = 128, 256
_KINDS = {"right": 0.32, "layers": 0.21, "skirted": 0.24, "wrong": 0.12, "too wide": 0.06}
_KINDS |= {"caption": 0.03, "gradient": 0.02}


def _blurred(light: np.ndarray, kernel: Kernel) -> np.ndarray:
    padded = np.pad(light, [*((n // 2, (n - 1) // 2) for n in kernel.shape), (0, 0)], "symmetric")
    return np.asarray(signal.fftconvolve(padded, kernel[..., None], "valid", axes=(0, 1)).clip(0))


def _kernel(rng: np.random.Generator, longest: float = 32) -> Kernel:
    return random_blur(rng, rng.choice(KINDS, p=[0.45, 0.2, 0.2, 0.15]), between(rng, 5, longest))


def _skirted(rng: np.random.Generator) -> tuple[Kernel, Kernel]:
    """A slight blur, and what a search makes of it when it takes the scene's own shading for blur."""
    true = shapes.disk(between(rng, 0.6, 4)) if rng.random() < 0.6 else _kernel(rng, 9)
    path = shake(rng, rng.uniform(12, 30), rng.uniform(0.5, 1.5))
    skirt = signal.convolve(path, shapes.gaussian(between(rng, 0.5, 2.5)))
    both, share = kernels.stack([true, signal.convolve(skirt, true).clip(0)]), rng.uniform(0.35, 0.95)
    return true, np.tensordot([1 - share, share], both, 1)


def _cover(rng: np.random.Generator, side: int, kind: str, scenes: Scenes) -> np.ndarray:
    """Where a nearer layer lies: a band of print, or a blot over part of the frame."""
    if kind == "caption":
        cover, top = np.zeros((side, side)), rng.integers(side - 24)
        cover[top : top + rng.integers(10, 25)] = 1
        marks = scenes.natural(rng, side).mean(2)
        return (cover * (marks > np.median(marks) if rng.random() < 0.5 else 1))[..., None]
    field = ndimage.zoom(rng.normal(size=(3, 3)), side / 3)
    return ndimage.gaussian_filter(1.0 * (field > np.quantile(field, rng.uniform(0.2, 0.8))), 0.6)[..., None]


def outcome(rng: np.random.Generator, scenes: Scenes) -> np.ndarray:
    """The picture, its restoration and the truth, as bytes (3, `SIDE`, `SIDE`, 3), reduced for judging."""
    kind, curve = rng.choice(list(_KINDS), p=list(_KINDS.values())), camera.tone_curve(rng)
    given = shake(rng, rng.uniform(36, 70)) if rng.random() < 0.12 else _kernel(rng)
    true, given = _skirted(rng) if kind == "skirted" else (given, given)
    side, is_night = SIDE * min(reduction_for(given), 2), rng.random() < 0.1
    curve = camera.GRID if rng.random() < 0.35 and not is_night else curve

    def scene() -> np.ndarray:
        picture = scenes.natural(rng, side).clip(0, 1) * rng.choice([1, 1, rng.uniform(0.4, 1)])
        return at_night(rng, picture) if is_night else np.interp(picture, camera.GRID, curve)

    truth, other = scene(), _kernel(rng, 25) if rng.random() < 0.6 else shapes.gaussian(between(rng, 0.2, 1))
    if kind == "gradient":
        truth = ndimage.zoom(rng.random((2, 2, 3)), (side / 2, side / 2, 1), order=1)
    true = other if kind == "wrong" else true
    if kind == "too wide":
        radius = rng.uniform(2.5, 9)
        true, given = shapes.disk(radius * rng.uniform(0.4, 0.85)), shapes.disk(radius)
    light = _blurred(truth, true)
    if kind in ("layers", "caption"):
        cover, front = _cover(rng, side, kind, scenes), scene()
        near, far = (np.ones((1, 1)), given) if kind == "caption" else (given, other)[:: rng.choice([1, -1])]
        light = _blurred(front * cover, near) + (1 - _blurred(cover, near)) * _blurred(truth, far)
        truth = front * cover + (1 - cover) * truth
    if rng.random() < 0.25:
        light, truth = light.mean(2, keepdims=True), truth.mean(2, keepdims=True)
    seen = np.rint(255 * camera.developed(rng, light, curve)).astype(np.uint8)
    restored = restore.deblur(
        seen, misjudge(rng, given) if rng.random() < 0.85 else given, device="cpu"
    ).image
    three = np.stack([seen, restored, 255 * np.interp(truth, curve, camera.GRID)])
    three = three.reshape(3, SIDE, side // SIDE, SIDE, side // SIDE, -1).mean((2, 4))
    return np.broadcast_to(np.rint(three).astype(np.uint8), (3, SIDE, SIDE, 3))
