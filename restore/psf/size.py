"""The limit on a kernel's size, which holds for named blurs, arrays and files alike."""

import math
from collections.abc import Sequence

from restore.errors import InputError

LARGEST_KERNEL = 1025
_LARGEST_PSF = 4200
"""The longest side of a PSF as it is stored, in its own samples. Set by hand."""
_MOST_PSF_VALUES = 2**27
"""The most values of one, which are 1 GiB in float64. Set by hand."""


def check_kernel_size(shape: Sequence[int]) -> None:
    """Refuse a kernel from its shape, before its values take any memory."""
    if max(shape, default=0) > LARGEST_KERNEL:
        raise InputError(
            f"a kernel of {'x'.join(map(str, shape))} is over the limit of {LARGEST_KERNEL} pixels a side: "
            "crop it to the blur"
        )


def check_psf_size(shape: Sequence[int]) -> None:
    """The same for a PSF that is yet to be cropped, and may be as large as a camera's frame."""
    if max(shape, default=0) > _LARGEST_PSF:
        check_kernel_size(shape)
    if math.prod(shape) > _MOST_PSF_VALUES:
        raise InputError(f"a kernel of {'x'.join(map(str, shape))} is too large: crop it to the blur")
