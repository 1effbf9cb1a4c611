"""Real camera shake, with no kernel given."""

from collections.abc import Iterator

import numpy as np

from scripts.benchmarks.bench import Bench, Table
from scripts.benchmarks.protocols import Problem, aligned_psnr, captures


def run(bench: Bench) -> Iterator[Table]:
    def measure(problem: Problem) -> list[float]:
        blind, seconds = bench.best(lambda: bench.deblur(problem.blurred))
        told = bench.deblur(problem.blurred, problem.kernel)
        images = problem.blurred, blind.image, told.image
        return [*(aligned_psnr(image, problem.clean) for image in images), seconds]

    figures = {name: measure(problem) for name, problem in bench.few(list(captures(bench.data).items()))}
    table = np.array(list(figures.values()))
    figures |= {"mean": table.mean(0), "minimum": table.min(0), "maximum": table.max(0)}
    yield Table(
        "Unknown blur: PSNR in dB at the best shift, with every default",
        ["Capture", "Input", "Estimated kernel", "True kernel", "Seconds, estimated"],
        [[name, *(f"{value:.2f}" for value in values)] for name, values in figures.items()],
    )
