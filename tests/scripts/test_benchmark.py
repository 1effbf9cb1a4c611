"""The benchmark's protocols and arithmetic, and a trial of each section on made-up data."""

import itertools
import math

import numpy as np
import pytest
import skimage.data
import torch
from PIL import Image
from scipy import ndimage

import restore
from restore.imaging.metrics import psnr
from restore.training.blurs import shake
from scripts import benchmark
from scripts.benchmarks import bench, blind, cost, peer_solvers, peers, protocols, shots
from scripts.benchmarks.peers import Contender, Mark

GREY, COLOUR = skimage.data.camera()[100:164, 200:264], skimage.data.astronaut()[80:144, 190:254]
CPU = torch.device("cpu")


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    root = tmp_path_factory.mktemp("data")
    kernels = [shake(np.random.default_rng(seed), 5) for seed in range(8)]
    files = {
        "set12/01.png": GREY,
        "set12/02.png": GREY.T,
        "set3c/leaves.png": COLOUR,
        "validation/1.png": COLOUR,
    }
    files |= {"levin/im1.png": GREY, "levin/im1_kernel2_img.png": restore.blur(GREY, kernels[1])}
    shaken = restore.blur(COLOUR, kernels[1])
    files |= {"koehler/scene1.jpg": COLOUR, "koehler/scene1_shake01.png": shaken, "wild/day-one.png": shaken}
    files["wild/published/day-one.kernel.png"] = (255 * kernels[1] / kernels[1].max()).astype(np.uint8)
    files |= {"mcmaster/1.png": COLOUR, "set5/x2/1.png": COLOUR[::2, ::2], "set5/x2/1-truth.png": COLOUR}
    for folder in ("lens", "focus", "moving"):
        files |= {f"{folder}/1.png": shaken, f"{folder}/1-truth.png": COLOUR}
    for name, pixels in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(pixels).save(root / name)
    (root / "kernels").mkdir()
    for number, kernel in enumerate(kernels, 1):
        np.save(root / f"kernels/levin{number}.npy", kernel)
    return root


def test_the_known_blur_protocol_is_a_valid_true_convolution_with_seeded_noise(data):
    problem, kernel = protocols.known_blur(data)[1], np.load(data / "kernels/levin2.npy")
    inner = (slice(len(kernel) // 2, -(len(kernel) // 2)),) * 2
    blurred = ndimage.convolve(GREY.T / 255, kernel)[inner]
    noise = np.random.default_rng(1).normal(0, 0.01, blurred.shape)
    np.testing.assert_allclose(problem.blurred, blurred + noise, atol=1e-6)
    np.testing.assert_allclose(problem.clean, GREY.T[inner] / 255, atol=1e-6)


@pytest.mark.parametrize("shift", [(-3.3, 7.6), (10.6, -10.6)])
def test_the_shift_search_agrees_with_trying_every_shift(shift):
    clean = GREY[:44, :48] / 255
    image = ndimage.shift(clean, shift, mode="nearest")
    inner = np.mgrid[15:29, 15:33]
    slow = max(
        psnr(
            ndimage.map_coordinates(image, inner + np.reshape(move, (2, 1, 1)), order=1),
            clean[15:-15, 15:-15],
        )
        for move in itertools.product(np.arange(-40, 41) / 4, repeat=2)
    )
    assert protocols.aligned_psnr(image, clean) == pytest.approx(slow, abs=1e-3)


def test_a_far_shift_and_a_gain_cost_a_score_nothing():
    clean = skimage.data.camera()[100:260, 200:360] / 255
    noisy = clean + np.random.default_rng(0).normal(0, 0.002, clean.shape)
    assert shots.far_psnr(0.8 * np.roll(noisy, (25, -30), (0, 1)), clean, 40) == pytest.approx(54, abs=0.2)


def test_highlights_are_clipped_after_the_blur():
    problem = blind.photograph(protocols.centre(COLOUR) / 2, "disk", "clipped", 0)
    assert np.mean(problem.blurred == 255) == pytest.approx(0.05, abs=0.02)


@pytest.mark.parametrize(("resumes", "seconds"), [(True, [2, 6]), (False, [2, 4])])
def test_times_add_up_only_where_a_solver_resumes_and_exclude_scoring(data, monkeypatch, resumes, seconds):
    spent = []

    def solve(problem):
        for count in (1, 2):
            spent.append(count)
            yield count, problem.blurred

    monkeypatch.setattr(peers, "clock", lambda _: sum(spent))
    monkeypatch.setattr(protocols.Problem, "psnr", lambda *_: spent.append(100) or 20.0)
    marks = peers.trace(
        bench.Bench(data, CPU, data), Contender("", solve, resumes), protocols.known_blur(data)
    )
    assert [mark.seconds for mark in marks] == seconds


def test_the_ratios_take_the_first_time_at_the_goal():
    curves = {
        peers.TV: [Mark(1, 29.0, 0.1), Mark(2, 29.91, 0.5), Mark(3, 30.1, 0.7)],
        peers.LEARNED: [Mark(1, 31.0, 0.2)],
        "quick but poor": [Mark(1, 27.0, 0.01)],
        "slow": [Mark(1, 29.95, 9.0)],
        peers.DEEPINVERSE: [Mark(1, 29.9, 4.0), Mark(2, 29.98, 8.0), Mark(3, 30.0, 12.0)],
    }
    assert [value for _, value in peers.ratios(curves, 2.0)] == ["8.0", "0.25"]


def test_a_diverged_run_has_no_figures(data):
    problems = protocols.known_blur(data)
    outcome = bench.Bench(data, CPU, data).solve(problems, prior=lambda x, *_: x * math.nan)
    assert all(map(math.isnan, outcome))


@pytest.mark.parametrize(
    ("package", "solve"),
    [
        ("skimage", peer_solvers.wiener),
        ("skimage", peer_solvers.richardson_lucy),
        ("pyproximal", peer_solvers.primal_dual),
        ("deepinv", peer_solvers.fista),
    ],
)
def test_each_peer_sharpens(data, package, solve):
    pytest.importorskip(package)
    problem = protocols.known_blur(data)[0]
    assert (
        max(problem.psnr(np.asarray(image)) for _, image in solve(problem))
        > problem.psnr(problem.blurred) + 0.5
    )


@pytest.mark.parametrize("section", benchmark.SECTIONS)
def test_each_section_prints_and_keeps_whole_tables(data, tmp_path, capsys, monkeypatch, section):
    monkeypatch.setattr(peers, "_installed", lambda package: package in ("restore", "skimage"))
    monkeypatch.setattr(cost, "start_up", cost.large_example)  # It would only wait for torch to load.
    benchmark.main([str(data), "--quick", section, "-o", str(tmp_path)])
    printed = capsys.readouterr().out
    assert printed.strip() == (tmp_path / f"{section}.md").read_text("utf-8").strip()
    tables = [block.splitlines() for block in printed.split("\n\n") if block.startswith("|")]
    assert tables and "| nan" not in printed
    assert all(len(lines) > 2 and len({line.count("|") for line in lines}) == 1 for lines in tables)
    assert (
        (tmp_path / "peers.png").exists() == ("deepinv is not installed" in printed) == (section == "peers")
    )


@pytest.mark.parametrize(
    ("section", "words"),
    [("knwon", "did you mean 'known'"), ("methods", "no pictures in"), ("known", "already exists")],
)
def test_bad_input_gets_one_line_and_replaces_nothing(tmp_path, capsys, section, words):
    (tmp_path / "known.md").write_text("mine")
    with pytest.raises(SystemExit) as stopped:
        benchmark.main([str(tmp_path), section, "-o", str(tmp_path)])
    (line,) = capsys.readouterr().err.splitlines()
    assert stopped.value.code and words in line
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
