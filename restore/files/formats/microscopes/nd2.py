"""Nikon's ND2, through the optional nd2."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from restore.files.formats.microscopes.recordings import Recording, reader


@contextmanager
def opened(path: Path) -> Iterator[list[Recording]]:
    with reader("nd2", "an ND2 file").ND2File(path) as file:

        def read() -> np.ndarray:
            values = np.array(file.asarray())
            return values[..., ::-1] if file.is_rgb else values  # Blue is stored first.

        if not (channels := getattr(file.metadata, "channels", None)):
            yield [Recording(path.stem, dict(file.sizes), read, {})]
            return
        volume, microscope = channels[0].volume, channels[0].microscope
        steps = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
        yield [
            Recording(
                path.stem,
                dict(file.sizes),
                read,
                {axis: 1000 * size for axis, size, is_known in steps if is_known},
                tuple(each.channel.emissionLambdaNm for each in channels),
                microscope.objectiveNumericalAperture,
                microscope.immersionRefractiveIndex,
            )
        ]
