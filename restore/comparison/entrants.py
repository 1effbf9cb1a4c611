"""Who takes part in a comparison, under which label, and whose curves stand out."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from itertools import count
from typing import Any, NamedTuple, Self

from restore.comparison.lucy import RichardsonLucy
from restore.errors import RestoreError, UsageError, unknown_name
from restore.solvers.catalogue import as_method, available_methods, is_built_in, states_name
from restore.solvers.method import Method
from restore.support.text import printable

MOST_FEATURED = 8
"""The most curves in colour: the size of the palette."""
_PODIUM = 3
"""How many of the best methods, and of the user's own, are in colour. Set by hand."""


class Entrant(NamedTuple):
    """What a report says of a method: whose it is, and the parameters that differ from its defaults."""

    is_users: bool = False
    is_baseline: bool = False
    parameters: str = ""

    @classmethod
    def of(cls, method: Method) -> Self:
        values = ((each, getattr(method, each.name)) for each in fields(method))
        changed = (f"{each.name}={_spelt(value)}" for each, value in values if value is not each.default)
        is_users = not (is_built_in(method) or isinstance(method, RichardsonLucy))
        return cls(is_users, method.baseline, printable(", ".join(changed)))


def _spelt(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(getattr(value, "__name__", value))


def line_up(methods: Any, reserved: str | None = None) -> dict[str, Method]:
    """Method objects by label, from names, objects or a mapping. None and "all" stand for every method."""
    if isinstance(methods, Mapping):
        pairs = [(label, _entered(choice)[1]) for label, choice in methods.items()]
    else:
        pairs = [_entered(choice) for choice in _choices("all" if methods is None else methods)]
    if not pairs:
        raise UsageError("there is no method to compare: name some, such as oaurn1,fista")
    return distinct(pairs, reserved)


def _listed(given: Any) -> list[Any]:
    if isinstance(given, str):
        return [name.strip() for name in given.split(",") if name.strip()]
    return list(given) if isinstance(given, Iterable) else [given]


def _choices(methods: Any) -> Iterator[Any]:
    listed = _listed(methods)
    for choice in listed:
        if choice == "all":
            yield from (name for name in available_methods()[0] if name not in listed)
        else:
            yield choice


def _entered(choice: Any) -> tuple[str, Method]:
    choice = RichardsonLucy if choice == RichardsonLucy.name else choice
    method = as_method(choice() if isinstance(choice, type) and issubclass(choice, Method) else choice)
    if isinstance(choice, str) and ":" not in choice:
        return choice, method
    return method.name if states_name(type(method)) else type(method).__name__, method


def distinct(pairs: Iterable[tuple[object, Any]], reserved: str | None = None) -> dict[str, Any]:
    """Number the names that repeat."""
    found: dict[str, Any] = {}
    for name, value in pairs:
        variants = (printable(name) + (f" ({number})" if number > 1 else "") for number in count(1))
        found[next(each for each in variants if each not in found and each != reserved)] = value
    return found


def check_highlight(highlight: Any, labels: Iterable[str]) -> tuple[str, ...]:
    """The labels whose curves the user wants in colour."""
    known, asked = list(labels), [] if highlight is None else list(map(printable, _listed(highlight)))
    for label in asked:
        if label not in known:
            raise unknown_name("method to highlight", label, known)
    if len(set(asked)) > MOST_FEATURED:
        raise UsageError(f"a plot has {MOST_FEATURED} colours: highlight no more methods than that")
    return tuple(dict.fromkeys(asked))


def featured(ranked: Mapping[str, Entrant], highlight: Sequence[str] = ()) -> list[str]:
    """Those asked for, or all of a few methods.

    Of many, they are the user's own, the best three, the best from the five papers, and the middle one.
    """
    labels = list(ranked)
    if highlight or len(labels) <= MOST_FEATURED:
        return [label for label in labels if label in (highlight or labels)]
    users = [label for label in labels if ranked[label].is_users]
    papers = [label for label in labels if not ranked[label].is_users and not ranked[label].is_baseline]
    chosen = {*users[:_PODIUM], *labels[:_PODIUM], *papers[:1], labels[len(labels) // 2]}
    return [label for label in labels if label in chosen]


@contextmanager
def blaming(label: str) -> Iterator[None]:
    """Say in whose run an error arose."""
    try:
        yield
    except RestoreError as error:
        if str(error).startswith(label):
            raise
        raise type(error)(f"{label}: {error}") from error
    except Exception as error:
        cause = " ".join(str(error).split())
        raise RestoreError(f"{label}: its run raised {type(error).__name__}: {cause}") from error
