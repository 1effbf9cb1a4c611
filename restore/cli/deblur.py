"""`restore deblur`."""

import json
import time
from contextlib import closing
from pathlib import Path
from typing import Any

import click

from restore.arrays.heap import share_one_heap
from restore.cli import flags
from restore.cli.messages import describe, say, show, summarise
from restore.cli.program import FAILURE, Command
from restore.cli.progress import Progress
from restore.jobs.records import FAILED, IGNORED, SKIPPED, Record
from restore.options import ALL_PRIORS, NOISE_MODELS, PRESETS
from restore.solvers.catalogue import METHODS


@click.command("deblur", cls=Command, short_help="Sharpen images or whole folders.")
@click.argument("inputs", nargs=-1, required=True, type=flags.PATH, metavar="INPUT...")
@click.option("-o", "--output", type=flags.PATH, metavar="OUT", help="A file or a folder for the results.")
@click.option(
    "--blur",
    default="auto",
    show_default=True,
    metavar="SPEC",
    shell_complete=flags.complete_blur,
    help=f"To estimate it: auto, defocus (a map of the focus), lens (mild softness), stars, or beads:FILE. "
    f"To give it: none, bicubic, {flags.BLUR_FORMS}.",
)
@click.option(
    "--region",
    metavar="X,Y,WIDTH,HEIGHT",
    help="Estimate the blur in this part. If the rest is sharp, only this part changes.",
)
@click.option(
    "--method",
    default="oaurn1",
    show_default=True,
    metavar="NAME",
    shell_complete=flags.completing(METHODS),
    help="The solver: one that `restore methods` lists, or FILE.py:CLASS.",
)
@click.option(
    "--prior",
    help="What sharp looks like.  [default: learned; roughness for volumes and FITS; l1 with --preset paper]",
    **flags.one_of(ALL_PRIORS),
)
@click.option(
    "--preset",
    default="tuned",
    show_default=True,
    help="Settings tuned for photos, or the papers' own.",
    **flags.one_of(PRESETS),
)
@click.option(
    "--noise",
    type=float,
    metavar="SIGMA",
    help="The noise's standard deviation; 0.01 is 1% of the range.  [default: estimated]",
)
@click.option(
    "--noise-model",
    default="auto",
    show_default=True,
    help="Even noise, or photon counts of any gain and offset.",
    **flags.one_of(NOISE_MODELS),
)
@click.option(
    "--gamma",
    default="auto",
    show_default=True,
    metavar="auto|EXPONENT",
    help="The exponent that turns the stored values into light; 1 takes them as they are.",
)
@click.option(
    "--mask", type=flags.PATH, metavar="FILE", help="An image that is not black where pixels are missing."
)
@click.option("--fill", is_flag=True, help="Restore the missing pixels too.")
@click.option("--weight", type=float, metavar="W", help="The prior's weight.  [default: from the noise]")
@click.option("--iterations", type=int, metavar="N", help="Run exactly this many.  [default: automatic]")
@click.option(
    "--strength",
    type=float,
    default=1.0,
    show_default=True,
    metavar="S",
    help="How much of the change to keep.",
)
@click.option(
    "--grain", type=float, default=0.0, show_default=True, metavar="G", help="The share of the noise to keep."
)
@click.option("--scale", type=int, default=1, metavar="2|3|4", help="Enlarge by this factor.")
@click.option("--mosaic", metavar="PATTERN", help="The image is a colour filter's samples, such as RGGB.")
@click.option("--variance", type=flags.PATH, metavar="FILE", help="An image of each pixel's variance.")
@click.option(
    "--resolution", type=float, metavar="FWHM", help="Give the result a Gaussian PSF of this width."
)
@click.option("--dtype", metavar="TYPE", help="The result's type, such as float32.  [default: the input's]")
@flags.axes
@flags.spacing
@flags.boundary
@click.option(
    "--device",
    default="auto",
    show_default=True,
    metavar="auto|cpu|cuda|...",
    shell_complete=flags.completing(("auto", "cpu", "cuda")),
    help="Where to compute; auto takes CUDA when it is there.",
)
@click.option(
    "--tile", type=int, metavar="PIXELS", help="The side of the tiles of a large image.  [default: automatic]"
)
@click.option(
    "--reference",
    type=flags.PATH,
    metavar="CLEAN",
    help="Report SNR, PSNR and SSIM against this sharp original, or a folder of them.",
)
@click.option(
    "--save-kernel",
    type=flags.PATH,
    metavar="FILE",
    help="Save the blur as .png, .tif, .fits, .npy, .npz, .txt or .csv.",
)
@click.option(
    "--report", type=flags.PATH, metavar="DIR", help="Write DIR/index.html: each picture before and after."
)
@flags.overwrite
@flags.max_megapixels
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object for each image.")
@click.option("-v", "--verbose", is_flag=True, help="Give each image's figures: blur, noise and time.")
@click.option("-q", "--quiet", is_flag=True, help="Show no progress and no summary.")
@click.option("--cluster", metavar="ADDRESS", help="Run on this Dask scheduler; `local` starts one.")
def deblur_command(
    inputs: tuple[str, ...], as_json: bool, quiet: bool, verbose: bool, **keywords: Any
) -> int:
    """Sharpen images or whole folders.

    Without -o, img.png gives img.restored.png, and photos/ gives the same tree in photos.restored/.
    If a folder's run is cut short, the same command finishes it.

    \b
    Examples:
      restore deblur photo.jpg
      restore deblur photos/ -o sharp/ --blur motion:15,30
    """
    share_one_heap()
    from restore.jobs.folder import deblur_files
    from restore.jobs.report.page import PAGE

    def tell(record: Record) -> None:
        with progress.hidden():
            if as_json and record.status != IGNORED:
                show(json.dumps(record.as_dict(), allow_nan=False))
            elif record.written:
                show(describe(record, verbose))
            for warning in record.warnings:
                say(f"warning: {record.output}: {warning}")
            if record.error:
                say(f"error: {record.error}")

    start = time.perf_counter()
    with closing(Progress(quiet=quiet)) as progress:
        records = deblur_files(inputs, progress=progress, on_record=tell, **keywords)
    is_one = [record.input for record in records] == [Path(inputs[0])] and records[0].status != SKIPPED
    if not quiet and not is_one:
        say(summarise(records, time.perf_counter() - start))
    if not quiet and keywords["report"] is not None:
        say(f"report: {Path(keywords['report'], PAGE)}")
    return FAILURE if any(record.status == FAILED for record in records) else 0
