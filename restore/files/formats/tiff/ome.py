"""OME-XML, which says where each plane of an image lies: in this file, or in another of a set."""

import math
import re
import uuid
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import product
from xml.dom import minidom
from xml.dom.minidom import Element
from xml.parsers.expat import ExpatError

import numpy as np

from restore.files.picture import Channel, Optics
from restore.files.xmp import remove
from restore.support.text import printable

_AXES = "ZCT"
_IMMERSIONS = {"Air": 1.0, "Water": 1.333, "WaterDipping": 1.333, "Glycerol": 1.47, "Oil": 1.515}
_WAVELENGTH_UNITS = {"µm": 1e3, "Å": 0.1, "m": 1e9}
SECONDS = {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "min": 60.0, "h": 3600.0}
_BEFORE_DESCRIPTION = "AcquisitionDate", "AcquiredDate", "ExperimenterRef"
Place = tuple[int, ...]
"""A plane's index along each of `_AXES`."""


def is_ome(description: str) -> bool:
    return description.rstrip().endswith("OME>")


def declared_planes(description: str, name: str) -> int:
    """How many planes the file called `name` must hold."""
    if (root := _parse(description)) is None:
        return 0
    needed = [0]
    for pixels in _all(root, "Pixels"):
        blocks = _all(pixels, "TiffData")
        own = [block for block in blocks if _is_own(block, root, name)]
        needed += [_number(block, "IFD") + (_count(block) or 1) for block in own]
        if own and len(own) == len(blocks):
            needed.append(math.prod(_sizes(pixels)))
    return max(needed)


def references(description: str, name: str) -> tuple[str, ...]:
    """The names of the files that the metadata points at. The file itself is called `name` in any case."""
    if (root := _parse(description)) is None:
        return ()
    return tuple(dict.fromkeys(target for _, _, target in _links(root, name)))


def images(
    description: str, name: str, count: int
) -> Iterator[tuple[np.ndarray, str, list[tuple[str, str]], Optics, float | None]]:
    """Of each image that this file holds whole planes of: pages, axes, pixel sizes, optics and time step."""
    for pixels in [] if (root := _parse(description)) is None else _all(root, "Pixels"):
        assert root is not None
        own = _own_planes(pixels, root, name, count)
        kept = [sorted(set(along)) for along in zip(*own, strict=True)]
        if own and len(own) == math.prod(map(len, kept)):
            pages = np.array([own[place] for place in product(*kept)]).reshape([len(each) for each in kept])
            axes = (pixels.getAttribute("DimensionOrder")[2:] or _AXES)[::-1]
            keys = [f"PhysicalSize{axis}" for axis in "ZYX"]
            sizes = [(pixels.getAttribute(key), pixels.getAttribute(f"{key}Unit") or "µm") for key in keys]
            yield (
                pages.transpose([_AXES.index(axis) for axis in axes]),
                axes,
                sizes,
                _optics(pixels, root, kept[1]),
                _measure([pixels], "TimeIncrement", SECONDS),
            )


def _measure(
    elements: list[Element], key: str, units: Mapping[str, float] = _WAVELENGTH_UNITS
) -> float | None:
    for element in elements:
        with suppress(ValueError):
            if 0 < (value := float(element.getAttribute(key))) < math.inf:
                return value * units.get(element.getAttribute(f"{key}Unit"), 1)
    return None


def _channel(element: Element) -> Channel:
    """A pinhole's size in micrometres does not tell that in Airy units, which is usually 1."""
    wavelengths = (_measure([element], f"{kind}Wavelength") for kind in ("Emission", "Excitation"))
    pinhole = 1.0 if "Confocal" in element.getAttribute("AcquisitionMode") else None
    return Channel(element.getAttribute("Name"), next(wavelengths), next(wavelengths), pinhole)


def _optics(pixels: Element, root: Element, own_channels: list[int]) -> Optics:
    image = pixels.parentNode
    settings = _all(image, "ObjectiveSettings") if isinstance(image, Element) else []
    named = {each.getAttribute("ID") for each in settings}
    objectives = _all(root, "Objective")
    objectives = [each for each in objectives if len(objectives) == 1 or each.getAttribute("ID") in named]
    medium = next((_IMMERSIONS.get(each.getAttribute("Immersion")) for each in objectives), None)
    stated = dict(enumerate(map(_channel, _all(pixels, "Channel"))))
    channels = tuple(stated.get(at, Channel()) for at in own_channels)
    return Optics(_measure(objectives, "LensNA"), _measure(settings, "RefractiveIndex") or medium, channels)


def _text(root: Element) -> str:
    return (
        '<?xml version="1.0" encoding="UTF-8"?>' + root.toxml().encode("ascii", "xmlcharrefreplace").decode()
    )


def _describe(element: Element, channel: Channel) -> None:
    facts = {"EmissionWavelength": channel.emission, "ExcitationWavelength": channel.excitation}
    mode = "LaserScanningConfocalMicroscopy" if channel.pinhole else ""
    for key, value in (facts | {"Name": printable(channel.name), "AcquisitionMode": mode}).items():
        if value:
            element.setAttribute(key, str(value))


def with_optics(description: str, optics: list[Optics]) -> str:
    """New metadata, with the objective and the channels of each image."""
    root = _parse(description)
    assert root is not None and root.ownerDocument is not None
    root.removeAttribute("UUID")  # It is random, and the same input is to give the same output.
    element, images = root.ownerDocument.createElement, _all(root, "Image")
    (instrument := element("Instrument")).setAttribute("ID", "Instrument:0")
    for at, (image, own) in enumerate(zip(images, optics, strict=True)):
        for pair in zip(_all(image, "Channel"), own.channels, strict=False):
            _describe(*pair)
        if own.aperture:
            parts = {
                instrument: ("Objective", "LensNA", own.aperture),
                image: ("ObjectiveSettings", "RefractiveIndex", own.index),
            }
            for parent, (tag, key, value) in parts.items():
                (child := element(tag)).setAttribute("ID", f"Objective:{at}")
                if value:
                    child.setAttribute(key, repr(value))
                parent.insertBefore(child, next(iter(_all(parent, "Pixels")), None))
    if instrument.hasChildNodes():
        root.insertBefore(instrument, images[0])
    return _text(root)


def with_history(description: str, history: str) -> str:
    """With a line more in the description of each image, which viewers show."""
    if (root := _parse(description)) is None or (document := root.ownerDocument) is None:
        return description
    for image in _all(root, "Image"):
        children = [each for each in image.childNodes if isinstance(each, Element)]
        own = next((each for each in children if each.localName == "Description"), None)
        if own is None:
            own = document.createElement(image.tagName.removesuffix("Image") + "Description")
            later = (each for each in children if each.localName not in _BEFORE_DESCRIPTION)
            image.insertBefore(own, next(later, None))
        own.appendChild(document.createTextNode("\n" * own.hasChildNodes() + printable(history)))
    return _text(root)


def retyped(description: str, dtype: np.dtype) -> str:
    """The metadata for pixels of this type."""
    kind = {"float32": "float", "float64": "double", "bool": "bit"}.get(dtype.name, dtype.name)

    def retype(tag: re.Match[str]) -> str:
        text = re.sub(r"""(\s(?:Pixel)?Type=["'])\w+""", rf"\g<1>{kind}", tag[0])
        return (
            text if text.lower() == tag[0].lower() else re.sub(r"""\sSignificantBits=["']\d+["']""", "", text)
        )

    return re.sub(r"<(\w+:)?Pixels\s[^>]*>", retype, description)


def in_colour(description: str) -> str:
    """The metadata for pages of one sample a pixel that have got three."""
    root = _parse(description)
    for pixels in [] if root is None else _all(root, "Pixels"):
        pixels.setAttribute("SizeC", str(3 * _number(pixels, "SizeC", 1)))
        pixels.setAttribute("Interleaved", "true")
        for channel in _all(pixels, "Channel"):
            channel.setAttribute("SamplesPerPixel", "3")
    return "" if root is None else '<?xml version="1.0" encoding="UTF-8"?>' + root.toxml()


def relinked(
    description: str, name: str, renamed: Mapping[str, str], count: int
) -> tuple[str, tuple[str, ...]]:
    """The metadata for a copy of the file `name` and its `count` planes, and what that loses.

    `renamed` gives the copy's name for each file that has one. Unless the whole set has, the copy describes
    its own planes alone, so that no reader mixes it with the originals.
    """
    root = _parse(description)
    links = [] if root is None else list(_links(root, name))
    if root is None or all(renamed.get(target) == link.getAttribute(key) for link, key, target in links):
        return description, ()
    losses: tuple[str, ...] = ()
    if any(target not in renamed for _, _, target in links if target != name):
        if not _keep_own_planes(root, name, count):
            return "", ("the OME metadata needs other files of its set, so it was left out",)
        losses = ("not all files of its OME set were given, so it describes its own planes alone",)
    else:
        for link, key, target in links:
            link.setAttribute(key, renamed.get(target, ""))
            if link.hasAttribute("UUID"):
                link.setAttribute("UUID", _successor(link.getAttribute("UUID")))
            elif isinstance(text := link.firstChild, minidom.Text):
                text.data = _successor(text.data)
    if root.hasAttribute("UUID"):
        root.setAttribute("UUID", _successor(root.getAttribute("UUID")))
    return '<?xml version="1.0" encoding="UTF-8"?>' + root.toxml(), losses


def _keep_own_planes(root: Element, name: str, count: int) -> bool:
    """Cut each image down to this file's planes. False if they do not make whole images."""
    for image in _all(root, "Image"):
        for pixels in _all(image, "Pixels"):
            if not (own := _own_planes(pixels, root, name, count)):
                for link in _all(root, "ImageRef"):
                    if link.getAttribute("ID") == image.getAttribute("ID"):
                        remove(link)
                remove(image)
            elif not _shrink(pixels, own, root):
                return False
    return bool(_all(root, "TiffData"))


def _own_planes(pixels: Element, root: Element, name: str, count: int) -> dict[Place, int]:
    """The page of each plane that lies in this file."""
    sizes, planes = _sizes(pixels), {}
    order = [_AXES.index(axis) for axis in pixels.getAttribute("DimensionOrder")[2:] or _AXES]
    for block in _all(pixels, "TiffData"):
        if not _is_own(block, root, name):
            continue
        place, first = [_number(block, f"First{axis}") for axis in _AXES], _number(block, "IFD")
        for page in range(first, first + (_count(block) or count)):
            planes[tuple(place)] = page
            for axis in order:
                place[axis] = (place[axis] + 1) % sizes[axis]
                if place[axis]:
                    break
    return planes


def _shrink(pixels: Element, own: dict[Place, int], root: Element) -> bool:
    kept, sizes = [sorted(set(along)) for along in zip(*own, strict=True)], _sizes(pixels)
    cut = [axis for axis, left, size in zip(_AXES, kept, sizes, strict=True) if len(left) < size]
    if len(own) < math.prod(map(len, kept)) or any(_all(root, f"ModuloAlong{axis}") for axis in cut):
        return False

    def renumber(element: Element, prefix: str, place: Place) -> None:
        for axis, left, index in zip(_AXES, kept, place, strict=True):
            element.setAttribute(prefix + axis, str(left.index(index)))

    for axis, left, size in zip(_AXES, kept, sizes, strict=True):
        pixels.setAttribute(f"Size{axis}", str(_number(pixels, f"Size{axis}", 1) // size * len(left)))
    for index, channel in enumerate(_all(pixels, "Channel")):
        if index not in kept[_AXES.index("C")]:
            remove(channel)
    for plane in _all(pixels, "Plane"):
        if (place := tuple(_number(plane, f"The{axis}") for axis in _AXES)) in own:
            renumber(plane, "The", place)
        else:
            remove(plane)
    blocks = _all(pixels, "TiffData")
    for place in product(*kept):
        block = blocks[0].cloneNode(False)
        assert block is not None
        renumber(block, "First", place)
        block.setAttribute("IFD", str(own[place]))
        block.setAttribute("NumPlanes" if block.hasAttribute("NumPlanes") else "PlaneCount", "1")
        pixels.insertBefore(block, blocks[0])
    for block in blocks:
        remove(block)
    return True


def _links(root: Element, name: str) -> Iterator[tuple[Element, str, str]]:
    """Each element that names a file, the attribute that does, and the file."""
    for block in _all(root, "TiffData"):
        for link in _all(block, "UUID"):
            yield link, "FileName", name if _is_own(block, root, name) else link.getAttribute("FileName")
    for link in _all(root, "BinaryOnly"):
        yield link, "MetadataFile", link.getAttribute("MetadataFile")


def _is_own(block: Element, root: Element, name: str) -> bool:
    for link in _all(block, "UUID"):
        if root.hasAttribute("UUID") and isinstance(link.firstChild, minidom.Text):
            return link.firstChild.data.strip() == root.getAttribute("UUID")
        return link.getAttribute("FileName").lower() == name.lower()
    return True


def _sizes(pixels: Element) -> list[int]:
    """In planes: the samples of a colour page count as channels in the metadata."""
    samples = next((_number(channel, "SamplesPerPixel", 1) for channel in _all(pixels, "Channel")), 1)
    return [max(_number(pixels, f"Size{axis}", 1) // (samples if axis == "C" else 1), 1) for axis in _AXES]


def _count(block: Element) -> int:
    """The number of planes, where 0 stands for all the file's."""
    return _number(block, "PlaneCount", _number(block, "NumPlanes", int(block.hasAttribute("IFD"))))


def _successor(identity: str) -> str:
    """A copy's UUID, on which the files of a set agree without meeting."""
    return uuid.uuid5(uuid.NAMESPACE_URL, identity.strip()).urn


def _number(element: Element, key: str, default: int = 0) -> int:
    return int(text) if re.fullmatch(r"\d+", text := element.getAttribute(key).strip()) else default


def _all(element: Element, name: str) -> list[Element]:
    return list(element.getElementsByTagNameNS("*", name))


def _parse(description: str) -> Element | None:
    try:
        return minidom.parseString(description).documentElement if is_ome(description) else None
    except ExpatError:  # No reader can follow it either.
        return None
