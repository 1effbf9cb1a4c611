"""What a file says of its tone curve."""

import struct

import imagecodecs
import pytest
from PIL import ExifTags, Image, ImageCms, PngImagePlugin

import restore
from restore.files.images import read_image
from restore.files.tone_curves import is_curved
from tests.pictures import astronaut, degrade, shaky, to_bytes


def chunk(kind, data):
    (info := PngImagePlugin.PngInfo()).add(kind, data)
    return {"pnginfo": info}


def exposed():
    (exif := Image.Exif()).get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.ExposureTime] = 0.1
    return {"exif": exif}


@pytest.mark.parametrize(
    ("name", "metadata", "stated"),
    [
        ("a.png", {}, None),
        ("a.png", chunk(b"gAMA", struct.pack(">I", 100_000)), False),
        ("a.png", chunk(b"gAMA", struct.pack(">I", 45_455)), True),
        ("a.png", chunk(b"cICP", bytes([1, 8, 0, 1])), False),
        (
            "a.tif",
            {
                "icc_profile": bytes(
                    imagecodecs.cms_profile(
                        "rgb",
                        gamma=1.0,
                        whitepoint=(0.3127, 0.329, 1),
                        primaries=(0.64, 0.33, 1, 0.3, 0.6, 1, 0.15, 0.06, 1),
                    )
                )
            },
            False,
        ),
        ("a.jpg", {"icc_profile": ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()}, True),
        ("a.jpg", {"icc_profile": b"damaged"}, None),
        ("a.jpg", exposed(), True),
    ],
    ids=["silent", "linear gAMA", "gAMA", "linear cICP", "linear profile", "sRGB", "damaged", "camera"],
)
def test_it_is_read(tmp_path, name, metadata, stated):
    Image.fromarray(to_bytes(astronaut())).save(tmp_path / name, **metadata)
    assert is_curved(read_image(tmp_path / name)) is stated


def test_a_file_that_says_it_is_linear_is_believed(tmp_path):
    picture = Image.fromarray(to_bytes(degrade(astronaut(200) ** 2.2, shaky(13), 0)[1].clip(0) ** (1 / 2.2)))
    picture.save(tmp_path / "linear.png", **chunk(b"gAMA", struct.pack(">I", 100_000)))
    picture.save(tmp_path / "silent.png")
    assert [each.gamma for each in restore.deblur_files(tmp_path, blur=shaky(13), prior="tv")] == [1, 2.2]
