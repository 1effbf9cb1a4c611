"""The imaging experiments of the two papers that have one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from restore.comparison.compare import Comparison, compare, named_images, paths_of_report
from restore.comparison.output import check_report

_SIDE = 256
"""Of the picture that stands in for the papers' own, which are unavailable."""


@dataclass(frozen=True)
class Experiment:
    """A blur, the ℓ1 weight or None for our own, the paper's counts of iterations, and its methods."""

    title: str
    blur: str
    weight: float | None
    iterations: tuple[int, ...]
    methods: tuple[str, ...]


EXPERIMENTS = {
    "oaurn-4.3": Experiment(
        "Ofem, Abuchu et al., Section 4.3", "motion:40,70", None, (300, 2000), ("oaurn1", "oaurn2", "fista")
    ),
    # Its operator leaves the ℓ1 term out.
    "omuin-4.1": Experiment(
        "Ofem, Mebawondu et al., Example 4.1",
        "gaussian:4,8",
        0.0,
        (100, 2000),
        ("omuin", "liu-yang", "fista"),
    ),
}


def _stand_in() -> dict[str, Any]:
    from PIL import Image
    from skimage.data import astronaut

    return {"astronaut": Image.fromarray(astronaut()).resize((_SIDE, _SIDE), Image.Resampling.LANCZOS)}


def _advance(progress: Callable[[float], object], before: float, share: float, done: float) -> None:
    progress(before + share * done)


def run_experiment(
    problem: str,
    clean: Any = None,
    *,
    iterations: int | None = None,
    output: str | PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Callable[[float], object] | None = None,
    **changed: Any,
) -> Comparison:
    """A case for each picture and each count of iterations. Keywords of `compare` change its settings."""
    own, images = EXPERIMENTS[problem], _stand_in() if clean is None else named_images(clean)
    counts, parts = (iterations,) if iterations else own.iterations, list[Comparison]()
    named = [
        {f"after {count} iterations, {name}": image for name, image in images.items()} for count in counts
    ]
    if output is not None:
        check_report(
            paths_of_report(Path(output), (name for each in named for name in each)),
            images.values(),
            overwrite,
        )
    settings = {"blur": own.blur, "weight": own.weight, "methods": own.methods, "preset": "paper"}
    settings |= {name: value for name, value in changed.items() if value is not None}
    for at, (count, each) in enumerate(zip(counts, named, strict=True)):
        report = progress and partial(_advance, progress, sum(counts[:at]) / sum(counts), count / sum(counts))
        parts.append(compare(each, iterations=count, progress=report, **settings))  # type: ignore[arg-type]
    cases = tuple(case for part in parts for case in part.cases)
    stated = {**parts[-1].settings, "iterations": " and ".join(map(str, counts))}
    comparison = replace(parts[-1], cases=cases, settings=stated, description=f"{own.title}.", has_mean=False)
    if output is not None:
        comparison.save(output, overwrite=overwrite)
    return comparison
