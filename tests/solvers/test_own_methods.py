"""A user's method: from a file or a package, under a preset, and through the public check."""

import pickle
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import torch
from click.testing import CliRunner

import restore
from restore.cli import main
from restore.errors import UsageError
from restore.solvers import METHODS, Method, Step, check_method, get_method
from tests.own_methods import SOURCE, install
from tests.pictures import camera


@pytest.fixture(autouse=True)
def _beside_a_method(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(SOURCE)


def test_a_method_loads_from_a_file_and_follows_its_edits():
    method = get_method("mine.py:HeavyBall", inertia=0.1)
    assert (method.name, method.inertia) == ("heavy-ball", 0.1)
    assert pickle.loads(pickle.dumps(method)) == method
    Path("mine.py").write_text(SOURCE.replace('"heavy-ball"', '"other-ball"'))
    assert get_method("mine.py:HeavyBall").name == "other-ball"


@pytest.mark.parametrize(
    ("source", "address", "words"),
    [
        (SOURCE, "absent.py:HeavyBall", "there is no file absent.py"),
        (SOURCE, "mine.py", "name its class too"),
        (SOURCE, "mine.py:Heavy", "its methods are: HeavyBall"),
        (SOURCE, "mine.py:Trial", "subclass of restore.Method"),
        (SOURCE.replace("def steps", "def run"), "mine.py:HeavyBall", "give it `steps"),
        (SOURCE.replace("@dataclass", "# "), "mine.py:HeavyBall", "put @dataclass"),
        ("def (", "mine.py:HeavyBall", "SyntaxError"),
        ("raise SystemExit(3)", "mine.py:HeavyBall", "SystemExit"),
    ],
    ids=range(8),
)
def test_a_file_that_cannot_serve_gets_one_line(source, address, words):
    Path("mine.py").write_text(source)
    result = CliRunner().invoke(main, ["methods", "--check", address])
    assert (result.exit_code, result.stderr.count("\n")) == (2, 1)
    assert words in result.stderr


def test_a_packages_entry_points_are_listed_and_a_broken_one_spoils_nothing(tmp_path, monkeypatch):
    install(tmp_path / "site", monkeypatch, ball="ballpark:HeavyBall", broken="absent:Thing")
    assert get_method("ball").name == "heavy-ball"
    with pytest.raises(UsageError, match="did you mean 'ball'"):
        get_method("bal")
    result = CliRunner().invoke(main, ["methods"])
    assert [line.split()[0] for line in result.stdout.splitlines()[1:]] == [*METHODS, "ball"]
    assert result.exit_code == 0 and "warning: cannot load the method broken" in result.stderr


@pytest.mark.parametrize(
    "choices", [{"preset": "paper"}, {"prior": "tv"}, {"prior": "wavelet", "preset": "paper"}, {}], ids=str
)
@pytest.mark.parametrize("name", ["oaurn1", "msnm"])
def test_an_object_runs_as_its_name_does_under_every_preset(name, choices):
    blurred = restore.blur(camera(32), "disk:2", noise=0.01, seed=0)
    by_name, *by_object = (
        restore.deblur(blurred, "disk:2", method=method, iterations=3, **choices).image
        for method in (name, get_method(name), METHODS[name](), get_method(name, relaxation=1.1))
    )
    assert [np.array_equal(by_name, image) for image in by_object] == [True, True, False]


def test_what_an_objects_maker_chose_outlasts_a_preset():
    printed = METHODS["oaurn1"].printed
    mine = pickle.loads(pickle.dumps(get_method("oaurn1", inertia=0.2))).with_defaults(printed)
    assert (mine.inertia, mine.step) == (0.2, 3.5)
    assert get_method("oaurn1", "paper").with_defaults({"relaxation_boost": 0.5}).relaxation_boost == 0


@pytest.mark.parametrize("name", METHODS)
def test_every_method_passes_the_check(name):
    check = check_method(name)
    assert check, str(check)


@dataclass(frozen=True, kw_only=True)
class Flawed(Method):
    flaw: str

    def steps(self, problem, x, previous):
        while True:
            value = problem.evaluate(x)
            step = x.new_full((len(x),), 0.9)
            if self.flaw == "batches":
                step = step / (1 + value.norm() / 100)
            shifted = (
                x.sub_(0.9 * value)
                if self.flaw == "writes"
                else x - (step * value.transpose(0, -1)).transpose(0, -1)
            )
            x, old = problem.resolve(x if self.flaw == "converges" else shifted, step), x
            x = x.double() if self.flaw == "keeps" else x
            yield Step(x, (x - old).flatten(1).norm(dim=1) + (self.flaw == "writes"))


@pytest.mark.parametrize("flaw", ["converges", "batches", "keeps", "writes"])
def test_the_check_names_the_flaw(flaw):
    check = check_method(Flawed(flaw=flaw))
    assert not check
    assert {each.check.split()[0] for each in check.findings if each.required and not each.passed} == {flaw}


def test_the_check_on_the_command_line():
    result = CliRunner().invoke(main, ["methods", "--check", "mine.py:HeavyBall"])
    assert (result.exit_code, result.stdout.splitlines()[0]) == (0, "heavy-ball passes")
    Path("mine.py").write_text(SOURCE.replace("trial.residual", "0.0"))
    result = CliRunner().invoke(main, ["methods", "--check", "mine.py:HeavyBall"])
    assert result.exit_code == 1 and "one residual a sample" in result.stdout


def test_a_method_that_stops_yielding_is_told_so():
    class Brief(Method):
        def steps(self, problem, x, previous):
            yield Step(x, x.new_ones(1))

    with pytest.raises(UsageError, match="Brief: `steps` ended at k = 2"):
        restore.solve(restore.Inclusion(lambda x: x), torch.ones(1, 2), Brief())
