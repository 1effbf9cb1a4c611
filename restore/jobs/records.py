"""What became of each file of a job."""

import math
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

FAILED = "failed"
SKIPPED = "skipped"
IGNORED = "ignored"
EXISTS = "the output already exists"
IN_PLACE = "already restored in place"
NO_IMAGE = "not an image in a supported format"


@dataclass(frozen=True)
class Record:
    """The outcome for one file.

    `status` is that of the `Result` when the output was written, such as "converged" or "unchanged".
    Otherwise it is "failed" (see `error`), "skipped" (the output is already there) or "ignored" (not an
    input; see `note`). `warnings` name what the output could not keep. The scores need a reference.
    `found` is an estimated blur in everyday words. `chi2` is as in `Result`.

    Example:
        >>> Record(Path("a.png"), None, "failed", error="a.png: no such file: check the path").written
        False
    """

    input: Path
    output: Path | None
    status: str
    method: str | None = None
    prior: str | None = None
    blur: str | None = None
    noise: float | None = None
    iterations: int | None = None
    seconds: float | None = None
    pages: int | None = None
    doubtful: bool = False
    note: str = ""
    snr: float | None = None
    psnr: float | None = None
    ssim: float | None = None
    warnings: tuple[str, ...] = ()
    error: str | None = None
    repaired: int | None = None
    noise_model: str | None = None
    gamma: float | None = None
    confidence: float | None = None
    found: str = ""
    chi2: float | None = None

    @property
    def written(self) -> bool:
        """Whether this run wrote the output."""
        return self.status not in (FAILED, SKIPPED, IGNORED)

    def as_dict(self) -> dict[str, Any]:
        """The fields as strict JSON holds them: paths as text, and None for an infinite score."""
        return {key: _plain(value) for key, value in asdict(self).items()}

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "Record":
        """The record that `as_dict` was called on."""
        record = cls(**fields)
        output = record.output and Path(record.output)
        return replace(record, input=Path(record.input), output=output, warnings=tuple(record.warnings))


def _plain(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
