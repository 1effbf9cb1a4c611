"""The pictures of a case, ready to be shown."""

import math

import numpy as np
from matplotlib.figure import Figure

from restore.comparison.plots import encode, own_style, shortened
from restore.comparison.results import Case
from restore.comparison.section import Panel
from restore.support.depth import cast


def panels(case: Case) -> list[Panel]:
    """The clean picture, then one for each row of the case's table."""
    found = [Panel("clean", "", _shown(case.clean))]
    images = [case.blurred, *(case.runs[row.method].image for row in case.rows()[1:])]
    for row, image in zip(case.rows(), images, strict=True):
        if image is None or row.snr is None:
            found.append(Panel(row.method, row.status, None))
        else:
            found.append(Panel(row.method, f"SNR {row.snr:.2f} dB, SSIM {row.ssim:.3f}", _shown(image)))
    return found


def _shown(image: np.ndarray) -> np.ndarray:
    """Any number of channels but three is shown as their mean."""
    return cast((image if image.shape[2] == 3 else image.mean(2)).clip(0, 1) * 255, np.dtype(np.uint8))


def draw_pictures(case: Case) -> bytes:
    """A PNG of the clean picture, the blurred one and every result, the best first."""
    shown = panels(case)
    columns = len(shown) if len(shown) <= 4 else math.ceil(math.sqrt(len(shown)))
    rows = math.ceil(len(shown) / columns)
    height, width = case.clean.shape[:2]
    # Small pictures grow by a whole factor, so that no pixel is smeared.
    zoom = math.ceil(256 / max(height, width)) if max(height, width) <= 640 else 640 / max(height, width)
    wide, high = max(1, round(width * zoom)), max(1, round(height * zoom))
    across, down = max(wide, 256) + 12, high + 52
    size = (columns * across + 12, rows * down + 44)
    with own_style():
        figure = Figure(figsize=(size[0] / 100, size[1] / 100))
        for place, panel in enumerate(shown):
            left, bottom = 12 + place % columns * across, 12 + (rows - 1 - place // columns) * down
            axes = figure.add_axes((left / size[0], bottom / size[1], wide / size[0], high / size[1]))
            axes.set_axis_off()
            axes.set_title(f"{shortened(panel.label, 30)}\n{panel.scores}", loc="left", fontsize=10, pad=4)
            if panel.pixels is not None:
                sampling = "nearest" if zoom >= 1 else "antialiased"
                axes.imshow(panel.pixels, cmap="gray", vmin=0, vmax=255, interpolation=sampling)
        figure.text(
            12 / size[0],
            1 - 8 / size[1],
            shortened(case.name, size[0] // 10),
            va="top",
            size=11,
            weight="bold",
        )
        return encode(figure, "png", dpi=100, pil_kwargs={"compress_level": 1})
