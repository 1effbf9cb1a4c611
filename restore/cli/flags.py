"""The flags that several commands share, and their shell completion."""

from collections.abc import Callable, Iterable
from typing import Any

import click
from click.shell_completion import CompletionItem

from restore.files.limits import MAX_MEGAPIXELS
from restore.options import BOUNDARIES
from restore.psf.specification import ESTIMATORS

# A path that completes as one. Whether it can be read is the job's to report, with status 1.
PATH = click.Path(readable=False)
BLUR_FORMS = (
    "motion:LENGTH,ANGLE, gaussian:SIGMA[,SIZE], disk:RADIUS, moffat:FWHM[,BETA], "
    "widefield:NA,WAVELENGTH[,INDEX[,SPECIMEN_INDEX,DEPTH]], "
    "confocal:NA,EXCITATION,EMISSION[,PINHOLE,INDEX], or a kernel file"
)
BLUR_UNITS = (
    "Sizes are in pixels, ANGLE in degrees anticlockwise from the horizontal, wavelengths and DEPTH in "
    "nanometres, and PINHOLE in Airy units."
)


def completing(names: Iterable[str]) -> Callable[[click.Context, click.Parameter, str], list[str]]:
    """A completion that offers `names`."""
    return lambda _context, _parameter, typed: [name for name in names if name.startswith(typed)]


def one_of(names: tuple[str, ...]) -> dict[str, Any]:
    """Show and complete `names`. `Options` checks the value, and suggests the nearest."""
    return {"metavar": "|".join(names), "shell_complete": completing(names)}


def complete_blur(_context: click.Context, _parameter: click.Parameter, typed: str) -> list[CompletionItem]:
    """Offer the kinds of blur, or files once the text fits none."""
    shapes = ("motion", "gaussian", "disk", "moffat", "widefield", "confocal", "beads")
    names = (*ESTIMATORS, "none", "bicubic", *(f"{shape}:" for shape in shapes))
    kinds = [kind for kind in names if kind.startswith(typed)]
    return [CompletionItem(kind) for kind in kinds] or [CompletionItem(typed, type="file")]


boundary = click.option(
    "--boundary",
    default="unknown",
    show_default=True,
    help="What lies past the border: an unknown scene, or the opposite side if the blur wraps around.",
    **one_of(BOUNDARIES),
)
axes = click.option(
    "--axes",
    metavar="LETTERS",
    help="A letter for each axis of a stack, such as ZYX or TZCYX; S stands for a colour page's samples.  "
    "[default: from the file]",
)
spacing = click.option(
    "--spacing",
    metavar="Z,Y,X",
    help="The size of a pixel in nanometres, as Z,Y,X or Y,X.  [default: from the file]",
)
overwrite = click.option("--overwrite", is_flag=True, help="Replace files that exist.")
max_megapixels = click.option(
    "--max-megapixels",
    type=click.FloatRange(min=0, min_open=True),
    default=MAX_MEGAPIXELS,
    show_default=True,
    metavar="N",
    help="Refuse a file of more megapixels than this.",
)
