"""Whether the type that a user asks for can hold a picture."""

import numpy as np

from restore.errors import InputError
from restore.options import DTYPES
from restore.support.depth import cast

_OF_CONTRAST = 0.02
"""A value may move by this share of the picture's contrast. Set by hand."""
_OF_HEIGHT = 0.001
"""It may also move by this share of its distance from the usual value. Set by hand."""
_SAMPLE = 1000
"""About so many values stand for a page or a block."""


def _why_not(values: np.ndarray, gaps: np.ndarray, dtype: np.dtype) -> str:
    with np.errstate(invalid="ignore", over="ignore"):
        if not (is_kept := np.isclose(cast(np.nan_to_num(gaps), dtype), gaps, 1e-6, 0)).all():
            lost = gaps[~is_kept & (np.isfinite(gaps) | (dtype.kind != "f"))]
            if lost.size:
                return f"cannot hold the {lost[0]:g} of its missing pixels, unless they are filled"
        if not values.size:
            return ""
        low, usual, high = np.quantile(values[:: 1 + len(values) // 2**16], [0.01, 0.5, 0.99])
        allowed = _OF_CONTRAST * (high - low or np.ptp(values)) + _OF_HEIGHT * abs(values - usual)
        if (abs(cast(values, dtype) - values) <= allowed + 1e-6 * abs(values)).all():
            return ""
    return f"would clip or round away its values, which run from {values.min():.6g} to {values.max():.6g}"


def sample_of(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of values along one axis: some finite ones with the extremes, and each of the others once."""
    finite = values[is_finite := np.isfinite(values)]
    ends = [finite.min(), finite.max()] if len(finite) else []
    return np.array([*ends, *finite[:: 1 + len(finite) // _SAMPLE]], float), np.unique(values[~is_finite])


def check_capacity(values: np.ndarray, gaps: np.ndarray, dtype: str) -> None:
    """Refuse a type that would spoil the `values`, or change those of the `gaps`. Both have one axis."""
    if reason := _why_not(values, gaps, np.dtype(dtype)):
        others = [name for name in DTYPES if name != "float16" and not _why_not(values, gaps, np.dtype(name))]
        raise InputError(f"the dtype {dtype} {reason}: choose {' or '.join(others[:2])}, or leave it out")
