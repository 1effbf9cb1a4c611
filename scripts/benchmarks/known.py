"""Every prior, told the kernel."""

from collections.abc import Iterator, Sequence
from statistics import fmean

from restore.options import PRIORS
from scripts.benchmarks.bench import Bench, Table
from scripts.benchmarks.protocols import Problem, dpir_figure, known_blur


def run(bench: Bench) -> Iterator[Table]:
    problems = bench.few(known_blur(bench.data, bench.side()))
    yield _table(bench, f"Known blur: the mean of {len(problems)} pictures, and the time for all", problems)
    yield _table(bench, "DPIR's figure", [dpir_figure(bench.data, bench.side())], "periodic")


def _table(bench: Bench, title: str, problems: Sequence[Problem], boundary: str = "unknown") -> Table:
    outcomes = {prior: bench.solve(problems, 3, prior=prior, boundary=boundary) for prior in PRIORS}
    rows = [["blurred input", f"{fmean(each.psnr(each.blurred) for each in problems):.2f}", "", "", "", ""]]
    for prior, (psnr, clipped, iterations, _, seconds) in outcomes.items():
        times = f"{seconds:.2f}", f"{seconds / outcomes['tv'].seconds:.1f}"
        rows.append([f"`{prior}`", f"{psnr:.2f}", f"{clipped:.2f}", f"{iterations:.1f}", *times])
    return Table(title, ["Prior", "PSNR, dB", "Clipped to 0–1", "Iterations", "Seconds", "Time / `tv`"], rows)
