"""`restore blur`."""

from pathlib import Path
from typing import Any

import click

from restore.cli import flags
from restore.cli.messages import notify, show
from restore.cli.program import Command


@click.command("blur", cls=Command, short_help="Blur an image on purpose, to make a test case.")
@click.argument("source", type=flags.PATH, metavar="INPUT")
@click.option("-o", "--output", required=True, type=flags.PATH, metavar="OUT", help="The file to write.")
@click.option(
    "--blur",
    required=True,
    metavar="SPEC",
    shell_complete=flags.complete_blur,
    help=f"The blur to apply: {flags.BLUR_FORMS}. {flags.BLUR_UNITS}",
)
@click.option(
    "--noise",
    type=float,
    default=0.0,
    metavar="SIGMA",
    help="Add Gaussian noise of this standard deviation. For integers it is a share of the full range, so "
    "0.01 is 1%; for floats it is in the data's units.  [default: none]",
)
@click.option(
    "--seed",
    type=click.IntRange(0, 2**62),
    metavar="N",
    help="The noise's seed, which makes it repeatable.  [default: other noise each time]",
)
@flags.axes
@flags.spacing
@flags.boundary
@flags.overwrite
@flags.max_megapixels
def blur_command(source: str, output: str, blur: str, noise: float, **keywords: Any) -> None:
    """Blur an image and add noise. The output has the input's size.

    \b
    Example:
      restore blur sharp.png -o soft.png --blur disk:4 --noise 0.01 --seed 0
    """
    from restore.jobs.degrade import blur_file

    losses = blur_file(Path(source), Path(output), blur, noise=noise, **keywords)
    show(f"{source} -> {output}: blur {blur}, noise {noise:g}")
    for loss in losses:
        notify(f"warning: {output}: {loss}")
