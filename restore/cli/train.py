"""`restore train`."""

from contextlib import closing
from pathlib import Path
from typing import Any

import click

from restore.cli import flags
from restore.cli.deblur import deblur_command
from restore.cli.messages import show
from restore.cli.program import Command
from restore.cli.progress import Progress
from restore.errors import UsageError


@click.command("train", cls=Command, short_help="Fit the learned prior to your own sharp pictures.")
@click.argument("folder", type=flags.PATH, metavar="FOLDER")
@click.option(
    "-o", "--output", required=True, type=flags.PATH, metavar="FILE", help="The .safetensors to write."
)
@click.option(
    "--minutes",
    type=click.FloatRange(0, 10**6, min_open=True),
    default=30.0,
    show_default=True,
    metavar="M",
    help="How long to train.",
)
@click.option(
    "--start",
    metavar="FILE|none",
    help="The weights to go on from; none starts afresh.  [default: the shipped ones, in grey if all the "
    "pictures are grey]",
)
@click.option(
    "--blur",
    metavar="SPEC",
    shell_complete=flags.complete_blur,
    help="Train for this one flat blur, as for `restore deblur`.  [default: a camera's blurs, and other "
    "operators]",
)
@click.option(
    "--size",
    type=click.IntRange(8, 512),
    metavar="FEATURES",
    help="Start afresh with a network of this width. The shipped ones have about 32.",
)
def train_command(folder: str, output: str, quiet: bool, **keywords: Any) -> None:
    """Train the prior on a folder of sharp pictures, for use as `restore deblur --prior FILE`.

    A tenth of them is held out, to tell what the training has gained. If a run is cut short, the same
    command goes on with it.

    \b
    Example:
      restore train sharp/ -o mine.safetensors --minutes 20 --blur gaussian:2
    """
    if Path(output).suffix != ".safetensors":
        raise UsageError(f"the weights go into a .safetensors file, not {output}: name one")
    from restore.training.loop import train

    with closing(Progress(quiet=quiet)) as progress:
        done = train(Path(folder), Path(output), progress=progress, **keywords)
    show(
        f"{folder} -> {output}: {done.steps} steps; on {done.held} held-out picture(s) {done.before:.2f} dB "
        f"before and {done.after:.2f} dB after, a gain of {done.after - done.before:+.2f} dB"
    )


train_command.params += [
    each for each in deblur_command.params if each.name in ("device", "overwrite", "quiet")
]
