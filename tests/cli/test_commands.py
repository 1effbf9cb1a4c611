"""What the commands print, write and exit with."""

import json
import os
import pty
import re
import subprocess
import sys
import termios
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

import restore
from restore import api
from restore.arrays import deblurring
from restore.cli import main, progress
from restore.cli.messages import describe, summarise
from restore.jobs.records import Record
from restore.solvers.catalogue import METHODS

KNOWN = "--blur disk:2 --prior tv"


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_sharp_and_a_soft_picture(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sharp = (
        np.random.default_rng(0).integers(40, 216, (4, 5, 3), np.uint8).repeat(8, axis=0).repeat(8, axis=1)
    )
    Image.fromarray(sharp).save("sharp.png")
    Image.fromarray(api.blur(sharp, "disk:2", noise=0.005, seed=0)).save("soft.png")


def run(command, *more):
    return CliRunner().invoke(main, [*command.split(), *more], catch_exceptions=False)


def pixels(name):
    return np.array(Image.open(name)).astype(int)


def folder(*names):
    Path("in").mkdir()
    for name in names:
        Path("in", name).write_bytes(Path("soft.png").read_bytes())


def strict_json(text):
    return [json.loads(line, parse_constant=pytest.fail) for line in text.splitlines()]


def test_one_line_of_result():
    result = run(f"deblur soft.png {KNOWN} --reference sharp.png -v")
    line = re.fullmatch(
        r"soft.png -> soft.restored.png: blur disk:2, noise [\d.]+, chi2 [\d.]+, \d+ iterations, "
        r"[\d.]+ s, SNR [\d.]+ dB, PSNR ([\d.]+) dB, SSIM 0\.\d{4}\n",
        result.stdout,
    )
    squared = np.mean((pixels("soft.restored.png") - pixels("sharp.png")) ** 2)
    assert float(line[1]) == pytest.approx(10 * np.log10(255**2 / squared), abs=0.01)
    assert (result.exit_code, result.stderr) == (0, "")


def test_doubt_and_its_reason_are_shown():
    facts = {"blur": "estimated 9x7", "noise": 0.01, "iterations": 1, "seconds": 2.0, "pages": 3}
    record = Record(Path("a"), Path("b"), "iteration limit", doubtful=True, note="few edges", **facts)
    assert describe(replace(record, found="shake of about 9 pixels", status="converged")) == (
        "a -> b: 3 pages, shake of about 9 pixels, sharpened (doubtful: few edges)"
    )
    assert describe(record, verbose=True) == (
        "a -> b: 3 pages, blur estimated 9x7, noise 0.01, 1 iteration, 2.00 s, "
        "iteration limit (doubtful: few edges)"
    )
    assert summarise([record, replace(record, status="unchanged", doubtful=False)], 3) == (
        "2 restored (1 unchanged, 1 doubtful), 0 failed, in 3.0 s"
    )


def test_json_repeats_the_flags_and_holds_no_infinity():
    command = f"deblur soft.png {KNOWN} --method oaurn2 --noise 0.02 --iterations 2 --json"
    run(command, "-o", "first.png")
    (line,) = strict_json(run(command, "--reference", "first.png").stdout)
    expected = {"input": "soft.png", "output": "soft.restored.png", "method": "oaurn2", "prior": "tv"}
    expected |= {"iterations": 2, "status": "iteration limit", "doubtful": False, "psnr": None, "error": None}
    assert {key: line[key] for key in expected} == expected
    assert (line["noise"], line["ssim"]) == pytest.approx((0.02, 1))


def test_a_folder_reports_each_file_and_ends_with_a_summary():
    folder("a.png", "b.png")
    Path("in/broken.png").write_text("no picture")
    Path("in/notes.txt").write_text("no picture")
    first = run(f"deblur in {KNOWN}")
    problem, summary = first.stderr.splitlines()
    assert (first.exit_code, len(first.stdout.splitlines())) == (1, 2)
    assert problem.startswith("error: in/broken.png: ")
    assert summary.startswith("2 restored, 1 failed, 1 ignored (not an image")
    lines = strict_json(run(f"deblur in {KNOWN} --json").stdout)
    assert [line["status"] for line in lines] == ["skipped", "skipped", "failed"]
    Path("in/broken.png").unlink()
    again = run(f"deblur in {KNOWN}")
    assert (again.exit_code, again.stdout) == (0, "")
    assert "2 skipped (the output exists; --overwrite" in again.stderr


def test_a_single_file_fails_if_its_output_exists():
    Path("soft.restored.png").write_bytes(Path("sharp.png").read_bytes())
    result = run(f"deblur soft.png {KNOWN}")
    assert result.exit_code == 1 and "--overwrite" in result.stderr
    assert Path("soft.restored.png").read_bytes() == Path("sharp.png").read_bytes()
    assert run(f"deblur soft.png {KNOWN} --overwrite").exit_code == 0
    assert Path("soft.restored.png").read_bytes() != Path("sharp.png").read_bytes()


@pytest.mark.parametrize(
    ("command", "status", "words"),
    [
        ("deblur missing.png", 1, "no such file"),
        ("deblur empty", 1, "no images"),
        (f"deblur nan.npy {KNOWN}", 1, "NaN"),
        ("deblur soft.png --blur zero.txt", 1, "kernel"),
        ("deblur soft.png --blur missing.txt", 1, "missing.txt"),
        ("deblur soft.png --reference missing.png", 1, "missing.png"),
        ("deblur soft.png --max-megapixels 0.001", 1, "over the limit"),
        ("deblur soft.png -o sharp.png/a.png", 1, "not a folder"),
        ("deblur soft.png --method oaurn", 2, "did you mean"),
        ("deblur soft.png --blur gausian:2", 2, "gaussian"),
        ("deblur soft.png --prior TV2", 2, "tv"),
        ("deblur soft.png --noise -1", 2, "noise"),
        ("deblur soft.png --iterations many", 2, "--iterations"),
        ("deblur soft.png --device cuda:99", 2, "cuda"),
        ("deblur soft.png --save-kernel k.jpg", 2, ".npy"),
        ("deblur soft.png --metod oaurn1", 2, "--method"),
        ("deblur", 2, "INPUT"),
        ("debur soft.png", 2, "debur"),
        ("blur sharp.png -o new.png --blur auto", 2, "name a blur"),
        ("blur sharp.png -o new.png", 2, "--blur"),
        ("blur sharp.png -o soft.png --blur disk:1", 1, "--overwrite"),
    ],
)
def test_bad_input_gets_one_line_and_no_file(command, status, words):
    np.save("nan.npy", np.full((16, 16), np.nan))
    Path("zero.txt").write_text("0 0\n0 0\n")
    Path("empty").mkdir()
    before = sorted(Path().rglob("*"))
    result = run(command)
    (line,) = result.stderr.splitlines()
    assert line.startswith("error: ") and words in line
    assert (result.exit_code, result.stdout) == (status, "")
    assert sorted(Path().rglob("*")) == before


@pytest.mark.parametrize(
    ("fault", "status"), [(KeyboardInterrupt(), 130), (ZeroDivisionError("two\nlines"), 1)]
)
def test_no_traceback_whatever_stops_the_solver(monkeypatch, fault, status):
    def stop(*_):
        raise fault

    monkeypatch.setattr(deblurring, "deblur_many", stop)
    result = run(f"deblur soft.png {KNOWN}")
    assert (result.exit_code, len(result.stderr.strip().splitlines())) == (status, 1)


def test_odd_file_names_stay_on_one_line():
    names = ["two\nlines.png", os.fsdecode(b"caf\xe9.png"), "\x1b[2J.png"]
    folder(*names)
    lines = run(f"deblur in {KNOWN}").stdout.splitlines()
    assert len(lines) == 3 and all(line.isprintable() for line in lines)
    records = strict_json(run(f"deblur in {KNOWN} --json").stdout)
    assert {Path(record["input"]).name for record in records} == set(names)


def test_a_loss_is_reported_even_when_quiet():
    Image.open("soft.png").convert("RGBA").save("clear.png")
    result = run(f"deblur clear.png -o flat.jpg {KNOWN} --quiet")
    assert result.exit_code == 0
    assert result.stderr.startswith("warning: flat.jpg: JPEG cannot hold alpha")


@pytest.mark.parametrize("name", ["k.png", "k.tif", "k.npy", "k.csv"])
def test_a_saved_kernel_gives_the_same_result(name):
    run(f"deblur soft.png -o first.png --blur motion:5,30 --prior tv --save-kernel {name}")
    run(f"deblur soft.png -o second.png --blur {name} --prior tv")
    assert np.abs(pixels("first.png") - pixels("second.png")).max() <= (name == "k.png")


def test_blur_is_repeatable_with_a_seed():
    for name, seed in [("a.png", 0), ("b.png", 1)]:
        assert run(f"blur sharp.png -o {name} --blur disk:2 --noise 0.005 --seed {seed}").exit_code == 0
    assert np.array_equal(pixels("a.png"), pixels("soft.png"))
    assert not np.array_equal(pixels("b.png"), pixels("soft.png"))


def test_a_log_gets_progress_with_time_left_unless_quiet(monkeypatch):
    monkeypatch.setattr(progress, "LOG_SECONDS", 0)
    folder("a.png", "b.png")
    assert re.search(r"^50% done, \d\d:\d\d spent, \d\d:\d\d left$", run(f"deblur in {KNOWN}").stderr, re.M)
    assert run(f"deblur in {KNOWN} --overwrite --quiet").stderr == ""


def test_a_terminal_gets_a_bar(monkeypatch):
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    with os.fdopen(terminal, "w") as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        with pytest.raises(SystemExit):
            main(f"deblur soft.png {KNOWN}".split())
        stream.write("end\n")
    shown = b""
    while b"end" not in shown:
        shown += os.read(screen, 4096)
    os.close(screen)
    assert re.search(r"100%\|.*\| .* left", shown.decode())


def test_methods_lists_name_paper_and_problem_class():
    for line, (name, method) in zip(run("methods").stdout.splitlines()[1:], METHODS.items(), strict=True):
        assert re.split(r"\s{2,}", line)[:3] == [name, method.paper, method.problem_class]


@pytest.mark.parametrize("command", ["--help", "deblur --help", "methods"])
def test_the_user_is_told_where_the_methods_differ(command):
    assert "within about 0.1 dB" in " ".join(run(command).output.split())


def test_version():
    assert run("--version").stdout == f"restore {restore.__version__}\n"


@pytest.mark.parametrize(
    ("typed", "offer"),
    [
        ("deb", "plain,deblur"),
        ("deblur --method oaurn", "plain,oaurn2"),
        ("deblur --prior w", "plain,wavelet"),
        ("deblur --blur mo", "plain,motion:"),
        ("deblur --blur ker", "file,ker"),
        ("deblur pho", "file,pho"),
    ],
)
def test_shell_completion(typed, offer):
    shell = {"_RESTORE_COMPLETE": "bash_complete", "COMP_WORDS": f"restore {typed}"}
    shell["COMP_CWORD"] = str(len(typed.split()))
    assert offer in CliRunner().invoke(main, env=shell).stdout.splitlines()


def modules_after(*commands):
    """The statuses of the commands in a fresh process, and the packages that they made it import."""
    program = (
        "import json, sys; from click.testing import CliRunner; from restore.cli import main; "
        "statuses = [CliRunner().invoke(main, command.split()).exit_code for command in sys.argv[1:]]; "
        "print(json.dumps([statuses, list(sys.modules)]))"
    )
    environment = os.environ | {"PYTHONPATH": str(Path(restore.__file__).parents[1])}
    statuses, modules = json.loads(
        subprocess.check_output([sys.executable, "-c", program, *commands], env=environment)
    )
    return statuses, set(modules)


def test_help_and_wrong_usage_do_not_import_torch():
    helps = ["--help", "deblur --help", "--version", "methods"]
    wrongs = [
        "deblur soft.png --method x",
        "deblur soft.png --blur moton:3",
        "blur soft.png -o a.png --blur box:1",
    ]
    statuses, modules = modules_after(*helps, *wrongs, "deblur missing.png")
    assert statuses == [0, 0, 0, 0, 2, 2, 2, 1]
    assert "torch" not in modules


def test_a_small_image_imports_no_heavy_library_but_torch():
    statuses, modules = modules_after(f"deblur soft.png {KNOWN}", "deblur soft.png --overwrite")
    assert statuses == [0, 0]
    assert not modules & {"skimage", "tifffile", "dask", "distributed", "torchvision", "matplotlib"}
