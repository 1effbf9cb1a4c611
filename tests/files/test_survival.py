"""What a file says beyond its pixels survives, or gets a warning."""

import struct
import time
from dataclasses import replace
from itertools import permutations

import imagecodecs
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image
from PIL.ExifTags import IFD, Base

from restore import InputError, deblur_files
from restore.files.formats.tiff import writing
from restore.files.images import read_image, read_pages, write_image
from restore.files.kernels import read_psf
from restore.files.picture import Picture
from tests.pictures import astronaut, camera, to_bytes
from tests.samples import QUICK, copy, noise

GREEN = (np.outer([0, 1, 0], np.arange(256)) * 256).astype(np.uint16)


def restored(path):
    (record,) = deblur_files(path, **QUICK)
    assert record.written, record.error
    return record


@pytest.mark.parametrize("depth", [1, 3])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_an_imagej_lookup_table_stays_a_table_over_intensities(tmp_path, dtype, depth):
    planes = np.stack([to_bytes(camera(32))] * depth).astype(dtype).squeeze()
    # Older versions of tifffile take a short table for deep samples only as a bare tag.
    table = (
        {"colormap": GREEN}
        if dtype == np.uint8
        else {"extratags": [(320, "H", GREEN.size, GREEN.ravel().tolist(), False)]}
    )
    tifffile.imwrite(tmp_path / "a.tif", planes, imagej=True, **table)
    tifffile.imwrite(tmp_path / "plain.tif", planes, imagej=True)
    record, plain = restored(tmp_path / "a.tif"), restored(tmp_path / "plain.tif")
    with tifffile.TiffFile(record.output) as file:
        np.testing.assert_array_equal(file.asarray(), tifffile.imread(plain.output), strict=True)
        np.testing.assert_array_equal(file.pages[0].colormap, GREEN)
        assert file.is_imagej and record.warnings == ()


def test_a_lookup_table_that_cannot_be_kept_is_named(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", to_bytes(camera(32)), imagej=True, colormap=GREEN)
    assert copy(tmp_path / "a.tif", ".png")[1] == ["the lookup table was left out"]


def test_an_indexed_photograph_from_imagej_is_still_colour(tmp_path):
    table = noise((3, 256), np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", noise((16, 16)), imagej=True, colormap=table)
    assert read_image(tmp_path / "a.tif").colour == "rgb"


def halved(image, factor):
    return image.reshape(len(image) // factor, factor, -1, factor, *image.shape[2:]).mean((1, 3))


@pytest.mark.parametrize("scene", [camera(128), astronaut(128)], ids=["grey", "colour"])
@pytest.mark.parametrize("marks", ["none", "flags", "subifds"])
def test_a_pyramid_is_made_again_from_the_restored_picture(tmp_path, marks, scene):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for factor in (1, 2, 4):
            own = (
                {"subifds": 2 * (marks == "subifds")}
                if factor == 1
                else {"subfiletype": int(marks != "none")}
            )
            file.write(to_bytes(halved(scene, factor)), tile=(16, 16), metadata=None, **own)
    record = restored(tmp_path / "a.tif")
    with tifffile.TiffFile(record.output) as file:
        whole, *levels = (level.asarray() for level in file.series[0].levels)
    assert (record.pages, record.warnings) == (1, ()) and (whole != to_bytes(scene)).any()
    for factor, level in zip((2, 4), levels, strict=True):
        assert abs(level - halved(whole, factor)).max() <= 1


def test_a_smaller_page_of_another_scene_is_no_level(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for page in (to_bytes(camera(64)), noise((32, 32))):
            file.write(page, tile=(16, 16), metadata=None)
    assert len(read_pages(tmp_path / "a.tif")) == 2


@pytest.mark.parametrize("dtype", ["i2", "u2", "f4"])
@pytest.mark.parametrize("kind", [fits.PrimaryHDU, fits.ImageHDU, fits.CompImageHDU])
def test_checksums_are_renewed_and_name_no_time(tmp_path, kind, dtype):
    hdu = kind((1000 * camera(32)).astype(dtype))
    fits.HDUList([fits.PrimaryHDU()] * (kind is not fits.PrimaryHDU) + [hdu]).writeto(
        tmp_path / "a.fits", checksum=True
    )
    output = restored(tmp_path / "a.fits").output
    with fits.open(output, disable_image_compression=True) as file:
        assert {(each.verify_checksum(), each.verify_datasum()) for each in file} == {(1, 1)}
        assert str(time.localtime().tm_year) not in file[-1].header.comments["CHECKSUM"]
    assert fits.getdata(output).shape == (32, 32)


@pytest.mark.parametrize("codes", [(9, 16), (9, 18), (12, 13)])
@pytest.mark.parametrize(("source", "target"), list(permutations([".png", ".avif", ".heic"], 2)))
def test_colour_codes_cross_between_the_formats_that_hold_them(tmp_path, source, target, codes):
    write_image(path := tmp_path / f"a{source}", Picture(noise((32, 32, 3), np.uint16), codes=codes))
    output = copy(path, target)[0]
    mark = b"cICP" + bytes(codes) if target == ".png" else b"nclx" + struct.pack(">HH", *codes)
    assert mark in output.read_bytes() and read_image(output).codes == codes


@pytest.mark.parametrize("target", [".jpg", ".tif", ".webp", ".bmp", ".npy"])
def test_colour_codes_that_are_lost_get_a_warning(tmp_path, target):
    write_image(tmp_path / "a.png", Picture(noise((8, 8, 3)), codes=(9, 16)))
    (warning,) = copy(tmp_path / "a.png", target)[1]
    assert "HDR colour codes (primaries 9, transfer PQ)" in warning


@pytest.mark.parametrize(("limit", "order"), [(10**6, "<"), (3000, ">"), (6200, "<")])
def test_what_outgrows_a_classic_tiff_is_a_bigtiff_with_its_exif(tmp_path, monkeypatch, limit, order):
    monkeypatch.setattr(writing, "_LARGEST_CLASSIC", limit)
    (exif := Image.Exif()).get_ifd(IFD.Exif)[Base.LensModel] = "50mm f/1.8 and more"
    tifffile.imwrite(tmp_path / "a.tif", pixels := noise((5, 24, 25), np.uint16), byteorder=order)
    write_image(
        tmp_path / "b.tif",
        [replace(page, exif=exif.tobytes()[6:]) for page in read_pages(tmp_path / "a.tif")],
    )
    with tifffile.TiffFile(tmp_path / "b.tif") as file:
        assert file.is_bigtiff == (limit < 10**6) and (file.asarray() == pixels).all()
        assert file.pages[4].tags["ExifTag"].value["LensModel"] == "50mm f/1.8 and more"


def twelve_bit_jpeg(path):
    """Its frame header says so, which is as far as a reader gets."""
    Image.new("L", (8, 8)).save(path)
    path.write_bytes(path.read_bytes().replace(b"\xff\xc0\x00\x0b\x08", b"\xff\xc1\x00\x0b\x0c"))


def odd_tiff(path):
    tifffile.imwrite(path, noise((8, 8)))
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages[0].tags["Compression"].overwrite(32809)  # ThunderScan


@pytest.mark.parametrize(
    ("name", "write", "words"),
    [
        ("a.gif", lambda path: Image.new("L", (8, 8)).save(path), "GIF file"),
        ("a.png", lambda path: Image.new("L", (8, 8)).save(path, "GIF"), "GIF file"),
        ("a.jpg", lambda path: path.write_bytes(imagecodecs.jpegxl_encode(noise((8, 8)))), "JPEG XL"),
        ("a.pgm", lambda path: Image.new("L", (8, 8)).save(path), "Netpbm"),
        ("a.pdf", lambda path: Image.new("L", (8, 8)).save(path), "PDF"),
        ("a.KDC", lambda path: tifffile.imwrite(path, noise((8, 8))), "raw camera"),
        ("a.tif", odd_tiff, "this variant"),
        ("a.jpg", twelve_bit_jpeg, "this variant"),
        ("a.npy", lambda path: np.save(path, np.array([[1], None], object)), "this variant"),
    ],
)
def test_a_sound_file_that_we_do_not_read_is_not_called_damaged(tmp_path, name, write, words):
    write(tmp_path / name)
    for read in (read_pages, read_psf)[: 1 + (words != "raw camera")]:
        with pytest.raises(InputError, match=words) as raised:
            read(tmp_path / name)
        assert "damaged or" not in str(raised.value)
