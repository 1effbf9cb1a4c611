"""What a napari layer says of its axes, its spacing and its optics."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from restore.errors import RestoreError
from restore.files.images import read_pages
from restore.files.picture import Stack
from restore.files.stacks import find_stacks
from restore.jobs.optics import with_optics
from restore.options import Options

_USUAL_AXES = "", "X", "YX", "ZYX", "TZYX", "TCZYX"
"""For each count of them, as napari's own samples and most readers lay them out."""


@dataclass(frozen=True)
class Guess:
    """The panel's fields as text, which may be empty. Semicolons part the channels' blurs."""

    blur: str
    axes: str
    spacing: str


def _stack_of(layer: Any) -> Stack | None:
    """The first in the file that the layer was read from."""
    with suppress(RestoreError, OSError):
        return find_stacks(read_pages(Path(layer.source.path)))[0] if layer.source.path else None
    return None


def _axes(layer: Any, stack: Stack | None) -> str:
    labels = "".join(str(each)[:1].upper() for each in layer.axis_labels)
    if len(set(labels)) == layer.ndim and {"Y", "X"} <= set(labels) <= set("TCZYX"):
        return labels
    if stack is not None:
        # A reader may have made a layer of each channel.
        for left_out in "", "C":
            kept = [pair for pair in zip(stack.axes, stack.pages.shape, strict=True) if pair[0] != left_out]
            if [length for _, length in kept] == list(layer.level_shapes[0][: layer.ndim - 2]):
                return "".join(letter for letter, _ in kept).replace("Q", "Z") + "YX"
    return _USUAL_AXES[min(layer.ndim, 5)]


def _spacing(layer: Any, axes: str, stack: Stack | None) -> tuple[float, ...]:
    """In nanometres. A scale with no unit is in micrometres, as readers give it, unless it is all ones."""
    places, sizes = [axes.index(letter) for letter in "ZYX" if letter in axes], []
    for at in places:
        unit, scale = layer.units[at], abs(float(layer.scale[at]))
        sizes.append((scale * unit).m_as("nm") if unit.is_compatible_with("nm") else 1e3 * scale)
    is_stated = any(layer.scale[at] != 1 or layer.units[at].is_compatible_with("nm") for at in places)
    return tuple(sizes) if is_stated else (stack and stack.spacing) or ()


def guess(layer: Any) -> Guess:
    """From the layer itself, or else from its file."""
    axes, blurs = _axes(layer, stack := _stack_of(layer)), list[str]()
    if stack is not None and stack.optics:
        blur, _ = with_optics(Options(is_blur_open=True), stack)
        blurs = blur if isinstance(blur, list) else [str(blur)] * (blur != "auto")
        if len(blurs) > 1 and "C" not in axes:
            pairs = zip(blurs, stack.optics.channels, strict=True)
            blurs = [each for each, own in pairs if own.name and own.name in layer.name][:1]
    spacing = ",".join(f"{size:.6g}" for size in _spacing(layer, axes, stack))
    return Guess("; ".join(blurs), axes + "S" * layer.rgb, spacing)
