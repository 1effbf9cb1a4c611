"""Leica's LIF, through the optional liffile. It states no emission wavelengths."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from restore.files.formats.microscopes.recordings import Recording, number, reader


def _recording(image: Any) -> Recording:
    metres = {axis: places for axis, places in image.coords.items() if axis in "ZYX" and len(places) > 1}
    setting = image.xml_element.find(".//*[@NumericalAperture]")
    stated = {} if setting is None else setting.attrib
    return Recording(
        image.path,
        dict(image.sizes),
        image.asarray,
        {axis: 1e9 * abs(float(places[1] - places[0])) for axis, places in metres.items()},
        (),
        number(stated.get("NumericalAperture")),
        number(stated.get("RefractionIndex")),
    )


@contextmanager
def opened(path: Path) -> Iterator[list[Recording]]:
    with reader("liffile", "a LIF file").LifFile(path) as file:
        # The photon lists of lifetime imaging are no pictures.
        yield [_recording(image) for image in file.images if not image.is_flim]
