"""Make data/ and the README's picture from public-domain photographs.

    python -m scripts.make_samples [SHAKEN.jpg]

Most come with scikit-image. The real shot is cut anew only if its original is given.
"""

import sys
from pathlib import Path

import numpy as np
import skimage.data
from PIL import Image

import restore
from restore.training.blurs import shake

DATA = Path(__file__).parent.parent / "data"


def main() -> None:
    DATA.mkdir(exist_ok=True)
    astronaut, camera = (
        Image.fromarray(pixels).resize((256, 256), Image.Resampling.LANCZOS)
        for pixels in (skimage.data.astronaut(), skimage.data.camera())
    )
    shaken = restore.blur(astronaut, shake(np.random.default_rng(3), 13), noise=0.005, seed=0)
    for name, picture in (("astronaut", astronaut), ("camera", camera), ("shaken", shaken)):
        picture.save(DATA / f"{name}.png", optimize=True)
    for original in sys.argv[1:]:
        Image.open(original).crop((400, 20, 1560, 960)).reduce(2).save(DATA / "tower.jpg", quality=95)
    tower = np.array(Image.open(DATA / "tower.jpg"))
    pair = np.hstack([tower, np.full((len(tower), 4, 3), 255, np.uint8), restore.deblur(tower).image])
    Image.fromarray(pair).save(DATA.parent / "docs/before-after.png", optimize=True)


if __name__ == "__main__":
    main()
