"""Sharp training patches: crops of photographs, and drawn shapes, text and stars."""

import string
from pathlib import Path

import numpy as np
import torch
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from restore.training.pictures import pictures_in
from restore.training.shots import page

SIDE = 256


def _colour(rng: np.random.Generator) -> tuple[int, ...]:
    colour = rng.uniform(0, 255) + rng.normal(size=3) * rng.choice([10, 40, 100])
    return tuple(int(value) for value in colour.clip(0, 255))


def draw_shapes(rng: np.random.Generator) -> Image.Image:
    """Overlapping ellipses, polygons, strokes and gratings of all sizes."""
    side = 3 * SIDE
    canvas = Image.new("RGB", (side, side), _colour(rng))
    pen = ImageDraw.Draw(canvas)
    palette = [_colour(rng) for _ in range(rng.choice([3, 8, 100]))]
    for size in np.sort(np.exp(rng.uniform(np.log(8), np.log(200), rng.integers(80, 500))))[::-1]:
        centre, fill = rng.uniform(0, side, 2), palette[rng.integers(len(palette))]
        turn = np.exp(1j * rng.uniform(0, 2 * np.pi))
        kind = rng.random()
        if kind < 0.8:
            angles = np.linspace(0, 2 * np.pi, 40) if kind < 0.5 else np.sort(rng.uniform(0, 2 * np.pi, 4))
            rim = size * turn * (np.cos(angles) + 1j * rng.uniform(0.15, 1) * np.sin(angles))
            pen.polygon([(centre[0] + point.real, centre[1] + point.imag) for point in rim], fill=fill)
            continue
        width = int(rng.integers(2, 10))
        for stripe in range(1 if kind < 0.95 else rng.integers(4, 16)):
            a, b = (complex(*centre) + turn * (end * size + 2.2j * (width + 2) * stripe) for end in (-1, 1))
            pen.line([(a.real, a.imag), (b.real, b.imag)], fill=fill, width=width)
    return canvas.resize((SIDE, SIDE), Image.Resampling.LANCZOS)


def draw_strokes(rng: np.random.Generator) -> Image.Image:
    """Curved strokes that swell and taper, from hairlines to broad ones, on a plain ground."""
    side, along = 3 * SIDE, np.linspace(-1, 1, 40)
    canvas = Image.new("RGB", (side, side), _colour(rng))
    palette = [_colour(rng) for _ in range(rng.choice([1, 2, 6]))]
    for _ in range(rng.integers(50, 250)):
        heading = np.exp(1j * (rng.uniform(0, 2 * np.pi) + np.polyval(rng.normal(size=3) * 0.4, along)))
        path = complex(*rng.uniform(0, side, 2)) + heading.cumsum() * rng.uniform(1.5, 9)
        half = 1j * heading * np.exp(rng.uniform(0, 2.7)) * (1 - along**2) ** rng.random()
        shade = np.multiply(palette[rng.integers(len(palette))], rng.uniform(0.7, 1.2)).clip(0, 255)
        rim = [(point.real, point.imag) for point in (*(path + half), *(path - half)[::-1])]
        ImageDraw.Draw(canvas).polygon(rim, fill=tuple(int(value) for value in shade))
    return canvas.resize((SIDE, SIDE), Image.Resampling.LANCZOS)


def draw_text(rng: np.random.Generator) -> Image.Image:
    """Lines of random letters, dark on light or light on dark."""
    paper, ink = int(rng.integers(170, 256)), int(rng.integers(0, 90))
    if rng.random() < 0.25:
        paper, ink = ink, paper
    canvas = Image.new("RGB", (SIDE, SIDE), (paper,) * 3)
    size = int(rng.integers(10, 36))
    font, letters = ImageFont.load_default(size), list(string.ascii_letters + string.digits + " " * 12)
    for top in range(0, SIDE, int(size * rng.uniform(1.1, 1.6))):
        ImageDraw.Draw(canvas).text((0, top), "".join(rng.choice(letters, 60)), (ink,) * 3, font)
    return canvas


def draw_page(rng: np.random.Generator) -> Image.Image:
    """Made-up words in one of several fonts."""
    sheet = page(rng, (2 * SIDE, 2 * SIDE), int(rng.integers(11, 36)), rng.random() < 0.3)
    return Image.fromarray(np.uint8(255 * sheet[60:, 60:][:SIDE, :SIDE])).convert("RGB")


def draw_stars(rng: np.random.Generator) -> Image.Image:
    """Points and soft blobs of light on a dark ground."""
    sky = np.full((SIDE, SIDE, 3), rng.uniform(0, 0.15))
    for width, count in ((rng.uniform(0.5, 1), 500), (rng.uniform(1, 2), 100), (rng.uniform(2, 6), 15)):
        points = np.zeros_like(sky)
        rows, columns = rng.integers(0, SIDE, (2, count))
        points[rows, columns] = rng.random((count, 1)) ** 4 * rng.uniform(0.6, 1, (count, 3))
        sky += ndimage.gaussian_filter(points, (width, width, 0)) * 2 * np.pi * width**2
    return Image.fromarray((sky.clip(0, 1) * 255).astype(np.uint8))


def _recolour(rng: np.random.Generator, pixels: np.ndarray) -> np.ndarray:
    """(3, H, W) with its variation turned toward a random hue, around a random colour."""
    variation = pixels - pixels.mean((1, 2), keepdims=True)
    shading = variation.mean(0) * (rng.uniform(0.3, 1.1) + rng.normal(size=(3, 1, 1)) * 0.3)
    tint = (variation - variation.mean(0))[rng.permutation(3)] * rng.uniform(0.5, 1.5)
    return rng.uniform(0.05, 0.95, (3, 1, 1)) + shading + tint


def _outline(rng: np.random.Generator, pixels: np.ndarray) -> np.ndarray:
    """A mask with the shapes of a picture's light parts, whose edges are a pixel or two wide."""
    height = ndimage.gaussian_filter(pixels.mean(0), rng.uniform(0.7, 2.5))
    distance = (height - np.quantile(height, rng.uniform(0.25, 0.75))) / (
        np.hypot(*np.gradient(height)) + 1e-4
    )
    return 0.5 + 0.5 * np.tanh(distance / rng.uniform(0.4, 1.2))


def _busyness(patch: torch.Tensor) -> float:
    return float((patch[:, 4:, 4:] - patch[:, :-4, :-4]).abs().mean())


class Scenes:
    """Random patches from pictures at several scales. If they are to be `varied`, also from drawn ones.

    A folder stands for the pictures under it.
    """

    def __init__(
        self, pictures: Path | list[Image.Image], rng: np.random.Generator, smallest: int, varied: bool = True
    ) -> None:
        self.photos: list[np.ndarray] = []
        if isinstance(pictures, Path):
            pictures = [image for own in pictures_in(pictures, smallest) for image in own]
        for photo in pictures:
            for scale in (1, 1, *rng.uniform((0.45, 0.65, 1.05, 1.3), (0.65, 0.9, 1.3, 1.8))[: 4 * varied]):
                size = round(photo.width * scale), round(photo.height * scale)
                if min(size) >= smallest:
                    self.photos.append(np.asarray(photo.resize(size, Image.Resampling.LANCZOS)))
        count = max(1, len(self.photos) // 40) * varied
        artists = [draw_shapes] * 5 + [draw_strokes] * 3 + [draw_text, draw_page, draw_stars]
        self.drawings = [np.asarray(draw(rng)) for draw in artists * count]

    def _crop(self, rng: np.random.Generator, pool: list[np.ndarray], side: int) -> np.ndarray:
        scene = pool[rng.integers(len(pool))]
        top, left = (rng.integers(length - side + 1) for length in scene.shape[:2])
        patch = np.rot90(scene[top : top + side, left : left + side], int(rng.integers(4)))
        return patch[:: rng.choice([1, -1])].transpose(2, 0, 1).astype(np.float32) / 255

    def _collage(self, rng: np.random.Generator, side: int) -> np.ndarray:
        """Recoloured pictures, cut out along the shapes of others and laid on a flat or a textured ground."""
        pixels = _recolour(rng, self._crop(rng, self.photos, side) * rng.choice([0.05, 0.3, 1]))
        pixels += rng.choice([-0.4, 0, 0.5])
        for _ in range(rng.integers(1, 3)):
            source = self._crop(rng, self.drawings if rng.random() < 0.4 else self.photos, side)
            texture = source if rng.random() < 0.5 else self._crop(rng, self.photos, side)
            pixels += _outline(rng, source) * (_recolour(rng, texture) - pixels)
        return pixels.clip(0, 1)

    def natural(self, rng: np.random.Generator, side: int) -> np.ndarray:
        """One (side, side, 3) scene in its own colours."""
        return self._crop(rng, self.drawings if rng.random() < 0.16 else self.photos, side).transpose(1, 2, 0)

    def bold_patch(self, rng: np.random.Generator, side: int, channels: int) -> torch.Tensor:
        """A patch with many strong edges: the boldest of a few, or a drawing with a photograph's texture."""
        patches = [self.patch(rng, side, channels) for _ in range(4)]
        if rng.random() < 0.5:
            drawings = [self._crop(rng, self.drawings, side)[:channels] for _ in range(3)]
            drawing = max(drawings, key=lambda each: each.mean(0).std())
            drawing = ndimage.gaussian_filter(drawing, (0, *[rng.uniform(0, 0.7)] * 2))
            shading = (patches[0] - patches[0].mean()) * rng.uniform(0, 0.6)
            # Half the time the ground stays plain.
            ground = np.median(drawing, (1, 2), keepdims=True)
            where = (6 * np.abs(drawing - ground).mean(0) + rng.integers(2)).clip(0, 1).astype(np.float32)
            return (torch.from_numpy(drawing) + shading * torch.from_numpy(where)).clamp(0, 1)
        return max(patches, key=_busyness)

    def photo_patch(self, rng: np.random.Generator, side: int, channels: int) -> torch.Tensor:
        """The busier of two patches of photographs, in its own colours. A flat one teaches little."""
        patch = max((torch.from_numpy(self._crop(rng, self.photos, side)) for _ in range(2)), key=_busyness)
        if channels == 3:
            return patch
        return torch.tensordot(torch.from_numpy(rng.dirichlet([3, 6, 1])).float(), patch, 1)[None]

    def patch(self, rng: np.random.Generator, side: int, channels: int) -> torch.Tensor:
        """One (channels, side, side) patch in 0–1, turned, mirrored and recoloured at random."""
        if rng.random() < (0.04 if channels == 1 else 0.2):
            pixels = self._collage(rng, side)
        else:
            drawn = rng.random() < (0.14 if channels == 1 else 0.22)
            pixels = self._crop(rng, self.drawings if drawn else self.photos, side)
        if channels == 1:
            pixels = np.tensordot(rng.dirichlet([3, 6, 1]), pixels, 1)[None]
        elif rng.random() < 0.3:
            # JPEG sources have soft colour; a tone curve for each channel gives it edges again.
            pixels = pixels[rng.permutation(3)] ** np.exp(rng.normal(size=(3, 1, 1)) * 0.5)
        elif rng.random() < 0.25:
            # Two inks in place of black and white make colour follow brightness, as in leaves on the sky.
            grey = pixels.mean(0)
            shade = 1 / (1 + np.exp((grey.mean() - grey) * rng.uniform(5, 25)))
            dark, light = rng.uniform(0, 0.7, (3, 1, 1)), rng.uniform(0.5, 1, (3, 1, 1))
            pixels = 0.35 * pixels + 0.65 * (dark + (light - dark) * shade)
        return torch.from_numpy(pixels.astype(np.float32))
