"""Every method by name. Importing this does not import torch."""

from __future__ import annotations

import importlib
import pkgutil
from dataclasses import fields, replace
from typing import Any

from restore.errors import UsageError, unknown_name
from restore.solvers import methods, plugins
from restore.solvers.method import METHODS, Method

PRESETS = ("tuned", "paper")


def states_name(method: type[Method]) -> bool:
    """Whether the class gives itself a name, and does not only inherit one."""
    return isinstance(vars(method).get("name"), str)


def _discover() -> dict[str, type[Method]]:
    """The named methods that the modules of `restore.solvers.methods` define, baselines last."""
    found = {
        value
        for module in pkgutil.iter_modules(methods.__path__, f"{methods.__name__}.")
        for value in vars(importlib.import_module(module.name)).values()
        if isinstance(value, type) and issubclass(value, Method) and states_name(value)
    }
    return {method.name: method for method in sorted(found, key=lambda each: (each.baseline, each.name))}


METHODS.update(_discover())


def as_method(choice: str | Method) -> Method:
    """A method object as it is, or the one of that name."""
    return choice if isinstance(choice, Method) else get_method(choice)


def is_built_in(method: Method) -> bool:
    """Whether it is in the catalogue, as opposed to a user's, even one that borrows a name from there."""
    return type(method) is METHODS.get(method.name)


def find_method(name: str) -> type[Method]:
    """The class of a built-in method, of an installed package's, or at `file.py:Class` or `module:Class`.

    >>> find_method("restore.solvers.methods.tseng:Tseng") is find_method("tseng")
    True
    """
    if not isinstance(name, str):
        raise UsageError(f"the method is {name!r}; pass a name or an object such as get_method('oaurn1')")
    if name in METHODS:
        return METHODS[name]
    if ":" in name or name.endswith(".py"):
        return plugins.load_class(name)
    installed = plugins.entry_points()
    if name not in installed:
        raise unknown_name("method", name, [*METHODS, *installed])
    return installed[name]()


def available_methods() -> tuple[dict[str, type[Method]], list[UsageError]]:
    """The built-in methods and those of installed packages, and the error of each that cannot be used."""
    found, errors = dict(METHODS), []
    for name, load in plugins.entry_points().items():
        try:
            if name in METHODS:
                raise UsageError(f"an installed package offers a method named {name}, as a built-in one is")
            found[name] = load()
        except UsageError as error:
            errors.append(error)
    return found, errors


def get_method(name: str, preset: str = "tuned", **parameters: Any) -> Method:
    """The method of that name with a preset's parameters, and any of them overridden.

    "tuned" are the defaults. "paper" are those printed for the paper's imaging experiment, or for its
    worked example if it has none; a method without printed parameters keeps its defaults. The name is
    anything that `find_method` takes.

    >>> get_method("oaurn1", preset="paper", inertia=0.5).step
    3.5
    """
    method = find_method(name)
    if preset not in PRESETS:
        raise unknown_name("preset", preset, list(PRESETS))
    known = [parameter.name for parameter in fields(method)]
    for parameter in parameters:
        if parameter not in known:
            raise unknown_name(f"{name} parameter", parameter, known)
    if preset != "paper":
        return method(**parameters)
    # `replace` names every parameter, so no other preset will fill in those that the paper leaves out.
    return replace(method(**{**method.printed, **parameters}))
