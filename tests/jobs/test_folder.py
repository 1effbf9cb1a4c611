"""Files and folders go in, and nothing is lost."""

import errno
import os
import threading
import time
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps
from scipy import ndimage

from restore import api
from restore.arrays import deblurring
from restore.errors import InputError, UsageError
from restore.files.images import read_image, write_image
from restore.files.picture import Picture
from restore.jobs import local
from restore.jobs.folder import deblur_files
from tests.samples import on_threads

KNOWN = {"blur": "gaussian:1.2", "prior": "tv"}


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sharp(seed=0, shape=(32, 40, 3)):
    blocks = np.random.default_rng(seed).integers(40, 216, (shape[0] // 8, shape[1] // 8, *shape[2:]))
    return blocks.repeat(8, axis=0).repeat(8, axis=1).astype(np.uint8)


def soft(seed=0, shape=(32, 40, 3)):
    blurred = ndimage.gaussian_filter(sharp(seed, shape).astype(float), 1.2, axes=(0, 1))
    return np.rint(blurred + np.random.default_rng(seed).normal(0, 1, shape)).astype(np.uint8)


def put(*names, shape=(32, 40, 3)):
    for seed, name in enumerate(names):
        write_image(name, Picture(soft(seed, shape)))


def tree(folder="."):
    return sorted(str(path.relative_to(folder)) for path in Path(folder).rglob("*") if path.is_file())


def statuses(records):
    return {str(record.input): "written" if record.written else record.status for record in records}


def error(image, clean):
    return np.sqrt(np.mean((image - clean.astype(float)) ** 2))


def test_a_file_gets_what_its_array_gets(capfd):
    put("a.png")
    (record,) = deblur_files("a.png", **KNOWN)
    result = api.deblur(soft(), **KNOWN)
    np.testing.assert_array_equal(Image.open("a.restored.png"), result.image)
    assert (record.output, record.iterations, record.noise) == (
        Path("a.restored.png"),
        result.iterations,
        result.noise,
    )
    assert error(result.image, sharp()) < 0.6 * error(soft(), sharp())
    assert capfd.readouterr() == ("", "")


def test_a_folder_is_mirrored_and_bad_files_stop_nothing():
    put("in/a.png", "in/a.jpg", "in/deep/er/b.TIF", "in/.thumbnails/c.png")
    Path("in/scan").write_bytes(Path("in/a.png").read_bytes())
    Path("in/cut.png").write_bytes(Path("in/a.png").read_bytes()[:500])
    Path("in/empty.jpg").touch()
    Path("in/notes.txt").write_text("BM is not a bitmap")
    Path("in/gone.png").symlink_to("nowhere.png")
    Path("in/loop").symlink_to(".")
    os.mkfifo("in/pipe")
    np.save("in/nan.npy", np.full((32, 40, 3), np.nan))
    records = deblur_files("in/", **KNOWN)
    assert tree("in.restored") == ["a.jpg", "a.png", "deep/er/b.TIF", "scan"]
    assert {name[3:]: status for name, status in statuses(records).items() if status != "written"} == {
        **dict.fromkeys(["cut.png", "empty.jpg", "gone.png", "nan.npy"], "failed"),
        **dict.fromkeys(["notes.txt", "loop", "pipe"], "ignored"),
    }
    assert all(
        record.error.startswith(f"{record.input}: ") for record in records if record.status == "failed"
    )


def test_files_of_one_size_are_solved_together(monkeypatch):
    put(*(f"in/{index}.png" for index in range(0, 12, 2)))
    put(*(f"in/{index}.png" for index in range(1, 12, 2)), shape=(24, 24))
    calls, shares, deblur_many = [], [], deblurring.deblur_many

    def watched(images, *arguments):
        calls.append({image.shape for image in images})
        return deblur_many(images, *arguments)

    monkeypatch.setattr(deblurring, "deblur_many", watched)
    records = deblur_files("in", progress=shares.append, **KNOWN)
    assert len(calls) <= 6 and all(len(shapes) == 1 for shapes in calls)
    assert [record.input for record in records] == sorted(Path("in").iterdir())
    assert shares == sorted(shares) and (shares[0], shares[-1]) == (0, 1)
    assert error(read_image("in.restored/10.png").pixels, api.deblur(soft(5), **KNOWN).image) < 0.1


def test_reading_and_writing_go_on_during_a_solve(monkeypatch):
    for side in (16, 24, 32):
        put(f"in/{side}.png", shape=(side, side))
    meeting = threading.Barrier(3, timeout=30)  # Opens only if all three stages are under way at once.

    def meet_on_call(name, number):
        stage, calls = getattr(local, name), iter(range(1, 9))

        def waiting(*arguments):
            if next(calls) == number:
                meeting.wait()
            return stage(*arguments)

        monkeypatch.setattr(local, name, waiting)

    for name, number in [("save", 1), ("solve", 2), ("load", 3)]:
        meet_on_call(name, number)
    assert all(record.written for record in deblur_files("in", **KNOWN))


def test_the_same_call_finishes_an_interrupted_one():
    put(*(f"in/{index}.png" for index in range(8)))

    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        deblur_files("in", on_record=interrupt, **KNOWN)
    finished = {name: Path("in.restored", name).stat().st_ino for name in tree("in.restored")}
    assert 0 < len(finished) < 8
    records = deblur_files("in", **KNOWN)
    assert [record.input.name for record in records if record.status == "skipped"] == list(finished)
    assert tree("in.restored") == tree("in")
    assert finished == {name: Path("in.restored", name).stat().st_ino for name in finished}
    assert all(record.written for record in deblur_files("in", overwrite=True, **KNOWN))


def test_a_full_disk_leaves_neither_image_nor_kernel(monkeypatch):
    put("a.png")
    room = iter([True, False])

    def flush(_):
        if not next(room):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", flush)
        (record,) = deblur_files("a.png", save_kernel="k.npy", **KNOWN)
    assert "No space left" in record.error
    assert tree() == ["a.png"]
    assert deblur_files("a.png", save_kernel="k.npy", **KNOWN)[0].written


def test_a_stray_file_is_not_taken_for_a_finished_output():
    put("in/a.png")
    Path("out").mkdir()
    Path("out/a.png").touch()
    assert "--overwrite" in deblur_files("in", "out", **KNOWN)[0].error


def test_earlier_outputs_are_not_inputs():
    put("in/a.png", "in/b.png", "in/a.restored.png", "in/old.restored/c.png")
    for _ in range(2):
        deblur_files("in", "in/sharp", **KNOWN)
    assert tree("in/sharp") == ["a.png", "b.png"]
    for _ in range(2):
        records = deblur_files(sorted(Path("in").glob("*.png")), **KNOWN)
    assert list(statuses(records).values()) == ["skipped", "ignored", "skipped", "ignored"]


@pytest.mark.parametrize(
    ("inputs", "output", "expected"),
    [
        ("x/a.png", "new", ["new/a.png"]),
        ("x/a.png", "v1.0/", ["v1.0/a.png"]),
        ("x/a.png", "new/b.tif", ["new/b.tif"]),
        (["x", "y"], "new", ["new/x/a.png", "new/y/a.png"]),
        (["x/a.png", "x/../x/a.png"], None, ["x/a.restored.png"]),
        (["x", "x/a.png"], None, ["x.restored/a.png"]),
    ],
)
def test_where_outputs_go(inputs, output, expected):
    put("x/a.png", "y/a.png")
    deblur_files(inputs, output, **KNOWN)
    assert sorted(set(tree()) - {"x/a.png", "y/a.png"}) == expected


def test_the_current_folder_is_mirrored_beside_itself(tmp_path, monkeypatch):
    put("x/a.png")
    monkeypatch.chdir("x")
    deblur_files(".", **KNOWN)
    assert tree(tmp_path) == ["x.restored/a.png", "x/a.png"]


@pytest.mark.parametrize(
    ("inputs", "output", "keywords", "message"),
    [
        (["x/a.png", "y/a.png"], "new", {"overwrite": True}, "would both be written"),
        ("x/a.png", "x/a.png", {}, "would replace the input"),
        ("x", "x", {}, "would replace the input"),
        ("y", ".", {"overwrite": True}, "would replace the input y/a.png"),
        ("x", "new.png", {}, "name a folder"),
        ("x/a.png", "new.gif", {}, "image format"),
        ("x", None, {"save_kernel": "k.png"}, "one image"),
        ("x/a.png", None, {"save_kernel": "x/a.png", "overwrite": True}, "would replace the image"),
        ("x", None, {"reference": "y/a.png"}, "name a folder"),
        ([], None, {}, "no input"),
    ],
)
def test_a_job_that_could_lose_something_does_not_start(inputs, output, keywords, message):
    put("x/a.png", "y/a.png", "y/y/a.png")
    before = {name: Path(name).read_bytes() for name in tree()}
    with pytest.raises(UsageError, match=message):
        deblur_files(inputs, output, **KNOWN, **keywords)
    assert {name: Path(name).read_bytes() for name in tree()} == before


@pytest.mark.parametrize("names", [("a.png", "A.PNG"), ("x/a.png", "X/a.png"), ("\u00e9.png", "e\u0301.png")])
def test_outputs_that_are_one_file_on_other_systems_stop_the_job(names):
    put(f"in/{names[0]}")
    if Path("in", names[1]).exists():
        pytest.skip("this disk cannot hold both")
    put(f"in/{names[1]}")
    with pytest.raises(UsageError, match="differ only in letter case"):
        deblur_files("in", **KNOWN)
    with pytest.raises(UsageError, match="would replace the image"):
        deblur_files(f"in/{names[0]}", "b.png", save_kernel="B.png", **KNOWN)
    assert len(tree()) == 2
    assert all(record.written for record in deblur_files("in", "in", overwrite=True, **KNOWN))


def test_a_bad_kernel_is_reported_once():
    put("in/a.png", "in/b.png")
    Path("zero.txt").write_text("0 0 0\n0 0 0\n")
    with pytest.raises(InputError):
        deblur_files("in", blur="zero.txt", prior="tv")
    assert not Path("in.restored").exists()


@pytest.mark.parametrize("top", [65535, 4095])
def test_a_sixteen_bit_ramp_keeps_its_values(top):
    ramp = np.linspace(0, top, 48).astype(np.uint16)[None, :, None] * np.ones((32, 1, 3), np.uint16)
    Path("a.png").write_bytes(imagecodecs.png_encode(ramp))
    deblur_files("a.png", **KNOWN)
    restored = imagecodecs.png_decode(Path("a.restored.png").read_bytes())
    assert restored.dtype == np.uint16
    assert error(restored, ramp) < 0.01 * top


def test_every_page_is_restored():
    tifffile.imwrite("a.tif", np.stack([soft(seed, (32, 40)) for seed in range(5)]), photometric="minisblack")
    assert deblur_files("a.tif", **KNOWN)[0].pages == 5
    for seed, page in enumerate(tifffile.imread("a.restored.tif")):
        assert error(page, api.deblur(soft(seed, (32, 40)), **KNOWN).image) < 0.1


def test_a_phone_photo_is_deblurred_as_displayed_and_keeps_its_profile():
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    exif = Image.Exif()
    exif[0x0112] = 6
    shaken = ndimage.uniform_filter1d(sharp(), 5, axis=1)
    Image.fromarray(np.rot90(shaken)).save("a.jpg", exif=exif, icc_profile=profile, quality=98, subsampling=0)
    deblur_files("a.jpg", blur="motion:5,0", prior="tv", noise=0.005)
    with Image.open("a.restored.jpg") as image:
        assert image.info["icc_profile"] == profile
        assert error(np.array(ImageOps.exif_transpose(image)), sharp()) < 0.5 * error(shaken, sharp())


def test_alpha_is_untouched_and_hidden_colour_stays_hidden():
    alpha = np.random.default_rng(0).integers(1, 256, (32, 40), np.uint8)
    alpha[8:20, 22:] = 0
    outputs = []
    for name, hidden in [("red.png", (255, 0, 0)), ("green.png", (0, 255, 0))]:
        Image.fromarray(np.dstack([np.where(alpha[..., None], soft(), np.uint8(hidden)), alpha])).save(name)
        outputs.append(np.array(Image.open(deblur_files(name, **KNOWN)[0].output)))
        np.testing.assert_array_equal(outputs[-1][..., 3], alpha)
        assert (outputs[-1][alpha == 0, :3] == hidden).all()
    red, green = (output[alpha > 0, :3] for output in outputs)
    np.testing.assert_array_equal(red, green)
    assert error(red, sharp()[alpha > 0]) < error(soft()[alpha > 0], sharp()[alpha > 0])


def test_a_small_cut_out_does_not_pass_for_free_of_noise():
    pixels = np.random.default_rng(0).normal(128, 5, (96, 96)).astype(np.uint8)
    alpha = np.pad(np.full((32, 32), 255, np.uint8), 32)
    write_image("a.png", Picture(pixels, alpha))
    write_image("b.png", Picture(pixels, 0 * alpha))
    cut_out, invisible = deblur_files(["a.png", "b.png"], **KNOWN)
    assert cut_out.noise == pytest.approx(5 / 255, rel=0.25)
    np.testing.assert_array_equal(read_image(invisible.output).pixels, pixels)


def test_an_unchanged_jpeg_is_not_encoded_again(monkeypatch):
    Image.fromarray(soft()).save("a.jpg", quality=60)
    result = api.deblur(soft(), **KNOWN)
    monkeypatch.setattr(
        deblurring, "deblur_many", lambda images, *_: [replace(result, image=images[0], status="unchanged")]
    )
    deblur_files("a.jpg", **KNOWN)
    assert Path("a.restored.jpg").read_bytes() == Path("a.jpg").read_bytes()
    deblur_files("a.jpg", "a.png", **KNOWN)
    assert Image.open("a.png").format == "PNG"


def test_a_folder_of_references():
    put("in/a.png", "in/b.png", "in/c.png")
    write_image("clean/a.png", Picture(sharp().astype(np.uint16) * 257))
    write_image("clean/b.png", Picture(sharp(shape=(16, 16, 3))))
    scored, smaller, missing = deblur_files("in", reference="clean", **KNOWN)
    assert scored.psnr == pytest.approx(20 * np.log10(255 / error(read_image(scored.output).pixels, sharp())))
    assert "40x32 rgb but the reference clean/b.png is 16x16 rgb" in smaller.error
    assert "clean/c.png: no such file" in missing.error
    assert tree("in.restored") == ["a.png"]


def test_on_a_gpu_the_next_files_are_examined_while_one_is_solved(monkeypatch):
    put("in/a.png", "in/b.png", "in/c.png")
    deblur_files("in", "plain", **KNOWN)
    threads, examine = [], deblurring.estimated

    def watched(*arguments):
        threads.append(threading.current_thread().name.partition("_")[0])
        return examine(*arguments)

    monkeypatch.setattr(deblurring, "estimated", watched)
    monkeypatch.setattr(local, "is_accelerated", lambda _: True)
    deblur_files("in", "ahead", **KNOWN)
    assert sorted(threads) == ["MainThread", "restore-read", "restore-read"]
    assert all(path.read_bytes() == Path("plain", path.name).read_bytes() for path in Path("ahead").iterdir())


def test_small_pictures_are_solved_side_by_side_and_come_out_as_alone(monkeypatch):
    Path("in").mkdir()
    for at, name in enumerate("abcd"):
        write_image(f"in/{name}.png", Picture(soft()[at:]))
    with on_threads(1):
        deblur_files("in", "alone", **KNOWN)
    both, examine, callers, shares = threading.Barrier(2, timeout=60), deblurring.estimated, set(), []
    monkeypatch.setattr(deblurring, "estimated", lambda *given: (both.wait(), examine(*given))[1])

    def note(value):
        callers.add(threading.current_thread())
        shares.append(value)

    with on_threads(2):
        records = deblur_files("in", "both", progress=note, **KNOWN)
    assert all(each.written for each in records) and callers == {threading.current_thread()}
    assert shares == sorted(shares) and shares[-1] == 1
    assert all(
        path.read_bytes() == Path("alone", path.name).read_bytes() for path in Path("both").glob("*.png")
    )


def test_an_interruption_does_not_wait_for_the_pictures_under_way(monkeypatch):
    put("in/a.png", "in/b.png", "in/c.png")
    has_begun, endings = threading.Event(), []

    def endless(*_):
        has_begun.set()
        for _ in range(3000):
            time.sleep(0.01)
        endings.append("ran out")

    def interrupt(record):
        assert has_begun.wait(60)
        raise KeyboardInterrupt

    examine = deblurring.estimated
    monkeypatch.setattr(
        deblurring,
        "estimated",
        lambda given, device: examine(given, device) if given.source.pixels.any() else endless(),
    )
    write_image("in/c.png", Picture(np.zeros((9, 9), np.uint8)), overwrite=True)
    with on_threads(2), pytest.raises(KeyboardInterrupt):
        deblur_files("in", on_record=interrupt, **KNOWN)
    assert has_begun.is_set() and not endings
