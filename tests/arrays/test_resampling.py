"""Enlarging and demosaicing."""

import numpy as np
import pytest
import tifffile
import torch
from PIL import ExifTags, Image

import restore
from restore.imaging.metrics import psnr
from scripts.random_raws import X_TRANS, sampled
from tests.pictures import astronaut, camera, shaky, to_bytes

SCENE = to_bytes(astronaut(144))


def resized(image, side, filter=Image.Resampling.BICUBIC):
    return np.array(Image.fromarray(image).resize((side, side), filter))


@pytest.mark.parametrize("scale", [2, 3, 4])
@pytest.mark.parametrize("scene", [SCENE, to_bytes(camera(144))], ids=["colour", "grey"])
def test_enlarging_beats_lanczos(scene, scale):
    small = resized(scene, 144 // scale)
    result = restore.deblur(small, "bicubic", scale=scale)
    assert psnr(result.image, scene) > psnr(resized(small, 144, Image.Resampling.LANCZOS), scene) + 0.7


def test_a_kernel_is_in_the_result_s_pixels():
    small = resized(restore.blur(SCENE, shaky(13), noise=0.005, seed=0), 72)
    assert psnr(restore.deblur(small, shaky(13), scale=2).image, SCENE) > psnr(resized(small, 144), SCENE) + 3


@pytest.mark.parametrize("pattern", ["RGGB", "GRBG", X_TRANS])
def test_a_mosaic_gets_its_colours(pattern):
    assert psnr(restore.deblur(sampled(SCENE, pattern), "none", mosaic=pattern).image, SCENE) > 34


@pytest.mark.parametrize("options", [{"scale": 3}, {"mosaic": X_TRANS}, {"mosaic": "BGGR", "scale": 2}])
def test_tiles_join_without_a_seam(options):
    picture = sampled(restore.blur(SCENE, "gaussian:1"), options.get("mosaic", "G"))
    whole, tiled = (restore.deblur(picture, "gaussian:1", tile=tile, **options).image for tile in (None, 100))
    assert 38 < psnr(tiled, whole) < np.inf


def test_each_container_comes_back_in_its_kind():
    batch = restore.deblur(torch.rand(2, 1, 12, 16), "none", scale=2, mosaic="RGGB")
    assert batch.image.shape == (2, 3, 24, 32) and batch.samples[1].image.shape == (3, 24, 32)
    clear = Image.fromarray(SCENE[:16, :16]).convert("RGBA")
    assert restore.deblur(clear, "none", scale=2).image.getchannel("A").size == (32, 32)
    holed = restore.deblur(np.where(np.eye(16), np.nan, camera(16)), "none", scale=2).image
    assert np.array_equal(np.isnan(holed), np.kron(np.eye(16), np.ones((2, 2))))
    flat = restore.deblur(np.full((5, 5), 7, np.uint8), scale=4)
    assert flat.status != "unchanged" and np.array_equal(flat.image, np.full((20, 20), 7))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"scale": 5}, "2, 3 or 4"),
        ({"scale": 1.5}, "2, 3 or 4"),
        ({"mosaic": "RGB"}, "square tile"),
        ({"mosaic": "RGGB"}, "one channel"),
    ],
)
def test_wrong_options_get_one_line(options, words):
    with pytest.raises(restore.RestoreError, match=words):
        restore.deblur(SCENE, **options)


def test_resolution_tags_follow_and_the_limit_is_the_output_s(tmp_path):
    (exif := Image.Exif())[ExifTags.Base.XResolution] = 100.0
    Image.fromarray(SCENE[:40, :40]).save(tmp_path / "a.jpg", dpi=(100, 100), exif=exif)
    (refused,) = restore.deblur_files(tmp_path / "a.jpg", scale=2, max_megapixels=0.005)
    assert "the enlarged 0.0064 megapixels" in refused.error
    with Image.open(restore.deblur_files(tmp_path / "a.jpg", scale=2)[0].output) as large:
        assert (large.size, large.info["dpi"], large.getexif()[ExifTags.Base.XResolution]) == (
            (80, 80),
            (200, 200),
            200,
        )


def test_ome_and_geotiff_sizes_follow(tmp_path):
    tags = [(33550, "d", 3, (30, 30, 0)), (33922, "d", 6, (4, 0, 0, 500, 900, 0))]
    tifffile.imwrite(
        tmp_path / "a.ome.tif", SCENE[:16, :24, 0], metadata={"PhysicalSizeX": 0.2}, extratags=tags
    )
    with tifffile.TiffFile(
        restore.deblur_files(tmp_path / "a.ome.tif", blur="none", scale=2)[0].output
    ) as file:
        assert file.series[0].shape == (32, 48) and 'PhysicalSizeX="0.1"' in file.ome_metadata
        assert [file.pages[0].tags[code].value for code in (33550, 33922)] == [
            (15, 15, 0),
            (8, 0, 0, 500, 900, 0),
        ]


def test_a_white_highlight_on_black_gets_no_speckle():
    scene = np.asarray(Image.open("data/astronaut.png"))[136:256, 136:256]
    small = np.asarray(Image.fromarray(scene).resize((40, 40), Image.Resampling.BICUBIC))
    theirs = np.asarray(Image.fromarray(small).resize((120, 120), Image.Resampling.LANCZOS))
    assert psnr(restore.deblur(small, "bicubic", scale=3).image, scene) > psnr(theirs, scene) + 1


def disc(side):
    return to_bytes(side / 3 - np.hypot(*np.indices((side, side)) - side / 2.1))


@pytest.mark.parametrize("through", ["file", "PIL"])
def test_a_sticker_gets_a_clean_outline_and_no_fringe(tmp_path, through):
    alpha, colours, results = resized(disc(144), 48), resized(SCENE, 48), []
    for hidden in 0, 255:
        sticker = Image.fromarray(np.dstack([np.where(alpha[..., None], colours, np.uint8(hidden)), alpha]))
        if through == "file":
            sticker.save(path := tmp_path / f"{hidden}.png")
            results.append(
                np.array(Image.open(restore.deblur_files(path, blur="bicubic", scale=3)[0].output))
            )
        else:
            results.append(np.array(restore.deblur(sticker, "bicubic", scale=3).image))
    np.testing.assert_array_equal(*results)
    outline = results[0][..., 3]
    assert psnr(outline, disc(144)) > psnr(resized(alpha, 144, Image.Resampling.LANCZOS), disc(144)) + 2
    assert (outline[45:90, 45:90] == 255).all() and not outline[:8].any()


@pytest.mark.parametrize("blur", ["bicubic", "auto"])
def test_a_logo_s_ground_is_no_letterbox(blur):
    logo = to_bytes(1 - disc(192)[..., None] / 255 * [0.9, 0.7, 0.3])
    small = resized(logo, 64)
    plain = psnr(resized(small, 192, Image.Resampling.LANCZOS), logo)
    assert psnr(restore.deblur(small, blur, scale=3).image, logo) > plain


@pytest.mark.parametrize("prior", ["learned", "tv"])
def test_an_enlarged_tile_has_no_seam(prior):
    texture = to_bytes(
        restore.blur(np.random.default_rng(0).random((48, 48)), "gaussian:1", boundary="periodic")
    )
    own, shifted = (
        restore.deblur(
            np.roll(texture, shift, (0, 1)), "bicubic", scale=3, boundary="periodic", prior=prior
        ).image
        for shift in (0, 24)
    )
    assert abs(np.roll(own, 72, (0, 1)) - shifted.astype(int)).max() <= 4


@pytest.mark.parametrize("options", [{}, {"blur": "gaussian:1.2"}, {"blur": "gaussian:1.2", "prior": "tv"}])
def test_an_interlaced_frame_gains_no_comb(options):
    frame = restore.blur(SCENE, "gaussian:1.2", noise=0.006, seed=0)
    frame[1::2] = np.roll(frame, 4, 1)[1::2]
    before, after = (
        abs(np.diff(each.astype(int), 2, 0)).mean()
        for each in (frame, restore.deblur(frame, **options).image)
    )
    assert after <= before * (0.4 if options else 1)


def test_louvres_are_no_comb():
    rows, columns = np.indices((96, 96))
    louvres = 0.5 + 0.3 * np.sin(np.pi * (0.95 * rows + 0.02 * columns))
    assert "interlaced" not in restore.deblur(louvres, "bicubic", scale=2).note
