"""Leica's LIF, through the optional liffile."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from restore.files.formats.microscopes.recordings import Recording, number, reader
from restore.files.picture import Channel, Optics

_SWEEPS = {"λ": "emission", "Λ": "excitation"}
"""The axes along which a wavelength was stepped. Their steps become channels."""
_PEAK = 25
"""A dye's emission is taken to peak within so many nanometres of the start of its band. Set by hand."""


def _detected(setting: Any) -> Iterator[Channel]:
    """The channels of one scan: each detector that was on, with its band and the nearest laser below."""
    bands = {each.get("Channel"): each for each in setting.findall("Spectro/MultiBand")}
    lines = setting.findall("AotfList/Aotf/LaserLineSetting")
    lasers = [number(each.get("LaserLine")) or 0 for each in lines if number(each.get("IntensityDev"))]
    pinhole = round(min(number(setting.get("PinholeAiry")) or 1, 10), 2)
    for detector in setting.findall("DetectorList/Detector[@IsActive='1']"):
        band = bands.get(detector.get("Channel"), {})  # Transmitted light has none.
        low, high = (number(band.get(key)) for key in ("LeftWorld", "RightWorld"))
        name = band.get("DyeName", "").removeprefix("Leica/") or detector.get("Name", "")
        if not (low and high):
            yield Channel(name)
            continue
        excitation = max((each for each in lasers if each < low), default=None)
        yield Channel(name, round(min((low + high) / 2, low + _PEAK)), excitation, pinhole)


def _channels(image: Any, setting: Any) -> tuple[Channel, ...]:
    scans = image.xml_element.findall(".//LDM_Block_Sequential_List/ATLConfocalSettingDefinition")
    channels = tuple(channel for scan in scans or [setting] for channel in _detected(scan))
    channels = channels or tuple(
        Channel(each.get("UserDefName", ""), number(each.get("EmissionWavelength")))
        for each in image.xml_element.iter("WideFieldChannelInfo")
    )
    for axis, kind in _SWEEPS.items():
        if axis in image.sizes and "C" not in image.sizes:
            first, lengths = (
                next(iter(channels), Channel()),
                (round(1e9 * each) for each in image.coords[axis]),
            )
            return tuple(replace(first, name=f"{each} nm", **{kind: each}) for each in lengths)
    return channels


def _recording(image: Any) -> Recording:
    steps = {
        axis: abs(float(at[1] - at[0])) for axis, at in image.coords.items() if axis in "TZYX" and len(at) > 1
    }
    setting, sizes, optics = image.xml_element.find(".//*[@NumericalAperture]"), dict(image.sizes), Optics()
    if setting is not None:
        objective = (number(setting.get(key)) for key in ("NumericalAperture", "RefractionIndex"))
        optics = Optics(next(objective), next(objective), _channels(image, setting))
    if "C" not in sizes and (sweep := next((axis for axis in _SWEEPS if axis in sizes), None)):
        sizes = {"C" if axis == sweep else axis: length for axis, length in sizes.items()}
    spacing = {axis: 1e9 * step for axis, step in steps.items() if axis != "T"}
    return Recording(image.path, sizes, image.asarray, spacing, optics, steps.get("T"))


@contextmanager
def opened(path: Path) -> Iterator[list[Recording]]:
    with reader("liffile", "a LIF file").LifFile(path) as file:
        # The photon lists of lifetime imaging are no pictures.
        yield [_recording(image) for image in file.images if not image.is_flim]
