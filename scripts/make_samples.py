"""Make data/ and the README's picture from scikit-image's public-domain photographs.

python -m scripts.make_samples
"""

from pathlib import Path

import numpy as np
import skimage.data
from PIL import Image

import restore
from scripts.random_blurs import shake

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
    pair = np.hstack([shaken, np.full((256, 4, 3), 255, np.uint8), restore.deblur(shaken).image])
    Image.fromarray(pair).save(DATA.parent / "docs/before-after.png", optimize=True)


if __name__ == "__main__":
    main()
