"""Turn blurred, noisy images into sharp ones with inertial splitting methods.

Names load on first use, so importing the package does not import torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

from restore import solvers
from restore.errors import DivergedError, InputError, RestoreError, UsageError
from restore.support.importing import uncollected

if TYPE_CHECKING:
    from restore import operators as operators
    from restore.api import blur as blur
    from restore.api import deblur as deblur
    from restore.api import denoise as denoise
    from restore.api import merge as merge
    from restore.arrays.result import Result as Result
    from restore.comparison.compare import compare as compare
    from restore.comparison.problems.compare import compare_methods as compare_methods
    from restore.imaging.operators.convolution import Convolution as Convolution
    from restore.jobs.folder import deblur_files as deblur_files
    from restore.jobs.records import Record as Record
    from restore.psf.grid import KernelGrid as KernelGrid
    from restore.reconstructing import reconstruct as reconstruct
    from restore.solvers import *  # noqa: F403
    from restore.transforms import Blur as Blur
    from restore.transforms import Deblur as Deblur
    from restore.weight_files import load_network as load_network
    from restore.weight_files import save_network as save_network

__version__ = "0.2.0"

_HOMES = {
    **dict.fromkeys(solvers.__all__, "solvers"),
    "Blur": "transforms",
    "Convolution": "imaging.operators.convolution",
    "Deblur": "transforms",
    "KernelGrid": "psf.grid",
    "Record": "jobs.records",
    "Result": "arrays.result",
    "blur": "api",
    "compare": "comparison.compare",
    "compare_methods": "comparison.problems.compare",
    "deblur": "api",
    "deblur_files": "jobs.folder",
    "denoise": "api",
    "load_network": "weight_files",
    "merge": "api",
    "reconstruct": "reconstructing",
    "save_network": "weight_files",
}
__all__ = ["DivergedError", "InputError", "RestoreError", "UsageError", "operators"]
__all__ += list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "operators":
        with uncollected():
            return importlib.import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with uncollected():
        globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
