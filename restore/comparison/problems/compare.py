"""Set the methods against each other on any problem."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from restore.comparison.entrants import check_highlight, line_up
from restore.comparison.output import check_report, report_paths, write_report
from restore.comparison.problems import catalogue
from restore.comparison.problems.results import Standings
from restore.comparison.section import Section
from restore.errors import UsageError
from restore.options import PRESETS, check_choice, check_number

if TYPE_CHECKING:
    from restore.comparison.problems.contests import Contest

_SEEDS = 5
"""How many instances of a random problem are drawn by default. Set by hand."""
_MOST_SEEDS = 1000
"""The most that may be asked for, since each is solved closely before the race. Set by hand."""


@dataclass(frozen=True, eq=False)
class ProblemComparison(Standings):
    """Each method's `Run` on a problem, by label. Printing it gives the table.

    >>> import restore, torch
    >>> problem = restore.Inclusion(lambda x: x - 1, lipschitz=1.0)
    >>> comparison = restore.compare_methods(problem, torch.zeros(1, 2), ["fista"])
    >>> comparison.runs["fista"].traces[0].x.tolist()
    [1.0, 1.0]
    """

    figures: Mapping[str, Callable[..., None]] = field(default_factory=dict, repr=False)

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> list[Path]:
        """Write the tables, the plots and the page into `folder`, and return their paths."""
        return write_report("Methods compared", self, _paths(folder, self.figures), self._sections, overwrite)

    def _sections(self) -> list[Section]:
        from restore.comparison.plots import draw_figure  # This loads matplotlib.

        drawn = {name: draw_figure(fill, self) for name, fill in self.figures.items()}
        files = [file for pair in drawn.values() for file in pair]
        return [
            Section(self.tables()[0], self.chart(), files, figures={n: png for n, (png, _) in drawn.items()})
        ]


def _paths(folder: str | PathLike[str], figures: Iterable[str]) -> list[Path]:
    return report_paths(
        Path(folder), (f"{name}.{kind}" for name in ("curves", *figures) for kind in ("png", "pdf"))
    )


def compare_methods(
    problem: Any,
    x0: Any = None,
    methods: Iterable[Any] | Mapping[str, Any] | None = None,
    solution: Any = None,
    output: str | PathLike[str] | None = None,
    *,
    evaluations: int | None = None,
    iterations: int | None = None,
    tolerance: float = 1e-10,
    target: float | None = None,
    preset: str | None = None,
    trials: int = 0,
    seed: int | None = None,
    seeds: int | None = None,
    highlight: Iterable[str] | None = None,
    overwrite: bool = False,
    progress: Callable[[float], object] | None = None,
) -> ProblemComparison:
    """Run methods on a problem with equal budgets, and measure every iterate in the same way.

    A method that does not handle the problem, or that diverges, is listed as such, and the others go on.

    Args:
        problem: a `Problem`, a list of them, or a name such as "sparse-recovery", which needs no `x0`.
        x0: the starts, along the first axis, or a list with such a tensor for each problem. Several starts
            or problems give a median and a band.
        methods: names, "file.py:Class" or objects, or a mapping from labels to them. By default all, or for
            a paper's example those that the paper ran.
        solution: the point, or a function from iterates to errors of shape (B,), or a list as for `x0`.
        output: a folder for the report. It is checked before any run.
        evaluations, iterations: the most that a run may spend. By default 1,000 evaluations, or the named
            problem's own budget.
        tolerance: as for `solve`.
        target: the error, or the residual if no solution is known, whose cost is reported. By default, one
            that half the methods reach.
        preset: "paper" takes each method's printed parameters.
        trials: tune each method on the first problem, by a search of up to this many runs.
        seed, seeds: the first seed of a named problem that is random, and how many to draw; 0 and 5.
        highlight: the labels of up to eight methods to draw in colour.
        overwrite: whether the files of an earlier report may be replaced.
        progress: called with the share of the runs that are done.

    Example:
        >>> import restore, torch
        >>> lasso = restore.Lasso([[2.0, 0.0], [0.0, 1.0]], data=[4.0, 0.5], weight=1.0, lipschitz=4.0)
        >>> comparison = restore.compare_methods(lasso, torch.zeros(1, 2), ["tseng", "fista"], [1.75, 0])
        >>> [(row.method, round(row.objective, 3)) for row in comparison.rows()]
        [('fista', 2.0), ('tseng', 2.0)]
    """
    if isinstance(problem, str) and problem in catalogue.IMAGING:
        raise UsageError(f"{problem} is a race on pictures: run `restore compare --problem {problem}`")
    for name, count in (("evaluations", evaluations), ("iterations", iterations), ("seeds", seeds)):
        check_number(name, count, 1, whole=True)
    if (seeds or 0) > _MOST_SEEDS:
        raise UsageError(
            f"seeds is {seeds}, over the limit of {_MOST_SEEDS}: draw fewer, from several first seeds"
        )
    check_number("seed", seed, 0, whole=True)
    check_number("trials", trials, 0, whole=True)
    check_number("tolerance", tolerance, 0)
    check_number("target", target, 0)
    if preset is not None:
        check_choice("preset", preset, PRESETS)
    if isinstance(problem, str):
        check_choice("problem", problem, catalogue.PROBLEMS)
    labelled = line_up(methods)

    contest = _contest(problem, x0, solution, seed, seeds)
    from restore.comparison.race import Limits, counting, race

    if methods is None and contest.methods is not None:
        labelled = dict(contest.methods)
    in_colour = check_highlight(highlight, labelled)
    if output is not None:
        check_report(_paths(output, contest.figures), (), overwrite)
    if evaluations is None and iterations is None:
        evaluations, iterations = contest.evaluations, contest.iterations
    limits = Limits(iterations or evaluations or 0, evaluations, tolerance)
    contest = _with_parameters(contest, preset, trials, evaluations or limits.iterations)

    instances = [part for instance in contest.instances for part in instance.apart()]
    measures = tuple(instances[0].measure(instances[0].start))
    courses = [each.course(limits) for each in instances]
    runs = race(labelled, courses, counting(progress, len(labelled)), contest.prepare)

    optima = tuple(value for each in instances for value in each.least_objectives())
    settings = {"starts": len(optima), "seed": seed, "evaluations": evaluations, "iterations": iterations}
    sentences = [contest.description, f"{contest.parameters}. Parameters that were given are kept."]
    if len(optima) > 1:
        sentences.append(f"Figures are medians over {len(optima)} starts, and a band spans their quartiles.")
    comparison = ProblemComparison(
        contest.name,
        runs,
        settings,
        " ".join(sentences),
        measures,
        optima,
        target,
        in_colour,
        contest.figures,
        printed=contest.printed,
    )
    if output is not None:
        comparison.save(output, overwrite=overwrite)
    return comparison


def _contest(problem: Any, x0: Any, solution: Any, seed: int | None, seeds: int | None) -> Contest:
    is_named = isinstance(problem, str)
    if (seed, seeds) != (None, None) and not (is_named and problem in catalogue.STANDARD):
        raise UsageError(
            f"seeds belong to the random problems, {', '.join(catalogue.STANDARD)}: leave them out"
        )
    if is_named and (x0 is not None or solution is not None):
        raise UsageError(f"{problem} has its own start and solution: leave them out")

    from restore.comparison.problems import contests  # This loads torch.

    if not is_named:
        return contests.own_contest(problem, x0, solution)
    if problem in catalogue.EXAMPLES:
        return contests.example_contest(problem)
    return contests.standard_contest(problem, [(seed or 0) + place for place in range(seeds or _SEEDS)])


def _with_parameters(contest: Contest, preset: str | None, trials: int, budget: int) -> Contest:
    """The contest with the user's choice of where the parameters come from."""
    from restore.comparison.tuning import Training, search
    from restore.solvers import Inclusion
    from restore.solvers.step_sizes import lipschitz_constant

    if trials and preset == "paper":
        raise UsageError("the preset paper fixes the parameters that trials would tune: leave one out")
    if trials:
        first = contest.instances[0]
        slopes = (
            lipschitz_constant(first.problem, first.start, 8)
            if isinstance(first.problem, Inclusion)
            else None
        )
        training = Training(
            first.problem,
            first.start,
            first.error,
            budget,
            1.0 if slopes is None else 1 / float(slopes.max()),
        )
        return replace(
            contest,
            parameters=f"Each method was tuned by the same search of up to {trials} trials on this problem",
            prepare=lambda method: method.with_defaults(search(method, training, trials)),
        )
    if preset == "paper" and contest.methods is None:
        return replace(
            contest,
            parameters="Each method has the parameters that its paper prints, or else its defaults",
            prepare=lambda method: method.with_defaults(method.printed),
        )
    if preset == "tuned" and contest.methods is not None:
        raise UsageError("a paper's example runs with the paper's parameters: leave out the preset tuned")
    return contest
