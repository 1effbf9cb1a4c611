"""Turn blurred, noisy images into sharp ones with inertial splitting methods.

Names load on first use, so importing the package does not import torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

from restore import solvers
from restore.errors import DivergedError, InputError, RestoreError, UsageError

if TYPE_CHECKING:
    from restore.imaging.convolution import Convolution as Convolution
    from restore.imaging.weights import load_network as load_network
    from restore.jobs.arrays import blur as blur
    from restore.jobs.arrays import deblur as deblur
    from restore.jobs.comparison import compare as compare
    from restore.jobs.folder import deblur_files as deblur_files
    from restore.jobs.records import Record as Record
    from restore.jobs.result import Result as Result
    from restore.jobs.transforms import Blur as Blur
    from restore.jobs.transforms import Deblur as Deblur
    from restore.solvers import *  # noqa: F403

__version__ = "0.1.0"

_HOMES = {
    **dict.fromkeys(solvers.__all__, "solvers"),
    "Blur": "jobs.transforms",
    "Convolution": "imaging.convolution",
    "Deblur": "jobs.transforms",
    "Record": "jobs.records",
    "Result": "jobs.result",
    "blur": "jobs.arrays",
    "compare": "jobs.comparison",
    "deblur": "jobs.arrays",
    "deblur_files": "jobs.folder",
    "load_network": "imaging.weights",
}
__all__ = ["DivergedError", "InputError", "RestoreError", "UsageError"]
__all__ += list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
