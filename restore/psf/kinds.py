"""Where a blur came from."""

from enum import StrEnum, auto


class BlurKind(StrEnum):
    """A blur is given, or estimated as one of the other kinds.

    >>> BlurKind.ROLL.is_estimated, BlurKind.GIVEN.is_estimated
    (True, False)
    """

    NONE = auto()
    GIVEN = auto()
    UNIFORM = auto()
    """One kernel for the whole frame: a shake, or a lens's softness."""
    ROLL = auto()
    """A shake with a turn of the camera."""
    DEFOCUS = auto()
    """A disk whose radius varies over the frame."""
    SUBJECT = auto()
    """The movement of one region before a sharp ground."""
    STARS = auto()
    BURST = auto()
    """What is left when several frames are merged."""

    @property
    def is_estimated(self) -> bool:
        return self not in (BlurKind.NONE, BlurKind.GIVEN)
