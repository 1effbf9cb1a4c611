"""Judging a result in the report: the whole picture at full size, and a measurement's residual."""

import shlex
from dataclasses import replace
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from PIL import Image

import restore
from restore.arrays import deblurring
from restore.cli import main
from restore.jobs.report.entries import PREVIEWS, find_entry

NAME = "-it's <b> #1.png"


@pytest.fixture
def viewer(tmp_path, monkeypatch, visit):
    """Of a grey of 40 that became 200, and whose right half is said to have been left as it was."""
    monkeypatch.chdir(tmp_path)
    flat = restore.deblur(np.zeros((8, 8)), "motion:5,0")

    def brighten(images, options, progress=None):
        return [
            replace(flat, image=image + 160, status="converged", kept=np.array([[1.0, 0]]))
            for image in images
        ]

    monkeypatch.setattr(deblurring, "deblur_many", brighten)
    Image.new("L", (2000, 1500), 40).save(NAME)
    restore.deblur_files(NAME, report="report")
    page = visit(tmp_path / "report/index.html", tmp_path / "report" / PREVIEWS)
    page.get_by_text("Look closely").click()
    page.wait_for_function("() => document.getElementById('result').complete")
    return page


def colour_at_the_middle(page):
    shot = Image.open(BytesIO(page.locator("#window").screenshot())).convert("RGB")
    return shot.getpixel((shot.width // 2, shot.height // 2))


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=2)
    page.mouse.up()


def test_the_picture_is_shown_whole_at_two_sizes_and_pans(viewer):
    assert viewer.locator("#result").evaluate("image => [image.naturalWidth, image.width]") == [2000, 2000]
    drag(viewer, (600, 500), (400, 400))
    assert viewer.locator("#window").evaluate("view => [view.scrollLeft, view.scrollTop]") == [200, 100]
    viewer.locator("#zoom").select_option("2")
    assert viewer.locator("#result").bounding_box()["width"] == 4000


def test_the_slider_previews_the_strength_and_the_tint_what_was_left(viewer):
    assert colour_at_the_middle(viewer) == (200,) * 3
    viewer.locator("#strength").fill("0.25")
    assert colour_at_the_middle(viewer)[0] == pytest.approx(80, abs=1)
    assert viewer.locator("#command").inner_text().endswith("--strength 0.25")
    viewer.locator("#show-kept").check()
    left = colour_at_the_middle(viewer)
    viewer.locator("#window").evaluate("view => view.scrollTo(2000, 0)")
    right = colour_at_the_middle(viewer)
    assert right[0] - right[1] > 2 * (left[0] - left[1]) + 20


def test_a_drawn_rectangle_gives_a_command_that_runs(viewer):
    viewer.locator("#draw").check()
    corner = viewer.locator("#sheet").bounding_box()
    drag(viewer, (corner["x"] + 300, corner["y"] + 250), (corner["x"] + 100, corner["y"] + 50))
    words = shlex.split(viewer.locator("#command").inner_text())
    assert words[-2:] == ["--region", "100,50,200,200"]
    assert CliRunner().invoke(main, words[1:]).exit_code == 0


def test_the_link_leads_to_the_output(viewer):
    address = viewer.locator("a.output").evaluate("link => decodeURIComponent(link.pathname)")
    assert Path(address).samefile(NAME.replace(".png", ".restored.png"))


def test_a_measurement_shows_its_flux_its_residual_and_its_psf(tmp_path, visit):
    scene, optics = np.full((12, 48, 48), 100.0), {"axes": "ZYX", "spacing": (300, 110, 110)}
    scene[6, 24, 16:32] = 9000
    stack = np.random.default_rng(0).poisson(restore.blur(scene, "widefield:1.3,520", **optics))
    (tmp_path / "in").mkdir()
    (tmp_path / "in/notes.txt").write_text("not a picture")
    tifffile.imwrite(tmp_path / "in/a.tif", stack.astype(np.uint16))
    largest = []
    for blur in "widefield:0.8,520", "widefield:1.3,520":
        report = tmp_path / "report"
        record, _ = restore.deblur_files(tmp_path / "in", blur=blur, report=report, overwrite=True, **optics)
        entry = find_entry(report, record.output)
        residual = np.array(Image.open(report / entry.pictures["residual"][0])) - 127.5
        largest.append(abs(residual[24, 18:30].mean()))
    assert entry.page == 6 and largest[1] < 50 < largest[0]
    assert entry.facts["before"] == stack.sum()
    assert entry.facts["after"] == pytest.approx(tifffile.imread(record.output).sum(dtype=float))
    page = visit(report / "index.html", report / PREVIEWS)
    assert page.locator(".sections figcaption").all_text_contents() == ["PSF, XY", "PSF, XZ", "PSF, YZ"]
    assert page.locator(".flux").inner_text().startswith(f"{stack.sum():.6g} before")
    assert "notes.txt" in page.locator("#ignored").inner_text()
