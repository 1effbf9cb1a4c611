"""What a file says of itself is obeyed, and still holds for the result."""

from pathlib import Path

import numpy as np
import ome_types
import pytest
import tifffile
from astropy.io import fits
from astropy.wcs import WCS, DistortionLookupTable
from PIL import Image

import restore
from restore.files.images import read_image
from scripts.random_raws import sampled
from tests.pictures import astronaut, camera, stars, to_bytes
from tests.samples import QUICK

COUNTS = (4000 * camera(48)).astype(np.uint16)


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def restored(path, **options):
    (record,) = restore.deblur_files(path, **QUICK | options)
    assert record.written, record.error
    return record.output


def test_a_star_keeps_its_magnitude_and_its_flux_when_it_is_enlarged():
    primary = fits.PrimaryHDU(header=fits.Header({"PHOTFLAM": 1e-19, "PHOTZPT": -21.1}))
    cards = {"MAGZP": 25.0, "FLUXMAG0": 1e10, "PIXAR_SR": 4e-14, "BUNIT": "Jy", "DATASEC": "[1:140,1:140]"}
    fits.HDUList([primary, fits.ImageHDU(stars(), fits.Header(cards), "SCI")]).writeto("a.fits")

    def measured(path):
        with fits.open(path) as (first, image):
            total, header = image.data.sum(), image.header
            unit = float(header["BUNIT"].removesuffix("Jy") or 1)
            fluxes = total * 10 ** (-0.4 * header["MAGZP"]), total / header["FLUXMAG0"], total * unit
            return [
                *fluxes,
                total * header["PIXAR_SR"],
                total * first.header["PHOTFLAM"],
                first.header["PHOTZPT"],
            ]

    np.testing.assert_allclose(measured(large := restored("a.fits", scale=3)), measured("a.fits"), rtol=0.01)
    assert "DATASEC" not in fits.getheader(large, "SCI")


def test_a_frame_with_tables_of_distortion_keeps_its_scale():
    world = WCS(fits.Header({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CD1_1": -1e-5, "CD2_2": 1e-5}))
    world.cpdis1 = world.cpdis2 = world.det2im1 = DistortionLookupTable(
        np.zeros((4, 4), "f4"), (1, 1), (1, 1), (9, 9)
    )
    first, *tables = world.to_fits()
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(stars(), first.header, "SCI"), *tables]).writeto("a.fits")
    assert read_image("a.fits").native["scale"] == pytest.approx((36, 36))


@pytest.mark.parametrize("height", [48, 47])
def test_a_bayer_pattern_counts_from_the_top_row_wherever_that_is_stored(height):
    light = astronaut(48)[:height] * [3000, 2000, 900]
    cards = fits.Header({"BAYERPAT": "GRBG", "ROWORDER": "BOTTOM-UP"})
    fits.writeto("a.fits", sampled(light, "GRBG")[::-1], cards)
    np.testing.assert_allclose(
        fits.getdata(restored("a.fits", scale=2)).mean((1, 2)), light.mean((0, 1)), rtol=0.05
    )


def test_a_panorama_s_counts_follow_its_size():
    packet = '<d GPano:CroppedAreaLeftPixels="7" GPano:PoseHeadingDegrees="9">'
    packet += "<GPano:FullPanoWidthPixels>96</GPano:FullPanoWidthPixels></d>"
    Image.fromarray(to_bytes(camera(48))).save("a.jpg", xmp=packet.encode())
    assert read_image(restored("a.jpg", scale=2)).xmp.decode() == packet.replace("7", "14").replace(
        "96", "192"
    )


@pytest.mark.parametrize("dtype", ["int32", "float16", "float64"])
def test_ome_names_the_type_of_the_pixels(dtype):
    tifffile.imwrite("a.ome.tif", np.stack([COUNTS] * 2), metadata={"axes": "TYX"})
    stated = (
        ome_types.from_xml(tifffile.tiffcomment(path := restored("a.ome.tif", dtype=dtype))).images[0].pixels
    )
    assert stated.type.numpy_dtype == tifffile.imread(path).dtype


@pytest.mark.parametrize("kind", ["ome", "imagej", "shaped"])
def test_a_demosaiced_series_keeps_its_axes_and_its_calibration(kind):
    facts = {"axes": "TYX", "PhysicalSizeX": 0.25, "unit": "um"}
    tifffile.imwrite(
        "a.tif", np.stack([to_bytes(camera(48))] * 2), metadata=facts, resolution=(4, 4), **{kind: True}
    )
    with tifffile.TiffFile(Path(restored("a.tif", mosaic="RGGB"))) as file:
        (only,) = file.series
        assert (only.kind, only.axes, only.asarray().shape) == (kind, "TYXS", (2, 48, 48, 3))
        assert "0.25" in file.pages[0].description and file.pages[0].resolution == (4, 4)
