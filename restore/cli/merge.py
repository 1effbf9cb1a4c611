"""`restore merge`."""

import json
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from restore.cli import flags
from restore.cli.deblur import deblur_command
from restore.cli.messages import describe, notify, show
from restore.cli.program import Command
from restore.cli.progress import Progress

_NOT_FOR_BURSTS = (
    "inputs",
    "output",
    "reference",
    "save_kernel",
    "report",
    "cluster",
    "axes",
    "variance",
    "draws",
    "errors",
)


@click.command("merge", cls=Command, short_help="Make one sharp picture of a burst.")
@click.argument("inputs", nargs=-1, required=True, type=flags.PATH, metavar="FRAME...")
@click.option("-o", "--output", required=True, type=flags.PATH, metavar="OUT", help="The file to write.")
def merge_command(
    inputs: tuple[str, ...], output: str, as_json: bool, quiet: bool, verbose: bool, **keywords: Any
) -> int:
    """Make one sharp picture of several frames of a scene, or of a folder of them.

    A --blur that is given is the first frame's. The other frames' are found with its help.

    \b
    Example:
      restore merge a.jpg b.jpg c.jpg -o sharp.jpg
    """
    from restore.jobs.merge import merge_files

    keywords["blur"] = keywords["blur"] or "auto"
    start = time.perf_counter()
    with closing(Progress(quiet=quiet)) as progress:
        record = merge_files([Path(each) for each in inputs], Path(output), progress=progress, **keywords)
    record = replace(record, seconds=time.perf_counter() - start)
    show(json.dumps(record.as_dict(), allow_nan=False) if as_json else describe(record, verbose))
    for warning in record.warnings:
        notify(f"warning: {output}: {warning}")
    return 0


merge_command.params += [each for each in deblur_command.params if each.name not in _NOT_FOR_BURSTS]
