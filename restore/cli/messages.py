"""The lines that commands print: results on stdout, everything else on stderr."""

from collections import Counter
from collections.abc import Sequence

import click

from restore.jobs.receipts import FOLDER
from restore.jobs.records import EXISTS, FAILED, IGNORED, IN_PLACE, NO_IMAGE, SKIPPED, Record
from restore.support.text import printable

_REDO = {
    EXISTS: "the output exists; --overwrite redoes it",
    IN_PLACE: f"{IN_PLACE}; delete the hidden folder {FOLDER} to allow a second pass",
}


def notify(line: str) -> None:
    """Print one line of message."""
    click.echo(printable(line), err=True)


def show(line: str) -> None:
    """Print one line of result."""
    click.echo(printable(line))


def describe(record: Record, verbose: bool = False, is_denoised: bool = False) -> str:
    """The line of a file that was written: what was found, what was done, and why."""
    phrases = _figures(record) if verbose else _in_words(record, is_denoised)
    if record.pages != 1:
        phrases.insert(0, f"{record.pages} pages")
    if record.psnr is not None:
        phrases += [f"SNR {record.snr:.2f} dB", f"PSNR {record.psnr:.2f} dB", f"SSIM {record.ssim:.4f}"]
    remark = ": ".join(filter(None, ["doubtful" if record.doubtful else "", record.note]))
    return f"{record.input} -> {record.output}: {', '.join(phrases)}" + (f" ({remark})" if remark else "")


def _in_words(record: Record, is_denoised: bool) -> list[str]:
    if record.status == "unchanged":
        return [record.status]
    ending = [] if record.status == "converged" else [record.status]
    if is_denoised:
        return ["denoised", *ending]
    return [record.found or f"blur {record.blur}", "sharpened" if record.found else "restored", *ending]


def _figures(record: Record) -> list[str]:
    phrases = [
        f"blur {record.blur}",
        f"noise {record.noise:.3g}",
        _count(record.iterations or 0, "iteration"),
        f"{record.seconds:.2f} s",
    ]
    if record.chi2:
        phrases.insert(2, f"chi2 {record.chi2:.3g}")
    if record.noise_model == "poisson":
        phrases[1] = f"photon {phrases[1]}"
    if record.gamma not in (None, 1):
        phrases.insert(2, f"gamma {record.gamma:g}")
    if record.confidence is not None and (record.doubtful or record.found):
        phrases.insert(1, f"confidence {record.confidence:.2f}")
    return phrases if record.status == "converged" else [*phrases, record.status]


def summarise(records: Sequence[Record], seconds: float) -> str:
    """The line that ends a job of several files."""
    statuses = Counter(record.status for record in records)
    parts = [f"{sum(record.written for record in records)} restored"]
    among = {"unchanged": statuses["unchanged"], "doubtful": sum(record.doubtful for record in records)}
    if any(among.values()):
        parts[0] += f" ({', '.join(f'{count} {kind}' for kind, count in among.items() if count)})"
    skipped = Counter(record.note for record in records if record.status == SKIPPED)
    parts += [f"{count} skipped ({_REDO[reason]})" for reason, count in skipped.items()]
    parts.append(f"{statuses[FAILED]} failed")
    ignored = [record for record in records if record.status == IGNORED]
    suffixes = Counter(each.input.suffix.lower() for each in ignored if each.note == NO_IMAGE)
    kinds = ", ".join(f"{count} {suffix or 'with no extension'}" for suffix, count in suffixes.most_common())
    for reason, count in Counter(record.note for record in ignored).items():
        parts.append(f"{count} ignored ({reason}{f': {kinds}' * (reason == NO_IMAGE)})")
    return f"{', '.join(parts)}, in {seconds:.1f} s"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}" + ("" if number == 1 else "s")
