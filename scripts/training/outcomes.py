"""What the default makes of generated photographs, under kernels that are right, partly right and wrong."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy import ndimage, signal

import restore
from restore.imaging import pipeline
from restore.imaging.assessment.critic import reduction_for
from restore.imaging.blur.fields.defocus import FocusMap
from restore.imaging.blur.search.choice import BlindEstimator
from restore.imaging.camera.capture import Capture
from restore.imaging.camera.curves import Curve
from restore.imaging.camera.observation import Observation
from restore.imaging.camera.tones import Tones
from restore.imaging.operators import kernels, shapes
from restore.imaging.operators.shapes import Kernel
from restore.options import Options
from restore.psf.grid import KernelGrid
from scripts.random_blurs import KINDS, misjudge, random_blur, shake
from scripts.random_scenes import GAMMA, at_night
from scripts.training import camera
from scripts.training.camera import between
from scripts.training.scenes import Scenes

SIDE = 128
LARGEST_SIDE = 256
_KINDS = {"right": 0.29, "tailed": 0.11, "layers": 0.22, "skirted": 0.13, "echoed": 0.08, "stretched": 0.05}
_KINDS |= {"wrong": 0.04, "too wide": 0.04, "caption": 0.025, "gradient": 0.015}
_SEARCHED = 0.035
"""The share of shots whose blur the product estimates. Each costs as much as a dozen others."""


@dataclass(frozen=True)
class _Shot:
    """(H, W, C) from 0 to 1. `steady` is `seen` without its noise."""

    seen: np.ndarray
    steady: np.ndarray
    truth: np.ndarray
    is_curved: bool


def _blurred(light: np.ndarray, kernel: Kernel, mode: str) -> np.ndarray:
    padded = np.pad(light, [*((n // 2, (n - 1) // 2) for n in kernel.shape), (0, 0)], mode)  # type: ignore[call-overload]
    return np.asarray(signal.fftconvolve(padded, kernel[..., None], "valid", axes=(0, 1)).clip(0))


def _kernel(rng: np.random.Generator, longest: float = 34) -> Kernel:
    return random_blur(rng, rng.choice(KINDS, p=[0.52, 0.2, 0.18, 0.1]), between(rng, 5, longest))


def _mixed(first: Kernel, second: Kernel, share: float) -> Kernel:
    """Moved to its centre of mass, as an estimate is."""
    both = np.pad(np.tensordot([1 - share, share], kernels.stack([first, second]), 1), 1)
    drift = np.array(both.shape) // 2 - ndimage.center_of_mass(both)
    both = ndimage.shift(np.pad(both, int(abs(drift).max())), drift, order=1)
    return np.asarray(both / both.sum())


def _skirted(rng: np.random.Generator) -> tuple[Kernel, Kernel]:
    """A slight blur, and what a search makes of it when it takes the scene's own shading for blur."""
    true = shapes.disk(between(rng, 0.6, 4)) if rng.random() < 0.6 else _kernel(rng, 9)
    path = shake(rng, rng.uniform(12, 30), rng.uniform(0.5, 1.5))
    skirt = signal.convolve(path, shapes.gaussian(between(rng, 0.5, 2.5)))
    return true, _mixed(true, signal.convolve(skirt, true).clip(0), rng.uniform(0.3, 0.95))


def _echoed(rng: np.random.Generator) -> tuple[Kernel, Kernel]:
    """A shake, and copies of it at the distances at which a scene repeats itself."""
    true, comb = shake(rng, rng.uniform(5, 18)), np.zeros((19, 19))
    comb[tuple(rng.integers(19, size=(2, rng.integers(1, 5))))] = 1
    echoes = ndimage.gaussian_filter(signal.convolve(comb / comb.sum(), true).clip(0), rng.uniform(0, 1.2))
    return true, _mixed(true, echoes, rng.uniform(0.2, 0.9))


def _stretched(rng: np.random.Generator, kernel: Kernel) -> Kernel:
    """The same path, turned and at another length, as it is for a nearer thing or in another corner."""
    turned = ndimage.rotate(np.pad(kernel, 3), rng.normal() * 20, order=1)
    length = min(between(rng, 0.3, 1.6), 60 / len(turned))
    stretched = ndimage.zoom(ndimage.gaussian_filter(turned, 0.3 / length), length, order=1) + 1e-12
    return _mixed(stretched, stretched, 0)


def _kernels(rng: np.random.Generator, kind: str) -> tuple[Kernel, Kernel]:
    """The true blur, and that which the solve is given."""
    if kind in ("skirted", "echoed"):
        return (_skirted if kind == "skirted" else _echoed)(rng)
    if kind == "tailed":  # A hand that rests for most of the exposure.
        return (shake(rng, rng.uniform(12, 34), rng.uniform(0.5, 1.5), 3.5),) * 2
    if kind == "too wide":
        return shapes.disk((radius := rng.uniform(2.5, 9)) * rng.uniform(0.4, 0.85)), shapes.disk(radius)
    given = shake(rng, rng.uniform(36, 70)) if rng.random() < 0.04 else _kernel(rng)
    if kind == "wrong":
        return _kernel(rng, 25) if rng.random() < 0.5 else shapes.gaussian(between(rng, 0.2, 1)), given
    return _stretched(rng, given) if kind == "stretched" else given, given


def _scene(rng: np.random.Generator, scenes: Scenes, side: int) -> np.ndarray:
    """As it is, magnified as in a portrait, or reduced as a picture under a long blur is for the critic."""
    zoom = rng.choice([1, between(rng, 1.3, 4), side / LARGEST_SIDE], p=[0.55, 0.25, 0.2])
    patch = torch.from_numpy(scenes.natural(rng, round(side / zoom)).copy()).permute(2, 0, 1)
    patch = torch.nn.functional.interpolate(patch[None], (side, side), mode="bicubic", antialias=True)[0]
    return np.asarray(patch.permute(1, 2, 0).numpy().clip(0, 1) * rng.choice([1, 1, rng.uniform(0.3, 1)]))


def _cover(rng: np.random.Generator, side: int, kind: str, scenes: Scenes) -> np.ndarray:
    """Where a nearer layer lies: a band of print, or a blot over part of the frame."""
    if kind == "caption":
        cover, top = np.zeros((side, side)), rng.integers(side - 24)
        cover[top : top + rng.integers(10, 25)] = 1
        marks = scenes.natural(rng, side).mean(2)
        return (cover * (marks > np.median(marks) if rng.random() < 0.5 else 1))[..., None]
    field = ndimage.zoom(rng.normal(size=(3, 3)), side / 3)
    return ndimage.gaussian_filter(1.0 * (field > np.quantile(field, rng.uniform(0.2, 0.8))), 0.6)[..., None]


def _shot(rng: np.random.Generator, scenes: Scenes, kind: str, true: Kernel, side: int, mode: str) -> _Shot:
    """`mode` says how the scene goes on beyond the frame, in the words of `numpy.pad`."""
    is_night = rng.random() < 0.08
    curve = camera.GRID if rng.random() < 0.4 and not is_night else camera.tone_curve(rng)

    def scene() -> np.ndarray:
        picture = _scene(rng, scenes, side)
        return (
            at_night(rng, picture, (side / 250) ** 2) if is_night else np.interp(picture, camera.GRID, curve)
        )

    truth = scene()
    if kind == "gradient":
        truth = ndimage.zoom(rng.random((2, 2, 3)), (side / 2, side / 2, 1), order=1)
    light = _blurred(truth, true, mode)
    if kind in ("layers", "caption"):
        others = _stretched(rng, true), _kernel(rng, 25), shapes.gaussian(between(rng, 0.2, 1))
        near, far = (true, others[rng.integers(3)])[:: rng.choice([1, -1])]
        near, far = (np.ones((1, 1)), true) if kind == "caption" else (near, far)
        cover, front = _cover(rng, side, kind, scenes), scene() if rng.random() < 0.7 else truth
        light = _blurred(front * cover, near, mode) + (1 - _blurred(cover, near, mode)) * _blurred(
            truth, far, mode
        )
        truth = front * cover + (1 - cover) * truth
    if rng.random() < 0.2:
        light, truth = light.mean(2, keepdims=True), truth.mean(2, keepdims=True)
    steady, truth = (np.interp(each, curve, camera.GRID) for each in (light, truth))
    # A reduced picture has lost most of its noise.
    seen = steady + (camera.developed(rng, light, curve) - steady) * rng.choice([1, 1, 1, 0.3])
    return _Shot(seen, steady, truth, curve is not camera.GRID)


def _solved(rng: np.random.Generator, shot: _Shot, kernel: Kernel, boundary: str) -> np.ndarray:
    """The default's result. Its sensor is drawn near the true one, in less time than observing it takes."""
    values = torch.from_numpy(shot.seen).permute(2, 0, 1).float()
    tones, mismatch = Tones.of(values), rng.choice([0, 1, 1, rng.random()])
    if not tones.contrast:
        return shot.seen
    noise = np.hypot((shot.seen - shot.steady).std(), 0.0045 * mismatch) * between(rng, 0.9, 1.1 + mismatch)
    ceiling = None if tones.ceiling is None else values.new_full((len(values), 1, 1), tones.ceiling)
    curve = Curve(GAMMA, tones.high) if shot.is_curved and rng.random() < 0.6 else Curve()
    seen = Observation(values, tones, float(noise), float(noise), float(mismatch), None, ceiling, curve)
    task = pipeline.reconstruct([seen], kernel, Options(boundary=boundary).solving)
    return task.solve(None)[0][0].permute(1, 2, 0).numpy()


def _estimated(shot: _Shot, is_focus: bool) -> Kernel | KernelGrid | None:
    """The map of the focus or the search's best kernel, whether or not the product would go on with it."""
    capture = Capture.of(torch.from_numpy(shot.seen).permute(2, 0, 1).float())
    if not isinstance(inquiry := BlindEstimator.of(capture, torch.device("cpu")), BlindEstimator):
        return None
    if is_focus:
        return FocusMap.of(inquiry).estimate().grid
    return None if (best := inquiry.candidate()) is None else best.kernel.double().numpy()


def _aligned(truth: np.ndarray, restored: np.ndarray) -> np.ndarray:
    """An estimated kernel may move the whole scene by a pixel or two, which is no harm."""
    from skimage.registration import phase_cross_correlation

    edges = (ndimage.gaussian_laplace(each.mean(2).clip(0, 1), 1.5) for each in (restored, truth))
    shift = phase_cross_correlation(*edges, upsample_factor=4, normalization=None)[0]
    return truth if abs(shift).max() > 2.5 else ndimage.shift(truth, (*shift, 0), mode="nearest")


def _squares(pictures: list[np.ndarray], factor: int) -> list[np.ndarray]:
    """Reduced by `factor` and cut up, as bytes."""
    side = len(pictures[0]) // factor
    three = np.stack(pictures).clip(0, 1).reshape(3, side, factor, side, factor, -1).mean((2, 4))
    three = np.broadcast_to(np.rint(255 * three).astype(np.uint8), (3, side, side, 3))
    return [three[:, y : y + SIDE, x : x + SIDE] for y in range(0, side, SIDE) for x in range(0, side, SIDE)]


@torch.no_grad()
def outcomes(rng: np.random.Generator, scenes: Scenes) -> list[np.ndarray]:
    """Squares (3, `SIDE`, `SIDE`, 3) of one shot: the picture, its restoration and the truth."""
    if rng.random() < _SEARCHED:
        is_lens = rng.random() < 0.55
        true = shapes.disk(between(rng, 1.5, 8)) if is_lens else _kernel(rng, 45)
        shot = _shot(rng, scenes, "layers" if rng.random() < 0.6 else "right", true, 2 * SIDE, "symmetric")
        if (blur := _estimated(shot, is_lens and rng.random() < 0.35)) is None:
            return []
        restored = restore.deblur(shot.seen.astype(np.float32), blur, device="cpu").image
        factor = 1 if isinstance(blur, KernelGrid) else min(reduction_for(blur), 2)
        return _squares([shot.seen, restored, _aligned(shot.truth, restored)], factor)
    true, given = _kernels(rng, kind := rng.choice(list(_KINDS), p=list(_KINDS.values())))
    factor = 2 if max(given.shape) > 48 and reduction_for(given) > 1 else 1
    mode, boundary = ("wrap", "periodic") if rng.random() < 0.85 else ("symmetric", "unknown")
    shot = _shot(rng, scenes, kind, true, SIDE * factor, mode)
    restored = _solved(rng, shot, misjudge(rng, given) if rng.random() < 0.85 else given, boundary)
    return _squares([shot.seen, restored, shot.truth], factor)
