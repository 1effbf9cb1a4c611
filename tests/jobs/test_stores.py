"""An OME-Zarr into another: its layout, its levels, and runs that are stopped or overlap."""

import json
from pathlib import Path

import numcodecs
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from scipy import ndimage

import restore
from restore.jobs import blocks
from tests.pictures import camera
from tests.samples import QUICK

COUNTS = (4000 * camera(48)).astype(np.uint16)


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def store(path, *levels, factor=2, version=2, **layout):
    group, axes = zarr.open_group(path, mode="w", zarr_format=version), "tyx"[-levels[0].ndim :]
    datasets = []
    for at, values in enumerate(levels):
        group.create_array(str(at), data=values, **layout)
        scale = [1 if axis == "t" else factor**at for axis in axes]
        datasets.append({"path": str(at), "coordinateTransformations": [{"type": "scale", "scale": scale}]})
    images = {"multiscales": [{"axes": [{"name": axis} for axis in axes], "datasets": datasets}]}
    group.attrs.update(images if version == 2 else {"ome": images})


def series(count=6):
    store("a.zarr", np.stack([np.roll(COUNTS, at, 0) for at in range(count)]))


def restored(output="o.zarr", **options):
    (record,) = restore.deblur_files("a.zarr", output, **QUICK | options)
    return record


def names(folder="."):
    return sorted(each.name for each in Path(folder).iterdir())


def pixels(path="o.zarr/0"):
    return zarr.open_array(path)[...]


def stopped_at(share):
    def progress(done):
        if done > share:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        restored(progress=progress)


@pytest.fixture
def solves(monkeypatch):
    calls, solve = [], blocks.solve_block
    monkeypatch.setattr(blocks, "solve_block", lambda *each: calls.append(each) or solve(*each))
    return calls


@pytest.mark.parametrize(
    ("version", "layout"),
    [
        (2, {"compressors": numcodecs.Zlib(3), "chunks": (16, 16), "filters": [numcodecs.Delta("<u2")]}),
        (2, {"compressors": None, "chunk_key_encoding": {"name": "v2", "separator": "/"}}),
        (3, {"compressors": zarr.codecs.GzipCodec(), "chunks": (8, 8), "shards": (48, 48)}),
    ],
)
def test_the_layout_stays(version, layout):
    store("a.zarr", COUNTS, version=version, **layout)
    assert restored().written
    assert zarr.open_array("o.zarr/0").metadata == zarr.open_array("a.zarr/0").metadata


@pytest.mark.parametrize("factor", [1.5, 2, 2.5])
def test_a_level_shows_the_scene_where_its_scale_says(factor):
    spot = ndimage.gaussian_filter(np.pad(np.full((3, 3), 3000.0), ((60, 34), (20, 74))), 2)
    store("a.zarr", spot, np.zeros([int(97 / factor)] * 2), factor=factor)
    assert restored().written
    large, small = (np.add(ndimage.center_of_mass(pixels(f"o.zarr/{at}").clip(50) - 50), 0.5) for at in "01")
    np.testing.assert_allclose(small * factor, large, atol=0.1)


def test_series_keep_their_order_and_their_xml_follows_the_type():
    zarr.open_group("a.zarr", mode="w", zarr_format=2).create_group("OME")
    Path("a.zarr/OME/METADATA.ome.xml").write_text('<OME><Pixels Type="uint16" SignificantBits="12"/></OME>')
    for number in range(11):
        store(f"a.zarr/{number}", COUNTS[:24, :24] + 5000 * number)
    with tifffile.TiffFile(restored("o.tif").output) as file:
        assert [each.asarray().mean() // 5000 for each in file.series] == list(range(11))
    assert restored(dtype="int32").written and restored(dtype="int32", overwrite=True).written
    assert Path("o.zarr/OME/METADATA.ome.xml").read_text() == '<OME><Pixels Type="int32"/></OME>'


@pytest.mark.parametrize("empty", [0, 1])
def test_an_empty_time_point_stays_empty(empty):
    store("a.zarr", np.stack([camera(48) * (np.nan if at == empty else 1) for at in range(3)]))
    assert restored().written and np.isnan(pixels()).all((1, 2)).tolist() == [at == empty for at in range(3)]


def test_a_dtype_is_refused_for_the_last_block_before_the_first_is_solved(solves):
    store("a.zarr", np.stack([COUNTS // 20, COUNTS]))
    assert "choose uint16" in restored(dtype="uint8").error and not solves and names() == ["a.zarr"]


def test_the_same_command_goes_on_where_it_was_stopped(solves):
    series()
    stopped_at(0.7)
    solves.clear()
    assert restored().written and len(solves) == 2 and names() == ["a.zarr", "o.zarr"]
    np.testing.assert_array_equal(pixels(), pixels(restored("whole.zarr").output / "0"))
    assert names("o.zarr") == names("a.zarr")


@pytest.mark.parametrize("change", ["flags", "pixels"])
def test_another_command_starts_over(change, solves):
    series()
    stopped_at(0.7)
    solves.clear()
    if change == "pixels":
        zarr.open_array("a.zarr/0", mode="r+")[1] = COUNTS.T
    assert restored(**{"weight": 0.1} if change == "flags" else {}).written and len(solves) == 6


def test_a_second_run_leaves_the_first_alone():
    series()
    others = []
    first = restored(progress=lambda share: 0.4 < share < 0.6 and others.append(restored(overwrite=True)))
    assert first.written and "another run is writing" in others[0].error and pixels().all()


@pytest.mark.parametrize("foreign", ["notes.txt", "labels/cells/.zgroup", "0/psf.npy", "day1/.zgroup"])
def test_a_store_that_holds_more_than_the_output_is_not_replaced(foreign):
    series(2)
    assert restored().written and restored(overwrite=True).written
    (path := Path("o.zarr", foreign)).parent.mkdir(parents=True, exist_ok=True)
    path.write_text('{"zarr_format": 2}')
    assert "would be lost" in restored(overwrite=True).error and path.exists()


def test_a_read_only_store_of_links_gives_an_ordinary_one():
    series(2)
    Path("a.zarr/.zattrs").rename("annexed")
    Path("a.zarr/.zattrs").symlink_to("../annexed")
    Path("annexed").chmod(0o444), Path("a.zarr").chmod(0o555)
    assert restored("out/o.zarr").written
    assert all(each.stat().st_mode & 0o200 and not each.is_symlink() for each in Path("out").rglob("*"))


def test_a_report_shows_a_plane():
    series(2)
    assert not restored(report="report").warnings and "-after." in Path("report/index.html").read_text()


def test_a_new_store_has_a_codec_that_java_reads_and_no_angle_for_a_length():
    fits.writeto("a.fits", COUNTS, fits.Header({"PIXSCALE": 0.036}))
    assert restore.deblur_files("a.fits", "o.zarr", **QUICK)[0].written
    assert json.loads(Path("o.zarr/0/.zarray").read_text())["compressor"]["id"] == "blosc"
    assert "meter" not in Path("o.zarr/.zattrs").read_text()


def test_what_a_store_links_to_is_an_input_too():
    store("old.zarr", COUNTS), store("a.zarr", COUNTS)
    Path("a.zarr/0").rename("unused"), Path("a.zarr/0").symlink_to("../old.zarr/0")
    with pytest.raises(restore.UsageError, match="overlaps the input"):
        restored("old.zarr", overwrite=True)
    Path("old.zarr").chmod(0o700)
    assert not restored().output.stat().st_mode & 0o077


def test_a_kernel_is_not_saved_inside_the_output():
    series(2)
    with pytest.raises(restore.UsageError, match="inside the output"):
        restored(save_kernel="o.zarr/kernel.npy")
