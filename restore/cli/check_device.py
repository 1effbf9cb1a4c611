"""`restore check-device`."""

import math

import click

from restore import __version__
from restore.cli import flags
from restore.cli.messages import show
from restore.cli.program import FAILURE, Command


@click.command("check-device", cls=Command, short_help="Check a GPU against the CPU, and time both.")
@click.option(
    "--device",
    default="cuda",
    show_default=True,
    metavar="cuda|cuda:1|mps|...",
    shell_complete=flags.completing(("cuda", "mps")),
    help="The device to check.",
)
@click.option(
    "--side",
    type=click.IntRange(64, 4096),
    default=1024,
    show_default=True,
    help="The test picture's side, in pixels.",
)
def check_device_command(device: str, side: int) -> int:
    """Run each kind of work on a device and on the CPU, and print their agreement and times as Markdown.

    The exit status is 1 if any work fails or disagrees.
    """
    import torch

    from restore.arrays.devices import choose_device
    from restore.comparison.devices import check_device

    chosen, threads, failures = choose_device(device), torch.get_num_threads(), 0
    show(f"restore {__version__}, torch {torch.__version__}: {chosen} against {threads} CPU threads")
    show("")
    show(
        f"| Work at {side} pixels a side | CPU, s | {chosen}, s | Speed-up | Megapixels a second "
        "| Agreement, dB | Verdict |"
    )
    show("|---" * 7 + "|")
    for check in check_device(chosen, side):
        verdict = "ok" if check.passed else f"FAILED: {check.error or f'{check.needed:g} dB are needed'}"
        times = f"{check.cpu_seconds:.2f} | {check.seconds:.2f} | {check.cpu_seconds / check.seconds:.1f}"
        pace = "" if math.isnan(rate := check.megapixels / check.seconds) else f"{rate:.3g}"
        show(f"| {check.work} | {times} | {pace} | {check.agreement:.0f} | {verdict} |")
        failures += not check.passed
    return FAILURE if failures else 0
