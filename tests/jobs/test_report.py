"""The page of a run: what it shows in a real browser, and what it does to the disk."""

import os
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from PIL import Image

import restore
from restore.arrays import deblurring
from restore.cli import main
from restore.errors import InputError, UsageError
from restore.files.picture import Picture
from restore.jobs.report.entries import PREVIEWS, find_entry
from restore.jobs.report.previews import previews
from tests.pictures import camera, to_bytes
from tests.samples import QUICK
from tests.screen import seen

NAME = '"><img src=x onerror=alert(1)>{{ 7 }} #%41& 写真'


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    (tmp_path / "in").mkdir()
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def inverting(monkeypatch):
    """In place of the solver: the negative of a flat picture, whose grey is its confidence in percent."""
    flat = restore.deblur(np.zeros((8, 8)), "motion:5,0")

    def invert(images, options, progress=None):
        shares = [int(image.max()) / 100 for image in images]
        return [
            replace(flat, image=255 - image, status="converged", confidence=share, doubtful=share < 0.5)
            for image, share in zip(images, shares, strict=True)
        ]

    monkeypatch.setattr(deblurring, "deblur_many", invert)


def grey(name, level, size=(32, 24)):
    Image.new("L", size, level).save(Path("in", name), "PNG")


def opened(visit, folder="report"):
    return visit(Path(folder, "index.html").absolute(), Path(folder, PREVIEWS).absolute())


def test_the_doubtful_come_first_and_names_stay_text(inverting, visit):
    grey("a.png", 90)
    grey(f"{NAME}.png", 40)
    grey(os.fsdecode(b"z\xff\n.png"), 20)
    Path("in/<b>.png").write_text("broken")
    result = CliRunner().invoke(main, ["deblur", "in", "--report", "report"])
    assert result.exit_code == 1 and "report: report/index.html" in result.stderr
    page = opened(visit, shutil.move("report", "moved #1"))
    names = page.locator("section h2").all_text_contents()
    assert names == [r"in/z\udcff\n.png", f"in/{NAME}.png", "in/a.png"]
    assert page.locator(".confidence").all_text_contents() == ["0.20", "0.40", "0.90"]
    assert [section.locator("mark").count() for section in page.locator("section").all()] == [1, 1, 0]
    assert page.locator("#failed").inner_text().startswith("in/<b>.png: it is not an image")
    assert [page.locator(tag).count() for tag in ("script", "img", "b")] == [1, 12, 0]


def test_the_slider_parts_before_from_after_in_a_run_in_place(inverting, visit):
    grey("a.png", 40, (900, 600))
    restore.deblur_files("in", "in", overwrite=True, report="report")
    page = opened(visit)
    whole, detail = page.locator(".view"), page.locator(".view-detail")
    assert seen(whole) == [40, 40, 215, 215]
    whole.locator("input").click(position={"x": 128, "y": 100})
    assert (seen(whole), seen(detail)) == ([40, 215, 215, 215], [40, 40, 215, 215])
    kernel = np.array(Image.open(Path("report", page.locator(".kernel").get_attribute("src"))))
    assert np.count_nonzero(kernel > 200) == np.count_nonzero(kernel[len(kernel) // 2] > 200) == 5


def test_a_long_page_is_small_and_loads_only_what_is_near(inverting, visit):
    for number in range(60):
        grey(f"{number}.png", 60)
    restore.deblur_files("in", report="report")
    assert Path("report/index.html").stat().st_size < 60 * 1500
    page = opened(visit)
    assert seen(page.locator("section").first) == [60, 60, 195, 195]
    assert page.locator(".after").last.evaluate("image => image.naturalWidth") == 0


def test_the_run_that_finishes_a_folder_shows_all_of_it(inverting, visit):
    for name, level in (("a.png", 60), ("b.png", 70), ("c.png", 80)):
        grey(name, level)
    restore.deblur_files("in/c.png", "out")

    def interrupt(record):
        if record.written:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        restore.deblur_files("in", "out", report="in/report", on_record=interrupt)
    restore.deblur_files("in", "out", report="in/report")
    grey("d.png", 90)
    records = restore.deblur_files("in", "out", report="in/report")
    assert [record.input.name for record in records if record.written] == ["d.png"]
    assert sorted(path.name for path in Path("out").iterdir()) == ["a.png", "b.png", "c.png", "d.png"]
    page = opened(visit, "in/report")
    assert page.locator("section h2").all_text_contents() == ["in/a.png", "in/b.png", "in/d.png"]
    assert seen(page.locator("section").first) == [60, 60, 195, 195]
    assert page.locator("#skipped").inner_text() == "in/c.png: the output already exists"


def test_an_output_that_was_replaced_loses_its_entry(inverting):
    grey("a.png", 60)
    restore.deblur_files("in", "out", report="report")
    assert find_entry(Path("report"), Path("out/a.png")).record.confidence == 0.6
    Image.new("L", (99, 99)).save("out/a.png")
    assert find_entry(Path("report"), Path("out/a.png")) is None


@pytest.mark.parametrize(("edit", "output"), [(b"my notes", "out"), (b"", "other")])
def test_an_edited_page_or_another_job_s_stops_the_run(inverting, edit, output):
    grey("a.png", 60)
    restore.deblur_files("in", "out", report="report")
    grey("b.png", 70)
    page = Path("report/index.html")
    page.write_bytes(kept := edit + page.read_bytes())
    with pytest.raises(InputError, match="index.html already exists"):
        restore.deblur_files("in", output, report="report")
    assert page.read_bytes() == kept and not Path(output, "b.png").exists()
    restore.deblur_files("in", output, report="report", overwrite=True)
    assert b"b.png" in page.read_bytes()


def test_a_report_cannot_take_the_place_of_a_file():
    grey("a.png", 60)
    with pytest.raises(InputError, match="is not a folder"):
        restore.deblur_files("in", report="in/a.png")
    with pytest.raises(UsageError, match="one name"):
        restore.deblur_files("in/a.png", "b.png", report="b.png")


def test_a_stack_shows_its_least_sure_page(inverting):
    planes = np.full((3, 8, 8), [[[90]], [[30]], [[80]]], np.uint8)
    tifffile.imwrite("in/a.tif", planes, photometric="minisblack")
    restore.deblur_files("in", report="report")
    assert "Page 2 of 3" in Path("report/index.html").read_text()


def test_workers_of_a_cluster_add_their_pictures():
    Image.fromarray(to_bytes(camera(48))).save("in/a.png")
    restore.deblur_files("in", "out", report="report", cluster="local", **QUICK)
    address, *size = find_entry(Path("report"), Path("out/a.png")).pictures["after"]
    assert size == [48, 48] and address in Path("report/index.html").read_text()


@pytest.mark.parametrize(
    "page",
    [
        lambda ramp: Picture((ramp * 4095).astype(np.uint16)),
        lambda ramp: Picture(np.where(np.eye(*ramp.shape, 3), np.nan, ramp * 1e-9 - 5e-10)),
        lambda ramp: Picture(np.where(np.eye(*ramp.shape, 3), -9999, ramp * 99).astype("i2"), no_data=-9999),
        lambda ramp: Picture(np.dstack([ramp] * 5).astype(np.float16)),
        lambda ramp: Picture(to_bytes(np.dstack([ramp * 0] * 3 + [1 - ramp])), cmyk=True),
        lambda ramp: Picture(to_bytes(ramp * 0), alpha=to_bytes(1 - ramp)),
    ],
)
def test_any_samples_are_shown_from_black_to_white(page):
    picture = page(np.tile(np.linspace(0, 1, 101), (8, 1)))
    shown = np.array(previews(picture, picture, None)["before"].convert("L"))
    assert shown[0, ::50] == pytest.approx([0, 128, 255], abs=3)


def test_previews_are_bounded_and_the_detail_is_where_it_matters():
    before = np.zeros((1500, 2000), np.uint8)
    after = before.copy()
    after[1100:1110, 600:620], after[50:55, 1950:1955] = 255, 255
    found = previews(Picture(before), Picture(after), None)
    assert (found["after"].size, found["after-detail"].size) == ((640, 480), (256, 256))
    assert np.count_nonzero(found["after-detail"]) == 200
    assert (
        np.count_nonzero(previews(Picture(before), Picture(after), (1900, 0, 900, 99))["after-detail"]) == 25
    )
