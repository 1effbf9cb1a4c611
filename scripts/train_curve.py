"""Train the network that tells a picture's tone curve, on generated patches.

python -m scripts.train_curve FOLDER curve.safetensors
"""

import numpy as np
import torch
from scipy import fft, signal
from torch import Tensor
from torch.nn import functional

from restore.imaging.camera.gamma import EXPONENTS, LONGEST, SIDE, views
from restore.imaging.networks.precision import quickest_precision
from restore.imaging.networks.voting import Voting
from restore.imaging.operators import kernels, shapes
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.shapes import Kernel
from restore.training import camera
from restore.training.blurs import KINDS, misjudge, random_blur
from restore.training.camera import between
from restore.training.scenes import Scenes
from restore.training.shots import GAMMA, at_night, page
from scripts.training.descent import Descent, parser_for

_CANVAS = 128
_PICTURES = 10
"""In a step."""
_SHARES = 0.43, 0.14, 0.43
"""Of the pictures, for each exponent."""
_PATCHES = 2
"""Of each picture."""


def _kernels(rng: np.random.Generator) -> tuple[Kernel, Kernel]:
    """A blur, and what is known of it. A search in the stored values makes its faint parts too bright."""
    while True:
        true = random_blur(rng, rng.choice(KINDS, p=[0.6, 0.14, 0.16, 0.1]), rng.uniform(4, LONGEST))
        if max(true.shape) <= _CANVAS - SIDE + 8:
            break
    if rng.random() < 0.45:
        return true, true
    known = misjudge(rng, true) ** rng.uniform(0.7, 1.15)
    return signal.convolve(true, shapes.gaussian(rng.uniform(0.2, 0.7))).clip(0), known / known.sum()


def _night(rng: np.random.Generator, strip: np.ndarray) -> np.ndarray:
    """The patches that are read are the boldest, so at night most have a lamp near their middle."""
    if rng.random() < 0.4:
        return at_night(rng, np.dstack([strip] * 3), 0.2)[..., 0]
    light, (down, across) = rng.uniform(0.08, 0.6) * strip**GAMMA, np.indices(strip.shape)
    for patch in np.repeat(range(_PATCHES), rng.integers(1, 4, _PATCHES)):
        row, column = rng.uniform(0.25, 0.75, 2) * _CANVAS + (0, patch * _CANVAS)
        light[np.hypot(down - row, across - column) < rng.uniform(0.8, 4)] += between(rng, 2, 80)
    return light


def _picture(rng: np.random.Generator, scenes: Scenes, true: Kernel, kind: int) -> tuple[np.ndarray, float]:
    """Patches (count, `SIDE`, `SIDE`) of one picture under one of the `EXPONENTS`, and their noise."""
    curve = camera.GRID if not kind else camera.GRID ** (EXPONENTS[kind] * np.exp(0.06 * rng.normal()))
    curve = camera.tone_curve(rng, rng.uniform(1.9, 2.5)) if kind == 2 and rng.random() < 0.7 else curve
    draw = scenes.photo_patch if rng.random() < 0.6 else scenes.patch
    strip = np.hstack([draw(rng, _CANVAS, 1)[0].numpy() for _ in range(_PATCHES)]).clip(0, 1)
    if (luck := rng.random()) < 0.27:
        light = _night(rng, strip)
    elif luck < 0.42:
        sheet = page(rng, (2 * _CANVAS, 3 * _CANVAS), int(between(rng, 10, 50)), rng.random() < 0.6)
        light = np.interp(sheet[64:, 64:][:_CANVAS, : _PATCHES * _CANVAS], camera.GRID, curve)
    else:  # Data that are linear in the light look dark.
        light = strip**GAMMA if luck < 0.52 else np.interp(strip, camera.GRID, curve)
        light = light * rng.choice([1, 1, between(rng, 0.3, 2)])
    spectrum = fft.rfft2(light.astype(np.float32)) * fft.rfft2(true.astype(np.float32), light.shape)
    blurred = np.roll(fft.irfft2(spectrum).clip(0), np.negative(true.shape) // 2, (0, 1))[..., None]
    steady = np.interp(blurred, curve, camera.GRID)
    if (luck := rng.random()) < 0.45:
        seen = camera.developed(rng, blurred, curve)
    elif luck < 0.55 and not kind:
        seen = rng.poisson(blurred * (photons := between(rng, 30, 3000))).clip(max=1.2 * photons) / photons
    else:
        noisy = steady + between(rng, 0.001, 0.05) * rng.standard_normal(steady.shape, np.float32)
        seen = camera.stored(rng, noisy, rng.random() < 0.3)
    rim = (_CANVAS - SIDE) // 2
    patches = np.stack(np.hsplit(seen[..., 0], _PATCHES))[:, rim:-rim, rim:-rim]
    return patches, float(np.hypot((seen - steady).std(), rng.choice([0, 0.008])) * between(rng, 0.8, 1.8))


def _batch(
    rng: np.random.Generator, scenes: Scenes, bank: list[tuple[Kernel, Kernel]]
) -> tuple[Tensor, Tensor]:
    kinds, pairs = (
        rng.choice(len(EXPONENTS), _PICTURES, p=_SHARES),
        [bank[at] for at in rng.integers(len(bank), size=_PICTURES)],
    )
    patches, noises = zip(
        *(_picture(rng, scenes, true, kind) for (true, _), kind in zip(pairs, kinds, strict=True)),
        strict=True,
    )
    blur = Convolution([[1.0]], (SIDE, SIDE), margin=LONGEST, step=8)
    blur.kernel = (
        torch.from_numpy(kernels.stack([known for _, known in pairs]))
        .float()
        .repeat_interleave(_PATCHES, 0)[:, None]
    )
    values = torch.from_numpy(np.concatenate(patches)).float()[:, None]
    sigma = values.new_tensor(noises).repeat_interleave(_PATCHES).view(-1, 1, 1, 1)
    return views(values, blur, sigma).unflatten(0, (_PICTURES, _PATCHES)), torch.from_numpy(kinds)


def main(arguments: list[str] | None = None) -> None:
    parser = parser_for(__doc__, steps=11000)
    parser.add_argument("--kernels", type=int, default=2000, help="how many to generate")
    options = parser.parse_args(arguments)
    rng = np.random.default_rng(options.steps)
    torch.manual_seed(0)
    scenes, bank = Scenes(options.folder, rng, _CANVAS), [_kernels(rng) for _ in range(options.kernels)]
    descent = Descent(network := Voting(len(EXPONENTS)), options, 0.003)
    for _ in range(options.steps):
        seen, kinds = _batch(rng, scenes, bank)
        # A patch serves once more in each mirror, since making it takes longer than learning from it.
        mirrored = torch.cat([seen, seen.transpose(3, 4).flip(3)])
        with quickest_precision():
            logits = network(mirrored)
        descent.step(functional.cross_entropy(logits + torch.tensor(_SHARES).log(), kinds.repeat(2)))


if __name__ == "__main__":
    main()
