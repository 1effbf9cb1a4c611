"""A trial deconvolution, for the kernel search."""

from torch import Tensor

from restore.imaging.priors.sparse import warm_scene
from restore.imaging.solve.data_term import DataTerm
from restore.imaging.solve.likelihood import Gaussian
from restore.imaging.solve.model import Model


def warm_start(data: DataTerm, level: Tensor) -> Tensor:
    sigma = level.view(-1, 1, 1, 1)
    return warm_scene(Model(data.blur, Gaussian(sigma=sigma), data.image, 0 * sigma))
