"""The linear operators that `restore.reconstruct` knows the structure of. `outer @ inner` composes them."""

from restore.imaging.operators.base import Operator, Stack
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.sampling import Crop, Decimation, Mask, Mosaic
from restore.imaging.operators.shapes import bicubic, disk, gaussian, motion
from restore.imaging.operators.varying import Varying

__all__ = [
    "Convolution",
    "Crop",
    "Decimation",
    "Mask",
    "Mosaic",
    "Operator",
    "Stack",
    "Varying",
    "bicubic",
    "disk",
    "gaussian",
    "motion",
]
