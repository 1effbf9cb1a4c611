"""`restore.reconstruct`: check a user's data and operator, and hand them to the one solve."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import torch
from torch import Tensor
from torch._C import _functorch
from torch.autograd import forward_ad

from restore.arrays.devices import plain_torch
from restore.arrays.posing import Posed, posed
from restore.errors import UsageError
from restore.imaging.assessment.fit import LARGEST_CHI2, MISFIT
from restore.imaging.operators.base import Operator
from restore.imaging.operators.probed import checked_scene_shape
from restore.imaging.priors.catalogue import is_in_light, prior_for
from restore.imaging.solve.operator_model import Bounds, OperatorModel, leaves_a_picture
from restore.imaging.solve.reconstruction import Reconstruction
from restore.options import check_choice, check_number, check_prior
from restore.solvers import History
from restore.solvers.catalogue import as_method
from restore.weight_files import loaded


@dataclass(frozen=True, eq=False)
class Reconstructed:
    """What `restore.reconstruct` returns. The other fields are as in `Result`.

    image: the scenes, (B, C, ...) as the operator takes them, on the data's device.
    noise: its standard deviation in the data's units, as given or estimated; a batch's is the mean.
    """

    image: Any = field(repr=False)
    noise: float
    iterations: int
    status: str
    history: History = field(repr=False)
    chi2: float = 0.0
    doubtful: bool = False
    note: str = ""


def _for_each_sample(name: str, value: Any, data: Tensor) -> Tensor | None:
    if not isinstance(value, Tensor):
        check_number(name, value, 0)
        return None if value is None else data.real.new_full((len(data),), value)
    if value.numel() not in (1, len(data)) or not ((value >= 0) & value.isfinite()).all():
        raise UsageError(f"{name} must be one number of at least 0, or one for each sample")
    return value.to(data.real).reshape(-1).expand(len(data))


def _bounds(bounds: Any) -> Bounds | None:
    pair = tuple(bounds) if isinstance(bounds, tuple | list) else (None, None) if bounds is None else ()
    if len(pair) == 2 and all(each is None or isinstance(each, Real) for each in pair):
        low, high = (
            limit if each is None else float(each)
            for each, limit in zip(pair, (-math.inf, math.inf), strict=True)
        )
        if low < high:
            return None if (low, high) == (-math.inf, math.inf) else (low, high)
    raise UsageError(f"bounds must be (lowest, highest), such as (0, None), not {bounds!r}")


def _decline_transforms(y: Any) -> None:
    """The solve chooses its way by the values, which these hide."""
    kinds = {each.key().name for each in _functorch.get_interpreter_stack() or ()}
    is_dual = isinstance(y, Tensor) and forward_ad.unpack_dual(y).tangent is not None
    if "Vmap" in kinds:
        raise UsageError("reconstruct does not run under vmap: pass the samples as one batch")
    if "Jvp" in kinds or is_dual:
        raise UsageError("reconstruct has no forward-mode derivative: use backward, or torch.autograd.grad")
    if isinstance(y, torch._subclasses.FakeTensor):
        raise UsageError(
            "reconstruct cannot be exported, since its steps depend on the data: call it outside"
        )


def _real(given: Posed, noise: Tensor | None, is_bounded: bool) -> Posed:
    """With a complex scene if the adjoint returns one, and no real scene explains the data."""
    real = given.of_real_scene()
    if not given.data.is_complex() or is_bounded or isinstance(given.apply, Operator):
        return real
    checked_scene_shape(real.apply, real.adjoint, real.data)
    if not given.adjoint(given.data).is_complex():
        return real
    whole = given.of_complex_scene()
    is_complex = leaves_a_picture(real.data, real.apply, real.adjoint, whole.adjoint, noise)
    return whole if is_complex else real


@plain_torch()
def reconstruct(
    y: Any,
    operator: Any,
    prior: str | Callable[..., Any] | None = None,
    method: Any = "oaurn1",
    noise: float | Tensor | None = None,
    weight: float | Tensor | None = None,
    iterations: int | None = None,
    *,
    noise_model: str = "gaussian",
    bounds: tuple[float | None, float | None] | None = None,
    shape: tuple[int, ...] | None = None,
) -> Reconstructed:
    """Find the scenes x behind the data y = operator(x) + noise.

    y: a tensor (B, C, ...) or (B, m), real or complex, or a list of them from a stacked operator. The solve
        runs on its device, in double precision if it has that and else in single. Under a matrix or an
        operator of SciPy or PyLops it may be an array, and may lack the first two axes.
    operator: one of `restore.operators`, a `restore.LinearOperator(apply, adjoint)`, DeepInverse physics, a
        matrix, an operator of SciPy or PyLops, or a linear function, whose adjoint autograd supplies.
    prior, method, weight, iterations: as for `restore.deblur`. The default prior is "learned" for scenes of
        two sides, and else "tv".
    noise: its standard deviation in the data's units, of each part if they are complex. By default it is
        estimated. For counts it is that at their mean.
    noise_model: "gaussian", or "poisson" for counts in any unit.
    bounds: the scene's lowest and highest value, either of which may be None. They make it real.
    shape: that of one scene, (C, H, W) or under a matrix (H, W), if the operator does not tell it.

    Gradients reach `y`, `noise`, `weight`, and the parameters of the operator and of a denoiser.

    >>> import restore, torch
    >>> halve = restore.operators.Decimation((16, 16), 2)
    >>> restore.reconstruct(halve(torch.rand(1, 1, 16, 16)), halve, prior="tv", noise=0.01).image.shape
    torch.Size([1, 1, 16, 16])
    """
    _decline_transforms(y)
    check_prior("tv" if prior is None else prior)
    check_number("iterations", iterations, 1, whole=True)
    check_choice("noise model", noise_model, ("gaussian", "poisson"))
    if not (
        shape is None
        or isinstance(shape, tuple | list)
        and all(isinstance(n, Integral) and n > 0 for n in shape)
    ):
        raise UsageError(f"shape must be the sides of one scene, such as (1, 64, 64), not {shape!r}")
    method, limits, given = as_method(method), _bounds(bounds), posed(y, operator, shape and tuple(shape))
    if (are_counts := noise_model == "poisson") and (given.data.is_complex() or given.data.mean() <= 0):
        raise UsageError("counts are real, with a mean above 0: check y, or leave the noise model out")
    deviation, strength = (
        _for_each_sample(*each, given.data) for each in (("noise", noise), ("weight", weight))
    )
    given = _real(given, deviation, limits is not None)
    sides = len(scenes := checked_scene_shape(given.apply, given.adjoint, given.data)) - 2
    prior = ("learned" if sides == 2 else "tv") if prior is None else loaded(prior)
    is_volume = isinstance(given.apply, Operator) and sides == 3
    chosen, is_light = prior_for(prior, is_volume, keeps_gradients=True), is_in_light(prior, is_volume)
    found = OperatorModel(
        given.data, given.apply, given.adjoint, scenes, deviation, chosen.layout, is_light, are_counts, limits
    )
    task = chosen.pose(found.model, None if strength is None else found.for_each_sample(strength))
    scene, run, _ = Reconstruction.posed(task, method, "tuned", found.model.bounded).solve(iterations)
    if weight is None and iterations is None:
        scene = found.explaining(scene)
    chi2, are_amiss = found.fit(scene)
    note = f"{MISFIT} (chi2 {float(chi2.max()):.3g}): check the operator, the noise and the weight"
    return Reconstructed(
        given.returned(found.scenes(scene)),
        float(found.noise.detach().mean()),
        run.iterations,
        run.status,
        run.history,
        float(chi2.mean()),
        doubtful := bool((are_amiss & (chi2 > LARGEST_CHI2)).any()),
        note * doubtful,
    )
