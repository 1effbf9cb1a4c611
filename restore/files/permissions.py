"""Who may read a new file: nobody who could not read what it was made from."""

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

_ACCESS_LIST = "system.posix_acl_access"


def entries(path: Path) -> Iterator[Path]:
    """A file, or a folder and all that lies in it."""
    yield path
    for folder, folders, files in os.walk(path):
        yield from (Path(folder, name) for name in (*folders, *files))


def real_paths(path: Path) -> set[Path]:
    """Where a file or a folder truly lies, and where the links in it lead."""
    found, waiting = set[Path](), [path]
    while waiting:
        if (real := Path(os.path.realpath(waiting.pop()))) not in found:
            found.add(real)
            waiting += filter(Path.is_symlink, entries(real))
    return found


def _has_access_list(path: Path) -> bool:
    with suppress(OSError, AttributeError):
        return bool(os.getxattr(path, _ACCESS_LIST))
    return False


@dataclass(frozen=True)
class Readers:
    """The bits of a mode that a file may have. With a `group`, the group's bits are for that one alone."""

    allowed: int = 0o7777
    group: int | None = None

    @classmethod
    def of(cls, sources: Iterable[Path], target: Path) -> "Readers":
        """Those of all `sources`. A closed folder counts too, unless the `target` lies in it as well."""
        place, allowed, groups = Path(os.path.realpath(target)), cls.allowed, set()
        reals = {real for source in sources for real in real_paths(source)} - {place}
        above = {folder for real in reals for folder in real.parents} - set(place.parents)
        for entry in (*above, *(each for real in reals for each in entries(real))):
            with suppress(OSError):
                status = entry.stat()
                needed = stat.S_IXOTH if stat.S_ISDIR(status.st_mode) else stat.S_IROTH
                if is_closed := not status.st_mode & needed:
                    allowed &= ~stat.S_IRWXO
                    groups.add(status.st_gid)
                # Under an access list, the group's bits are only a bound.
                if not status.st_mode & needed << 3 or (is_closed and _has_access_list(entry)):
                    allowed &= ~stat.S_IRWXG
        if len(groups) > 1:
            allowed &= ~stat.S_IRWXG
        return cls(allowed, groups.pop() if groups and allowed & stat.S_IRWXG else None)

    def limit(self, path: Path) -> None:
        """Take from a file or a folder what is not allowed."""
        if self == Readers():
            return
        mode = stat.S_IMODE(path.stat().st_mode) & self.allowed
        if self.group is not None:
            with suppress(OSError):
                os.chown(path, -1, self.group)
            if path.stat().st_gid != self.group or _has_access_list(path):
                mode &= ~stat.S_IRWXG
        with suppress(OSError):  # Memory cards have no modes.
            path.chmod(mode)


def copy_permissions(source: Path, target: Path) -> None:
    """The owner, the mode and any access list, as far as the system and the user's rights allow."""
    status = source.stat()
    mode = stat.S_IMODE(status.st_mode)
    for user in (status.st_uid, -1) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(target, user, status.st_gid)
            break
    if target.stat().st_gid != status.st_gid:  # Another group gets no more than everyone has.
        mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    with suppress(OSError, AttributeError):
        os.setxattr(target, _ACCESS_LIST, os.getxattr(source, _ACCESS_LIST))
    with suppress(OSError):  # Memory cards have no modes.
        target.chmod(mode)
