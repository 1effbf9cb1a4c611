"""Draw the manual's pictures of a raw file, an enlargement and a burst, from the sample data/astronaut.png.

python -m scripts.draw_sampling docs
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image

import restore
from restore.files.images import read_image
from restore.training.blurs import shake
from scripts.random_raws import linear, write_dng


def _save(path: Path, *pictures: np.ndarray) -> None:
    gap = np.full((len(pictures[0]), 4, 3), 255, np.uint8)
    Image.fromarray(np.hstack([part for each in pictures for part in (gap, each)][1:])).save(
        path, optimize=True
    )


def main(folder: Path) -> None:
    scene, rng = (
        read_image(Path(__file__).parents[1] / "data/astronaut.png").pixels[:240, :240],
        np.random.default_rng(0),
    )
    with TemporaryDirectory() as scratch:
        write_dng(
            path := Path(scratch, "shot.dng"), restore.blur(linear(scene / 255), shake(rng, 13)), 8000, rng
        )
        restore.deblur_files(path, output := Path(scratch, "shot.tif"))
        _save(
            folder / "raw.png", *((read_image(each).pixels >> 8).astype(np.uint8) for each in (path, output))
        )
    small = Image.fromarray(scene).resize((80, 80), Image.Resampling.BICUBIC)
    both = small.resize((240, 240), Image.Resampling.LANCZOS), restore.deblur(small, "bicubic", scale=3).image
    _save(folder / "enlarged.png", *map(np.asarray, both))
    frames = [restore.blur(scene, shake(rng, 13), noise=0.04, seed=seed) for seed in range(6)]
    _save(folder / "burst.png", frames[0], restore.deblur(frames[0]).image, restore.merge(frames).image)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
