"""`restore.reconstruct`: check a user's data and operator, and hand them to the one solve."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from restore.arrays.devices import plain_torch
from restore.errors import InputError, UsageError
from restore.imaging.operators.base import Operator
from restore.imaging.priors.catalogue import is_in_light, prior_for
from restore.imaging.solve.operator_model import OperatorModel
from restore.imaging.solve.reconstruction import Reconstruction
from restore.options import check_number, check_prior
from restore.solvers import History
from restore.solvers.catalogue import as_method

Map = Callable[[Tensor], Tensor]


@dataclass(frozen=True, eq=False)
class Reconstructed:
    """What `restore.reconstruct` returns. The other fields are as in `Result`.

    image: the scenes, (B, C, ...) as the operator takes them, on the data's device.
    noise: its standard deviation in the data's units, as given or estimated; a batch's is the mean.
    """

    image: Tensor = field(repr=False)
    noise: float
    iterations: int
    status: str
    history: History = field(repr=False)


def _pair(operator: Any) -> tuple[Map, Map]:
    if hasattr(operator, "A") and hasattr(operator, "A_adjoint"):  # a DeepInverse physics, without its noise
        return operator.A, operator.A_adjoint
    if not callable(operator) or not callable(getattr(operator, "adjoint", None)):
        raise UsageError(
            f"the operator is a {type(operator).__name__} with no adjoint: pass one of restore.operators, "
            "or restore.LinearOperator(apply, adjoint)"
        )
    return operator, operator.adjoint


def _as_real(apply: Map, adjoint: Map) -> tuple[Map, Map]:
    """Complex data as two real halves along the channels, for a real scene."""

    def halves(scene: Tensor) -> Tensor:
        seen = apply(scene)
        return torch.cat([seen.real, seen.imag], 1)

    return halves, lambda data: adjoint(torch.complex(*data.chunk(2, 1))).real


def _for_each_sample(name: str, value: Any, data: Tensor) -> Tensor | None:
    if not isinstance(value, Tensor):
        check_number(name, value, 0)
        return None if value is None else data.new_full((len(data),), value)
    if value.numel() not in (1, len(data)) or not ((value >= 0) & value.isfinite()).all():
        raise UsageError(f"{name} must be one number of at least 0, or one for each sample")
    return value.to(data).reshape(-1).expand(len(data))


@plain_torch()
def reconstruct(
    y: Tensor,
    operator: Any,
    prior: str | Callable[..., Any] = "learned",
    method: Any = "oaurn1",
    noise: float | Tensor | None = None,
    weight: float | Tensor | None = None,
    iterations: int | None = None,
) -> Reconstructed:
    """Find the scenes x behind the data y = operator(x) + Gaussian noise.

    y: a tensor (B, C, ...). The solve runs on its device, in float64 if it has that and else in float32.
    operator: one of `restore.operators`, a `restore.LinearOperator(apply, adjoint)`, or DeepInverse physics.
    prior, method, weight, iterations: as for `restore.deblur`.
    noise: its standard deviation in the data's units. By default it is estimated.

    Gradients reach `y`, `noise`, `weight`, and the parameters of the operator and of a denoiser.

    >>> import restore, torch
    >>> halve = restore.operators.Decimation((16, 16), 2)
    >>> restore.reconstruct(halve(torch.rand(1, 1, 16, 16)), halve, prior="tv", noise=0.01).image.shape
    torch.Size([1, 1, 16, 16])
    """
    check_prior(prior)
    check_number("iterations", iterations, 1, whole=True)
    method, (apply, adjoint) = as_method(method), _pair(operator)
    if not isinstance(y, Tensor) or y.ndim < 3 or y.numel() == 0:
        given = f"has shape {tuple(y.shape)}" if isinstance(y, Tensor) else f"is a {type(y).__name__}"
        raise InputError(f"y {given}: pass a tensor (B, C, ...) with at least one value")
    if y.is_complex():
        y, (apply, adjoint) = torch.cat([y.real, y.imag], 1), _as_real(apply, adjoint)
    if not (data := y if y.dtype == torch.float64 else y.float()).isfinite().all():
        raise InputError("y holds NaN or infinity: set those to 0, and leave them out with operators.Mask")
    deviation, strength = _for_each_sample("noise", noise, data), _for_each_sample("weight", weight, data)
    is_volume = isinstance(apply, Operator) and len(apply.domain) == 3
    chosen = prior_for(prior, is_volume, keeps_gradients=True)
    found = OperatorModel(data, apply, adjoint, deviation, chosen.layout, is_in_light(prior, is_volume))
    task = chosen.pose(found.model, None if strength is None else found.for_each_sample(strength))
    image, run, _ = Reconstruction.posed(task, method, "tuned", found.scenes).solve(iterations)
    return Reconstructed(image, float(found.noise.detach().mean()), run.iterations, run.status, run.history)
