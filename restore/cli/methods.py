"""`restore methods`."""

import click

from restore.cli.messages import show
from restore.solvers.catalogue import METHODS


@click.command("methods")
def methods_command() -> None:
    """List the methods that --method accepts."""
    rows = [("NAME", "PAPER", "PROBLEM CLASS", "SUMMARY")]
    rows += [(name, method.paper, method.problem_class, method.summary) for name, method in METHODS.items()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        show("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
