"""What `compare` measures and refuses."""

import time
from dataclasses import dataclass

import numpy as np
import pytest
import torch
from PIL import Image

import restore
from restore.comparison import fair, pictures, race, tuning
from restore.comparison.compare import compare
from restore.comparison.scores import Scorer
from restore.imaging import metrics
from restore.solvers import METHODS, Method, get_method
from restore.solvers.method import Step
from tests.own_methods import SOURCE
from tests.pictures import astronaut, camera

CLEAN = np.random.default_rng(0).uniform(0.2, 0.8, (4, 5, 3)).astype(np.float32).repeat(8, 0).repeat(8, 1)


def quick(clean=CLEAN, blur="disk:2", **keywords):
    return compare(clean, blur, **{"prior": "tv", "methods": "oaurn1", "iterations": 3, **keywords})


@dataclass(frozen=True, kw_only=True)
class Runaway(Method):
    name = "runaway"
    problem_class = "monotone inclusion"

    def steps(self, problem, x, previous):
        while True:
            x = 1e6 * (x + 1)
            yield Step(x, x.flatten(1).norm(dim=1))


@pytest.mark.parametrize(
    "choices",
    [
        {"prior": "tv", "iterations": None},
        {"prior": "wavelet", "weight": 0.003, "iterations": 4},
        {"prior": None, "preset": "paper", "boundary": "periodic", "iterations": 4},
        {"prior": "learned", "iterations": 2},
    ],
)
def test_each_run_is_what_deblur_gives_for_the_same_input(choices):
    (case,) = quick(methods=["oaurn2", "fista"], noise=0.02, seed=5, **choices).cases
    blurred = restore.blur(CLEAN, "disk:2", noise=0.02, seed=5, boundary=choices.get("boundary", "unknown"))
    np.testing.assert_array_equal(case.blurred, blurred)
    for name, run in case.runs.items():
        alone = restore.deblur(blurred, "disk:2", method=name, **choices)
        np.testing.assert_allclose(run.image, alone.image, atol=1e-4)
        assert run.status == alone.status
        assert [point.evaluations for point in run.curve] == alone.history.evaluations
        assert [point.residual for point in run.curve] == pytest.approx(alone.history.residual[:, 0], 1e-2)
        last = run.curve[-1]
        assert last.snr == pytest.approx(
            20 * np.log10(np.linalg.norm(CLEAN) / np.linalg.norm(CLEAN - run.image))
        )
        assert (last.psnr, last.ssim) == pytest.approx(
            (metrics.psnr(run.image, CLEAN), metrics.ssim(run.image, CLEAN)), abs=1e-5
        )


def test_a_point_is_the_score_of_a_run_cut_short_there():
    short, long = (quick(iterations=count).cases[0].runs["oaurn1"].curve for count in (2, 5))
    assert long[1].snr == short[-1].snr != long[-1].snr


def test_every_method_runs_by_default_and_the_rows_are_ranked():
    blurred, *rows = quick(methods=None, iterations=2).rows()
    assert blurred.method == "blurred input"
    assert {row.method for row in rows} == set(METHODS)
    assert [row.peak_snr for row in rows] == sorted((row.peak_snr for row in rows), reverse=True)


def test_scoring_is_off_the_clock(monkeypatch):
    days = []
    monkeypatch.setattr(Scorer, "__call__", lambda *_: days.append(86400) or (1.0, 1.0, 0.5))
    monkeypatch.setattr(race, "clock", lambda _: time.perf_counter() + sum(days))
    seconds = [point.seconds for point in quick().cases[0].runs["oaurn1"].curve]
    assert len(days) == 4
    assert 0 < seconds[0] < seconds[1] < seconds[2] < 86400


def test_a_method_that_diverges_is_reported_and_the_rest_go_on(tmp_path):
    comparison = quick([CLEAN, CLEAN[..., 0]], methods=[Runaway(), "fista"], iterations=12)
    for rows in (comparison.cases[0].rows(), comparison.means()):
        assert [(row.method, row.status) for row in rows[1:]] == [
            ("fista", "iteration limit"),
            ("runaway", "diverged"),
        ]
        assert rows[1].snr > rows[0].snr and rows[2].snr is None
    assert comparison.cases[0].runs["runaway"].image is None
    assert all(path.stat().st_size for path in quick(methods=Runaway(), iterations=12).save(tmp_path))


def test_the_kind_of_image_does_not_change_the_scores():
    whole = (CLEAN * 255).astype(np.uint8)
    kinds = [whole, whole.astype(np.uint16) * 257, whole / 255, Image.fromarray(whole)]
    kinds.append(torch.from_numpy(whole).permute(2, 0, 1))
    scores = [quick(kind).rows()[1].psnr for kind in kinds]
    assert scores == pytest.approx([scores[0]] * len(kinds), abs=0.01)


def test_several_images_get_their_own_noise_a_mean_and_progress():
    shares = []
    comparison = quick(torch.from_numpy(CLEAN).permute(2, 0, 1).expand(2, -1, -1, -1), progress=shares.append)
    first, second = (case.rows()[1] for case in comparison.cases)
    assert (first.image, second.image, shares) == ("image 1", "image 2", [0, 0.5, 1])
    assert first.snr != second.snr
    assert comparison.means()[1].snr == pytest.approx((first.snr + second.snr) / 2)


def test_methods_take_labels_and_those_alike_are_numbered():
    slow = get_method("fista", step=0.1)
    assert list(quick(methods=["fista", slow]).cases[0].runs) == ["fista", "fista (2)"]
    assert list(quick(methods={"short\nsteps": slow}).cases[0].runs) == ["short\\nsteps"]


@pytest.mark.parametrize("size", [(1, 40, 33), (3, 9, 4), (2, 6, 50), (1, 2, 9)])
def test_the_quick_scores_are_those_of_the_metrics(size):
    clean = torch.rand(size, generator=torch.Generator().manual_seed(0))
    image = 0.7 * clean + 0.3 * clean.roll(1, -1)
    pair = [each.permute(1, 2, 0).numpy() for each in (image, clean)]
    expected = [score(*pair) for score in (metrics.snr, metrics.psnr, metrics.ssim)]
    assert Scorer(clean)(image) == pytest.approx(expected, abs=1e-5, nan_ok=True)


def test_a_method_that_peaks_and_falls_is_ranked_by_its_peak():
    comparison = quick(
        camera(32), prior=None, preset="paper", methods="tseng,fista", iterations=40, noise=0.003
    )
    _, first, second = comparison.rows()
    curve = comparison.cases[0].runs["fista"].curve
    assert first.peak_snr >= second.peak_snr
    fista, tseng = sorted((first, second), key=lambda row: row.method)
    assert fista.peak_snr == max(point.snr for point in curve) > fista.snr + 1
    assert first.target_snr == pytest.approx(second.peak_snr, abs=0.01)
    there = next(point for point in curve if point.snr >= fista.target_snr)
    assert (fista.evaluations_to_target, fista.seconds_to_target) == (there.evaluations, there.seconds)
    assert tseng.evaluations_to_target > fista.evaluations_to_target


def test_a_target_that_is_out_of_reach_has_no_cost():
    row = quick(target=99).rows()[1]
    assert (row.target_snr, row.evaluations_to_target, row.seconds_to_target) == (99, None, None)


def test_the_default_is_a_fair_race_that_tells_the_methods_apart():
    comparison = compare(camera(64), "motion:9,30")
    blurred, *rows = comparison.rows()
    assert {row.method for row in rows} == set(METHODS)
    assert all(34 <= row.evaluations <= 40 and row.status == "iteration limit" for row in rows)
    assert min(row.snr for row in rows) > blurred.snr
    assert np.subtract(*np.percentile([row.snr for row in rows], [75, 25])) > 0.5
    assert "40 evaluations" in comparison.description and "A fair race" in str(comparison)
    chart = comparison.chart(comparison.cases[0])
    assert len(chart.featured) <= 5 and chart.featured[0] == rows[0].method


@pytest.mark.parametrize(
    ("clean", "boundary"),
    [(astronaut(24), "unknown"), (camera(24), "periodic"), (camera(130), "unknown")],
    ids=["colour", "periodic", "strips"],
)
def test_gradient_and_primal_dual_methods_race_on_the_same_problem(clean, boundary):
    methods = ["fista-restart", "douglas-rachford", "chambolle-pock"]
    (case,) = compare(clean, "disk:1", noise=0.02, methods=methods, evaluations=150, boundary=boundary).cases
    for name in methods[1:]:
        assert metrics.psnr(case.runs[name].image, case.runs[methods[0]].image) > 58


def test_the_race_starts_cold_and_its_operator_is_its_objectives_gradient():
    idle = get_method("forward-backward", step=1e-9)
    (case,) = compare(CLEAN, "disk:2", methods=idle, iterations=1).cases
    np.testing.assert_allclose(case.runs["forward-backward"].image, case.blurred, atol=1e-5)
    training = fair.training()
    problem, u = training.problem, training.start
    slope = problem.evaluate(u)
    fall = (problem.objective(u + 0.1 * slope) - problem.objective(u - 0.1 * slope)) / 0.2
    assert (fall / slope.square().sum((1, 2, 3))).tolist() == pytest.approx([1 / 1.05] * 3, rel=0.01)


def test_in_the_race_an_object_is_tuned_as_its_name_is_and_iterations_are_exact():
    methods = ["oaurn1", get_method("oaurn1"), get_method("oaurn1", inertia=0.0)]
    name, same, other = compare(CLEAN, "disk:2", methods=methods, iterations=25).cases[0].runs.values()
    assert name.curve[-1].snr == same.curve[-1].snr != other.curve[-1].snr
    assert len(name.curve) == 25 and "inertia=0," in other.entrant.parameters


def test_a_users_method_gets_the_same_search_and_stands_out(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(SOURCE)
    scored, score = [], tuning.Training.score
    monkeypatch.setattr(tuning.Training, "score", lambda *both: scored.append(1) or score(*both))
    address = f"{tmp_path}/mine.py:HeavyBall"
    untuned = get_method(address, step=0.8, inertia=0.2)
    comparison = compare(CLEAN, "disk:2", methods=[address, untuned, *list(METHODS)[:8]], evaluations=12)
    runs = comparison.cases[0].runs
    assert 10 < len(scored) <= tuning.TRIALS + 1
    assert runs["heavy-ball"].peak > runs["heavy-ball (2)"].peak + 0.2
    assert {"heavy-ball", "heavy-ball (2)"} <= set(comparison.chart(comparison.cases[0]).featured)


def test_a_budget_too_small_for_one_iteration_leaves_no_score():
    comparison = compare(CLEAN, "disk:2", methods="irs,fista", evaluations=3)
    assert [(row.method, row.iterations) for row in comparison.rows()[1:]] == [("fista", 3), ("irs", None)]
    assert pictures.panels(comparison.cases[0])[-1].pixels is None


def test_an_error_in_a_method_names_it():
    class Faulty(Method):
        def steps(self, problem, x, previous):
            yield 1 / 0

    with pytest.raises(restore.RestoreError, match="^Faulty: its run raised ZeroDivisionError"):
        quick(methods=["fista", Faulty])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"clean": []}, "no image"),
        ({"clean": {"wall": np.ones((9, 9))}}, "wall: it is flat"),
        ({"clean": [CLEAN, CLEAN * np.nan]}, "image 2: .*NaN"),
        ({"clean": [torch.rand(2, 1, 9, 9)]}, "batch"),
        ({"blur": np.zeros((3, 3))}, "sums to zero"),
        ({"methods": []}, "no method"),
        ({"seed": -1}, "seed"),
        ({"evaluations": 10}, "belongs to the fair race"),
        ({"prior": None, "evaluations": 0}, "evaluations must be"),
        ({"target": float("nan")}, "target must be"),
        ({"highlight": ["oaurn2"]}, "did you mean 'oaurn1'"),
        ({"methods": None, "highlight": list(METHODS)}, "8 colours"),
        ({"methods": [3]}, "pass a name or an object"),
    ],
)
def test_bad_input_is_refused_before_any_run(keywords, message):
    with pytest.raises(restore.RestoreError, match=message):
        quick(progress=pytest.fail, **keywords)
