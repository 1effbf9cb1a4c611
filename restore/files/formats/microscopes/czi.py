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
from restore.files.picture import Channel, Optics


def _read(file: Any, spans: dict[str, range], box: Any, scene: int | None) -> np.ndarray:
    places = (dict(zip(spans, place, strict=True)) for place in product(*spans.values()))
    # Blue is stored first.
    return np.stack([file.read(box, place, scene)[..., ::-1] for place in places])


def _channel(element: ElementTree.Element) -> Channel:
    emission, excitation = (
        number(element.findtext(f"{kind}Wavelength")) for kind in ("Emission", "Excitation")
    )
    is_confocal = "Confocal" in element.findtext("AcquisitionMode", "")
    pinhole = min(number(element.findtext("PinholeSizeAiry")) or 1.0, 10) if is_confocal else None
    return Channel(element.get("Name", ""), emission, excitation, pinhole)


def _optics(root: ElementTree.Element) -> Optics:
    """A light sheet's file lists the objective that illuminates too."""
    objectives = root.findall(".//Information/Instrument/Objectives/Objective")
    named = [each.get("Id") for each in root.findall(".//Information/Image/ObjectiveSettings/ObjectiveRef")]
    used = next((each for each in objectives if each.get("Id") in named), next(iter(objectives), root))
    return Optics(
        number(used.findtext("LensNA")),
        number(
            used.findtext("ImmersionRefractiveIndex") or root.findtext(".//ObjectiveSettings/RefractiveIndex")
        ),
        tuple(map(_channel, root.findall(".//Information/Image/Dimensions/Channels/Channel"))),
    )


def _interval(root: ElementTree.Element) -> float | None:
    offsets = root.findtext(".//Dimensions/T/Positions/List/Offsets", "").split()
    mean = (
        ((number(offsets[-1]) or 0) - (number(offsets[0]) or 0)) / (len(offsets) - 1) if offsets[1:] else None
    )
    return number(root.findtext(".//Dimensions/T/Positions/Interval/Increment")) or mean


@contextmanager
def opened(path: Path) -> Iterator[list[Recording]]:
    with reader("pylibCZIrw.czi", "a CZI file").open_czi(str(path)) as file:
        root = ElementTree.fromstring(file.raw_metadata)
        spacing = {
            axis: 1e9 * (number(root.findtext(f".//Scaling/Items/Distance[@Id='{axis}']/Value")) or 0)
            for axis in "ZYX"
        }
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
                _optics(root),
                _interval(root),
            )
            for scene, box in boxes.items()
        ]
