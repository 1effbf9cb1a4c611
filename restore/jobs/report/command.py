"""The command that a report suggests for restoring a file again."""

import os
import shlex
from dataclasses import fields
from numbers import Real
from os import PathLike

from restore.files.limits import MAX_MEGAPIXELS
from restore.jobs.records import Record
from restore.options import Options

Flags = dict[str, str]
"""Each flag with its value, which is empty for a switch."""


def _as_text(value: object) -> str | None:
    if isinstance(value, str | PathLike):
        return os.fsdecode(value)
    numbers = value if isinstance(value, tuple | list) else [value]
    return ",".join(map(str, numbers)) if all(isinstance(each, Real) for each in numbers) else None


def command_flags(options: Options, max_megapixels: float) -> Flags | None:
    """Those that give these options, or None if one is an array or an object, which no flag can name."""
    flags, usual = dict[str, str](), Options(preset=options.preset)
    chosen = {each.name: each.default for each in fields(options) if each.repr} | {"prior": usual.prior}
    for name, default in chosen.items():
        value = getattr(options, name)
        if value is None:
            continue
        if name == "fill":
            flags |= {"--fill": ""} if value else {}
        elif (text := str(value) if name == "device" else _as_text(value)) is None:
            return None
        elif value != default or (name == "prior" and options.has_chosen_prior):
            flags[f"--{name.replace('_', '-')}"] = text
    return flags | ({"--max-megapixels": f"{max_megapixels}"} if max_megapixels != MAX_MEGAPIXELS else {})


def quoted(word: str) -> str:
    """For a shell. Letters that would not survive being copied from a page are given as their bytes."""
    if word.isprintable():
        return shlex.quote(word)
    return (
        "$'"
        + "".join(chr(each) if bytes([each]).isalnum() else f"\\x{each:02x}" for each in os.fsencode(word))
        + "'"
    )


def spelt(flags: Flags) -> Flags:
    """Each flag as it stands in a command."""
    return {
        flag: f" {flag} {quoted(value)}" if value else f" {flag}" for flag, value in sorted(flags.items())
    }


def command(record: Record, flags: Flags | None) -> str:
    """To be run from where the job was started. With no `flags` known, there is none."""
    if flags is None:
        return ""
    source, output = (
        f"./{path}" if str(path).startswith("-") else str(path) for path in (record.input, record.output)
    )
    return " ".join(map(quoted, ["restore", "deblur", source, "-o", output, "--overwrite"])) + "".join(
        spelt(flags).values()
    )
