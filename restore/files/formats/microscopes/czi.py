"""Zeiss's CZI, through their optional pylibCZIrw. Each scene is one recording, with its tiles joined."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from restore.files.formats.microscopes.recordings import Recording, number, reader


def _read(file: Any, spans: dict[str, range], box: Any, scene: int | None) -> np.ndarray:
    places = (dict(zip(spans, place, strict=True)) for place in product(*spans.values()))
    # Blue is stored first.
    return np.stack([file.read(box, place, scene)[..., ::-1] for place in places])


@contextmanager
def opened(path: Path) -> Iterator[list[Recording]]:
    with reader("pylibCZIrw.czi", "a CZI file").open_czi(str(path)) as file:
        root = ElementTree.fromstring(file.raw_metadata)
        spacing = {
            axis: 1e9 * (number(root.findtext(f".//Scaling/Items/Distance[@Id='{axis}']/Value")) or 0)
            for axis in "ZYX"
        }
        channels = root.findall(".//Information/Image/Dimensions/Channels/Channel")
        optics = (
            tuple(number(each.findtext("EmissionWavelength")) for each in channels),
            number(root.findtext(".//Information/Instrument/Objectives/Objective/LensNA")),
            number(root.findtext(".//Information//ImmersionRefractiveIndex")),
        )
        bounds = file.total_bounding_box_no_pyramid
        spans = {axis: range(*span) for axis, span in bounds.items() if axis not in "YX"}
        samples = 3 if file.get_channel_pixel_type(0).startswith("Bgr") else 1
        boxes = file.scenes_bounding_rectangle_no_pyramid or {None: file.total_bounding_rectangle_no_pyramid}
        yield [
            Recording(
                path.stem if len(boxes) == 1 else f"{path.stem}, scene {scene}",
                {axis: len(span) for axis, span in spans.items()} | {"Y": box.h, "X": box.w, "S": samples},
                partial(_read, file, spans, box, scene),
                spacing,
                *optics,
            )
            for scene, box in boxes.items()
        ]
