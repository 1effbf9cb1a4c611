"""`restore methods`."""

import textwrap

import click

from restore.cli.messages import notify, show
from restore.cli.program import FAILURE
from restore.solvers.catalogue import available_methods, get_method

WHERE_METHODS_DIFFER = (
    "Under the default prior the methods end within about 0.1 dB of each other, so the choice hardly "
    "shows in a picture. They differ in speed, from the cold start of `restore compare`, and on the "
    "papers' problems (--preset paper, `restore compare --problem`)."
)


@click.command("methods", epilog=WHERE_METHODS_DIFFER, short_help="List the methods that --method accepts.")
@click.option(
    "--check",
    metavar="METHOD",
    help="In place of the list, test this method on small problems with known solutions: a name, "
    "FILE.py:CLASS or MODULE:CLASS. The exit status is 1 if it fails.",
)
def methods_command(check: str | None) -> int:
    """List the methods that --method accepts, with those of installed packages."""
    if check is not None:
        method = get_method(check)
        from restore.solvers.checks import check_method  # This loads torch.

        outcome = check_method(method)
        for line in str(outcome).splitlines():
            show(line)
        return 0 if outcome else FAILURE
    methods, errors = available_methods()
    rows = [("NAME", "PAPER", "PROBLEM CLASS", "SUMMARY")]
    rows += [(name, method.paper, method.problem_class, method.summary) for name, method in methods.items()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        show("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
    for line in textwrap.wrap(WHERE_METHODS_DIFFER, 110):
        notify(line)
    for error in errors:
        notify(f"warning: {error}")
    return 0
