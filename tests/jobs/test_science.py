"""Stacks and FITS files, from disk to disk."""

import sys

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from click.testing import CliRunner

import restore
from restore.cli import main
from scripts.random_volumes import recorded, spot

PSF = spot((5, 7, 7), (1, 1.2, 1.2))
FLAT = PSF.sum(0)
VOLUME = recorded("filaments", (6, 24, 24), PSF, 300, 0).seen.astype(np.uint16)
SERIES = np.stack([[VOLUME, 2 * VOLUME[::-1]], [VOLUME[:, ::-1], VOLUME + 9]])  # TCZYX
FRAME = VOLUME.sum(0).astype(np.int16)
SPACING = (300, 100, 100)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def restored(path, blur=PSF, **options):
    (record,) = restore.deblur_files(path, blur=blur, iterations=2, **options)
    assert record.error is None
    return record


def expected(image, blur=PSF, **options):
    return restore.deblur(image, blur, iterations=2, prior="roughness", **options).image


def write_imagej(path, array, axes, spacing=SPACING):
    metadata = {"axes": axes, "spacing": spacing[0] / 1000, "unit": "um"}
    tifffile.imwrite(path, array, imagej=True, resolution=(1000 / spacing[2],) * 2, metadata=metadata)


def write_ome(path, array, axes):
    sizes = {"PhysicalSizeZ": 0.3, "PhysicalSizeY": 0.1, "PhysicalSizeX": 100, "PhysicalSizeXUnit": "nm"}
    tifffile.imwrite(path, array, ome=True, metadata={"axes": axes, **sizes})


@pytest.mark.parametrize(("write", "axes"), [(write_imagej, "TZCYX"), (write_ome, "CTZYX")])
def test_axes_and_spacing_come_from_the_file_and_stay(write, axes):
    series = SERIES.transpose(["TCZYX".index(letter) for letter in axes])
    write("in.tif", series, axes)
    record = restored("in.tif")
    with tifffile.TiffFile(record.output) as out, tifffile.TiffFile("in.tif") as source:
        assert out.series[0].axes == axes and out.pages[0].resolution == source.pages[0].resolution
        np.testing.assert_array_equal(out.asarray(), expected(series, axes=axes, spacing=SPACING))
        assert "0.3" in out.pages[0].description and record.prior == "roughness"


def test_an_ome_file_declares_the_floats_that_its_peaks_need():
    write_ome("in.ome.tif", VOLUME * (65000 // VOLUME.max()), "ZYX")
    with tifffile.TiffFile(restored("in.ome.tif", "widefield:1.2,520").output) as out:
        assert 'Type="float"' in out.ome_metadata and out.asarray().max() > 65535


def test_plain_pages_take_their_spacing_from_the_command_and_keep_it():
    tifffile.imwrite("in.tif", VOLUME, metadata=None)
    command = [
        "deblur",
        "in.tif",
        "--blur",
        "widefield:1.2,520",
        "--iterations",
        "2",
        "--save-kernel",
        "k.tif",
    ]
    refused = CliRunner().invoke(main, command)
    assert refused.exit_code == 1 and "spacing" in refused.stderr and refused.stderr.count("\n") == 1
    assert CliRunner().invoke(main, [*command, "--spacing", "300,100,100", "--report", "page"]).exit_code == 0
    with tifffile.TiffFile("in.restored.tif") as out:
        assert out.series[0].axes == "ZYX" and out.imagej_metadata["spacing"] == 0.3
        assert out.pages[0].resolution == (10, 10)
        again = restored("in.tif", "k.tif", output="again.tif", spacing=SPACING)
        np.testing.assert_allclose(tifffile.imread(again.output), out.asarray(), atol=1)


def test_a_psf_file_brings_its_own_spacing_and_channels():
    fine = np.stack([spot((5, 15, 15), (1, width, width)) for width in (2.4, 1.6)], 1).astype("f4")
    write_imagej("psf.tif", fine, "ZCYX", (300, 50, 50))
    write_imagej("in.tif", SERIES[0].swapaxes(0, 1), "ZCYX")
    record = restored("in.tif", "psf.tif", save_kernel="k.npy")
    assert "resampled" in record.note and np.load("k.npy").shape[:2] == (2, 5)
    assert np.load("k.npy")[0].max() == pytest.approx(PSF.max(), rel=0.1)


def test_a_stack_is_blurred_in_depth():
    tifffile.imwrite("in.tif", VOLUME)
    np.save("psf.npy", PSF)
    assert CliRunner().invoke(main, ["blur", "in.tif", "-o", "out.tif", "--blur", "psf.npy"]).exit_code == 0
    np.testing.assert_array_equal(tifffile.imread("out.tif"), restore.blur(VOLUME, PSF))


def test_fits_keeps_its_header_and_its_other_extensions():
    science = fits.ImageHDU(FRAME.astype("f4"), name="SCI")
    science.header.update(CTYPE1="RA---TAN", CRVAL1=150.25, CDELT1=-1e-4, CDELT2=1e-4, BUNIT="adu")
    science.data[3, 4] = np.nan
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1.5])])
    units = [fits.PrimaryHDU(), fits.ImageHDU(FRAME.astype("u2"), name="ERR"), science, table]
    fits.HDUList(units).writeto("in.fits", checksum=True)
    fits.writeto("psf.fits", FLAT)
    fits.writeto("mask.fits", np.eye(24, dtype="i2"))
    record = restored("in.fits", "psf.fits", mask="mask.fits")
    with fits.open(record.output, checksum=True) as out, fits.open("in.fits") as source:
        assert all(fits.HDUDiff(out[at], source[at]).identical for at in (0, 3)) and not record.warnings
        assert out[1].name == "ORIG_ERR" and np.array_equal(out[1].data, source[1].data)
        assert out[2].header["CRVAL1"] == 150.25 and "prior roughness" in str(out[2].header["HISTORY"])
        assert out[2].verify_checksum() == 1
        np.testing.assert_array_equal(
            out[2].data, expected(science.data, FLAT, mask=np.eye(24), variance=source[1].data ** 2.0)
        )


@pytest.mark.parametrize("kind", ["signed", "unsigned", "scaled", "outgrown", "rice", "quantised", "gzip"])
def test_fits_values_survive_every_way_of_storing_them(kind):
    name, stored = "in.fits.gz" if kind == "gzip" else "in.fits", FRAME.copy()
    stored = stored * (32000 // stored.max()) if kind == "outgrown" else stored
    stored[2, 2] = -7
    cards = {"unsigned": {"BZERO": 32768}, "scaled": {"BSCALE": 0.25, "BZERO": 10.0}}.get(kind, {})
    hdu = fits.CompImageHDU(stored) if kind == "rice" else fits.PrimaryHDU(stored)
    hdu.header.update(cards, BLANK=-7)
    if kind == "quantised":
        hdu = fits.CompImageHDU(np.where(stored == -7, np.nan, stored).astype("f4"))
    hdu.writeto(name)

    def values(path):
        with fits.open(path, uint=False) as file:
            return file[-1].data.astype("f4"), type(file[-1])

    record = restored(name, FLAT)
    (before, unit), (after, same) = values(name), values(record.output)
    assert np.isnan(after[2, 2]) and unit is same and record.output.name == name.replace("in", "in.restored")
    np.testing.assert_allclose(after, expected(before, FLAT), atol=0.51)
    assert ("floats" in record.note) == (kind == "outgrown")


def test_a_cube_is_planes_or_a_volume_as_its_psf_says():
    cube = VOLUME.astype("f4")[None]
    cube[0, 5] = np.nan
    fits.writeto("in.fits", cube)
    planes, volume = (
        fits.getdata(restored("in.fits", blur, overwrite=True).output, memmap=False) for blur in (FLAT, PSF)
    )
    np.testing.assert_allclose(planes[0, 2], expected(cube[0, 2], FLAT), rtol=1e-3)
    np.testing.assert_array_equal(volume[0], expected(cube[0]))


def test_fits_without_an_image_or_without_astropy_gets_one_line(monkeypatch):
    fits.writeto("in.fits", np.arange(5.0))
    assert "holds no image" in restore.deblur_files("in.fits", blur=FLAT)[0].error
    monkeypatch.setitem(sys.modules, "astropy.io", None)
    assert "pip install astropy" in restore.deblur_files("in.fits", blur=FLAT)[0].error
