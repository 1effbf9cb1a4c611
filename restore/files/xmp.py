"""Take out of XMP what announces a file's attachments, which an output does not have."""

import re
from xml.dom import expatbuilder
from xml.dom.minidom import Element
from xml.parsers.expat import ExpatError

VIDEO = "the video of a motion photo"
GAIN_MAP = "the HDR gain map"
DEPTH_MAP = "the depth map"
OTHER_PICTURES = "an attached picture"
EXTENSION = "the extended XMP"
"""This and the names above are what a warning calls each thing that an output leaves out."""

# Matched against a namespace's address, and against a property's name with its prefix.
_ANNOUNCEMENTS = {
    VIDEO: r"MotionPhoto|MicroVideo|OLivePhoto|OpCamera:VideoLength",
    GAIN_MAP: r"ns\.adobe\.com/hdr-gain-map/|ns\.apple\.com/HDRGainMap/|hdrgm:|HDRGainMap:",
    DEPTH_MAP: r"ns\.google\.com/photos/(1\.0/depthmap|dd)/|ns\.xdm\.org/|GDepth:",
    OTHER_PICTURES: r"ns\.google\.com/photos/1\.0/image/|GImage:",
    "the sound": r"ns\.google\.com/photos/1\.0/audio/|GAudio:",
    EXTENSION: r"HasExtendedXMP",
}
_DIRECTORY = r"ns\.google\.com/photos/1\.0/container/|ns\.apple\.com/pixeldatainfo/|Container:Directory"
_ANY = re.compile("|".join([*_ANNOUNCEMENTS.values(), _DIRECTORY]))


def without_attachments(xmp: bytes | None) -> tuple[bytes | None, list[str]]:
    """The block that is left, and a name for each thing that it announced."""
    if not xmp or not _ANY.search(text := xmp.decode(errors="replace")):
        return xmp, []
    try:
        # Cameras do not always declare their prefixes.
        document = expatbuilder.parseString(xmp.rstrip(b"\0"), namespaces=False)
    except ExpatError:
        return None, [*_named(text), "the damaged XMP"]
    assert document.documentElement is not None
    removed = _prune(document.documentElement, {})
    if not removed:
        return xmp, []
    return "".join(node.toxml() for node in document.childNodes).encode(), _named(" ".join(removed))


def remove(element: Element) -> None:
    """Take an element out of its document."""
    assert element.parentNode is not None
    element.parentNode.removeChild(element)


def _named(text: str) -> list[str]:
    return [what for what, sign in _ANNOUNCEMENTS.items() if re.search(sign, text)]


def _prune(element: Element, outer: dict[str, str]) -> list[str]:
    """Remove the announcements below `element`, and return their namespaces and names."""
    attributes = dict(element.attributes.items())
    declared = {key[6:]: value for key, value in attributes.items() if key.startswith("xmlns:")}
    spaces, removed = outer | declared, []

    def spelt(name: str) -> str:
        return f"{spaces.get(name.removeprefix('xmlns:').partition(':')[0], '')} {name}"

    for key, value in attributes.items():
        if _ANY.search(spelt(key)):
            element.removeAttribute(key)
            # A declaration announces nothing, and neither does MotionPhoto="0".
            removed.append("" if key.startswith("xmlns:") or value == "0" else spelt(key))
    for child in [node for node in element.childNodes if isinstance(node, Element)]:
        own = child.getAttribute(f"xmlns:{child.tagName.partition(':')[0]}")
        if _ANY.search(name := f"{own} {spelt(child.tagName)}"):
            remove(child)
            removed.append(name)
        else:
            removed += _prune(child, spaces)
    return removed
