"""The files of a report, with names that try to be code, and its page in a real browser."""

import base64
import csv
import io
import shutil
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
import torch
from PIL import Image

from restore.comparison.compare import Comparison
from restore.comparison.results import Case, PictureRun, Point
from restore.comparison.runs import Trace
from restore.comparison.tables import as_csv, as_latex
from restore.errors import InputError
from tests.screen import seen

NAME = '=1+1 "><img src=x onerror=alert(1)></script>{{ 7 }} $\\nosuch{$ 50%_& 写真.png'
LABEL = "[a]--><script>alert(2)</script>$\\nosuch$"
CLEAN, BLURRED, BEST, ODD = 250, 10, 200, 100


def flat(level):
    return np.full((24, 32, 3), level / 255)


def run(method, level, snr):
    points = [Point(k, 2 * k, k / 8, snr + k, snr + k + 5, 0.25 * k, 0.1**k) for k in (1, 2, 3)]
    curve = dict(zip(Point._fields, map(np.array, zip(*points, strict=True)), strict=True))
    picture = torch.from_numpy(flat(level or 0)).permute(2, 0, 1)
    return PictureRun(method, (Trace("converged" if level else "diverged", curve, picture),))


RUNS = {each.method: each for each in (run("lost", None, -90), run(LABEL, ODD, 15), run("best", BEST, 20))}
CASE = Case(NAME, flat(CLEAN), flat(BLURRED), (12.0, 17.0, 0.125), RUNS)
COMPARISON = Comparison((CASE, replace(CASE, name="second.png")), {"blur": "<b>$\\k$.txt", "weight": None})


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Saved under settings that would stop matplotlib if they applied, and that must survive."""
    folder = tmp_path_factory.mktemp("report")
    with matplotlib.rc_context({"text.usetex": True, "text.latex.preamble": r"\nosuch", "font.size": 3}):
        before = dict.copy(matplotlib.rcParams)
        COMPARISON.save(folder)
        assert dict.copy(matplotlib.rcParams) == before
    return folder


def test_the_plots_are_drawn_and_stay_in_the_folder(report):
    assert len(list(report.iterdir())) == 10
    pdf = (report / "2-second-curves.pdf").read_bytes()
    assert pdf.count(b"/MediaBox [ 0 0 504 194.4 ]") == 4, "a page for each measure, 7 inches wide"
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    assert Image.open(report / "2-second-curves.png").format == "PNG"
    sheet = np.array(Image.open(report / "2-second-images.png").convert("L"))
    areas = np.bincount(sheet.ravel())[[CLEAN, BLURRED, BEST, ODD]]
    assert areas == pytest.approx([24 * 32 * 8**2] * 4, rel=0.03)


def test_the_csv_files_hold_numbers_and_no_formula(report):
    table, curves = (
        list(csv.DictReader(io.StringIO((report / name).read_text("utf-8"))))
        for name in ("table.csv", "curves.csv")
    )
    assert [(row["image"], row["method"], row["snr"]) for row in table[:4]] == [
        (f"'{NAME}", method, snr)
        for method, snr in (("blurred input", "12.0"), ("best", "23"), (LABEL, "18"), ("lost", ""))
    ]
    assert len(curves) == 18
    assert (curves[0]["image"], curves[0]["snr"], curves[0]["evaluations"]) == (f"'{NAME}", "-89", "2")


@pytest.mark.parametrize("name", ["+1", "-1", "@SUM(A1)", " =1"])
def test_every_opening_of_a_formula_is_disarmed(name):
    assert as_csv(Comparison((replace(CASE, name=name),), {})).splitlines()[1].startswith(f'"\'{name}",')


def test_latex_sets_names_as_text():
    lines = as_latex(Comparison((replace(CASE, name=r"\input{a}_#$%&~^"),), {})).splitlines()
    assert r"{\textbackslash{}input\{a\}\_\#\$\%\&\textasciitilde{}\textasciicircum{}; target" in lines[2]
    assert (
        lines[7]
        == r"best & 23.00 & 23.00 & 28.00 & 0.7500 & 1.0e-03 & 3 & 6 & 0.375 & 2 & 0.125 & converged \\"
    )
    assert lines[8].startswith(r"{[}a]{-}{-}\textgreater{}")


def test_one_file_in_the_way_stops_all_writing(tmp_path):
    (tmp_path / "index.html").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        COMPARISON.save(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.fixture
def page(visit, report, tmp_path):
    """The page, away from the other files."""
    return visit(shutil.copy(report / "index.html", tmp_path / "alone.html"))


def test_the_slider_follows_the_mouse_and_the_keys(page):
    first, second = page.locator("section").all()
    assert seen(first) == [BLURRED, BLURRED, BEST, BEST]
    box = first.locator(".stage").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 0.2, box["y"] + box["height"] / 2)
    page.mouse.up()
    assert seen(first) == [BLURRED, BEST, BEST, BEST]
    page.keyboard.press("End")
    assert seen(first) == [BLURRED] * 4
    assert seen(second) == [BLURRED, BLURRED, BEST, BEST]


def coloured(section):
    """The methods, by their place, whose lines are not grey."""
    lines = section.locator('[id^="run-"] > path').evaluate_all(
        "lines => lines.map(line => [line.parentNode.id, getComputedStyle(line).stroke])"
    )
    return {int(name.split("-")[1]) for name, colour in lines if colour != "rgb(200, 200, 200)"}


def test_the_boxes_pick_the_curves_of_their_own_section(page):
    first, second = page.locator("section").all()
    assert coloured(first) == {0, 1, 2}
    first.get_by_role("checkbox", name="best").uncheck()
    assert (coloured(first), coloured(second)) == ({1, 2}, {0, 1, 2})
    first.get_by_role("button", name="Clear").click()
    first.get_by_role("checkbox", name="lost").check()
    assert coloured(first) == {2}


def test_choosing_a_method_changes_the_picture_and_the_curves(page):
    section = page.locator("section").first
    section.get_by_role("button", name="Clear").click()
    section.locator(".left").select_option(label="clean")
    section.locator("tbody tr").nth(2).click()
    section.locator("tbody tr", has_text="diverged").click()
    assert seen(section) == [CLEAN, CLEAN, ODD, ODD]
    assert coloured(section) == {1, 2}
    picture = base64.b64decode(section.locator(".after").get_attribute("src").partition(",")[2])
    assert Image.open(io.BytesIO(picture)).size == (32, 24)


def test_names_stay_text_in_the_page(page):
    assert page.locator("section h2").first.text_content() == NAME
    assert page.locator("section .right option").nth(3).text_content() == LABEL
    assert page.locator("body > p").text_content() == "blur <b>$\\k$.txt"
    assert [page.locator(tag).count() for tag in ("script", "img", "b")] == [1, 4, 0]
