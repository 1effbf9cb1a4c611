"""Merge a burst of files into one."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from restore.errors import InputError, UsageError
from restore.files.atomic import remove_drafts, write_atomically
from restore.files.conversion import check_fit
from restore.files.formats import DNG, RAW, ZARR, is_store
from restore.files.images import encode_image, output_format, read_header, read_image, read_pages, write_image
from restore.files.limits import MAX_MEGAPIXELS
from restore.files.picture import Picture
from restore.files.replacing import Inputs, check_writable
from restore.files.stores import history_of
from restore.jobs.receipts import Receipts
from restore.jobs.records import Record
from restore.jobs.routes import Route, find, is_folder
from restore.named_files import named_inputs, with_files_read
from restore.options import Options

_MERGED = "restore merged"


def _is_merge(path: Path) -> bool:
    if is_store(path):
        return history_of(path).startswith(_MERGED)
    record = Receipts(path, in_place=True).find(path)
    return record is not None and bool(re.fullmatch(r"of \d+ frames", record.blur or ""))


def _frames(named: Sequence[Path], inputs: Inputs) -> list[Path]:
    """The files that are named, and the images in the folders. An earlier merge in a folder is no frame."""
    entries = find(named, None, inputs)
    for entry in entries:
        if isinstance(entry, Record) and entry.error:
            raise InputError(entry.error)
    found = (entry.input for entry in entries if isinstance(entry, Route))
    return [path for path in found if path in named or not _is_merge(path)]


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
    paths = _frames(inputs, read := named_inputs(options))
    read.add(paths, "frame").check_output(output)
    if len(paths) < 2:
        raise UsageError("a burst needs two frames or more: for one, run `restore deblur`")
    headers = [read_header(path, max_megapixels=max_megapixels, scale=options.scale) for path in paths]
    if len({header.format is RAW for header in headers}) > 1:
        raise InputError("some frames are raw files and some are not: give those of one kind")
    check_writable(output, overwrite=overwrite)

    def page(index: int, like: Picture | None) -> Picture:
        if headers[index].format is not RAW:
            return read_image(paths[index], max_megapixels=max_megapixels)
        (light,) = read_pages(paths[index], max_megapixels=max_megapixels, mosaics=True)
        return cast(Picture, RAW.codec.levelled(light, target is DNG, like))

    check_fit([first := page(0, None)], target)
    options = with_files_read(options, max_megapixels)

    # These load torch, which the refusals above should not wait for.
    from restore.api import resolve
    from restore.bursts.frames import Burst
    from restore.bursts.merging import merge_burst
    from restore.jobs.arranging import as_shown, pieces, with_result

    def frame(index: int) -> tuple[Any, dict[str, Any]]:
        (piece,) = pieces([page(index, first)], options)
        return piece.image, {"mask": piece.options.mask, "mosaic": piece.options.mosaic}

    choices = resolve(replace(pieces([first], options)[0].options, mask=None, variance=None))
    result, anchor = merge_burst(Burst(frame, [str(path) for path in paths]), choices, progress)
    merged = replace(
        with_result(page(anchor, first), result.image, options), history=f"{_MERGED} {result.blur[3:]}"
    )
    merged = merged if target is DNG else as_shown(merged, options)
    facts = {"blur": result.blur, "noise": result.noise, "iterations": result.iterations, "note": result.note}
    facts |= {"chi2": result.chi2, "doubtful": result.doubtful}
    record = Record(paths[anchor], output, str(result.status), pages=1, **facts)  # type: ignore[arg-type]
    remove_drafts([output])
    if target is ZARR:
        return replace(
            record, warnings=tuple(write_image(output, merged, overwrite=overwrite, sources=paths))
        )
    content, losses = encode_image(output, merged)
    is_among_frames = any(
        output.resolve().is_relative_to(each.resolve()) for each in inputs if is_folder(each)
    )
    Receipts(output, in_place=is_among_frames).issue(content, record)
    write_atomically(output, content, overwrite=overwrite, sources=paths)
    return replace(record, warnings=tuple(losses))
