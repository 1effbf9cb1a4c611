"""Text from outside, made fit to show."""

import re
from collections import defaultdict
from collections.abc import Iterable


def printable(name: object) -> str:
    """Spell out the line breaks, terminal codes and bytes that are not text, which a file's name may hold."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(name))


def joined_remarks(notes: Iterable[str]) -> str:
    """Each remark of some notes once. Of those that differ only in their numbers, the first two."""
    alike = defaultdict[str, dict[str, None]](dict)
    for remark in filter(None, "; ".join(notes).split("; ")):
        alike[re.sub(r"[\d.]+", "", remark)][remark] = None
    return "; ".join(remark for remarks in alike.values() for remark in list(remarks)[:2])
