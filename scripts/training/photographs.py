"""Whole photographs as people bring them: several depths, each with its own motion and focus, which drift."""

import io
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from PIL import Image
from scipy import ndimage, signal

from restore.imaging.blur.search.window import centred
from restore.imaging.operators import shapes
from restore.imaging.operators.convolution import Convolution, blur_image
from restore.imaging.operators.kernels import extents, stack
from restore.imaging.operators.shapes import Kernel
from restore.training import camera
from restore.training.blurs import shake
from restore.training.camera import between
from restore.training.shots import GAMMA, at_night, page
from scripts.training.lenses import Lens
from scripts.training.structures import fence, wall

_SUBJECTS = {"day": 0.56, "wall": 0.15, "night": 0.17, "page": 0.09, "haze": 0.03}
_EXPOSURES = {"shaken": 0.48, "missed focus": 0.18, "shallow": 0.21, "deep": 0.07, "moving": 0.06}
_DOT = np.ones((1, 1))
Size = tuple[int, int]


@dataclass(frozen=True)
class Photograph:
    """`seen` and `truth` are 8-bit (H, W, C). `kernel` is the blur in the middle of the largest layer.

    `looks` (H, W, 3) says how far each pixel is sharp, soft and streaked.
    """

    seen: np.ndarray
    truth: np.ndarray
    kernel: Kernel
    subject: str
    exposure: str
    is_curved: bool
    looks: np.ndarray


class _Blur(NamedTuple):
    """A layer's at one place, and how far it makes that sharp, soft and streaked."""

    kernel: Kernel
    looks: np.ndarray

    @classmethod
    def of(cls, motion: Kernel, radius: float, lens: Kernel) -> "_Blur":
        streaked = np.clip((extents(motion)[0] - max(2.5, 1.5 * radius)) / 2.5, 0, 1)
        soft = (1 - streaked) * np.clip(radius - 1, 0, 1)
        return cls(signal.convolve(motion, lens).clip(0), np.array([1 - soft - streaked, soft, streaked]))


def _smooth_field(rng: np.random.Generator, shape: tuple[int, ...], knots: int) -> np.ndarray:
    """Random values (..., H, W) that change about so many times along a side."""
    coarse = torch.from_numpy(rng.normal(size=(1, int(np.prod(shape[:-2])), knots, knots))).float()
    return torch.nn.functional.interpolate(coarse, shape[-2:], mode="bicubic").numpy().reshape(shape)


def _outline(rng: np.random.Generator, size: Size, may_be_fence: bool) -> np.ndarray:
    """The share (H, W) of each pixel that a nearer thing hides."""
    if rng.random() < 0.35 and may_be_fence:
        return fence(rng, size)
    field = _smooth_field(rng, size, 3) + rng.uniform(0, 0.15) * _smooth_field(rng, size, 14)
    height = field - np.quantile(field[::8, ::8], rng.uniform(0.35, 0.9))
    return np.asarray((0.5 + height / (np.hypot(*np.gradient(field)) + 1e-6)).clip(0, 1))


def _warped(kernel: Kernel, change: np.ndarray) -> Kernel:
    """Turned and stretched by 1 + `change` (2, 2), as a shake is in another part of the frame."""
    if kernel.size == 1 or not change.any():
        return kernel
    padded, back = np.pad(kernel, max(kernel.shape) // 3), np.linalg.inv(np.eye(2) + change)
    middle = np.array(padded.shape) // 2
    moved = ndimage.affine_transform(padded, back, middle - back @ middle).clip(0)
    return centred(torch.from_numpy(moved / moved.sum()), 1, faint=1e-3).numpy()


def _blurred(
    rng: np.random.Generator, planes: np.ndarray, blurs: list[_Blur]
) -> tuple[np.ndarray, np.ndarray]:
    """(H, W, C) under blurs that follow one another in a random direction across the frame, and its looks."""
    size, turn = planes.shape[:2], rng.uniform(0, 2 * np.pi)
    along = np.add.outer(np.sin(turn) * np.arange(size[0]), np.cos(turn) * np.arange(size[1]))
    along = torch.from_numpy((along - along.min()) / np.ptp(along) * (len(blurs) - 1)).float()
    shares = (1 - (along - torch.arange(len(blurs))[:, None, None]).abs()).clamp_min(0)
    image = torch.from_numpy(planes).float().permute(2, 0, 1).contiguous()
    parts = torch.stack([blur_image(image, Convolution(each.kernel, size, step=8)) for each in blurs])
    looks = np.tensordot(shares.numpy(), np.array([each.looks for each in blurs], np.float32), (0, 0))
    return (shares[:, None] * parts).sum(0).permute(1, 2, 0).numpy(), looks


def _hand(rng: np.random.Generator, size: Size) -> Kernel:
    extent = between(rng, 5, min(size) / 5.5)
    if rng.random() < 0.14:
        return shapes.motion(extent, rng.uniform(0, 180))
    return shake(rng, extent, between(rng, 0.35, 3), rng.choice([0.4, 1.2, 1.2, 2.5]))


def _radii(rng: np.random.Generator, exposure: str, depths: int) -> list[tuple[float, float]]:
    """Of defocus for each layer, at the two ends of the frame."""
    if exposure == "missed focus":
        usual, spread = between(rng, 2.2, 11), rng.choice([0, 0.25, 0.5])
        return [tuple((usual * np.exp(spread * rng.normal(size=2))).clip(1.9, 14)) for _ in range(depths)]
    if exposure == "still life":
        return [
            tuple((between(rng, 2, 9) * np.exp(0.3 * rng.normal(size=2))).clip(1.7, 12))
            for _ in range(depths)
        ]
    if exposure == "shallow":
        radii = [tuple(between(rng, 1.5, 10) * np.exp(0.3 * rng.normal(size=2))) for _ in range(depths)]
        is_tilted = depths == 1 or rng.random() < 0.3
        radii[-1 if rng.random() < 0.7 else 0] = (
            -rng.uniform(0.5, 2.5) * is_tilted,
            between(rng, 2, 8) * is_tilted,
        )
        return radii
    has_depth = exposure == "shaken" and rng.random() < 0.25
    return [tuple(rng.uniform(0, 3.5) * has_depth * rng.uniform(0.7, 1, 2)) for _ in range(depths)]


def _saved_again(rng: np.random.Generator, pair: list[np.ndarray]) -> tuple[list[np.ndarray], float]:
    """Resized and at times compressed, as most pictures on the web are; and by what factor."""
    factor, (rows, columns, _) = rng.uniform(0.7, 1.15), pair[0].shape
    size = round(factor * columns), round(factor * rows)
    images = [Image.fromarray(each.squeeze()).resize(size, Image.Resampling.BICUBIC) for each in pair]
    if rng.random() < 0.6:
        images[0].save(file := io.BytesIO(), "JPEG", quality=int(rng.integers(72, 98)))
        images[0] = Image.open(file)
    return [np.atleast_3d(np.array(each)) for each in images], factor


@cache
def _opened(path: Path) -> Image.Image:
    return Image.open(path).convert("RGB")


class Photographer:
    """Takes photographs of the sharp images under a `folder`, and of generated walls and pages."""

    def __init__(self, folder: Path) -> None:
        self.paths = sorted(
            path for path in folder.rglob("*") if path.suffix.lower() in Image.registered_extensions()
        )
        if not self.paths:
            raise SystemExit(f"{folder} holds no image")

    def _photo(self, rng: np.random.Generator, size: Size, zoom: float) -> np.ndarray:
        """A large part of one, so that whatever was in focus is likely to be in it."""
        image = _opened(self.paths[rng.integers(len(self.paths))]).transpose(
            Image.Transpose(int(rng.integers(7)))
        )
        whole = min(image.height / size[0], image.width / size[1])
        spans = np.array(size[::-1]) * min(whole, max(1, whole * rng.uniform(0.45, 1.1))) / zoom
        corner = (image.size - spans).clip(0) * rng.beta(2, 2, 2)
        box = tuple(np.r_[corner, np.minimum(corner + spans, image.size)])
        return np.asarray(image.resize(size[::-1], Image.Resampling.LANCZOS, box), np.float32) / 255

    def _light(
        self, rng: np.random.Generator, subject: str, size: Size, zoom: float, curve: np.ndarray
    ) -> np.ndarray:
        if subject == "page":
            tints = rng.uniform(0.85, 1, 3) if rng.random() < 0.5 else np.ones(3)
            values = page(rng, size, int(between(rng, 11, 70)), rng.random() < 0.3)[..., None] * tints
        elif subject == "haze":
            values = 0.5 + 0.12 * _smooth_field(rng, (3, *size), int(rng.integers(2, 6))).transpose(1, 2, 0)
            values += rng.choice([0, 0.05, 0.15]) * (self._photo(rng, size, 1) - 0.5)
        else:
            values = self._photo(rng, size, zoom)
        if subject == "wall" or (subject == "night" and rng.random() < 0.2):
            values = wall(rng, values)
        if subject == "night":
            light = at_night(rng, values, size[0] * size[1] / 500**2)
            # Many a lamp is a tube, a sign or a window.
            for _ in range(rng.choice([0, 0, 2, 8])):
                (top, left), sides = rng.integers(size), np.exp(rng.uniform(0.5, 4.8, 2)).astype(int)
                light[top : top + sides[0], left : left + sides[1]] *= between(rng, 4, 60)
            return light
        exposure = rng.choice([1, 1, 1, between(rng, 0.15, 1), between(rng, 1, 2.5)])
        return np.asarray(np.interp(values, camera.GRID, curve) * (1 if subject == "page" else exposure))

    def _blurs(self, rng: np.random.Generator, exposure: str, depths: int, size: Size) -> list[list[_Blur]]:
        """The kernels across each layer, from the farthest on."""
        motions = [_hand(rng, size) if exposure in ("shaken", "crowded") else _DOT] * depths
        if exposure == "moving":  # The subject has moved, or the camera has followed it.
            motions[rng.integers(depths)] = shapes.motion(between(rng, 6, 40), rng.normal() * 25)
        lens, softness = Lens(rng), shapes.gaussian(between(rng, 0.25, 0.75))
        drift = rng.choice([0, 0, 0.04, 0.1, 0.22]) * rng.normal(size=(2, 2)).clip(-1.5, 1.5)
        blurs: list[list[_Blur]] = []
        for depth, (motion, radii) in enumerate(zip(motions, _radii(rng, exposure, depths), strict=True)):
            if depth and exposure == "shaken":
                luck = rng.random()
                own = shapes.motion(between(rng, 4, 25), rng.uniform(0, 180)) if luck < 0.15 else motion
                motion = _warped(own, (0.04 if luck < 0.7 else 0.2) * rng.normal(size=(2, 2)).clip(-1.5, 1.5))
            elif depth and exposure == "crowded":  # People move with the camera, or in their own way.
                own = (
                    shapes.motion(between(rng, 2, 25), rng.uniform(0, 180)) if rng.random() < 0.4 else motion
                )
                motion = _warped(
                    own, rng.uniform(-0.75, 0) * np.eye(2) + 0.07 * rng.normal(size=(2, 2)).clip(-1.5, 1.5)
                )
            is_even = radii[0] == radii[1] and not (drift.any() and motion.size > 1)
            blurs.append([])
            for at in [0.0] if is_even else np.linspace(-1, 1, 5):
                defocus = signal.convolve(lens.kernel(radius := abs(np.interp(at, (-1, 1), radii))), softness)
                blurs[-1].append(_Blur.of(_warped(motion, at * drift), radius, defocus))
        return blurs

    def take(self, rng: np.random.Generator, side: int | None = None, kind: str = "") -> Photograph:
        """A whole one, or a square of this `side` from one that is about twice as large.

        Two kinds are taken only on request. A "crowded" one is shaken, and has a layer that has moved
        otherwise. A "still life" is out of focus by another radius at each depth, and has little noise.
        """
        subject, exposure = (
            str(rng.choice(list(each), p=list(each.values()))) for each in (_SUBJECTS, _EXPOSURES)
        )
        exposure = "deep" if subject == "haze" else exposure
        if kind:
            subject, exposure = (
                subject if subject == ("night" if kind == "crowded" else "wall") else "day",
                kind,
            )
        shorter = rng.choice([between(rng, 128, 330), between(rng, 360, 600)], p=[0.22, 0.78])
        size = (side, side) if side else (int(shorter), int(shorter * rng.uniform(1, 1.4)))
        is_curved = subject == "night" or rng.random() < (0.5 if kind == "still life" else 0.78)
        curve = camera.tone_curve(rng) if is_curved else camera.GRID
        is_soft = exposure in ("shaken", "missed focus") and rng.random() < 0.25
        zoom, depths = between(rng, 1.2, 2.6) if is_soft else 1.0, rng.choice([1, 2, 3], p=[0.5, 0.35, 0.15])
        depths = 2 if exposure in ("moving", "crowded") else 1 if subject in ("page", "haze") else depths
        if kind == "still life":
            zoom, depths = between(rng, 1, 2), rng.choice([2, 3])
        zoom *= rng.uniform(1.2, 2.2) if side else 1
        blurs, areas = self._blurs(rng, exposure, depths, size), np.zeros(0)
        light = truth = looks = np.zeros((*size, 3), np.float32)
        for depth, layer in enumerate(blurs):
            own = rng.choice(["day", "day", "wall"]) if depth and subject != "night" else subject
            scene = self._light(rng, own, size, zoom, curve)
            cover = (_outline(rng, size, not kind) if depth else np.ones(size))[..., None]
            both, own_looks = _blurred(rng, np.dstack([scene * cover, cover]), layer)
            looks = looks + both[..., 3:].clip(0, 1) * (own_looks - looks)
            light, truth = (
                both[..., :3] + (1 - both[..., 3:]).clip(0) * light,
                scene * cover + (1 - cover) * truth,
            )
            areas = np.append(areas * (1 - cover.mean()), cover.mean())
        if subject != "page" and rng.random() < 0.05:  # A caption, which was added after the exposure.
            rows = slice(top := rng.integers(size[0] - 40), top + 40)
            ink = page(rng, (160, size[1]), int(rng.integers(12, 24)), True)[60:100, :, None]
            ink = (ink - ink.min()) / max(np.ptp(ink), 1e-3)
            light[rows], truth[rows] = (each[rows] + ink * (1 - each[rows]) for each in (light, truth))
        if rng.random() < 0.17:
            light, truth = light.mean(2, keepdims=True), truth.mean(2, keepdims=True)
        pair = [camera.developed(rng, light.clip(0), curve), np.interp(truth, curve, camera.GRID)]
        if kind == "still life":
            pair[0] = rng.normal(np.interp(light, curve, camera.GRID), between(rng, 0.0005, 0.004)).clip(0, 1)
        pair = [np.rint(255 * each).astype(np.uint8) for each in pair]
        kernel = (largest := blurs[0 if kind == "crowded" else areas.argmax()])[len(largest) // 2].kernel
        if kind == "crowded" and rng.random() < 0.5:
            pair[0] = np.rint(255 * camera.stored(rng, pair[0] / 255, True, int(rng.uniform(55, 90)))).astype(
                np.uint8
            )
        elif is_curved and rng.random() < 0.35:
            pair, factor = _saved_again(rng, pair)
            looks = (
                torch.nn.functional.interpolate(
                    torch.from_numpy(looks).permute(2, 0, 1)[None], pair[0].shape[:2]
                )[0]
                .permute(1, 2, 0)
                .numpy()
            )
            kernel = _warped(stack([kernel, np.ones((3, 3))])[0], (factor - 1) * np.eye(2))
        return Photograph(pair[0], pair[1], kernel / kernel.sum(), subject, exposure, is_curved, looks)

    def take_grainy(self, rng: np.random.Generator, side: int) -> list[np.ndarray]:
        """An 8-bit square with no blur but at times with noise, and its truth."""
        subject = rng.choice(list(_SUBJECTS), p=[0.76, 0.06, 0.08, 0.06, 0.04])
        zoom = between(rng, 1, 3) if rng.random() < 0.3 else 1.0
        light = self._light(rng, subject, (2 * side, 2 * side), zoom, camera.GRID**GAMMA)
        top, left = rng.integers(side, size=2)
        truth = light[top : top + side, left : left + side].clip(0, 1) ** (1 / GAMMA)
        truth = truth.mean(2, keepdims=True) if rng.random() < 0.15 else truth
        if rng.random() < 0.5:  # Fine texture and a JPEG's own errors are no grain.
            crisp = truth + rng.choice([0, rng.uniform(0, 1.5)]) * (
                truth - ndimage.gaussian_filter(truth, (1, 1, 0))
            )
            clean = camera.stored(rng, crisp, rng.random() < 0.6, int(rng.uniform(40, 99)))
            return [np.rint(255 * clean).astype(np.uint8)] * 2
        pair = [np.rint(255 * each).astype(np.uint8) for each in (camera.grainy(rng, truth), truth)]
        return _saved_again(rng, pair)[0] if rng.random() < 0.15 else pair
