"""Draws, the files that hold their deviation, and calibration frames."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
import torch
import zarr
from astropy.io import fits
from click.testing import CliRunner
from PIL import Image

import restore
from restore.cli import main
from tests.laws.measurements import measurement
from tests.pictures import camera, degrade, shaky, to_bytes
from tests.science.instruments import write_zarr

STARS = measurement(0, photons=100.0)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("noise", "photons", "significance"),
    [("photons", 100.0, 12), ("photons", 2.0, 100), ("even", 1e4, 30), ("correlated", 500.0, 20)],
)
def test_draws_scatter_as_independent_exposures_do(noise, photons, significance):
    case = measurement(0, noise=noise, photons=photons, significance=significance)
    exposures = case.restored(np.stack([case.exposure(number) for number in range(40)]), axes="BYX").image
    draws = case.restored(case.exposure(99), draws=40).draws
    found, true = (np.var([case.fluxes(one) for one in each], 0).mean() ** 0.5 for each in (draws, exposures))
    assert found == pytest.approx(true, rel=0.2)


def test_draws_come_in_the_images_kind_and_leave_the_result_alone():
    seen = torch.tensor(STARS.exposure()).to(torch.int16)[None].repeat(2, 1, 1)
    plain, drawn, again = (STARS.restored(seen, axes="CYX", draws=count) for count in (None, 3, 3))
    assert (
        plain.draws is None
        and torch.equal(plain.image, drawn.image)
        and torch.equal(drawn.draws, again.draws)
    )
    assert drawn.draws.shape == (3, *seen.shape) and torch.allclose(drawn.errors, drawn.draws.std(0))
    photo = restore.deblur(Image.fromarray(to_bytes(degrade(camera(64), shaky(7))[1])), shaky(7), draws=3)
    assert photo.errors.shape == photo.image.size[::-1] and 0.3 < photo.errors.mean() < 10
    with pytest.raises(restore.UsageError, match="draws must be a whole number of at least 2"):
        STARS.restored(STARS.exposure(), draws=1)


def test_fits_gets_a_new_error_plane_and_keeps_the_old_under_another_name():
    seen = STARS.exposure().astype("f4")
    fits.HDUList([fits.PrimaryHDU(seen), fits.ImageHDU(seen**0.5, name="ERR")]).writeto(
        "a.fits", checksum=True
    )
    (record,) = restore.deblur_files("a.fits", blur=STARS.kernel, draws=4)
    with fits.open(record.output, checksum=True) as out:
        assert [each.name for each in out] == ["PRIMARY", "ORIG_ERR", "ERR"]
        expected = STARS.restored(seen, variance=out["ORIG_ERR"].data.astype(float) ** 2, draws=4)
        np.testing.assert_allclose(out["ERR"].data, expected.errors, rtol=0.01, atol=0.01)


def test_other_formats_get_a_file_beside_them_which_is_no_input_and_replaces_nothing(tmp_path):
    (folder := tmp_path / "in").mkdir()
    seen = np.stack([STARS.exposure(number) for number in range(2)]).astype("u2")
    tifffile.imwrite(folder / "a.ome.tif", seen, metadata={"axes": "TYX", "TimeIncrement": 1.5})
    Image.fromarray(seen[0]).save(folder / "b.png")
    (folder / "b.restored.png.errors.tif").write_text("mine")
    command = [
        "deblur",
        str(folder / "a.ome.tif"),
        str(folder / "b.png"),
        "--blur",
        "moffat:3",
        "--draws",
        "3",
    ]
    assert CliRunner().invoke(main, command).exit_code == 1
    assert (folder / "b.restored.png.errors.tif").read_text() == "mine" and not (
        folder / "b.restored.png"
    ).exists()
    errors = tifffile.imread(folder / "a.ome.restored.errors.tif")
    np.testing.assert_allclose(
        errors, restore.deblur(seen, "moffat:3", axes="TYX", draws=3).errors, rtol=1e-3, atol=1e-3
    )
    with tifffile.TiffFile(folder / "a.ome.restored.errors.tif") as file:
        assert file.imagej_metadata["frames"] == 2 and file.imagej_metadata["finterval"] == 1.5
    (folder / "a.ome.restored.tif").unlink()  # As if the run had been killed between the two.
    assert restore.deblur_files(folder / "a.ome.tif", blur="moffat:3", draws=2)[0].written
    records = restore.deblur_files(folder, "out", blur="moffat:3", iterations=1)
    assert sum(record.written for record in records) == 2


def test_a_zarr_gets_another(tmp_path):
    write_zarr(tmp_path / "a.zarr", np.random.default_rng(0).poisson(50, (6, 2, 24, 24)).astype("u2"))
    (record,) = restore.deblur_files("a.zarr", blur="confocal:1.2,488,520", draws=3, iterations=2)
    errors = zarr.open_group("a.restored.errors.zarr", mode="r")
    assert record.written and errors["0"].shape == (2, 6, 24, 24) and 0 < errors["1"][:].mean() < 7


class Scmos:
    """A camera whose pixels each have an offset, a read noise and a response of their own."""

    def __init__(self, shape):
        self.rng = rng = np.random.default_rng(5)
        self.offset = 100 + rng.normal(0, 4, shape) + rng.normal(0, 4, shape[1])
        self.read = np.where(rng.random(shape) < 0.02, 40, 3)
        self.response = np.linspace(0.5, 1.5, shape[1]) * rng.normal(1, 0.03, shape)

    def frames(self, light, count=()):
        counts = self.rng.poisson(light * self.response, (*count, *self.offset.shape))
        return self.rng.normal(2 * counts + self.offset, self.read).round().clip(0).astype("u2")


def test_darks_and_flats_level_a_frame_and_quieten_its_noisy_pixels():
    case = measurement(0, photons=10.0, significance=50)
    sensor = Scmos(case.scene.shape)
    frame = sensor.frames(restore.blur(case.scene, case.kernel))
    darks, flats = sensor.frames(0, (40,)), sensor.frames(1e4, (8,))
    result = restore.deblur(frame, case.kernel, dark=darks, flat=flats)
    assert result.prior == "roughness" and result.image.dtype == np.float32
    np.testing.assert_allclose(case.fluxes(result.image), 2 * case.fluxes(case.scene), rtol=0.08)
    sky = result.image[:, 60:]
    assert sky.mean() == pytest.approx(20, abs=1) and sky.max() < 35
    assert 0.8 < result.chi2 < 1.25 and not result.doubtful
    assert restore.deblur(frame, case.kernel, flat=flats).image[:, 60:].std() > 2 * sky.std()


def test_calibration_frames_come_from_files_and_folders_and_are_not_restored(tmp_path):
    sensor = Scmos((48, 48))
    (tmp_path / "darks").mkdir(), (tmp_path / "night").mkdir()
    for number, each in enumerate(darks := sensor.frames(0, (4,))):
        fits.writeto(f"darks/{number}.fits", each)
    tifffile.imwrite("night/flat.tif", flat := sensor.frames(1e4))
    fits.writeto("night/a.fits", frame := sensor.frames(100))
    done, ignored = restore.deblur_files("night", blur="moffat:3", dark="darks", flat="night/flat.tif")
    expected = restore.deblur(frame, "moffat:3", dark=darks, flat=flat).image
    np.testing.assert_allclose(fits.getdata(done.output), expected, rtol=1e-4)
    assert ignored.note == "the job's flat" and "with a dark" in "".join(
        fits.getheader(done.output)["HISTORY"]
    )
    with pytest.raises(restore.InputError, match="the dark has shape"):
        restore.deblur(frame, "moffat:3", dark=darks[:, :40])


def test_each_channel_may_have_its_own_dark_and_a_flat_any_scale():
    dark = np.array([0.01, 0.03, 0.05])[:, None, None] * np.ones((3, 32, 32))
    response = np.linspace(0.6, 1.4, 32) * np.ones((3, 32, 1))
    frames = np.random.default_rng(0).normal(0.1 * response + dark, 0.001)
    result = restore.deblur(frames, "moffat:3", axes="CYX", dark=dark, flat=0.6 * response + dark)
    np.testing.assert_allclose(result.image, 0.1, atol=0.002)
    with pytest.raises(restore.InputError, match="the flat is dark"):
        restore.deblur(
            frames, "moffat:3", axes="CYX", dark=dark, flat=dark + frames - frames.mean(1, keepdims=True)
        )


def test_the_draws_of_a_merge_of_stars_show_its_scatter():
    places = np.array([(y, x) for y in range(16, 130, 28) for x in range(16, 130, 28)])
    places += np.random.default_rng(0).integers(-2, 3, places.shape)
    scene = np.full((152, 152), 100.0)
    scene[tuple(places.T)] += 15000
    case = replace(STARS, scene=scene, places=places)
    frames = [case.exposure(number) for number in range(4)]
    merged, true = restore.merge(frames, case.kernel, prior="roughness", draws=12), case.fluxes(scene)
    misses = case.fluxes(merged.image) - true
    scatter = np.var([case.fluxes(each) for each in merged.draws], 0, ddof=1).mean() ** 0.5
    assert scatter == pytest.approx(misses.std(), rel=0.3)
