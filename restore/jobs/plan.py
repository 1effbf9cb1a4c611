"""Decide, before any work, which file goes where and which files need no work."""

import os
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from os import PathLike
from pathlib import Path

from restore.errors import InputError, UsageError
from restore.files.errors import belongs_to, errors_path
from restore.files.formats import FORMATS, ZARR, Format, format_of_name, is_store
from restore.files.images import Header, output_format, read_header, store_header
from restore.files.kernels import check_kernel_name
from restore.files.replacing import INPUT, Inputs, check_writable
from restore.jobs.receipts import Receipts
from restore.jobs.records import EXISTS, FAILED, SKIPPED, Record
from restore.jobs.routes import (
    Route,
    beside,
    find,
    identity,
    is_folder,
    is_image,
    is_same,
    named_route,
    placed,
)


@dataclass(frozen=True)
class Task:
    """One file to restore. `renamed` leads from its output to those of the files that its metadata names."""

    input: Path
    output: Path
    header: Header
    format: Format
    reference: Path | None = None
    kernel: Path | None = None
    in_place: bool = False
    renamed: Mapping[str, str] = field(default_factory=dict)
    has_errors: bool = False

    @property
    def errors(self) -> Path | None:
        """The file for its error bars, if they are asked for and its output cannot hold them."""
        return errors_path(self.output, self.format) if self.has_errors else None

    @property
    def is_in_blocks(self) -> bool:
        return self.format is ZARR is self.header.format

    def receipts(self, run: str) -> Receipts:
        return Receipts(self.output, in_place=self.in_place, run=run)

    def failure(self, message: object) -> Record:
        """The record of this task when it could not be done. The message starts with the input's name."""
        text = " ".join(str(message).splitlines())
        named = text if text.startswith(f"{self.input}: ") else f"{self.input}: {text}"
        return Record(self.input, None, FAILED, error=named)


@dataclass
class Plan:
    """The work to do, the records of the files that need none, and the order of all of them."""

    tasks: list[Task] = field(default_factory=list)
    settled: list[Record] = field(default_factory=list)
    order: list[Path] = field(default_factory=list)


def make_plan(
    inputs: Sequence[Path],
    output: str | PathLike[str] | None,
    *,
    reference: Path | None,
    save_kernel: Path | None,
    overwrite: bool,
    max_megapixels: float,
    companions: Inputs,
    scale: int = 1,
    errors: bool = False,
) -> Plan:
    """Plan a job from names and headers alone. Raise UsageError if outputs would collide."""
    if not inputs:
        raise UsageError("no input: name at least one image or folder")
    if not max_megapixels > 0:
        raise UsageError(f"--max-megapixels is {max_megapixels:g}: give a positive number")
    inputs = list({identity(path): path for path in inputs}.values())
    single = len(inputs) == 1 and not is_folder(inputs[0])
    target = None if output is None else Path(output)
    chosen = _chosen_format(output, single)
    _check_flags(single, reference, save_kernel)

    if single:
        own = beside(inputs[0]) if target is None else target if chosen else placed(inputs[0], target)
        found = [named_route(inputs[0], own, companions)]
    else:
        found = find(inputs, target, companions)
    routes = [entry for entry in found if isinstance(entry, Route)]
    if reference and is_folder(reference):
        companions.add((reference / route.relative for route in routes), "reference")
    companions.add((route.input for route in routes), INPUT)
    for route in routes:
        companions.check_output(route.output, route.input)
    _check_collisions(routes, save_kernel, overwrite)
    if save_kernel is not None:
        companions.check_output(save_kernel)

    plan = Plan(order=[entry.input for entry in found])
    for entry in found:
        if isinstance(entry, Record):
            plan.settled.append(entry)
        elif not single and not overwrite and is_image(entry.output) and is_image(entry.input):
            plan.settled.append(Record(entry.input, entry.output, SKIPPED, note=EXISTS))
        elif entry.in_place and (receipts := Receipts(entry.output, in_place=True)).find(entry.input):
            plan.settled.append(receipts.skipped(entry.input))
        else:
            try:
                if is_store(entry.input) and chosen in (None, ZARR):
                    header = store_header(entry.input)
                else:
                    header = read_header(entry.input, max_megapixels=max_megapixels, scale=scale)
                for path in filter(None, (entry.output, save_kernel)):
                    check_writable(path, overwrite=overwrite, sources=[entry.input])
                kind = chosen or (header.format if header.format.suffixes else FORMATS["TIFF"])
                if errors and (bars := errors_path(entry.output, kind)):
                    companions.check_output(bars)
                    is_free = overwrite or belongs_to(bars, entry.output)
                    check_writable(bars, overwrite=is_free, sources=[entry.input])
            except InputError as error:
                plan.settled.append(Record(entry.input, None, FAILED, error=str(error)))
                continue
            clean = reference / entry.relative if reference and is_folder(reference) else reference
            task = Task(entry.input, entry.output, header, kind, clean, save_kernel, entry.in_place)
            plan.tasks.append(replace(task, has_errors=errors))
    _link_sets(plan)
    return plan


def _link_sets(plan: Plan) -> None:
    """Tell each file of a set, such as a microscope's channels, what the outputs of the others are called."""
    if not any(task.header.references for task in plan.tasks):
        return
    entries: list[Task | Record] = [*plan.tasks, *plan.settled]
    outputs = {identity(entry.input): entry.output for entry in entries}

    @cache
    def renamed(names: tuple[str, ...], source: Path, target: Path, in_place: bool) -> dict[str, str]:
        found = {}
        for name in names:
            if output := outputs.get(identity(source / name)):
                found[name] = Path(os.path.relpath(output, target)).as_posix()
            elif in_place and (source / name).is_file() and not is_image(source / name):
                found[name] = name  # A companion that holds only metadata.
        return found

    plan.tasks = [
        replace(
            task,
            renamed=renamed(task.header.references, task.input.parent, task.output.parent, task.in_place),
        )
        for task in plan.tasks
    ]


def _chosen_format(output: str | PathLike[str] | None, single: bool) -> Format | None:
    """The format that `output` asks for if it names a file, and None if it names a folder."""
    if output is None or is_folder(path := Path(output)):
        return None
    slash = os.fspath(output).endswith(("/", os.sep)) and format_of_name(path) is not ZARR
    if single and path.suffix and not slash:
        return output_format(path)
    if os.path.lexists(path) or (format_of_name(path) and not slash):
        remedy = "give it an image suffix" if single else "name a folder, since there may be several images"
        raise UsageError(f"the output {path} is not a folder: {remedy}")
    return None


def _check_flags(single: bool, reference: Path | None, save_kernel: Path | None) -> None:
    if save_kernel is not None:
        check_kernel_name(save_kernel)
        if not single:
            raise UsageError("--save-kernel saves one kernel: give one image, then pass the file to --blur")
    if reference is not None:
        if not os.path.lexists(reference):
            raise InputError(f"{reference}: no such reference: check the path")
        if not single and not is_folder(reference):
            raise UsageError(
                "--reference is one file for several images: name a folder with the same file names"
            )


def _check_collisions(routes: list[Route], kernel: Path | None, overwrite: bool) -> None:
    # Outputs may go to, or be copied to, a disk that takes names alike which this one tells apart.
    taken: dict[str, Route] = {}
    for route in routes:
        place = identity(route.output)
        first = taken.setdefault(_folded(place), route)
        if first is not route and identity(first.output) == place:
            raise UsageError(
                f"{first.input} and {route.input} would both be written to {route.output}: "
                "give them separate outputs, or name the folder that holds both"
            )
        if first is not route and not (
            first.in_place and route.in_place and not is_same(first.input, route.input)
        ):
            raise UsageError(
                f"the outputs {first.output} and {route.output} differ only in letter case or the coding of "
                "accents, so they are one file on macOS and Windows: rename one input"
            )
        if (
            not overwrite
            and route.in_place
            and place in (identity(route.input), os.path.realpath(route.input))
        ):
            raise UsageError(
                f"the output would replace the input {route.input}: choose another, or pass --overwrite"
            )
    if kernel and any(_folded(identity(folder)) in taken for folder in kernel.absolute().parents):
        raise UsageError(f"--save-kernel {kernel} lies inside the output: choose another place")
    if kernel and _folded(identity(kernel)) in {*taken, *(_folded(identity(each.input)) for each in routes)}:
        raise UsageError(f"--save-kernel would replace the image {kernel}: choose another name")


def _folded(place: str) -> str:
    return unicodedata.normalize("NFD", place).casefold()
