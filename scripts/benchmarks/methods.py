"""Every method, by its own stopping rule."""

from collections.abc import Iterator, Sequence

from restore.solvers import METHODS
from scripts.benchmarks.bench import Bench, Table
from scripts.benchmarks.protocols import Problem, known_blur

_REFERENCE = "oaurn1"


def run(bench: Bench) -> Iterator[Table]:
    problems = bench.few(known_blur(bench.data, bench.side()))
    yield _table(bench, "tv", problems, "the known-blur protocol")
    if bench.full:
        yield _table(bench, "learned", problems, "the known-blur protocol")
    else:
        crops = bench.few(known_blur(bench.data, bench.side(160))[:3])
        yield _table(bench, "learned", crops, f"the middle of the protocol's first {len(crops)} pictures")


def _table(bench: Bench, prior: str, problems: Sequence[Problem], what: str) -> Table:
    names = [_REFERENCE, *bench.few([name for name in METHODS if name != _REFERENCE])]
    bench.solve(problems, prior=prior, iterations=1)
    outcomes = {
        name: bench.solve(problems, 2 if prior == "tv" else 1, prior=prior, method=name) for name in names
    }
    reference = outcomes[_REFERENCE]
    rows = [
        [
            f"`{name}`",
            f"{outcome.psnr:.2f}",
            f"{outcome.psnr - reference.psnr:+.2f}",
            f"{outcome.iterations:.1f}",
            f"{outcome.evaluations:.1f}",
            f"{outcome.seconds:.2f}",
            f"{outcome.seconds / reference.seconds:.1f}",
        ]
        for name, outcome in outcomes.items()
    ]
    return Table(
        f"Methods with `{prior}` on {what}; nan marks divergence",
        [
            "Method",
            "PSNR, dB",
            f"Gap to `{_REFERENCE}`",
            "Iterations",
            "Evaluations",
            "Seconds",
            "Time ratio",
        ],
        rows,
    )
