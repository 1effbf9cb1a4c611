"""Turn whatever ends a command into one line and an exit status."""

import atexit
import copy
import gc
import io
import os
import sys
import warnings
from typing import Any, NoReturn

import click

from restore.cli.messages import notify
from restore.errors import RestoreError, UsageError

FAILURE = 1
"""The exit status when an input failed."""
WRONG_USAGE = 2
"""The exit status for wrong usage, as in click."""
INTERRUPTED = 130
"""The exit status after Ctrl-C: the shell's 128 plus SIGINT."""


class Command(click.Command):
    """A command that refuses two values for one flag, where click would let the last win."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        counting = copy.copy(self)
        counting.params = [copy.copy(each) for each in self.params]
        options = [each for each in counting.params if isinstance(each, click.Option) and not each.is_flag]
        for option in options:
            option.multiple = True
        given = counting.make_parser(ctx).parse_args(list(args))[0]
        for option in () if ctx.resilient_parsing else options:
            if len(values := list(dict.fromkeys(given.get(str(option.name)) or ()))) > 1:
                raise click.UsageError(
                    f"{option.opts[-1]} is given twice, as {values[0]!r} and {values[1]!r}: keep one.", ctx
                )
        return super().parse_args(ctx, args)


class Program(click.Group):
    """A group of commands that shows no traceback, unless RESTORE_DEBUG is set."""

    def main(self, *args: Any, **kwargs: Any) -> NoReturn:  # type: ignore[override]
        debug = bool(os.environ.get("RESTORE_DEBUG"))
        kwargs["standalone_mode"] = False
        # Python's last collections would spend half a second on torch's modules.
        atexit.register(gc.freeze)
        for stream in (sys.stdout, sys.stderr):
            # Redirected output on Windows has a code page, which lacks most letters.
            if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
                stream.reconfigure(errors="backslashreplace")
        status: int | None
        try:
            with warnings.catch_warnings(action=None if debug else "ignore"):
                status = super().main(*args, **kwargs)
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
            status = WRONG_USAGE
        except click.UsageError as error:
            command = error.ctx.command_path if error.ctx else self.name
            notify(f"error: {error.format_message()} See `{command} --help`.")
            status = WRONG_USAGE
        except click.Abort:
            notify("interrupted: finished files are kept, and the same command does the rest")
            status = INTERRUPTED
        except Exception as error:
            if debug:
                raise
            unforeseen = f"{type(error).__name__}: {error} (set RESTORE_DEBUG=1 to see where)"
            notify(f"error: {error if isinstance(error, RestoreError) else unforeseen}")
            status = WRONG_USAGE if isinstance(error, UsageError) else FAILURE
        sys.exit(status or 0)
