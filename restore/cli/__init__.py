"""The `restore` command: arguments in, messages out.

Each command is a module, added below. It imports its job inside its function, so that help and wrong
usage are answered without loading torch.
"""

import click

from restore import __version__
from restore.cli.blur import blur_command
from restore.cli.check_device import check_device_command
from restore.cli.compare import compare_command
from restore.cli.deblur import deblur_command
from restore.cli.denoise import denoise_command
from restore.cli.merge import merge_command
from restore.cli.methods import WHERE_METHODS_DIFFER, methods_command
from restore.cli.program import Program
from restore.cli.train import train_command


@click.group(
    "restore",
    cls=Program,
    epilog=WHERE_METHODS_DIFFER,
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="restore", message="%(prog)s %(version)s")
def main() -> None:
    """Turn blurred, noisy images into sharp ones.

    Start with `restore deblur photo.jpg`. Exit status: 0 all done, 1 an input failed, 2 wrong usage,
    130 interrupted.
    """


main.add_command(deblur_command)
main.add_command(denoise_command)
main.add_command(merge_command)
main.add_command(blur_command)
main.add_command(compare_command)
main.add_command(train_command)
main.add_command(methods_command)
main.add_command(check_device_command)
