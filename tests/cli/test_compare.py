"""What `restore compare` prints, writes and exits with."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

import restore
from restore.cli import main
from restore.comparison import plots, tuning
from restore.comparison.compare import compare
from restore.errors import DivergedError
from tests.own_methods import SOURCE, install

QUICK = "--blur disk:2 --prior tv --iterations 3 --methods oaurn1,fista -o report"


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_picture(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sharp = np.random.default_rng(0).integers(40, 216, (4, 5), np.uint8).repeat(8, axis=0).repeat(8, axis=1)
    Image.fromarray(sharp).save("sharp.png")


@pytest.fixture
def _without_plots(monkeypatch):
    monkeypatch.setattr(plots, "draw_curves", lambda *_: [b"", b"", b"<svg></svg>"])


def quick(changes):
    """QUICK with other values for some flags, since none may be given twice."""
    words = QUICK.split()
    pairs = zip(words[::2], words[1::2], strict=True)
    return " ".join([*(f"{flag} {value}" for flag, value in pairs if flag not in changes.split()), changes])


def run(arguments, *more):
    return CliRunner().invoke(main, ["compare", *arguments.split(), *more], catch_exceptions=False)


def test_it_prints_the_table_and_writes_the_report():
    result = run(f"sharp.png {QUICK}")
    assert result.exit_code == 0
    title, _, blurred, *rows = result.stdout.splitlines()
    assert title.startswith("sharp.png: blur disk:2, noise 0.01, seed 0, prior tv")
    assert {row.split()[0] for row in rows} == {"oaurn1", "fista"}
    assert all(float(row.split()[1]) > float(blurred.split()[2]) for row in rows)
    assert "index.html" in result.stderr
    assert {path.name for path in Path("report").iterdir()} == {
        *("1-sharp-curves.png", "1-sharp-curves.pdf", "1-sharp-images.png"),
        *("table.csv", "table.tex", "curves.csv", "index.html"),
    }


@pytest.mark.usefixtures("_without_plots")
def test_json_holds_what_python_gives_for_the_same_options():
    options = {"noise": 0.03, "seed": 4, "weight": 0.002, "boundary": "periodic", "preset": "paper"}
    result = run(f"sharp.png {QUICK} --json --quiet", *(f"--{key}={value}" for key, value in options.items()))
    rows = compare("sharp.png", "disk:2", prior="tv", iterations=3, methods="oaurn1,fista", **options).rows()
    untimed = {"seconds": None, "seconds_to_target": None}
    printed = [json.loads(line) | untimed for line in result.stdout.splitlines()]
    assert printed == [row._asdict() | untimed for row in rows]
    assert result.stderr == ""


@pytest.mark.usefixtures("_without_plots")
def test_divergence_is_a_finding_and_no_failure(monkeypatch):
    def fail(*_):
        raise DivergedError

    monkeypatch.setattr(restore.METHODS["fista"], "steps", fail)
    result = run(f"sharp.png {QUICK}")
    assert (result.exit_code, result.stdout.splitlines()[-1].split()) == (0, ["fista", "diverged"])
    assert "warning: fista diverged on sharp.png" in result.stderr


@pytest.mark.usefixtures("_without_plots")
def test_nothing_is_replaced_unasked_and_an_input_never():
    Path("report").mkdir()
    table = Path("report/table.csv")
    table.write_text("1,1,1")
    assert run(f"sharp.png {QUICK}").exit_code == 1
    assert "would replace the input" in run("sharp.png " + quick(f"--overwrite --blur {table}")).stderr
    assert [path.read_text() for path in Path("report").iterdir()] == ["1,1,1"]
    assert run(f"sharp.png {QUICK} --overwrite").exit_code == 0
    assert "oaurn1" in table.read_text()


@pytest.mark.usefixtures("_without_plots")
def test_like_names_and_unprintable_ones_are_kept_apart():
    for name in ("a\n\x1b.png", "a\t.png"):
        Path(name).write_bytes(Path("sharp.png").read_bytes())
    result = run(QUICK, "a\n\x1b.png", "a\t.png")
    titles = [line.partition(":")[0] for line in result.stdout.splitlines() if "blur disk" in line]
    assert titles == ["a\\n\\x1b.png", "a\\t.png", "mean of 2 images"]
    assert len(list(Path("report").glob("*-images.png"))) == 2


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("missing.png", 1, "missing.png: no such file"),
        ("--blur missing.npy", 1, "missing.npy: no such file"),
        ("-o sharp.png", 1, "not a folder"),
        ("--blur auto", 2, "needs a blur"),
        ("--methods oaurn1,fsta", 2, "did you mean 'fista'"),
        ("--methods ,", 2, "no method"),
        ("--noise nan", 2, "noise must be"),
        ("--iterations 0", 2, "iterations must be"),
        ("--device cuda:99", 2, "not available"),
    ],
)
def test_bad_input_gets_one_line_and_no_folder(arguments, status, words):
    result = run(f"sharp.png {quick(arguments)}")
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (status, "", 1)
    assert words in result.stderr
    assert not Path("report").exists()


@pytest.mark.usefixtures("_without_plots")
@pytest.mark.parametrize(
    ("flags", "words"),
    [("", "prior cold tv, evaluations 40"), ("--preset tuned", "prior learned, preset tuned")],
)
def test_the_race_is_fair_unless_a_flag_asks_for_the_product(flags, words):
    stdout = run(f"sharp.png --blur disk:2 --methods fista -o report {flags}").stdout
    assert words in stdout and ("A fair race" in stdout) == (not flags)


@pytest.mark.usefixtures("_without_plots")
def test_a_named_problem_takes_methods_from_a_file_and_a_package(tmp_path, monkeypatch):
    monkeypatch.setattr(tuning, "search", lambda *_: {})
    install(tmp_path / "site", monkeypatch, ball="ballpark:HeavyBall")
    Path("mine.py").write_text(SOURCE)
    result = run(
        "--problem harker-pang --seeds 2 --evaluations 30 --methods pc,ball,mine.py:HeavyBall -o out --json"
    )
    rows = {row["method"]: row for row in map(json.loads, result.stdout.splitlines())}
    assert set(rows) == {"pc", "ball", "heavy-ball"}
    assert all((row["starts"], row["evaluations"]) == (2, 30) for row in rows.values())
    assert rows["ball"]["error"] == rows["heavy-ball"]["error"] != rows["pc"]["error"]


def test_deblur_takes_the_same_methods(tmp_path, monkeypatch):
    install(tmp_path / "site", monkeypatch, ball="ballpark:HeavyBall")
    Path("mine.py").write_text(SOURCE)
    for number, method in enumerate(("ball", "mine.py:HeavyBall", "fista")):
        arguments = (
            f"deblur sharp.png -o {number}.png --blur disk:2 --prior tv --iterations 3 --method {method}"
        )
        assert CliRunner().invoke(main, arguments).exit_code == 0
    assert Path("0.png").read_bytes() == Path("1.png").read_bytes() != Path("2.png").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "give images, or a --problem"),
        ("sharp.png", "Missing option '--blur'"),
        ("sharp.png --blur disk:2 --seeds 3", "--seeds belongs to a --problem"),
        ("sharp.png --problem harker-pang", "an image has no part"),
        ("--problem harker-pang --noise 0.01", "--noise has no part"),
        ("--problem sparse", "choose from sparse-recovery"),
        ("--problem harker-pang --seeds 0", "seeds must be"),
        ("--problem oaurn-1 --seed 1", "seeds belong to the random problems"),
        ("--problem oaurn-1 --preset tuned", "leave out the preset"),
        ("--problem oaurn-1 --highlight fista", "choose from oaurn1, oaurn2"),
    ],
)
def test_flags_that_do_not_belong_together_get_one_line(arguments, words):
    result = run(f"{arguments} -o report")
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert words in result.stderr and not Path("report").exists()


def test_help_and_wrong_usage_load_neither_torch_nor_matplotlib(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(restore.__file__).parents[1]))
    script = f"""
import sys
from click.testing import CliRunner
from restore.cli import main
for more, status in (("--help", 0), ("--methods nosuch", 2), ("--blur auto", 2), ("--prior tb", 2)):
    assert CliRunner().invoke(main, "compare sharp.png {QUICK} " + more).exit_code == status
assert CliRunner().invoke(main, "compare --problem nosuch -o report").exit_code == 2
assert not {{"torch", "matplotlib"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("problem", ["oaurn-4.3", "omuin-4.1"])
def test_a_papers_imaging_experiment_has_a_table_for_each_of_its_counts(problem, tmp_path, monkeypatch):
    from dataclasses import replace

    from restore.comparison import experiments

    monkeypatch.setattr(experiments, "_SIDE", 64)
    own = replace(experiments.EXPERIMENTS[problem], iterations=(20, 100))
    monkeypatch.setitem(experiments.EXPERIMENTS, problem, own)
    done = CliRunner().invoke(main, ["compare", "--problem", problem, "-o", str(tmp_path / "r"), "--json"])
    rows = {
        (row["method"], row["iterations"]): row["snr"] for row in map(json.loads, done.stdout.splitlines())
    }
    assert rows[own.methods[0], 100] > rows[own.methods[0], 20] > rows["blurred input", None]
    assert (tmp_path / "r/curves.csv").exists()
