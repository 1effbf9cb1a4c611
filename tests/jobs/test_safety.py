"""One bad file never stops a folder, and nothing that a job reads is replaced."""

import logging
import os
import stat
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from click.testing import CliRunner
from PIL import Image

import restore
from restore import UsageError, deblur_files
from restore.cli import main
from restore.files import atomic
from restore.imaging import examining
from restore.jobs import folder, stages
from tests.samples import QUICK, noise

FLAGS = "--blur disk:1 --prior tv --iterations 1"


@pytest.fixture(autouse=True)
def _three_pictures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    for seed, name in enumerate("abc"):
        Image.fromarray(noise((24, 24), seed=seed)).save(f"in/{name}.png")


def run(command):
    return CliRunner().invoke(main, command.split(), catch_exceptions=False)


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("module", "name"),
    [(stages, "pieces"), (examining, "observe"), (stages, "results_by_page"), (stages, "restored_pages")],
)
def test_any_exception_is_one_files_failure(module, name, monkeypatch):
    Image.fromarray(noise((24, 25))).save("in/b.png")
    working = getattr(module, name)

    def faulty(first, *rest, **keywords):
        one = first[0] if isinstance(first, list) else first
        if any(
            getattr(getattr(one, part, None), "shape", [0])[-1] == 25
            for part in ("pixels", "values", "image")
        ):
            raise KeyError("unforeseen")
        return working(first, *rest, **keywords)

    monkeypatch.setattr(module, name, faulty)
    a, b, c = deblur_files("in", **QUICK)
    assert a.written and c.written and b.error == "in/b.png: KeyError: 'unforeseen'"


def test_a_prior_that_does_not_suit_one_file_fails_only_that():
    tifffile.imwrite("in/b.tif", noise((5, 24, 24)), imagej=True, metadata={"axes": "ZYX"})
    options = {"blur": "widefield:1.2,520", "spacing": (300, 100, 100), "prior": "wavelet", "iterations": 1}
    assert [each.written for each in deblur_files("in", **options)] == [True, True, False, True]
    with pytest.raises(UsageError, match="only flat pictures"):
        deblur_files("in/b.tif", **options)


def test_an_error_in_the_callers_progress_is_the_callers():
    with pytest.raises(ZeroDivisionError):
        deblur_files("in", progress=lambda share: 0 < share < 0.34 and 1 / 0, **QUICK)


@pytest.mark.parametrize("role", ["blur", "mask"])
@pytest.mark.parametrize("name", ["in/b.png", "link.png"])
def test_a_psf_or_mask_in_the_folder_is_passed_over(role, name):
    Image.fromarray(np.pad(np.full((2, 2), 255, np.uint8), 11)).save("in/b.png")
    Path("link.png").symlink_to("in/b.png")
    before = Path("in/b.png").read_bytes()
    a, b, c = deblur_files("in", "in", overwrite=True, **QUICK | {role: name})
    assert a.written and c.written and (b.status, b.note[:9]) == ("ignored", "the job's")
    assert Path("in/b.png").read_bytes() == before
    named = deblur_files(["in/a.png", "in/b.png"], "out", **QUICK | {role: name})
    assert [each.written for each in named] == [True, False] and "of this job" in named[1].error


def test_references_inside_the_folder_are_passed_over():
    Path("in/clean").mkdir()
    for name in "abc":
        Path(f"in/clean/{name}.png").write_bytes(Path(f"in/{name}.png").read_bytes())
    records = deblur_files("in", reference="in/clean", **QUICK)
    assert [bool(each.psnr) for each in records] == [True] * 3 + [False] and records[3].status == "ignored"


@pytest.mark.parametrize(
    "command",
    [
        "deblur in/a.png -o in/b.png --blur in/b.png",
        "deblur in/a.png -o in/b.png --mask in/b.png",
        "deblur in/a.png -o in/b.png --reference in/b.png",
        "deblur in/a.png --save-kernel in/b.png --mask in/b.png",
        "deblur in/a.png --save-kernel in/../in/b.png --blur in/b.png",
        "deblur in/a.png -o clean --reference clean",
        "deblur in -o clean --reference clean",
        "blur in/a.png -o in/b.png --blur in/b.png",
    ],
)
def test_nothing_that_a_job_reads_is_a_place_to_write(command):
    Path("clean").mkdir()
    Image.fromarray(noise((24, 24))).save("clean/a.png")
    before, result = contents(), run(f"{command} --overwrite")
    assert result.exit_code == 2 and "would replace" in result.stderr and contents() == before


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o444, 0o775])
def test_a_file_replaced_in_place_keeps_its_permissions(mode):
    (path := Path("in/a.png")).chmod(mode)
    if os.geteuid() == 0:
        os.chown(path, 1234, 4321)
    before, content = path.stat(), path.read_bytes()
    deblur_files("in", "in", overwrite=True, **QUICK)
    after = path.stat()
    assert path.read_bytes() != content
    assert (stat.S_IMODE(after.st_mode), after.st_uid, after.st_gid) == (mode, before.st_uid, before.st_gid)


@pytest.mark.parametrize("output", [None, "in"])
@pytest.mark.parametrize("last", range(1, 9))
def test_a_report_is_whole_after_a_kill_at_any_write(last, output, monkeypatch):
    writes, job = [], {"report": "report", "overwrite": output is not None} | QUICK

    def dying(descriptor):
        writes.append(descriptor)
        if len(writes) >= last:
            raise KeyboardInterrupt

    with monkeypatch.context() as killed, pytest.raises(KeyboardInterrupt):
        killed.setattr(atomic.os, "fsync", dying)
        killed.setattr(Path, "unlink", lambda *_, **__: None)
        deblur_files("in", output, **job)
    assert list(Path().rglob("*.partial"))
    deblur_files("in", output, **job)
    assert Path("report/index.html").read_text().count("-after.") == 3 and not list(Path().rglob("*.partial"))


def test_a_named_file_is_restored_or_fails():
    Path("in/notes.txt").write_text("words")
    Path("in/c.png").rename("in/c.restored.png")
    for inputs in ("in/a.png in/notes.txt in/c.restored.png", "in in/notes.txt in/c.restored.png"):
        result = run(f"deblur {inputs} -o out --overwrite {FLAGS}")
        assert result.exit_code == 1 and "error: in/notes.txt: it is not an image" in result.stderr
        assert "in/c.restored.png -> " in result.stdout


def test_ignored_files_are_counted_by_extension():
    for name in ("x.XCF", "y.xcf", "z.txt", "README"):
        Path("in", name).write_text("words")
    said = run(f"deblur in {FLAGS}").stderr
    assert "4 ignored (not an image in a supported format: 2 .xcf, 1 with no extension, 1 .txt)" in said


@pytest.mark.parametrize(
    "command",
    [
        "deblur in --blur disk:1 --blur=disk:2",
        "deblur in -o one --output two",
        "blur in/a.png -o b.png --blur disk:1 --noise 0.1 --noise 0.2",
        "compare --problem harker-pang -o r --methods fista --methods tseng",
    ],
)
def test_two_values_for_one_flag_are_refused(command):
    result = run(command)
    assert result.exit_code == 2 and "is given twice" in result.stderr and result.stderr.count("\n") == 1


def test_a_flag_may_repeat_itself():
    assert run(f"deblur in -q -q {FLAGS} {FLAGS}").exit_code == 0


def test_endless_seeds_are_refused():
    result = run("compare --problem sparse-recovery --seeds 1000000000 -o r")
    assert result.exit_code == 2 and "limit of 1000" in result.stderr


def test_a_tree_deeper_than_the_stack_is_walked():
    deep = Path("in")
    for _ in range(sys.getrecursionlimit() + 50):
        (deep := deep / "d").mkdir()
    Path("in/c.png").rename(deep / "c.png")
    try:
        assert [each.written for each in deblur_files("in", **QUICK)] == [True] * 3
    finally:
        subprocess.run(["rm", "-rf", "in", "in.restored"], check=True)


@pytest.mark.parametrize("empty", [np.nan, np.inf])
@pytest.mark.parametrize("suffix", [".tif", ".fits"])
def test_an_empty_frame_among_others_is_left_as_it_is(suffix, empty):
    frames = noise((3, 24, 24), np.float32)
    frames[1] = empty
    if suffix == ".tif":
        tifffile.imwrite("t.tif", frames, imagej=True, metadata={"axes": "TYX"})
    else:
        fits.HDUList([fits.PrimaryHDU(), *(fits.ImageHDU(each, name="SCI") for each in frames)]).writeto(
            "t.fits"
        )
    (record,) = deblur_files(f"t{suffix}", **QUICK)
    out = (
        tifffile.imread(record.output)
        if suffix == ".tif"
        else [fits.getdata(record.output, n) for n in (1, 2, 3)]
    )
    np.testing.assert_array_equal(out[1], frames[1])
    assert np.isfinite(out[2]).all() and (out[2] != frames[2]).any() and "no pixel holds data" in record.note


def test_the_hosts_logging_and_warning_filters_stay_as_they_were(monkeypatch):
    monkeypatch.setattr(folder, "_BATCH_PIXELS", 1)
    for number in range(12):
        fits.writeto(f"in/{number}.fits", noise((100, 100), np.float32))
    restore.deblur_files("in/0.fits", "first.fits", **QUICK)
    before = list(warnings.filters)
    assert all(each.written for each in deblur_files("in", **QUICK)) and warnings.filters == before
    assert not any(logging.getLogger(name).handlers for name in ("tifffile", "PIL", "imagecodecs"))
