"""Time `restore deblur` of this checkout against another's, in turns, and print a Markdown table.

    python -m scripts.race_checkout OTHER PICTURE ... [--rounds N]

OTHER is a folder such as `git worktree add` makes. Each run is a fresh process, timed without its imports. A
picture is restored with no kernel given, and then under the kernel that the other checkout found.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from restore.imaging.priors.precision import HAS_BFLOAT16

_TIMED = """
import sys, time, torch
if sys.argv[1] == "float32":
    torch.cpu._is_avx512_bf16_supported = lambda: False
import restore.api
from restore.cli import main
start = time.perf_counter()
try:
    main(["deblur", "--quiet", "--overwrite", *sys.argv[2:]])
finally:
    print(time.perf_counter() - start)
"""


def seconds(checkout: Path, precision: str, *arguments: object) -> float:
    command = [sys.executable, "-c", _TIMED, precision, *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    done = subprocess.run(command, cwd=checkout, env=environment, capture_output=True, text=True, check=True)
    return float(done.stdout.split()[-1])


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("other", type=Path)
    parser.add_argument("pictures", type=Path, nargs="+")
    parser.add_argument("--rounds", type=int, default=2, help="the least time of so many counts")
    options = parser.parse_args(arguments)
    checkouts = options.other.resolve(), Path(__file__).parents[1]
    print("| Picture | Kernel | Networks in | Theirs, s | Ours, s | Ratio |\n" + "|---" * 6 + "|")
    with TemporaryDirectory() as scratch:
        output, kernel = Path(scratch, "out.jpg"), Path(scratch, "kernel.npz")
        for picture in options.pictures:
            common = picture.resolve(), "-o", output
            seconds(checkouts[0], "", *common, "--iterations", 1, "--save-kernel", kernel)
            for name, blur in ("estimated", "auto"), ("given", kernel):
                for precision in ["bfloat16"] * HAS_BFLOAT16 + ["float32"]:
                    turns = [
                        [seconds(each, precision, *common, "--blur", blur) for each in checkouts]
                        for _ in range(options.rounds)
                    ]
                    theirs, ours = map(min, zip(*turns, strict=True))
                    figures = f"{theirs:.1f} | {ours:.1f} | {theirs / ours:.1f}"
                    print(f"| {picture.name} | {name} | {precision} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
