"""`restore denoise`."""

from functools import partial

from restore.cli.deblur import deblur_command, restore_inputs
from restore.cli.program import Command

_OF_A_BLUR = "blur", "region", "save_kernel", "boundary", "spacing", "resolution", "gamma", "preset"
"""The flags of `restore deblur` that mean nothing without one."""

denoise_command = Command(
    "denoise",
    callback=partial(restore_inputs, denoises=True),
    params=[each for each in deblur_command.params if each.name not in _OF_A_BLUR],
    short_help="Remove noise and JPEG's blocks from images or folders.",
    help="""Remove noise and JPEG's blocks from images or whole folders that have no blur.

    The outputs are named as those of `restore deblur` are. A clean image is left unchanged.

    \b
    Examples:
      restore denoise photo.jpg
      restore denoise photos/ -o clean/ --grain 0.3
    """,
)
