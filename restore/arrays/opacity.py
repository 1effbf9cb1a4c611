"""Enlarge a picture that has an alpha channel: its outline as cleanly as its colours, and with no fringe."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from PIL import Image

from restore.arrays.containers import without_hidden_colours
from restore.arrays.deblurring import Progress, deblur_many
from restore.arrays.result import Result
from restore.imaging.operators.sampling import enlarged
from restore.imaging.operators.windows import box_max
from restore.options import Options
from restore.support.depth import cast


def enlarged_opacity(alpha: np.ndarray, options: Options) -> np.ndarray:
    """(H, W) as a grey picture would come out, but within its old values nearby: what was opaque stays so."""
    small = torch.from_numpy(alpha.astype(np.float32))[None, None]
    plain = Options("bicubic", scale=options.scale, boundary=options.boundary, device=options.device, gamma=1)
    large = deblur_many([small], replace(plain, tile=options.tile))[0].image
    low, high = (sign * enlarged(box_max(sign * small, 1), options.scale) for sign in (-1, 1))
    return cast(large.clamp(low, high)[0, 0].numpy(), alpha.dtype)


def enlarged_sticker(image: Any, options: Options, progress: Progress | None) -> Result:
    """Of a PIL image that has transparency."""
    direct = image.convert("LA" if image.mode in ("L", "LA", "La") else "RGBA")
    alpha, colours = np.asarray(direct.getchannel("A")), direct.convert(direct.mode[:-1])
    colours.frombytes(without_hidden_colours(np.asarray(colours), alpha).tobytes())
    colours.info = {key: value for key, value in image.info.items() if key != "transparency"}
    (result,) = deblur_many([colours], options, progress)
    result.image.putalpha(Image.fromarray(enlarged_opacity(alpha, options)))
    return replace(result, image=result.image.convert(image.mode)) if image.mode.endswith("a") else result
