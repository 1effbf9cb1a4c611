"""Each method's parameters for the problems of `formulation`, chosen on validation photographs.

After the change of variables the operator's Lipschitz constant is near 1 whatever the picture, so one set of
steps serves them all. A method that is not listed here runs with its own defaults.
"""

from typing import Any

from restore.solvers import Decay, Method, get_method

_CONTRACTION = {
    "step": 1.0,
    "safety": 0.7,
    "step_growth": Decay(0.3, shift=0, power=1.1),
    "inertia": 0.6,
    "relaxation": 1.5,
}
WHITENED: dict[str, dict[str, Any]] = {"oaurn1": _CONTRACTION, "oaurn3": _CONTRACTION}


def tuned(method: str | Method, preset: str, prior: object) -> Method:
    """The method object for a name, or the user's own as it is."""
    if not isinstance(method, str):
        return method
    if preset == "paper" or prior == "l1":
        return get_method(method, preset)
    return get_method(method, **WHITENED.get(method, {}))
