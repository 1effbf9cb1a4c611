"""Rerun the papers' worked examples, and print their table in docs/papers.md in full.

python -m scripts.reproduce_papers [--figures DIR]
"""

import argparse
from collections.abc import Iterable, Iterator
from pathlib import Path

from restore import compare_methods
from restore.comparison.problems import catalogue
from restore.comparison.problems.papers import EXAMPLES
from restore.solvers import Status


def example_rows() -> Iterator[list[str]]:
    yield ["Example", "Method", "Iterations, printed", "Iterations, ours", "Largest error"]
    for example in (build() for build in EXAMPLES):
        for method in example.methods:
            solution = example.run(method)
            outcomes = zip(solution.sample_iterations, solution.sample_status, strict=True)
            ours = (str(count if status is Status.CONVERGED else status) for count, status in outcomes)
            printed = ", ".join(map(str, example.printed.get(method.name, ["none"])))
            stopped = [status is Status.CONVERGED for status in solution.sample_status]
            error = f"{example.error(solution.x)[stopped].max():.1e}" if any(stopped) else ""
            yield [example.title, f"`{method.name}`", printed, ", ".join(ours), error]


def print_table(title: str, rows: Iterable[list[str]]) -> None:
    """Print Markdown a row at a time, since a row can take a while."""
    print(f"{title}\n")
    for index, row in enumerate(rows):
        print(f"| {' | '.join(row)} |", flush=True)
        if index == 0:
            print("|---" * len(row) + "|")
    print()


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--figures", type=Path, metavar="DIR", help="also write a report on each example there"
    )
    options = parser.parse_args(arguments)
    for name in catalogue.EXAMPLES if options.figures else ():
        compare_methods(name, output=options.figures / name, overwrite=True)
    print_table("Worked examples", example_rows())


if __name__ == "__main__":
    main()
