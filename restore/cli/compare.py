"""`restore compare`."""

import copy
import json
from contextlib import closing
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from restore.cli import flags
from restore.cli.deblur import deblur_command
from restore.cli.messages import notify, show
from restore.cli.program import Command
from restore.cli.progress import Progress
from restore.comparison.lucy import RichardsonLucy
from restore.comparison.problems.catalogue import IMAGING, PROBLEMS
from restore.errors import UsageError
from restore.solvers.catalogue import METHODS
from restore.solvers.solution import Status

_AS_FOR_DEBLUR: dict[str, dict[str, Any]] = {
    "prior": {"help": "Run each method as `restore deblur` does with this prior.  [default: the fair race]"},
    "preset": {
        "help": "On images, run each method as `restore deblur` does with this preset. On a problem, paper "
        "takes the printed parameters.  [default: the fair race; on a problem, its own parameters]",
        "show_default": False,
    },
    "iterations": {
        "help": "Run this many iterations, in place of the budget or of the stopping rule of "
        "`restore deblur`. A run on a problem may converge sooner."
    },
    "boundary": {
        "help": "What lies past the border.  [default: unknown; periodic with --preset paper]",
        "show_default": False,
    },
    **{name: {} for name in ("weight", "device", "overwrite", "max_megapixels")},
}
"""The options that are borrowed, and what differs about them here."""
_FOR_PICTURES = ("clean", "blur", "noise", "prior", "weight", "boundary", "device", "max_megapixels")


def _complete_methods(_context: click.Context, _parameter: click.Parameter, typed: str) -> list[str]:
    before, comma, last = typed.rpartition(",")
    return [before + comma + name for name in (*METHODS, RichardsonLucy.name) if name.startswith(last)]


@click.command(
    "compare",
    cls=Command,
    short_help="Compare the methods, on images or on a problem.",
)
@click.argument("clean", nargs=-1, type=flags.PATH, metavar="[CLEAN]...")
@click.option("-o", "--output", required=True, type=flags.PATH, metavar="DIR", help="The report's folder.")
@click.option(
    "--blur",
    metavar="SPEC",
    shell_complete=flags.complete_blur,
    help=f"The blur to apply: {flags.BLUR_FORMS}. {flags.BLUR_UNITS} Required with images.",
)
@click.option(
    "--problem",
    metavar="NAME",
    shell_complete=flags.completing((*PROBLEMS, *IMAGING)),
    help=f"Race on this problem in place of images: {', '.join(PROBLEMS)}. Or run a paper's experiment on "
    f"images, yours if you name any: {', '.join(IMAGING)}.",
)
@click.option(
    "--noise",
    type=float,
    metavar="SIGMA",
    help="Add Gaussian noise of this standard deviation. For integers it is a share of the full range, so "
    "0.01 is 1%; for floats it is in the data's units.  [default: 0.01; 0.001 with --preset paper]",
)
@click.option(
    "--seed",
    type=click.IntRange(0, 2**62),
    metavar="N",
    help="The seed of the first image's noise, or of the first draw of a random problem. Each further one "
    "takes the next.  [default: 0]",
)
@click.option("--seeds", type=int, metavar="N", help="Draw a random problem this often.  [default: 5]")
@click.option(
    "--methods",
    metavar="A,B,...",
    shell_complete=_complete_methods,
    help="Names from `restore methods`, FILE.py:CLASS, MODULE:CLASS, or all. On images, richardson-lucy adds "
    "that baseline, which all leaves out.  [default: all; on an example, its paper's]",
)
@click.option(
    "--evaluations",
    type=int,
    metavar="N",
    help="Each method's budget of operator evaluations. On images, only in the fair race.  [default, without "
    "--iterations: 40 on images, 400 on a random problem, none on an example]",
)
@click.option(
    "--target",
    type=float,
    metavar="LEVEL",
    help="Report the cost of reaching this SNR in dB, or on a problem this error.  [default: what three "
    "quarters of the methods reach; on a problem, half]",
)
@click.option(
    "--highlight",
    metavar="A,B,...",
    shell_complete=_complete_methods,
    help="Up to eight methods to draw in colour.  [default: all of up to eight; else your own, the best "
    "three, the papers' best and the middle one]",
)
@click.option(
    "--json",
    "as_json",
    is_flag=True,
    help="Print one JSON object on a line for each row of table.csv, in place of the table.",
)
@click.option("-q", "--quiet", is_flag=True, help="Show no progress and no summary.")
@click.pass_context
def compare_command(context: click.Context, as_json: bool, quiet: bool, **keywords: Any) -> None:
    """Blur clean images, add noise, and restore them with every method; or race the methods on a problem.

    With no --prior or --preset the race is fair: one convex problem, a cold start, equal budgets, and
    parameters tuned with equal effort. Prints a table, and writes it to DIR as CSV and LaTeX, with curves
    and index.html, a page on which to pick methods.

    \b
    Examples:
      restore compare sharp.png --blur motion:15,30 -o report
      restore compare --problem sparse-recovery --methods oaurn1,fista,mine.py:Mine -o report
    """
    from restore.comparison.compare import compare
    from restore.comparison.experiments import run_experiment
    from restore.comparison.output import PAGE
    from restore.comparison.problems.compare import compare_methods
    from restore.comparison.tables import finite

    given = {
        name: value
        for name, value in keywords.items()
        if context.get_parameter_source(name) is not ParameterSource.DEFAULT and value != ()
    }
    if not (is_imaging := given.get("problem") in IMAGING) or "seeds" in given:
        _check_kind(context, {"clean": (), "blur": "", "seeds": 0} if is_imaging else given)
    with closing(Progress(quiet=quiet)) as progress:
        run: Any = run_experiment if is_imaging else compare_methods if "problem" in given else compare
        comparison = run(progress=progress, **given)
    rows = comparison.rows()
    if as_json:
        for row in rows:
            show(json.dumps({key: finite(value) for key, value in row._asdict().items()}, allow_nan=False))
    else:
        for line in str(comparison).splitlines():
            show(line)
    for row in () if "problem" in given and not is_imaging else rows:
        if row.status == Status.DIVERGED:
            notify(f"warning: {row.method} diverged on {row.image}, so it has no final scores there")
        elif row.status == Status.OSCILLATING:
            notify(f"warning: {row.method} on {row.image}: {Status.OSCILLATING.message}")
    if not quiet:
        notify(f"the report is in {given['output']}: open {Path(given['output'], PAGE)}")


def _check_kind(context: click.Context, given: dict[str, Any]) -> None:
    """Refuse what belongs to the other kind of comparison, or is missing from this one."""
    if "problem" in given:
        if stray := next((name for name in _FOR_PICTURES if name in given), None):
            what = "an image" if stray == "clean" else f"--{stray.replace('_', '-')}"
            raise UsageError(f"{what} has no part in a comparison on a --problem: leave one out")
    elif "clean" not in given:
        raise click.UsageError("Missing argument 'CLEAN...': give images, or a --problem.", context)
    elif "blur" not in given:
        raise click.UsageError("Missing option '--blur'.", context)
    elif "seeds" in given:
        raise UsageError("--seeds belongs to a --problem: for other noise on an image, change --seed")


def _borrowed(option: click.Parameter) -> click.Parameter:
    option = copy.copy(option)
    vars(option).update(_AS_FOR_DEBLUR[str(option.name)])
    return option


compare_command.params[-2:-2] = [
    _borrowed(each) for each in deblur_command.params if each.name in _AS_FOR_DEBLUR
]
