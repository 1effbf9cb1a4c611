"""Each method's parameters for the priors' problems, chosen on validation photographs.

Those problems are scaled so that the operator's Lipschitz constant is near 1 whatever the picture, so one set
of steps serves them all. A method that is not listed here runs with its own defaults,
as every method does with `l1`, which has no such scaling.
"""

from dataclasses import dataclass
from typing import Any

from restore.solvers import Decay, Method
from restore.solvers.catalogue import as_method, is_built_in

Settings = dict[str, Any]

# The cap and the pull, 0.001/(k + 1) toward the start, meet the theorems' conditions and barely act.
_ANCHORED: Settings = {"inertia_cap": Decay(1e6, power=2), "pull": Decay(1e-3)}
_GROWING: Settings = {"step_growth": Decay(0.3, power=1.1, shift=0)}
_TWO_SIDES = ("step", "safety", "relaxation")
_SHARES = {
    "forward-reflected": 0.45,
    "popov": 0.45,
    "anchored-extragradient": 0.55,
    "tseng-search": 0.68,
    "anderson": 0.7,
    "golden-ratio": 0.75,
    "fista-restart": 1.0,
    "douglas-rachford": 1.0,
    "chambolle-pock": 1.0,
}
"""These are not tuned. They take their default share of 1/L, for which FISTA's step stands.

Left to estimate L, they would take the jump from one stage to the next for a steep slope.
"""


@dataclass(frozen=True)
class Parameters:
    """The methods' settings for one kind of problem.

    The long steps of `oaurn1` may leave ripples that swell its residual but hardly show in the picture.
    Other methods have come as far only at `others_tolerance` times its tolerance.
    """

    table: dict[str, Settings]
    others_tolerance: float = 1.0

    def method(self, choice: str | Method, preset: str = "tuned") -> Method:
        """The method of a name or an object, with the preset's value for each parameter that was left out."""
        method = as_method(choice)
        if preset == "paper":
            return method.with_defaults(method.printed)
        return method.with_defaults(self.table.get(method.name, {}) if is_built_in(method) else {})

    def strictness(self, method: Method) -> float:
        return 1.0 if method.name in ("oaurn1", "oaurn3") else self.others_tolerance


def _both_sides(**settings: float) -> Settings:
    """A split method's settings, for its output side too."""
    return settings | {f"output_{name}": settings[name] for name in _TWO_SIDES}


def _table(*rows: tuple[str, Settings], others_tolerance: float = 1.0) -> Parameters:
    table = {name: each for names, each in rows for name in names.split()}
    if "fista" in table:
        table |= {name: {"step": share * table["fista"]["step"]} for name, share in _SHARES.items()}
    return Parameters(table, others_tolerance)


DEFAULTS = _table()

GRADIENT = _table(
    (
        "oaurn1 oaurn3",
        {"step": 0.84, "safety": 0.7, "inertia": 0.5, "relaxation": 1.65} | _ANCHORED | _GROWING,
    ),
    ("oaurn2 oaurn4", {"step": 0.51, "safety": 0.7, "inertia": 0.7} | _ANCHORED | _GROWING),
    ("omuin", {"step": 0.59, "safety": 0.5, "inertia": 0.6, "relaxation": 1.9} | _ANCHORED | _GROWING),
    ("tra1 tra2 ceng", {"step": 0.51, "safety": 0.8, "inertia": 0.7} | _ANCHORED),
    ("msnm", _both_sides(step=0.42, safety=0.7, relaxation=1.9) | {"inertia": 0.6} | _ANCHORED),
    ("irs", _both_sides(step=0.59, safety=0.8, relaxation=1.5) | {"inertia": 0.5}),
    ("zczw", {"step": 0.19, "inertia": 0.5, "second_inertia": 0.2, "inequality_step": 0.51} | _ANCHORED),
    ("double-inertial-fb", {"step": 0.19, "inertia": 0.5, "second_inertia": 0.2} | _ANCHORED),
    ("liu-yang", {"step": 0.59, "safety": 0.8} | _GROWING),
    ("tseng extragradient subgradient-extragradient", {"step": 0.55}),
    ("inertial-seg", {"step": 0.51, "inertia": 0.6}),
    ("pc", {"step": 0.55, "relaxation": 1.8}),
    ("forward-backward moudafi", {"step": 1.1}),
    ("hsd", {"step": 1.1, "pull": _ANCHORED["pull"]}),
    ("inertial-fb", {"step": 0.81, "inertia": 0.65}),
    ("fista", {"step": 0.77}),
    others_tolerance=0.45,
)
"""For `tv` and `wavelet`, whose operators are gradients and so bear much inertia."""

_BOLD: Settings = {"step": 0.65, "safety": 0.65, "inertia": 0.88, "relaxation": 1.9}
ILL_CONDITIONED = Parameters(
    GRADIENT.table
    | {
        name: GRADIENT.table[name] | _BOLD | {"step_growth": Decay(0.15, power=1.1)}
        for name in ("oaurn1", "oaurn3")
    }
)
"""For gradients most of whose slopes are far under 1, as in √x or under an unstructured operator."""

_CALM: Settings = {"safety": 0.9, "inertia": 0.2}
DENOISER = _table(
    ("oaurn1 oaurn3", {"step": 0.8, "relaxation": 1.8, "step_growth": 0} | _CALM | _ANCHORED),
    ("oaurn2 oaurn4", {"step": 0.6, "step_growth": 0} | _CALM | _ANCHORED),
    ("omuin", {"step": 0.8, "relaxation": 1.9, "step_growth": 0} | _CALM | {"safety": 0.5} | _ANCHORED),
    ("tra1 tra2 ceng", {"step": 0.6} | _CALM | _ANCHORED),
    ("msnm", _both_sides(step=0.5, safety=0.7, relaxation=1.9) | {"inertia": 0.2} | _ANCHORED),
    ("irs", _both_sides(step=0.7, safety=0.9, relaxation=1.5) | {"inertia": 0.2}),
    ("zczw", {"step": 0.22, "inertia": 0.3, "second_inertia": 0.1, "inequality_step": 0.6} | _ANCHORED),
    ("double-inertial-fb", {"step": 0.22, "inertia": 0.3, "second_inertia": 0.1} | _ANCHORED),
    ("liu-yang", {"step": 0.6, "safety": 0.9, "step_growth": 0}),
    ("tseng extragradient subgradient-extragradient", {"step": 0.6}),
    ("inertial-seg", {"step": 0.6, "inertia": 0.2}),
    ("pc", {"step": 0.8, "relaxation": 1.8}),
    ("forward-backward moudafi", {"step": 1.3}),
    ("hsd", {"step": 1.3, "pull": _ANCHORED["pull"]}),
    ("inertial-fb", {"step": 1.1, "inertia": 0.2}),
    ("fista", {"step": 0.8}),
)
"""For a denoiser inside every evaluation. Its operator also rotates, and much inertia would overshoot."""

_STILL: Settings = {"safety": 0.9, "inertia": 0}
STAGED = _table(
    ("oaurn1 oaurn3", {"step": 0.62, "relaxation": 1.6, "step_growth": 0} | _STILL | _ANCHORED),
    ("oaurn2 oaurn4", {"step": 0.5, "safety": 0.9, "inertia": 0.3, "step_growth": 0} | _ANCHORED),
    ("omuin", {"step": 0.5, "relaxation": 1.9, "step_growth": 0} | _STILL | {"safety": 0.5} | _ANCHORED),
    ("tra1 tra2 ceng", {"step": 0.5, "safety": 0.9, "inertia": 0.3} | _ANCHORED),
    ("msnm", _both_sides(step=0.5, safety=0.7, relaxation=1.9) | {"inertia": 0} | _ANCHORED),
    ("irs", _both_sides(step=0.62, safety=0.9, relaxation=1.6) | {"inertia": 0}),
    ("zczw", {"step": 0.22, "inertia": 0.3, "second_inertia": 0.1, "inequality_step": 0.6} | _ANCHORED),
    ("double-inertial-fb", {"step": 0.22, "inertia": 0.3, "second_inertia": 0.1} | _ANCHORED),
    ("liu-yang", {"step": 0.5, "safety": 0.9, "step_growth": 0}),
    ("tseng extragradient subgradient-extragradient", {"step": 0.5}),
    ("inertial-seg", {"step": 0.5, "inertia": 0.3}),
    ("pc", {"step": 0.62, "relaxation": 1.6}),
    ("forward-backward moudafi fista", {"step": 1.0}),
    ("hsd", {"step": 1.0, "pull": _ANCHORED["pull"]}),
    ("inertial-fb", {"step": 1.0, "inertia": 0.05}),
)
"""For `learned`. Most of a stage's slopes are 1, so a method does best with nearly a whole step."""
