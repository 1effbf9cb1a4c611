"""A picture and its blur, for the kernel search."""

from typing import NamedTuple

from torch import Tensor

from restore.imaging.operators.convolution import Convolution


class DataTerm(NamedTuple):
    blur: Convolution
    image: Tensor
