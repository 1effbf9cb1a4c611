"""Degrade clean images and set the methods against each other."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from os import PathLike, fspath
from pathlib import Path, PurePath
from typing import Any

from restore.comparison.entrants import blaming, check_highlight, distinct, line_up
from restore.comparison.lucy import RichardsonLucy
from restore.comparison.output import check_report, report_paths, write_report
from restore.comparison.results import BLURRED, Results
from restore.comparison.section import Section
from restore.errors import InputError, UsageError
from restore.files.images import read_image
from restore.files.limits import MAX_MEGAPIXELS
from restore.files.masks import masked_pixels
from restore.options import Options, check_number
from restore.psf.specification import parse_blur
from restore.support.text import printable

_PAPERS_NOISE = 0.001


class Comparison(Results):
    """A `Case` for each image, and the settings that they share. Printing it gives the tables.

    >>> import restore, skimage.data
    >>> clean = skimage.data.camera()[100:164, 200:264]
    >>> comparison = restore.compare(clean, "disk:2", methods=["fista"], prior="tv", iterations=5)
    >>> [point.iteration for point in comparison.cases[0].runs["fista"].curve]
    [1, 2, 3, 4, 5]
    """

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> list[Path]:
        """Write the tables, the plots and the page into `folder`, and return their paths."""
        paths = paths_of_report(Path(folder), (case.name for case in self.cases))
        return write_report(
            "Deblurring methods compared", self, paths, self._sections, overwrite, self.sources
        )

    def _sections(self) -> list[Section]:
        from restore.comparison.pictures import draw_pictures, panels  # This loads matplotlib.

        return [
            Section(case.table(), self.chart(case), [draw_pictures(case)], panels(case))
            for case in self.cases
        ]


def compare(
    clean: Any,
    blur: Any,
    *,
    noise: float | None = None,
    methods: Iterable[Any] | Mapping[str, Any] | None = None,
    iterations: int | None = None,
    prior: str | Callable[..., Any] | None = None,
    preset: str | None = None,
    weight: float | None = None,
    boundary: str | None = None,
    device: Any = "auto",
    seed: int = 0,
    output: str | PathLike[str] | None = None,
    overwrite: bool = False,
    max_megapixels: float = MAX_MEGAPIXELS,
    progress: Callable[[float], object] | None = None,
    evaluations: int | None = None,
    target: float | None = None,
    highlight: Iterable[str] | None = None,
) -> Comparison:
    """Blur clean images, add noise, and restore each with every method, scoring every iteration.

    With no `prior` and no `preset` this is a fair race: one convex problem, a cold start, equal budgets of
    evaluations, and parameters tuned with equal effort. With either, each run is that of `restore.deblur`.

    A method that diverges does not raise: its run has the status "diverged", and the others go on.

    Args:
        clean: a file or an image as for `restore.deblur`, a list of them, or a mapping from names to them.
        blur: a specification, a kernel file or a 2-D array. The methods are told it, but not the noise.
        noise: the standard deviation of the noise to add; a share of the full range for integers. By
            default it is 0.01, and with the preset "paper" 0.001, as the papers' pictures show.
        methods: names, "file.py:Class" or objects, or a mapping from labels to them. By default, all.
            "richardson-lucy" adds that baseline, which has no prior.
        iterations: run exactly this many. By default a run spends its budget, or stops by itself.
        prior, preset, weight, boundary, device: as for `restore.deblur`. With the preset "paper" the border
            is periodic by default, as the papers' is.
        seed: of the first image's noise. Each further image takes the next.
        output: a folder for the report. It is checked before any work is done.
        overwrite: whether the files of an earlier report may be replaced.
        max_megapixels: larger files are refused from their header.
        progress: called with the share of the runs that are done.
        evaluations: the budget of the fair race, in calls of the operator; 40 unless `iterations` is given.
        target: the SNR in dB whose cost is reported. By default, one that 3/4 of the methods reach.
        highlight: the labels of up to eight methods to draw in colour.

    Example:
        >>> import restore, skimage.data
        >>> clean = skimage.data.camera()[100:164, 200:264]
        >>> comparison = restore.compare(clean, "disk:2", methods=["oaurn1", "fista"], prior="tv")
        >>> blurred, best, _ = comparison.rows()
        >>> best.snr > blurred.snr
        True
    """
    is_fair = prior is None and preset is None
    noise = (_PAPERS_NOISE if preset == "paper" else 0.01) if noise is None else noise
    boundary = boundary or ("periodic" if preset == "paper" else "unknown")
    options = Options(
        blur,
        "oaurn1",
        prior,
        "tuned" if preset is None else preset,
        None,
        weight,
        iterations,
        boundary,
        device,
    )
    source = parse_blur(blur) if isinstance(blur, str | PathLike) else blur
    if source is None:
        raise UsageError("a comparison needs a blur to apply: name one, such as motion:15,30")
    check_number("noise", noise, 0)
    check_number("seed", seed, 0, whole=True)
    check_number("evaluations", evaluations, 1, whole=True)
    check_number("target", target, -100)
    if evaluations is not None and not is_fair:
        raise UsageError(
            "a budget of evaluations belongs to the fair race: leave out the prior and the preset"
        )
    labelled, named = line_up(methods, reserved=BLURRED), named_images(clean)
    in_colour = check_highlight(highlight, labelled)
    images = {name: _read(image, max_megapixels) for name, image in named.items()}
    if output is not None:
        check_report(paths_of_report(Path(output), named), [source, *named.values()], overwrite)

    # These load torch, which the refusals above should not wait for.
    from restore import api
    from restore.arrays.devices import choose_device
    from restore.comparison import fair, tuning
    from restore.comparison.courses import Rules, race_on_picture
    from restore.comparison.race import counting
    from restore.weight_files import loaded

    scenes = [_scene(name, image) for name, image in images.items()]
    chosen, kernel = choose_device(device, scenes[0][0].device), api.needed_kernel(blur)
    advance = counting(progress, len(scenes) * len(labelled))
    if is_fair and evaluations is None and iterations is None:
        evaluations = fair.EVALUATIONS
    rules = Rules(replace(options.solving, prior=loaded(options.prior)), is_fair, iterations, evaluations)
    if is_fair:
        for label, method in labelled.items():
            if isinstance(method, RichardsonLucy):
                continue
            with blaming(label):
                labelled[label] = tuning.tuned(method, fair.RACE, fair.training)
    cases = []
    for place, (name, (scene, unit, precision)) in enumerate(zip(images, scenes, strict=True)):
        blurred = api.blur(scene, kernel, noise=noise * unit, seed=seed + place, boundary=boundary)
        case = race_on_picture(name, scene, blurred.to(chosen), kernel, labelled, rules, precision, advance)
        cases.append(replace(case, stated_target=target))
    prior_name = getattr(options.prior, "__name__", type(options.prior).__name__)
    settings = {
        "blur": printable(source)
        if isinstance(blur, str | PathLike)
        else "kernel {}x{}".format(*kernel.shape),
        "noise": noise,
        "seed": seed,
        "prior": "cold tv"
        if is_fair
        else printable(options.prior if isinstance(options.prior, str) else prior_name),
        "weight": weight,
        "preset": None if is_fair else options.preset,
        "evaluations": evaluations,
        "iterations": iterations,
        "boundary": boundary,
        "device": str(chosen),
    }
    has_lucy = any(isinstance(method, RichardsonLucy) for method in labelled.values())
    comparison = Comparison(
        tuple(cases),
        settings,
        _description(iterations, evaluations, has_lucy) if is_fair else "",
        in_colour,
        tuple(Path(each).absolute() for each in named.values() if isinstance(each, str | PathLike)),
    )
    if output is not None:
        comparison.save(output, overwrite=overwrite)
    return comparison


def _description(iterations: int | None, evaluations: int | None, has_lucy: bool) -> str:
    from restore.comparison.tuning import TRIALS

    limits = [
        f"{count} {unit}"
        for count, unit in ((evaluations, "evaluations of its gradient"), (iterations, "iterations"))
        if count
    ]
    return (
        "A fair race. Every method minimises the same convex function, least squares plus Huber's total "
        f"variation in pixels, from the blurred picture, within {' and '.join(limits)}. "
        f"Each was tuned by the same search of up to {TRIALS} trials on generated scenes. "
        "Parameters that were given are kept."
    ) + " Richardson–Lucy has the same budget, but maximises Poisson's likelihood." * has_lucy


def paths_of_report(folder: Path, names: Iterable[str]) -> list[Path]:
    """Every file of a report on the images of these names. A number keeps like names apart."""
    stems = (re.sub(r"[^\w-]+", "_", PurePath(name).stem)[:40] for name in names)
    kinds = ("curves.png", "curves.pdf", "images.png")
    return report_paths(folder, (f"{n}-{stem}-{kind}" for n, stem in enumerate(stems, 1) for kind in kinds))


def named_images(clean: Any) -> dict[str, Any]:
    if isinstance(clean, Mapping):
        pairs = list(clean.items())
    else:
        several = isinstance(clean, Iterable) and not isinstance(clean, str)
        is_batch = getattr(clean, "ndim", 4) == 4
        pairs = [
            (fspath(image) if isinstance(image, str | PathLike) else f"image {number}", image)
            for number, image in enumerate(clean if several and is_batch else [clean], 1)
        ]
    if not pairs:
        raise UsageError("there is no image to compare on: give at least one")
    return distinct(pairs)


def _read(image: Any, max_megapixels: float) -> Any:
    if not isinstance(image, str | PathLike):
        return image
    return masked_pixels(read_image(image, max_megapixels=max_megapixels))


def _scene(name: str, image: Any) -> tuple[Any, float, Any]:
    """(C, H, W) with white at 1, the unit of `noise` on that scale, and the precision to solve in."""
    from restore.arrays.containers import unpack

    try:
        source = unpack(image)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    if len(source.pixels) > 1:
        raise InputError(f"{name}: it is a batch where one image is needed: give its images separately")
    pixels = source.inpainted()[0]
    if pixels.min() == pixels.max():
        raise InputError(f"{name}: it is flat, so a blur changes nothing: compare on an image with detail")
    white = max(source.white, float(pixels.abs().max()))
    return pixels / white, source.white / white, source.precision
