"""Merge a burst of files into one."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from restore.errors import InputError, UsageError
from restore.files.atomic import check_writable, remove_drafts
from restore.files.conversion import check_fit
from restore.files.formats import RAW
from restore.files.images import output_format, read_header, read_image, reading, write_image
from restore.files.limits import MAX_MEGAPIXELS
from restore.files.masks import masked_pixels
from restore.files.picture import Picture
from restore.jobs.companions import Companions
from restore.jobs.records import Record
from restore.jobs.routes import Route, find, is_same
from restore.named_files import with_files_read
from restore.options import Options


def _frames(inputs: Sequence[Path], output: Path, companions: Companions) -> list[Path]:
    """The files that are named, and the images in the folders. An earlier result in a folder is no frame."""
    for path in inputs:
        if is_same(path, output):
            raise UsageError(f"the output would replace the frame {path}: choose another")
    entries = find(inputs, None, companions)
    for entry in entries:
        if isinstance(entry, Record) and entry.error:
            raise InputError(entry.error)
    frames = [
        entry.input for entry in entries if isinstance(entry, Route) and not is_same(entry.input, output)
    ]
    if len(frames) < 2:
        raise UsageError("a burst needs two frames or more: for one, run `restore deblur`")
    return frames


def merge_files(
    inputs: Sequence[Path],
    output: Path,
    *,
    overwrite: bool = False,
    max_megapixels: float = MAX_MEGAPIXELS,
    progress: Callable[[float], None] | None = None,
    **keywords: Any,
) -> Record:
    """The output has the metadata of the sharpest frame, which is the record's `input`."""
    options, target = Options(**keywords), output_format(output)
    (companions := Companions(options.blur, options.mask, None, options.variance)).check_output(output)
    paths = _frames(inputs, output, companions)
    headers = [read_header(path, max_megapixels=max_megapixels, scale=options.scale) for path in paths]
    if len({header.format is RAW for header in headers}) > 1:
        raise InputError("some frames are raw files and some are not: give those of one kind")
    check_writable(output, overwrite=overwrite)

    def page(index: int) -> Picture:
        if headers[index].format is not RAW:
            return read_image(paths[index], max_megapixels=max_megapixels)
        with reading(paths[index]):
            return RAW.codec.demosaiced(paths[index])

    check_fit([first := page(0)], target)
    options = with_files_read(options)

    # These load torch, which the refusals above should not wait for.
    from restore.api import resolve
    from restore.arrays.merging import Burst, merge_burst
    from restore.jobs.arranging import pieces, with_result

    choices = resolve(replace(pieces([first], options)[0].options, mask=options.mask, variance=None))
    burst = Burst(lambda index: masked_pixels(page(index)), [str(path) for path in paths])
    result, anchor = merge_burst(burst, choices, progress)
    merged = replace(
        with_result(page(anchor), result.image, options), history=f"restore merged {result.blur[3:]}"
    )
    remove_drafts([output])
    losses = write_image(output, merged, overwrite=overwrite)
    facts = {"blur": result.blur, "noise": result.noise, "iterations": result.iterations, "note": result.note}
    return Record(paths[anchor], output, str(result.status), pages=1, warnings=tuple(losses), **facts)  # type: ignore[arg-type]
