"""The files that a job reads beside its pictures. None is a picture to restore, or a place to write."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from restore.errors import UsageError
from restore.named_files import named_paths

Key = tuple[int, int]


def key_of(path: Path) -> Key | None:
    """What every name of an existing file or folder has in common, through links and letter case."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino or hash(os.path.realpath(path))


class Companions:
    """The PSFs, the mask, the variance and the reference, each with its role."""

    def __init__(
        self, blur: Any, mask: Any = None, reference: Path | None = None, variance: Any = None
    ) -> None:
        self._roles: dict[Key | None, str] = {}
        self.add([reference] if reference else [], "reference")
        for role, named in ("mask", mask), ("variance", variance):
            self.add([Path(named)] if isinstance(named, str | os.PathLike) else [], role)
        self.add(named_paths(blur), "PSF")

    def add(self, paths: Iterable[Path], role: str) -> None:
        self._roles |= {key: role for key in map(key_of, paths) if key}

    def role(self, path: Path) -> str | None:
        return self._roles.get(key_of(path)) if self._roles else None

    def check_output(self, path: Path) -> None:
        if role := self.role(path):
            raise UsageError(f"writing {path} would replace the {role} of this job: choose another name")
