"""What FITS, ImageJ and OME files say of a measurement is used."""

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from astropy.wcs import WCS
from scipy import signal

import restore
from restore.files.images import read_pages
from restore.files.kernels import read_psf
from restore.files.stacks import find_stacks
from restore.imaging.operators.measured import width_of
from restore.imaging.operators.shapes import moffat
from restore.imaging.operators.widefield import widefield
from scripts.benchmarks.measuring import field
from tests.pictures import astronaut

SKY = {
    "CTYPE1": "RA---TAN",
    "CTYPE2": "DEC--TAN",
    "CRVAL1": 10.0,
    "CRVAL2": 20.0,
    "CRPIX1": 7.0,
    "CRPIX2": 3.0,
}
NOISE = np.random.default_rng(0).normal(size=(64, 64))


def written(tmp_path, frame, cards=(), **others):
    units = [fits.ImageHDU(values, name=name) for name, values in others.items()]
    fits.HDUList([fits.PrimaryHDU(frame, fits.Header(dict(cards))), *units]).writeto(
        tmp_path / "a.fits", overwrite=True
    )
    return tmp_path / "a.fits"


def restored(path, **options):
    (record,) = restore.deblur_files(path, overwrite=True, **options)
    assert record.written, record.error
    return record, fits.getdata(record.output)


@pytest.mark.parametrize(
    "cards",
    [
        SKY | {"CDELT1": 0.036, "CDELT2": 0.036, "CUNIT1": "arcsec", "CUNIT2": "arcsec"},
        SKY | {"PC1_1": -1e-5, "PC2_2": 1e-5},
        SKY | {"CD1_2": 1e-5, "CD2_1": 1e-5},
        {"CTYPE1": "DEC--TAN", "CTYPE2": "RA---TAN", "CDELT1": 1e-5, "CDELT2": 1e-5},
        {"SECPIX": 0.036},
    ],
)
def test_every_form_of_pixel_scale(tmp_path, cards):
    assert find_stacks(read_pages(written(tmp_path, NOISE, cards)))[0].spacing == pytest.approx((36, 36))


@pytest.mark.parametrize(("name", "power"), [("ERR", 1), ("VAR", 2), ("STAT", 2), ("IVAR", -2), ("WHT", -2)])
def test_a_plane_of_errors_weighs_the_pixels(tmp_path, name, power):
    errors = np.where(np.arange(64) < 48, 10.0, 100.0) * np.ones((64, 1))
    plane = errors**power * (7 if name == "WHT" else 1)
    assert restored(written(tmp_path, 500 + NOISE * errors, **{name: plane}), blur="moffat:3")[1].max() < 650


def test_flagged_pixels_are_left_out_and_come_back(tmp_path):
    flags, frame = np.zeros((64, 64), np.int16), 500 + 10 * NOISE
    flags[20:28, 20:28], frame[20:28, 20:28] = 4, 3000
    image = restored(written(tmp_path, frame, DQ=flags), blur="moffat:3")[1]
    assert (image[flags > 0] == 3000).all() and abs(image[flags == 0] - 500).max() < 20


def test_a_star_that_saturated_before_flat_fielding_becomes_a_point(tmp_path):
    light = np.pad([[3e6]], (32, 31))
    counts = np.random.default_rng(0).poisson(signal.convolve(light, moffat(4, 3), "same").clip(0) + 500)
    frame = counts.clip(0, 30000) / (1 + 0.01 * NOISE)
    image = restored(written(tmp_path, frame, {"SATURATE": 29000}), blur="moffat:4,3")[1] - 500
    assert image[31:34, 31:34].sum() > 0.5 * image.sum()


def test_an_oversampled_psf_is_binned(tmp_path):
    psf = read_psf(written(tmp_path, moffat(16, 3), {"OVERSAMP": 4}))
    assert width_of(restore.deblur(NOISE, psf, iterations=1).kernel) == pytest.approx(4.1, rel=0.03)


def test_a_star_field_takes_its_own_stars_by_default(tmp_path):
    record, _ = restored(written(tmp_path, field(moffat(4, 3), 4, 6, 200, 0).recording.seen), iterations=1)
    assert "stars of FWHM 4." in record.blur and "Gaussian of FWHM 2" in record.note


def test_a_bayer_frame_keeps_its_colours_apart(tmp_path):
    light = restore.blur(astronaut(64) * [3000, 2000, 500] + 300, "gaussian:2")
    sites = np.tile([[1, 0], [2, 1]], (32, 32))[..., None]
    frame = np.random.default_rng(0).poisson(np.take_along_axis(light, sites, 2)[..., 0]).astype(np.uint16)
    path = written(tmp_path, frame, {"BAYERPAT": "GRBG"})
    image = restored(path, blur="gaussian:2")[1]
    for site in np.s_[::2, 1::2], np.s_[1::2, ::2]:
        assert image[site].mean() == pytest.approx(frame[site].mean(), rel=0.01)
    record, colours = restored(path, blur="gaussian:2", mosaic="GRBG")
    assert colours.mean((1, 2)) == pytest.approx(light.mean((0, 1)), rel=0.01)
    assert "BAYERPAT" not in fits.getheader(record.output)


@pytest.mark.parametrize(
    "matrix", [{"CD1_1": -1e-4, "CD1_2": 2e-5, "CD2_2": 1e-4}, {"PC1_1": -1e-4, "PC2_2": 1e-4}]
)
def test_world_coordinates_follow_an_enlargement(tmp_path, matrix):
    sip = {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "A_ORDER": 2, "B_ORDER": 2, "A_2_0": 1e-3}
    path = written(tmp_path, NOISE[:24, :24], SKY | matrix | sip)
    record, image = restored(path, blur="none", scale=3)
    old, new = (WCS(fits.getheader(each)) for each in (path, record.output))
    assert image.shape == (72, 72)
    np.testing.assert_allclose(new.all_pix2world([[61, 31]], 0), old.all_pix2world([[20, 10]], 0), atol=1e-9)


def test_imagej_leaves_out_a_step_of_one_micron(tmp_path):
    stack, metadata = np.zeros((5, 8, 8), np.uint16), {"axes": "ZYX", "unit": "micron"}
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, resolution=(5, 5), metadata=metadata)
    assert find_stacks(read_pages(tmp_path / "a.tif"))[0].spacing == pytest.approx((1000, 200, 200))


def test_widefield_takes_each_channel_s_wavelength_from_the_file(tmp_path):
    sizes = {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1}
    metadata = {"axes": "CYX", "Channel": {"EmissionWavelength": [460, 670]}} | sizes
    path = tmp_path / "a.ome.tif"
    tifffile.imwrite(path, np.stack([NOISE, NOISE.T]).astype(np.float32), metadata=metadata)
    (failed,) = restore.deblur_files(path, blur="widefield")
    assert "no metadata gives the aperture" in failed.error
    objective = '<Instrument ID="I"><Objective ID="O" LensNA="1.2" Immersion="Water"/></Instrument><Image '
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace("<Image ", objective).encode())
    restore.deblur_files(path, blur="widefield", save_kernel=tmp_path / "k.npy", iterations=1)
    widths = [width_of(widefield(1.2, wavelength, 1.333, (100, 100))) for wavelength in (460, 670)]
    assert [width_of(each) for each in np.load(tmp_path / "k.npy")] == pytest.approx(widths)
