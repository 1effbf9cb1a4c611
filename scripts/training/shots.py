"""Training patches from simulated shots, as the sensor model hands them to a prior.

Observing a shot costs more than several steps of training, so a bank of them is made once. Each is kept as a
`clean` scene and the `rest`, which is what the picture holds beyond the blurred scene. Any patch of it,
blurred around its own edges, plus that patch of the rest, is then a picture with the same faults.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from scipy import ndimage, signal
from torch import Tensor

from restore.imaging.blur.fields.choice import estimate_shake
from restore.imaging.camera.capture import Capture
from restore.imaging.camera.observation import Observation, observe
from restore.imaging.deconvolve import as_plain
from restore.imaging.operators.colour import opponent
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.shapes import Kernel
from restore.imaging.priors.legacy.cascade.designs import Design
from restore.imaging.priors.legacy.cascade.stages import LAYOUT
from restore.imaging.solve.data_term import DataTerm
from restore.imaging.solve.scaling import scale
from restore.options import Options, Sensing
from scripts.random_blurs import KINDS, misjudge, random_blur
from scripts.training.camera import measure, photograph
from scripts.training.samples import Batch, EachItsOwn, transfer_of
from scripts.training.scenes import Scenes

SIDE = 228
_LARGEST_PATCH = 96
_MEASURED, _SEARCHED, _EXACT = 0.2, 0.14, 0.15
"""The share of shots by an instrument. Of the others, those with the search's kernel and the true one."""


@dataclass(frozen=True)
class Shot:
    """`layers` are (C, H, W) at a contrast near 1. The `clean` one is cut off at `ceiling`."""

    layers: dict[str, Tensor]
    kernel: Tensor
    level: float
    doubt: float
    is_noisy: bool
    is_doubtful: bool
    ceiling: float


def _offset(true: Kernel, found: Kernel) -> np.ndarray | None:
    """How far a picture moves if it is restored with `found`, or None if that kernel is plainly wrong."""
    first, second = (ndimage.gaussian_filter(np.pad(each, 4), 1) for each in (true, found))
    fit = np.pad(signal.correlate(first, second) / np.linalg.norm(first) / np.linalg.norm(second), 1)
    peak = np.array(np.unravel_index(fit.argmax(), fit.shape))
    before, after = (
        np.array([fit[tuple(peak + way * axis)] for axis in np.eye(2, dtype=int)]) for way in (-1, 1)
    )
    if fit.max() < 0.85:
        return None
    return np.asarray(
        peak + (before - after) / (2 * (before + after - 2 * fit.max())) - np.array(fit.shape) // 2
    )


def _odd(kernel: Kernel) -> Kernel:
    return np.pad(kernel, [(0, 1 - length % 2) for length in kernel.shape])


def _rough(rng: np.random.Generator, kernel: Kernel) -> Kernel:
    """Misjudged, and at times turned a little, as a shake is from one part of the frame to another."""
    if rng.random() < 0.3:
        kernel = ndimage.rotate(np.pad(kernel, 2), rng.normal() * 3, reshape=False, order=3).clip(0)
    return misjudge(rng, kernel / kernel.sum())


def _shot(seen: Observation, clean: Tensor, kernel: Kernel) -> Shot:
    blur = Convolution(kernel, clean.shape[1:], margin=LAYOUT.margin, slack=LAYOUT.slack, step=8)
    plain = [seen] if seen.is_plain else as_plain([seen], kernel, Options().solving, torch.float32)[0]
    data = scale(plain, blur, LAYOUT)[0]
    tones, is_cut = seen.tones, seen.ceiling is not None or bool(seen.curve.photon_noise)
    ceiling = (tones.high - tones.middle) / tones.contrast if is_cut else np.inf
    clean = opponent(((seen.curve.stabilise(clean) - tones.middle) / tones.contrast).clamp_max(ceiling)[None])
    layers = {"clean": clean, "rest": data.image - blur(blur.extend(clean)), "clipped": data.clipped}
    # Nearer the edge the rest holds the blur of what lay outside.
    rim = min(max(kernel.shape) // 2 + 1, (min(blur.frame) - _LARGEST_PATCH) // 2)
    kept = {name: each[0, :, rim:-rim, rim:-rim].clone() for name, each in layers.items() if each is not None}
    return Shot(kept, blur.kernel, seen.sigma, seen.doubt, seen.is_noisy, seen.is_doubtful, float(ceiling))


def _shots(rng: np.random.Generator, scenes: Scenes) -> Iterator[Shot]:
    """One exposure, as a shot for each of its observations."""
    is_measured, luck = rng.random() < _MEASURED, rng.random()
    channels = 3 if rng.random() < (0.4 if is_measured else 0.75) else 1
    kind = rng.choice(KINDS, p=[0.72, 0.1, 0.1, 0.08])
    kernel = _odd(random_blur(rng, kind, rng.triangular(4, 16, 40)))
    exposure = (measure if is_measured else photograph)(rng, scenes.natural(rng, SIDE), kernel, channels)
    pixels, clean = torch.from_numpy(exposure.pixels).permute(2, 0, 1).float(), exposure.clean
    capture = Capture.of(
        pixels, None if exposure.missing is None else torch.from_numpy(exposure.missing)[None]
    )
    if capture.tones.contrast < 0.05 or min(pixels.shape[1:]) < _LARGEST_PATCH + 2:
        return
    if not is_measured and luck < _SEARCHED:
        found = _odd(estimate_shake(capture, torch.device("cpu")).kernel)
        if (offset := _offset(kernel, found)) is None:
            return
        kernel, clean = found, ndimage.shift(clean, (*offset, 0), mode="nearest")
    elif not is_measured and luck > _SEARCHED + _EXACT:
        kernel = _rough(rng, kernel)
    observations, truth = (
        observe(capture, kernel, Sensing()),
        torch.from_numpy(clean).permute(2, 0, 1).float(),
    )
    for seen, part in zip(observations, truth.chunk(len(observations)), strict=True):
        if seen.tones.contrast:
            yield _shot(seen, part, kernel)


def read_shots(store: Path) -> list[Shot]:
    return [Shot(**fields) for fields in torch.load(store)]


@torch.no_grad()
def take_shots(scenes: Scenes, count: int, seed: int, store: Path) -> list[Shot]:
    """The shots of `count` exposures, which the file `store` keeps for the next call."""
    if not store.exists():
        shots = (shot for at in range(count) for shot in _shots(np.random.default_rng([seed, at]), scenes))
        torch.save([vars(shot) for shot in shots], store.with_suffix(".part"))
        store.with_suffix(".part").replace(store)
    return read_shots(store)


def _patch(rng: np.random.Generator, shot: Shot, side: int, margin: int) -> dict[str, Tensor]:
    """The layers of one patch, turned and mirrored, with the `transfer` of its kernel."""
    top, left = (rng.integers(length - side + 1) for length in shot.layers["clean"].shape[1:])
    flips, swaps = [axis for axis in (-2, -1) if rng.random() < 0.5], rng.random() < 0.5

    def turned(image: Tensor) -> Tensor:
        return image.flip(flips).mT if swaps else image.flip(flips)

    patch = {
        name: turned(each[:, top : top + side, left : left + side]).roll((-margin // 2,) * 2, (1, 2))
        for name, each in shot.layers.items()
    }
    return patch | {"transfer": transfer_of(turned(shot.kernel).numpy(), side)}


class Shots:
    """Draws batches from the shots that suit a design. Those of a batch have the same layers and plan."""

    def __init__(self, shots: list[Shot], design: Design) -> None:
        groups = defaultdict(list)
        for shot in shots:
            facts = len(shot.layers["clean"]), shot.is_noisy, shot.is_doubtful
            if design.suits(*facts):
                layers = ((name, len(each)) for name, each in shot.layers.items())
                groups[design.plan_for(*facts), *layers].append(shot)
        self.groups = [group for group in groups.values() for _ in group]

    def batch(self, rng: np.random.Generator, size: int, side: int, margin: int) -> Batch:
        group = self.groups[rng.integers(len(self.groups))]
        shots = [group[at] for at in rng.integers(len(group), size=size)]
        patches = [_patch(rng, shot, side, margin) for shot in shots]
        layers = {name: torch.stack([patch[name] for patch in patches]) for name in patches[0]}
        # A whole photograph has more contrast than a shot, so its parts are fainter.
        gains = torch.from_numpy(rng.uniform(0.6, 1.15, (size, 1, 1, 1))).float()
        layers |= {name: gains * layers[name] for name in ("clean", "rest")}
        blur = EachItsOwn(layers.pop("transfer"), side, margin)
        image = blur(layers["clean"]) + blur.crop(layers["rest"])
        seen = {name: blur.crop(each) for name, each in layers.items()}
        return Batch(
            seen["clean"],
            DataTerm(blur, image, seen.get("clipped")),
            gains.flatten() * torch.tensor([shot.level for shot in shots]),
            torch.tensor([shot.doubt for shot in shots]),
            shots[0].is_noisy,
            shots[0].is_doubtful,
            gains * torch.tensor([shot.ceiling for shot in shots]).view(-1, 1, 1, 1),
        )
