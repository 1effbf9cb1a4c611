"""`restore deblur`."""

import json
import time
from contextlib import closing
from pathlib import Path
from typing import Any

import click

from restore.cli import flags
from restore.cli.messages import describe, notify, show, summarise
from restore.cli.methods import WHERE_METHODS_DIFFER
from restore.cli.program import FAILURE, Command
from restore.cli.progress import Progress
from restore.jobs.records import FAILED, IGNORED, SKIPPED, Record
from restore.options import ALL_PRIORS, DRAWS, DTYPES, NOISE_MODELS, PRESETS, SMALLEST_REGION, SMALLEST_TILE
from restore.solvers.catalogue import METHODS


@click.command(
    "deblur", cls=Command, short_help="Sharpen images or whole folders.", epilog=WHERE_METHODS_DIFFER
)
@click.argument("inputs", nargs=-1, required=True, type=flags.PATH, metavar="INPUT...")
@click.option(
    "-o",
    "--output",
    type=flags.PATH,
    metavar="OUT",
    help="A file or a folder for the results.  [default: beside each input]",
)
@click.option(
    "--blur",
    metavar="SPEC",
    shell_complete=flags.complete_blur,
    help="To estimate it: auto, defocus (a map of the focus), lens (mild softness), stars, or beads:FILE. To "
    f"give it: none, bicubic (with --scale), {flags.BLUR_FORMS}. {flags.BLUR_UNITS}  "
    "[default: auto; for a microscope's file its own optics, and for FITS its stars]",
)
@click.option(
    "--region",
    metavar="X,Y,WIDTH,HEIGHT",
    help=f"Estimate the blur in this part alone, in pixels from the top left and at least {SMALLEST_REGION} "
    "a side. If the rest is sharp, only this part changes. Only with --blur auto.",
)
@click.option(
    "--method",
    default="oaurn1",
    show_default=True,
    metavar="NAME",
    shell_complete=flags.completing(METHODS),
    help="The solver: one that `restore methods` lists, FILE.py:CLASS or MODULE:CLASS. Under the default "
    "prior it changes the speed, and hardly the picture.",
)
@click.option(
    "--prior",
    help="What sharp looks like. FILE holds weights from `restore train`, or with the extra `denoisers` one "
    "that spandrel loads. A volume takes roughness, tv or l1.  [default: learned; roughness for "
    "measurements; l1 with --preset paper]",
    metavar="|".join([*ALL_PRIORS, "FILE"]),
    shell_complete=flags.completing(ALL_PRIORS),
)
@click.option(
    "--preset",
    default="tuned",
    show_default=True,
    help="Parameters tuned for pictures, or the papers' problem with their printed parameters.",
    **flags.one_of(PRESETS),
)
@click.option(
    "--noise",
    type=float,
    metavar="SIGMA",
    help="The noise's standard deviation. For integers it is a share of the full range, so 0.01 is 1%; for "
    "floats it is in the data's units.  [default: estimated]",
)
@click.option(
    "--noise-model",
    default="auto",
    show_default=True,
    help="Even noise, or photon counts of any gain and offset; auto finds out.",
    **flags.one_of(NOISE_MODELS),
)
@click.option(
    "--gamma",
    default="auto",
    show_default=True,
    metavar="auto|EXPONENT",
    help="The exponent, from 0.2 to 5, that turns the stored values into light; 1 takes them as they are, "
    "and auto goes by the file and the picture.",
)
@click.option(
    "--mask",
    type=flags.PATH,
    metavar="FILE",
    help="An image that is not black where pixels are missing. Those are left out of the fit.",
)
@click.option(
    "--fill", is_flag=True, help="Restore the missing pixels too. Otherwise they come back as they went in."
)
@click.option(
    "--weight",
    type=float,
    metavar="W",
    help="The prior's weight; more is smoother.  [default: from the noise]",
)
@click.option(
    "--iterations",
    type=int,
    metavar="N",
    help="Run exactly this many iterations.  [default: until the run stops by itself]",
)
@click.option(
    "--strength",
    type=float,
    default=1.0,
    show_default=True,
    metavar="S",
    help="The share of the change to keep, from 0 to 2; 0 returns the input.",
)
@click.option(
    "--grain",
    type=float,
    default=0.0,
    show_default=True,
    metavar="G",
    help="The share of the picture's own noise to keep, from 0 to 1.",
)
@click.option(
    "--scale",
    type=int,
    default=1,
    metavar="2|3|4",
    help="Enlarge by this factor. A kernel is then in the result's pixels.",
)
@click.option(
    "--mosaic",
    metavar="PATTERN",
    help="The image is a colour filter's samples, to be demosaiced. Give the filter's square tile row by "
    "row, such as RGGB.",
)
@click.option(
    "--variance",
    type=flags.PATH,
    metavar="FILE",
    help="An image of each pixel's variance, in the image's units squared.  [default: from the file, or "
    "estimated]",
)
@click.option(
    "--dark",
    type=flags.PATH,
    metavar="FILE",
    help="A frame that saw no light, to be subtracted. A stack or a folder of them also gives each pixel's "
    "read noise.",
)
@click.option(
    "--flat",
    type=flags.PATH,
    metavar="FILE",
    help="One or more frames of even light, by which the image is divided.",
)
@click.option(
    "--errors",
    is_flag=True,
    help="Write each pixel's deviation under resampled noise: as the extension ERR of a FITS file, and else "
    "as NAME.errors.tif beside the output.",
)
@click.option(
    "--draws",
    type=int,
    metavar="N",
    help=f"Write those errors from so many restorations.  [default: {DRAWS}]",
)
@click.option(
    "--resolution",
    type=float,
    metavar="FWHM",
    help="Give the result a Gaussian PSF of this full width at half maximum, in pixels; 0 turns that off.  "
    "[default: off; with --blur stars, half the stars' width and at least 2]",
)
@click.option(
    "--dtype",
    metavar="TYPE",
    help=f"The result's type: {', '.join(DTYPES)}. Values keep their units, so it must have room for "
    "them.  [default: the input's; floats if a measurement outgrows it]",
)
@flags.axes
@flags.spacing
@flags.boundary
@click.option(
    "--device",
    default="auto",
    show_default=True,
    metavar="auto|cpu|cuda|...",
    shell_complete=flags.completing(("auto", "cpu", "cuda")),
    help="Where to compute, such as cpu, cuda, cuda:1 or mps; auto takes CUDA when it is there.",
)
@click.option(
    "--tile",
    type=int,
    metavar="PIXELS",
    help=f"Solve a larger image in overlapping tiles of about this side, at least {SMALLEST_TILE}. Smaller "
    "tiles need less memory.  [default: automatic]",
)
@click.option(
    "--reference",
    type=flags.PATH,
    metavar="CLEAN",
    help="Report SNR, PSNR and SSIM against this sharp original, or a folder of them under the inputs' "
    "names.",
)
@click.option(
    "--save-kernel",
    type=flags.PATH,
    metavar="FILE",
    help="Save the blur of a single input, as .png, .tif, .fits, .npy, .npz, .txt, .csv or .tsv.",
)
@click.option(
    "--report", type=flags.PATH, metavar="DIR", help="Write DIR/index.html: each picture before and after."
)
@flags.overwrite
@flags.max_megapixels
@click.option(
    "--json",
    "as_json",
    is_flag=True,
    help="Print one JSON object on a line for each image, in place of the words.",
)
@click.option(
    "-v",
    "--verbose",
    is_flag=True,
    help="Give each image's blur, noise, chi2, iterations and seconds, and an estimate's confidence, in "
    "place of the words.",
)
@click.option(
    "-q",
    "--quiet",
    is_flag=True,
    help="Show no progress and no summary. Results, warnings and errors remain.",
)
@click.option(
    "--cluster",
    metavar="ADDRESS",
    help="Share the files among the workers of this Dask scheduler; `local` starts them on this machine. It "
    "needs the extra `cluster`.",
)
def deblur_command(**keywords: Any) -> int:
    """Sharpen images or whole folders.

    Without -o, img.png gives img.restored.png, and photos/ gives the same tree in photos.restored/.
    If a folder's run is cut short, the same command finishes it.

    \b
    Examples:
      restore deblur photo.jpg
      restore deblur photos/ -o sharp/ --blur motion:15,30
    """
    return restore_inputs(**keywords)


def restore_inputs(
    inputs: tuple[str, ...], as_json: bool, quiet: bool, verbose: bool, **keywords: Any
) -> int:
    """Run the job, tell of each file as it ends, and return the exit status."""
    from restore.jobs.folder import deblur_files
    from restore.jobs.report.page import PAGE

    def tell(record: Record) -> None:
        with progress.hidden():
            if as_json and record.status != IGNORED:
                show(json.dumps(record.as_dict(), allow_nan=False))
            elif record.written:
                show(describe(record, verbose, "denoises" in keywords))
            for warning in record.warnings:
                notify(f"warning: {record.output}: {warning}")
            if record.error:
                notify(f"error: {record.error}")

    if keywords.get("blur", "") is None:
        del keywords["blur"]
    start = time.perf_counter()
    with closing(Progress(quiet=quiet)) as progress:
        records = deblur_files(inputs, progress=progress, on_record=tell, **keywords)
    is_one = [record.input for record in records] == [Path(inputs[0])] and records[0].status != SKIPPED
    if not quiet and not is_one:
        notify(summarise(records, time.perf_counter() - start))
    if not quiet and keywords["report"] is not None:
        notify(f"report: {Path(keywords['report'], PAGE)}")
    return FAILURE if any(record.status == FAILED for record in records) else 0
