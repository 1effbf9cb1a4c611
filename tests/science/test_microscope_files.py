"""ND2, CZI and LIF in, and OME-Zarr in and out."""

import sys

import numpy as np
import ome_types
import pytest
import tifffile
import zarr

import restore
from restore.files.images import read_pages
from restore.files.stacks import as_block, find_stacks
from restore.jobs import blocks
from tests.science.instruments import WAVELENGTHS, write_czi, write_lif, write_nd2, write_zarr

WRITERS = {".nd2": write_nd2, ".czi": write_czi, ".lif": write_lif, ".ome.zarr": write_zarr}
OPTICS = {"axes": "ZCYX", "spacing": (300, 130, 130)}
PSF = np.einsum("i,j,k", *[np.exp(-(np.arange(-3, 4) ** 2) / 3)] * 3)


def specimen(depth=8, height=32, width=40):
    rng = np.random.default_rng(0)
    scene = 50 + 30000.0 * (rng.random((depth, 2, height, width)) < 0.004)
    return rng.poisson(restore.blur(scene, PSF, **OPTICS)).astype(np.uint16)


def stacks_in(path):
    pages = read_pages(path)
    return [as_block(pages, stack) for stack in find_stacks(pages)]


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_stack_comes_out_as_an_ome_tiff_with_its_spacing(tmp_path, suffix):
    WRITERS[suffix](source := tmp_path / f"cell{suffix}", stack := specimen())
    (record,) = restore.deblur_files(source, tmp_path / "out.tif", blur=PSF, iterations=2, dtype="float32")
    (block,) = stacks_in(record.output)
    expected = restore.deblur(stack, PSF, iterations=2, dtype="float32", **OPTICS).image
    assert block.axes == "CZYX" and block.stack.spacing == pytest.approx(OPTICS["spacing"])
    np.testing.assert_allclose(block.pixels.swapaxes(0, 1), expected, rtol=1e-3)
    assert ome_types.from_xml(tifffile.tiffcomment(record.output)).images[0].pixels.size_z == 8


def test_an_nd2_file_knows_its_optics(tmp_path):
    write_nd2(tmp_path / "cell.nd2", specimen())
    (record,) = restore.deblur_files(tmp_path / "cell.nd2", blur="widefield", iterations=1)
    assert record.output.name == "cell.restored.tif" and record.blur == "a kernel for each channel"
    optics = stacks_in(record.output)[0].stack.optics
    assert (optics.aperture, optics.index, *(each.emission for each in optics.channels)) == (
        1.2,
        1.333,
        *WAVELENGTHS,
    )


def test_each_scene_of_a_czi_is_an_image(tmp_path):
    write_czi(tmp_path / "two.czi", first := specimen(), second := specimen(height=20))
    for block, scene in zip(stacks_in(tmp_path / "two.czi"), (first, second), strict=True):
        np.testing.assert_array_equal(block.pixels.swapaxes(0, 1), scene)


@pytest.mark.parametrize(("suffix", "module"), [(".nd2", "nd2"), (".lif", "liffile"), (".ome.zarr", "zarr")])
def test_a_missing_reader_is_named(tmp_path, monkeypatch, suffix, module):
    WRITERS[suffix](source := tmp_path / f"cell{suffix}", specimen())
    monkeypatch.setitem(sys.modules, module, None)
    assert f"pip install {module}" in restore.deblur_files(source, blur=PSF)[0].error


def test_a_folder_of_them_is_finished_once(tmp_path):
    (folder := tmp_path / "day").mkdir()
    for suffix, write in WRITERS.items():
        write(folder / f"cell{suffix}", specimen())
    (folder / "cut.nd2").write_bytes((folder / "cell.nd2").read_bytes()[:9000])
    records = restore.deblur_files(folder, blur=PSF, iterations=1, report=tmp_path / "report")
    names = [record.output and record.output.name for record in records]
    assert names == ["cell.czi.tif", "cell.lif.tif", "cell.nd2.tif", "cell.ome.zarr", None]
    assert [record.status for record in restore.deblur_files(folder, blur=PSF)] == ["skipped"] * 4 + [
        "failed"
    ]


@pytest.mark.parametrize("version", [2, 3])
def test_a_zarr_keeps_its_metadata_and_labels_and_gets_new_levels(tmp_path, version):
    write_zarr(source := tmp_path / "cell.ome.zarr", stack := specimen(height=33), version)
    (record,) = restore.deblur_files(source, blur=PSF, iterations=2)
    before, after = (
        zarr.open_group(path, mode="r") for path in (source, tmp_path / "cell.restored.ome.zarr")
    )
    assert dict(after.attrs) == dict(before.attrs, history=after.attrs["history"]) and record.pages == 16
    assert after["labels/nuclei"][:].tolist() == list(range(6))
    expected = restore.deblur(stack, PSF, iterations=2, **OPTICS).image.swapaxes(0, 1)
    np.testing.assert_allclose(after["0"][:], expected, atol=1)
    means = expected[:, :, :32].reshape(2, 8, 16, 2, 20, 2).mean((3, 5))
    np.testing.assert_allclose(after["1"][:, :, :16], means, atol=1)


@pytest.mark.parametrize("cluster", [None, "local"])
def test_blocks_stay_within_the_limit_and_leave_no_seam(tmp_path, monkeypatch, cluster):
    write_zarr(source := tmp_path / "wide.zarr", stack := specimen(8, 48, 160))
    sizes, solve = [], blocks.deblur_many
    monkeypatch.setattr(blocks, "deblur_many", lambda a, b: sizes.append(a[0].size) or solve(a, b))
    (record,) = restore.deblur_files(source, blur=PSF, max_megapixels=0.06, cluster=cluster)
    assert len(sizes) == (0 if cluster else 4) and max(sizes, default=0) <= 60_000
    whole, cut = (
        restore.deblur(stack, PSF, **OPTICS).image.swapaxes(0, 1),
        zarr.open_array(record.output / "0")[:],
    )
    assert np.linalg.norm(cut - whole) < 0.1 * np.linalg.norm(stack.swapaxes(0, 1) - whole.astype(float))
    assert cut.sum() == pytest.approx(whole.sum(), rel=0.003)


def test_a_tiff_becomes_a_zarr(tmp_path):
    facts = {"axes": "ZCYX", "unit": "um", "spacing": 0.3}
    tifffile.imwrite(tmp_path / "a.tif", stack := specimen(), imagej=True, resolution=(8, 8), metadata=facts)
    for overwrite in False, True:
        output = f"{tmp_path}/a.ome.zarr/"
        (record,) = restore.deblur_files(
            tmp_path / "a.tif", output, blur=PSF, iterations=1, overwrite=overwrite
        )
    (block,) = stacks_in(record.output)
    assert block.pixels.shape == stack.swapaxes(0, 1).shape and block.pixels.max() > stack.max()
    assert block.stack.spacing == pytest.approx((300, 125, 125))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.ome.zarr", "a.tif"]


def test_a_zarr_is_never_its_own_output_and_a_failure_leaves_nothing(tmp_path):
    write_zarr(source := tmp_path / "cell.zarr", specimen())
    for output in source, source / "inner.zarr":
        with pytest.raises(restore.UsageError, match="overlaps the input"):
            restore.deblur_files(source, output, blur=PSF, overwrite=True)
    (source / "0" / "1.1.1.1").write_bytes(b"torn")
    (record,) = restore.deblur_files(source, blur=PSF, iterations=1, max_megapixels=0.008)
    assert record.status == "failed" and list(tmp_path.iterdir()) == [source]
