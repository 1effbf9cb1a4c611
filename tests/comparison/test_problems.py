"""`compare_methods`, on a user's problem and on the named ones."""

import csv
import json
from dataclasses import dataclass

import numpy as np
import pytest
import torch
from PIL import Image

import restore
from restore import compare_methods
from restore.comparison import tuning
from restore.comparison.problems import catalogue, figures, papers, standard
from restore.solvers import (
    METHODS,
    Box,
    Inclusion,
    Lasso,
    Method,
    Output,
    SplitInclusion,
    Step,
    VariationalInequality,
    get_method,
    solve,
)
from scripts import tune_methods

MATRIX = torch.tensor([[1.0, 0.0], [0.0, 0.3]], dtype=torch.float64)
LASSO, SOLUTION = (
    Lasso(MATRIX, [2.0, 0.9], 0.09, lipschitz=1.0),
    torch.tensor([1.91, 2.0], dtype=torch.float64),
)
STARTS = torch.tensor([[0.0, 0.0], [5.0, -8.0], [1.0, 30.0]], dtype=torch.float64)
ROTATION = VariationalInequality(lambda x: x.flip(1) * x.new_tensor([-1, 1]), Box(-2, 2))


def read(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def test_every_iterate_is_measured_alike_within_one_budget():
    comparison = compare_methods(LASSO, STARTS[:1], ["tseng", "fista"], SOLUTION, evaluations=21)
    assert [(row.method, row.iterations, row.evaluations) for row in comparison.rows()] == [
        ("fista", 21, 21),
        ("tseng", 10, 20),
    ]
    for row in comparison.rows():
        x = solve(LASSO, STARTS[:1], row.method, int(row.iterations)).x
        assert row.error == pytest.approx((x - SOLUTION).norm().item())
        assert row.objective == pytest.approx(LASSO.objective(x).item())
        assert row.residual == pytest.approx((x - LASSO.resolvent(x - LASSO.forward(x), 1.0)).norm().item())


def test_the_cost_of_a_target_is_that_of_the_first_iterate_there():
    halving = get_method("forward-backward", step=0.5)
    (row,) = compare_methods(Inclusion(lambda x: x), torch.ones(1, 1), halving, target=0.1).rows()
    assert (row.evaluations_to_target, row.error, row.objective, row.status) == (4, None, None, "converged")
    assert 0 < row.seconds_to_target < row.seconds


def test_several_starts_give_a_median_and_a_band_and_each_pays_for_its_own_searches():
    searching = get_method("tseng-search", step=30.0)
    cubic = Inclusion(lambda x: x**3 + x)
    comparison = compare_methods(cubic, STARTS + 0.5, searching, [0, 0], iterations=5)
    alone = [solve(cubic, start[None], searching, 5) for start in STARTS + 0.5]
    (row,), errors = comparison.rows(), sorted(each.x.norm().item() for each in alone)
    assert [row.error_low, row.error, row.error_high] == pytest.approx(errors)
    assert row.evaluations == np.median([each.history.evaluations[-1] for each in alone])
    curve = comparison.chart().curve("tseng-search", "iteration", "error")
    assert [curve.band[0, -1], curve.middle[-1], curve.band[1, -1]] == pytest.approx(errors)


def test_a_problem_with_batched_data_and_a_list_of_problems_agree():
    data = torch.tensor([[2.0, 0.9], [-1.0, 3.0], [0.5, 0.5]])
    batched, listed = (
        Lasso(MATRIX, data, 0.09, lipschitz=1.0),
        [Lasso(MATRIX, d, 0.09, lipschitz=1.0) for d in data],
    )
    (one,) = compare_methods(batched, torch.zeros(3, 2), "tseng", iterations=9).rows()
    (other,) = compare_methods(listed, torch.zeros(1, 2), "tseng", iterations=9).rows()
    assert one.starts == other.starts == 3
    assert (one.residual, one.objective) == pytest.approx((other.residual, other.objective))


def test_methods_that_do_not_fit_or_do_not_converge_are_listed_as_such():
    split = SplitInclusion([Output([[1.0, 1.0]], Box(2, 2)), Output([[1.0, -1.0]], Box(0, 0))])
    comparison = compare_methods(split, STARTS, None, [1, 1], evaluations=200)
    rows = comparison.rows()
    assert {row.method for row in rows[:2]} == {"tra1", "tra2"} and rows[0].error < 1e-6
    assert len(rows) == len(METHODS) and all(row.status.startswith("does not handle") for row in rows[2:])
    assert "does not handle several output sets" in str(comparison)

    methods = ["chambolle-pock", "forward-backward", get_method("tseng", step=9.0), "popov"]
    statuses = {row.method: row.status for row in compare_methods(ROTATION, STARTS[1:2] / 9, methods).rows()}
    assert list(statuses.items()) == [
        ("popov", "converged"),
        ("forward-backward", "oscillating"),
        ("tseng", "diverged"),
        ("chambolle-pock", "does not handle a problem with no saddle form"),
    ]


@pytest.mark.parametrize(
    "arguments",
    [
        (SplitInclusion(Output([[1.0, 1.0]], Box(2, 2))), STARTS, ["fista"]),
        (LASSO, SOLUTION[None], ["fista"], SOLUTION),
        (Inclusion(lambda x: x * torch.nan), STARTS, ["fista"]),
    ],
    ids=["no method fits", "start at the solution", "NaN"],
)
def test_a_race_with_nothing_to_show_still_has_a_report(arguments, tmp_path):
    compare_methods(*arguments, output=tmp_path)
    assert [row["method"] for row in read(tmp_path / "table.csv")] == ["fista"]


def test_the_report_holds_every_iterate_and_its_page_picks_bands(tmp_path, visit):
    label = "=<b>_x$\\k"
    methods = {label: "fista"} | {name: name for name in list(METHODS)[:8]}
    comparison = compare_methods(LASSO, STARTS, methods, SOLUTION, tmp_path, iterations=4, highlight=[label])
    assert {path.name for path in tmp_path.iterdir()} == {
        *("index.html", "table.csv", "table.tex", "curves.csv", "curves.png", "curves.pdf")
    }
    points = [point for point in read(tmp_path / "curves.csv") if point["method"] == f"'{label}"]
    assert [(point["start"], point["iteration"]) for point in points] == [
        (s, k) for s in "123" for k in "01234"
    ]
    assert float(points[0]["error"]) == pytest.approx(SOLUTION.norm().item())
    with pytest.raises(restore.InputError, match="already exists"):
        compare_methods(LASSO, STARTS, output=tmp_path, progress=pytest.fail)

    page, places = visit(tmp_path / "index.html"), [row.method for row in comparison.rows()]

    def shaded():
        bands = page.locator('[id^="band-"] :is(path, use)').evaluate_all(
            "all => all.map(band => [band.closest('[id^=band-]').id, getComputedStyle(band).fill])"
        )
        return {places[int(name.split("-")[1])] for name, fill in bands if fill != "none"}

    assert shaded() == {label} and page.locator("b").count() == 0
    page.get_by_role("checkbox", name="omuin").check()
    assert shaded() == {label, "omuin"}


def test_a_preset_reaches_names_and_objects_alike():
    methods = ["oaurn1", get_method("oaurn1"), get_method("oaurn1", "paper")]
    assert (
        len(
            {
                row.residual
                for row in compare_methods(LASSO, STARTS, methods, preset="paper", iterations=5).rows()
            }
        )
        == 1
    )


def test_trials_tune_only_what_was_left_open():
    methods = {"open": "inertial-fb", "held": get_method("inertial-fb", inertia=0.0)}
    plain, tuned = (
        compare_methods(LASSO, STARTS[:1], methods, SOLUTION, evaluations=20, trials=trials)
        for trials in (0, 15)
    )
    errors = [{row.method: row.error for row in each.rows()} for each in (plain, tuned)]
    assert all(errors[1][label] < errors[0][label] for label in methods)
    assert tuned.runs["held"].entrant.parameters.endswith("inertia=0")


def test_a_method_that_spends_no_evaluation_still_ends():
    @dataclass(frozen=True, kw_only=True)
    class Idle(Method):
        def steps(self, problem, x, previous):
            while True:
                yield Step(x, x.new_ones(len(x)))

    (row,) = compare_methods(LASSO, STARTS[:1], Idle(), evaluations=7).rows()
    assert (row.method, row.iterations, row.evaluations) == ("Idle", 7, 0)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"problem": abs}, "the problem is a builtin"),
        ({"x0": None}, "needs a start"),
        ({"x0": STARTS[0]}, "batch of 2 scalars"),
        ({"x0": STARTS.numpy()}, "torch.as_tensor"),
        ({"x0": []}, "empty or differ in length"),
        ({"problem": [LASSO] * 2, "x0": [STARTS] * 3}, "differ in length"),
        ({"problem": [LASSO, ROTATION]}, "only some of the problems"),
        ({"solution": [1.0, 2.0, 3.0]}, r"x0's shape, \(3, 2\)"),
        ({"solution": [1.0, float("nan")]}, "NaN"),
        ({"solution": lambda x: x}, "one value a sample"),
        ({"problem": "harker-pang"}, "has its own start"),
        ({"seeds": 3}, "seeds belong"),
        ({"evaluations": 2.5}, "whole number"),
        ({"preset": "paper", "trials": 5}, "leave one out"),
    ],
)
def test_bad_input_is_refused_before_any_run(keywords, message):
    with pytest.raises(restore.RestoreError, match=message):
        compare_methods(**{"problem": LASSO, "x0": STARTS, "progress": pytest.fail, **keywords})


def test_the_standard_problems_solutions_meet_their_conditions():
    instance = standard.harker_pang([3])
    x, force = instance.solution, instance.problem.forward(instance.solution)
    assert x.min() >= 0 and force.min() > -1e-10 and (x * force).abs().max() < 1e-10
    assert 0 < (x == 0).sum() < x.numel()

    matrix, signal, data = standard.sensing(np.random.default_rng(3))
    x = standard.sparse_recovery([3]).solution[0].numpy()
    pull = matrix.T @ (data - matrix @ x) / 0.01
    assert np.abs(pull).max() < 1 + 1e-8 and pull[x != 0] == pytest.approx(np.sign(x[x != 0]))
    assert np.array_equal(x.round(), signal)


def test_sparse_recovery_draws_the_signal(tmp_path):
    best, other = compare_methods(
        "sparse-recovery", methods="tseng,fista-restart", seeds=2, output=tmp_path
    ).rows()
    assert (best.method, best.starts) == ("fista-restart", 2) and best.error < 1e-8 < other.error
    assert Image.open(tmp_path / "signal.png").width == 1050
    assert "signal.png" in (tmp_path / "index.html").read_text("utf-8")


def test_the_game_defeats_the_gradient_methods():
    best, other = compare_methods("bilinear-game", methods="fista,extragradient", seeds=1).rows()
    assert best.method == "extragradient" and best.error < 0.1 and other.error > 1


@pytest.mark.parametrize("name", catalogue.EXAMPLES)
def test_an_example_runs_as_the_paper_ran_it(name):
    example = getattr(papers, catalogue.EXAMPLES[name])()
    comparison = compare_methods(name, methods=example.methods[0].name, iterations=12)
    (run,) = comparison.runs.values()
    torch.testing.assert_close(torch.stack([trace.x for trace in run.traces]), example.run(iterations=12).x)


def test_the_papers_figures_are_drawn(tmp_path):
    iterations = {row.method: row.iterations for row in compare_methods("msnm-6.1").rows()}
    assert iterations["msnm, no inertia"] > 1.5 * max(
        iterations["msnm"], iterations["msnm, ordinary inertia"]
    )
    paths = compare_methods("optimal-control", iterations=20).save(tmp_path)
    assert {"control.pdf", "control.png", "cases.pdf", "cases.png"} <= {path.name for path in paths}
    position, velocity = figures._states(np.sign(1.2 - np.linspace(0.01, 1.99, 100)))
    assert (position[-1], velocity[-1], velocity.max()) == pytest.approx((1.36, 0.4, 1.2))


def test_the_table_holds_every_method_and_the_script_rebuilds_it(tmp_path):
    table = json.loads(tuning.TABLE.read_text())
    assert set(table) == set(tune_methods.RACES)
    for race, training in tune_methods.RACES.items():
        assert set(table[race]) == {
            name for name in METHODS if not get_method(name).unsuited(training().problem)
        }
    tune_methods.main(["--races", "pictures", "--methods", "tseng", "--output", str(tmp_path / "new.json")])
    found = json.loads((tmp_path / "new.json").read_text())["pictures"]["tseng"]
    assert found == pytest.approx(table["pictures"]["tseng"], rel=0.05)


def test_a_papers_example_shows_its_printed_iterations_beside_ours():
    comparison = restore.compare_methods("oaurn-1", methods=["oaurn1", "tseng"])
    rows = {row.method: (row.iterations_by_case, row.printed_iterations) for row in comparison.rows()}
    assert rows["oaurn1"] == ("11 10 9 8", "15 15 14 16") and rows["tseng"][1] is None
    assert "Printed" in str(comparison) and "11 10 9 8  15 15 14 16" in str(comparison)
