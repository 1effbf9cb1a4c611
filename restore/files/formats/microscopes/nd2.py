"""Nikon's ND2, through the optional nd2."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from restore.files.formats.microscopes.recordings import Recording, reader
from restore.files.picture import Channel, Optics


def _channel(stated: Any) -> Channel:
    """Nikon's pinhole lies where the objective alone has magnified the Airy disk."""
    own, microscope, pinhole = stated.channel, stated.microscope, None
    if any("confocal" in flag.lower() for flag in microscope.modalityFlags):
        facts = own.emissionLambdaNm, microscope.objectiveMagnification, microscope.objectiveNumericalAperture
        airy = 1.22e-3 * facts[0] * facts[1] / facts[2] if all(facts) else 0
        pinhole = round(min((microscope.pinholeDiameterUm or airy) / airy, 10), 2) if airy else 1.0
    return Channel(own.name, own.emissionLambdaNm, own.excitationLambdaNm, pinhole)


def _interval(file: Any) -> float | None:
    """As it was measured, or else as it was set."""
    loops = [loop.parameters for loop in file.experiment if loop.type == "TimeLoop"]
    if not loops or (period := loops[0].periodDiff.avg or loops[0].periodMs):
        return period / 1000 if loops else None
    times = [each["Time [s]"] for each in file.events() if "Time [s]" in each and not each.get("Z Index")]
    return (
        (times[-1] - times[0]) / (len(times) - 1) or None if len(times) == file.sizes.get("T") != 1 else None
    )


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
        aperture = microscope.objectiveNumericalAperture
        steps = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
        yield [
            Recording(
                path.stem,
                dict(file.sizes),
                read,
                {axis: 1000 * size for axis, size, is_known in steps if is_known},
                Optics(aperture, microscope.immersionRefractiveIndex, tuple(map(_channel, channels))),
                _interval(file),
            )
        ]
