"""Time and peak memory of one large picture. `cost` runs this in a fresh process for each size."""

import json
import sys
from pathlib import Path

import numpy as np
import skimage.data
import torch

import restore
from restore.arrays.devices import clock

BLUR = "motion:15,30"


def large_picture(height: int, width: int, *, colour: bool = True) -> np.ndarray:
    """An 8-bit picture under `BLUR` with 1% noise. It repeats one tile, so making it takes little memory."""
    scene = skimage.data.astronaut() if colour else skimage.data.camera()
    tile = restore.blur(scene, BLUR, noise=0.01, seed=0, boundary="periodic")
    return tile[np.arange(height) % tile.shape[0]].take(np.arange(width) % tile.shape[1], axis=1)


def peak_bytes() -> int:
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage would count the parent's peak too.
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main(megapixels: float, prior: str, device: torch.device) -> None:
    height = round((megapixels * 1e6 / 1.5) ** 0.5)
    image = large_picture(height, round(1.5 * height))
    restore.deblur(image[:64, :64], BLUR, prior=prior, device=device)
    start = clock(device)
    restore.deblur(image, BLUR, prior=prior, device=device)
    seconds = clock(device) - start
    on_device = torch.cuda.max_memory_allocated(device) if device.type == "cuda" else 0
    print(json.dumps([seconds, peak_bytes(), on_device]))


if __name__ == "__main__":
    main(float(sys.argv[1]), sys.argv[2], torch.device(sys.argv[3]))
