"""A measurement is known by its file or its PSF, and its instrument's marks are not taken for the scene."""

import numpy as np
import ome_types
import pytest
import tifffile
import torch
import zarr
from astropy.io import fits
from click.testing import CliRunner
from scipy import ndimage, signal

import restore
from restore.cli import main
from restore.imaging.camera.capture import Capture
from restore.imaging.camera.patterns import without_stripes
from restore.imaging.operators.measured import width_of
from restore.imaging.operators.shapes import moffat
from tests.laws.measurements import measurement
from tests.science.instruments import write_nd2, write_zarr
from tests.science.test_own_psfs import PLACES, sky

OPTICS = {"blur": "widefield:1.4,520", "axes": "ZYX", "spacing": (300, 100, 100)}
SIZES = {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "PhysicalSizeZ": 0.3}


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def counted(light, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(2 * rng.poisson(light.clip(0)) + 100, 3).round().astype("u2")


def peaks(image, level):
    return (ndimage.maximum_filter(image, 3) == image) & (image > level)


@pytest.mark.parametrize("blur", ["widefield:1.4,520", "confocal:1.4,488,520", "moffat:3"])
def test_an_instruments_psf_makes_a_flat_frame_a_measurement(blur):
    dim = np.random.default_rng(0).poisson(0.05, (48, 48)).astype("u1")
    result = restore.deblur(dim, blur, spacing=100)
    assert result.prior == "roughness" and result.image.sum() == pytest.approx(dim.sum(), rel=0.05)
    assert restore.deblur(dim, blur, spacing=100, prior="learned").prior == "learned"


@pytest.mark.parametrize("name", ["a.ome.tif", "a.tif", "a.fits"])
def test_a_file_with_no_optics_and_no_stars_is_refused_unless_the_search_is_asked_for(name):
    frame = counted(ndimage.gaussian_filter(np.random.default_rng(0).random((64, 64)), 4) * 500)
    fits.writeto(name, frame) if "fits" in name else tifffile.imwrite(name, frame, imagej=name == "a.tif")
    refused = CliRunner().invoke(main, ["deblur", name])
    assert refused.exit_code == 1 and "give --blur" in refused.stderr and refused.stderr.count("\n") == 1
    assert CliRunner().invoke(main, ["deblur", name, "--blur", "auto"]).exit_code == 0
    assert restore.deblur_files(name, blur="gaussian:1", overwrite=True)[0].prior == "roughness"


def test_a_file_supplies_its_optics_and_keeps_its_names_and_time_step():
    channels = {
        "Name": ["DIC", "GFP & <b>"],
        "AcquisitionMode": ["BrightField", "LaserScanningConfocalMicroscopy"],
    }
    series = counted(np.full((2, 2, 32, 32), 50.0))
    tifffile.imwrite(
        "a.ome.tif", series, metadata={"axes": "TCYX", "Channel": channels, "TimeIncrement": 2.5} | SIZES
    )
    objective = '<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="1.3"/></Instrument><Image '
    text = tifffile.tiffcomment("a.ome.tif").replace("<Image ", objective)
    tifffile.tiffcomment(
        "a.ome.tif", text.replace('Microscopy"', 'Microscopy" EmissionWavelength="520"').encode()
    )
    (record,) = restore.deblur_files("a.ome.tif")
    (image,) = ome_types.from_xml(tifffile.tiffcomment(record.output), validate=True).images
    assert (
        "none and confocal:1.3,484,520,1" in image.description and "DIC states no wavelength" in record.note
    )
    np.testing.assert_array_equal(tifffile.imread(record.output)[:, 0], series[:, 0])
    restore.deblur_files("a.ome.tif", "b.ome.zarr")
    assert zarr.open_group("b.ome.zarr", mode="r").attrs["omero"]["channels"][1]["label"] == "GFP & <b>"
    restore.deblur_files("b.ome.zarr", "c.ome.tif", blur="gaussian:1")
    pixels = ome_types.from_xml(tifffile.tiffcomment("c.ome.tif")).images[0].pixels
    assert ([each.name for each in pixels.channels], pixels.time_increment) == (channels["Name"], 2.5)


def test_an_nd2_needs_no_blur_and_a_zarr_says_what_was_done(tmp_path):
    write_nd2(tmp_path / "a.nd2", stack := counted(np.full((6, 2, 24, 24), 50.0)))
    (record,) = restore.deblur_files("a.nd2", iterations=1)
    assert "widefield:1.2,460,1.333 and widefield:1.2,610,1.333" in tifffile.tiffcomment(record.output)
    write_zarr(tmp_path / "a.zarr", stack)
    assert "give --blur" in restore.deblur_files("a.zarr")[0].error
    (record,) = restore.deblur_files("a.zarr", blur="widefield:1.2,520", iterations=1)
    assert "widefield:1.2,520" in zarr.open_group(record.output, mode="r").attrs["history"]


@pytest.mark.parametrize("kind", [{"ome": True}, {"imagej": True}])
def test_many_channels_are_not_taken_for_depth(kind):
    stack = counted(np.pad(np.full((6, 2, 2), 500.0), ((0, 0), (15, 15), (15, 15))) + 20)
    tifffile.imwrite("a.tif", stack, metadata={"axes": "CYX"}, photometric="minisblack", **kind)
    (record,) = restore.deblur_files("a.tif", blur=OPTICS["blur"], spacing=(300, 100, 100))
    expected = restore.deblur(stack, **OPTICS | {"axes": "CYX"}).image
    np.testing.assert_array_equal(tifffile.imread(record.output), expected)


@pytest.mark.parametrize(("cards", "asks"), [({}, True), ({"CTYPE3": "WAVE"}, False)])
def test_a_cube_with_a_cube_of_psfs_is_taken_for_bands(cards, asks):
    psfs = np.array([moffat(width, 3)[:, :] for width in [3] * 5])
    cube = (
        np.random.default_rng(0).normal(0, 5, (5, *psfs.shape[1:]))
        + 2e4 * psfs * (np.arange(5) == 2)[:, None, None]
    )
    fits.writeto("a.fits", cube, fits.Header(cards)), fits.writeto("psf.fits", psfs)
    (record,) = restore.deblur_files("a.fits", blur="psf.fits")
    assert ("bands or depth?" in record.note) == asks
    np.testing.assert_allclose(fits.getdata(record.output).sum((1, 2)) / 2e4, [0, 0, 1, 0, 0], atol=0.03)


def test_a_header_does_not_go_on_describing_the_blurred_frame():
    cards = {"SATURATE": 4e4, "BUNIT": "Jy/beam", "BMAJ": 2 / 3600, "BMIN": 1 / 3600}
    fits.writeto("a.fits", sky(lambda _: 4), fits.Header(cards))
    header = fits.getheader(restore.deblur_files("a.fits", iterations=1)[0].output)
    factor, unit = header["BUNIT"].split()
    assert not {"SATURATE", "BMAJ", "BMIN"} & set(header) and "SATURATE = 40000" in "".join(header["HISTORY"])
    assert (float(factor), unit) == (pytest.approx(1 / (1.1331 * 2), rel=1e-3), "Jy/arcsec2")


@pytest.mark.parametrize("width", [3.6, 4.4])
def test_a_named_psf_that_is_a_tenth_off_is_refined_on_the_stars(width):
    result = restore.deblur(sky(lambda _: 4), f"moffat:{width},3")
    far = ndimage.distance_transform_edt(np.histogramdd(PLACES, (192, 192), [(0, 192)] * 2)[0] == 0) > 3
    assert width_of(result.kernel) == pytest.approx(4, rel=0.02) and "to suit" in result.note
    assert (peaks(result.image, 270) & far).sum() <= 2 and not result.doubtful
    assert not restore.deblur(sky(lambda _: 4), "moffat:4,3", iterations=1).note.startswith("the PSF")


def test_a_fading_spot_is_still_a_spot():
    scene, gains = np.zeros((12, 44, 44)), np.array([1, 1 / 2, 1 / 4, 1 / 8])
    scene[6, 12::20, 12::20] = 24000
    series = np.stack(
        [counted(restore.blur(gain * scene, **OPTICS) + 20, at) for at, gain in enumerate(gains)]
    )
    out = restore.deblur(series, **OPTICS | {"axes": "TZYX"})
    near = ndimage.maximum_filter(scene > 0, (3, 5, 5))
    sums = np.array([(each - np.median(each))[near].sum() for each in out.image]) / gains
    assert (sums / sums[0] > [0.9, 0.9, 0.9, 0.75]).all() and out.repaired == 0


@pytest.mark.parametrize("pattern", ["warm", "columns", "rows of each plane", "every pixel", "one column"])
def test_a_cameras_pattern_grows_no_spots(pattern):
    rng, shape = np.random.default_rng(1), (16, 64, 64)
    offsets = {
        "warm": 25.0 * (rng.random(shape[1:]) < 0.003),
        "columns": rng.normal(0, 3, 64),
        "rows of each plane": rng.normal(0, 3, (16, 64, 1)),
        "every pixel": rng.normal(0, 3, shape[1:]),
        "one column": 12.0 * (np.arange(64) == 30),
    }[pattern]
    stack = counted(np.full(shape, 5.0)) + offsets
    assert peaks(restore.deblur(stack, **OPTICS).image, stack.max()).sum() <= 1


def test_a_cosmic_ray_in_a_stack_is_repaired():
    stack = (case := measurement(1, structure="bright", photons=50.0)).exposure()
    stack[4, 30, 60] += 3000
    result = case.restored(stack)
    assert result.repaired == 1 and result.image[2:7, 26:35, 56:65].max() < 100


@pytest.mark.parametrize("order", [1, 3])
def test_an_aligned_crowd_grows_no_stars(order):
    rng, scene = np.random.default_rng(order), np.zeros((128, 128))
    scene[tuple(rng.integers(128, size=(2, 380)))] = 1000 * rng.pareto(0.9, 380).clip(0, 300) + 1000
    frame = rng.poisson(signal.convolve(scene, psf := moffat(3.5, 3), "same") + 300) * 1.0
    frame, psf = (ndimage.shift(each, 0.4, order=order, mode="nearest") for each in (frame, psf))
    result = restore.deblur(frame, psf, prior="roughness")
    false = peaks(result.image, np.median(result.image) + 100) & (
        ndimage.distance_transform_edt(scene == 0) > 2.5
    )
    assert "correlated" in result.note and false.sum() <= 3


def test_stars_keep_their_colour_in_a_mosaic():
    frame = np.random.default_rng(0).poisson(sky(lambda _: 3) * np.tile([[0.6, 1], [1, 0.4]], (96, 96)))
    fits.writeto("a.fits", frame.astype("f4"), fits.Header({"BAYERPAT": "RGGB"}))
    out = fits.getdata(restore.deblur_files("a.fits")[0].output)

    def colours(image):
        stamps = np.array([image[y - 8 : y + 8, x - 8 : x + 8] for y, x in PLACES], float)
        return (stamps[:, ::2, ::2] - 120).sum((1, 2)) / (stamps[:, 1::2, 1::2] - 80).sum((1, 2))

    before, after = (abs(colours(each) / 1.5 - 1) for each in (frame, out))
    assert np.median(after) < 1.5 * np.median(before) and after.mean() < 1.2 * before.mean()


@pytest.mark.parametrize("period", [3, 3.5, 4])
def test_a_grating_along_the_columns_is_no_pattern_of_the_camera(period):
    light = 500 + 100 * np.sin(2 * np.pi * np.arange(96) / period) * np.ones((96, 1))
    result = restore.deblur(np.random.default_rng(0).poisson(light).astype("f4"), "moffat:2")
    assert "offsets" not in result.note and result.image.mean(0).std() > 60


def test_stars_that_have_no_noise_are_not_doubted():
    scene = np.full((64, 64), 100.0)
    scene[20, 20], scene[40, 44] = 1e5, 1e4
    assert not restore.deblur(restore.blur(scene, "moffat:3"), "moffat:3").doubtful


def test_strongly_coloured_stars_give_their_width_in_a_mosaic():
    frame = np.random.default_rng(0).poisson(sky(lambda _: 3) * np.tile([[1, 0.6], [0.6, 0.3]], (96, 96)))
    fits.writeto("a.fits", frame.astype("f4"), fits.Header({"BAYERPAT": "RGGB"}))
    count, *_, width = restore.deblur_files("a.fits", iterations=1)[0].blur.split()
    assert int(count) > 25 and float(width) == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize("seed", [1, 6, 7, 21])
def test_the_outermost_columns_lose_their_offsets_too(seed):
    rng = np.random.default_rng(seed)
    offsets = rng.normal(0, 3, 64)
    offsets[[0, -1]] = 7, -7
    stack = torch.tensor(counted(np.full((16, 64, 64), 5.0)) + offsets).view(1, -1, 64)
    assert without_stripes(Capture(stack), 16).values[0].mean(0).diff().abs().max() < 1


@pytest.mark.parametrize("photons", [3, 20, 80])
def test_aligned_counts_that_were_saved_as_integers_have_their_noise(photons):
    light = ndimage.convolve(np.pad([[[500.0 * photons]]], ((0, 0), (64, 63), (64, 63))), moffat(4)[None])[0]
    counts = np.random.default_rng(0).poisson(light + photons).astype(float)
    for axis in 0, 1:
        counts = ndimage.convolve1d(counts, [1 / 4, 1 / 2, 1 / 4], axis)
    exact, whole = (restore.deblur(each, "moffat:4.3") for each in (counts, np.rint(counts)))
    assert whole.noise == pytest.approx(exact.noise, rel=0.2) and not whole.doubtful
