"""The tests that `test_whole_jobs.py` runs in a process of their own."""

# ruff: noqa: E402

from tests.devices import stand_in

stand_in.install()  # Before `restore` is imported, whose decorators call torch.

import numpy as np
import pytest
import torch
from click.testing import CliRunner
from PIL import Image
from scipy import sparse

import restore
from restore.cli import main
from restore.comparison import devices
from restore.imaging.metrics import psnr
from restore.imaging.networks import precision
from restore.jobs import folder
from restore.operators import Decimation, gaussian
from tests.pictures import astronaut, camera, degrade, jpeg, shaky, to_bytes

GREY, COLOUR = (degrade(scene, shaky())[1].astype("f4") for scene in (camera(88), astronaut(88)))
PSF = gaussian(1) * gaussian(1).sum(0)[:, None, None]
JOBS = {
    "known": (COLOUR, {"blur": shaky()}),
    "jpeg": (np.asarray(jpeg(1.4 * COLOUR, 85)), {"blur": shaky(), "gamma": 2.2}),
    "blind": (GREY, {}),
    "tiled": (GREY, {"blur": shaky(), "tile": 64, "prior": "tv"}),
    "volume": (np.stack([GREY[:24, at : at + 24] for at in range(8)]), {"blur": PSF, "iterations": 3}),
    "varying": (GREY, {"blur": np.array([[gaussian(0.8, 7), gaussian(1.6, 7)]] * 2), "iterations": 1}),
}
_NOT_DETERMINISTIC = {"median.dim", "nanmedian.dim", "cumsum.default", "histc.default", "kthvalue.default"}


@pytest.fixture(autouse=True)
def _fresh_devices(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    torch.cuda.set_device(0)
    for record in (stand_in.waits, stand_in.observers, stand_in.synchronised):
        record.clear()


def devices_used():
    used = set()
    stand_in.observers.append(lambda _operator, _args, _result, device: used.add(str(device)))
    return used


def refuse(error, above=0):
    def observer(operator, _args, result, _device):
        if not operator.is_view and getattr(result, "nbytes", 0) > above:
            raise error

    stand_in.observers.append(observer)


def test_the_stand_in_counts_each_kind_of_wait_and_refuses_a_stray_tensor():
    x = torch.arange(4.0).cuda()
    assert (x.cpu().sum(), x.sum().item(), x.tolist()[1], len(x[x > 1])) == (6, 6, 1, 2)
    assert stand_in.waits.total() == 4
    for other in (torch.ones(4), torch.ones(4, device="cuda:1")):
        with pytest.raises(RuntimeError, match="got tensors on"):
            x + other


@pytest.mark.parametrize("name", JOBS)
def test_a_job_gives_the_cpus_picture_by_operators_that_every_gpu_has(name):
    (image, options), used, unfit = JOBS[name], devices_used(), set()

    def check(operator, args, result, _device):
        is_bicubic = "grid_sampler" in operator.__name__ and args[2] == 2
        if (
            is_bicubic
            or operator.__name__ in _NOT_DETERMINISTIC
            or getattr(result, "dtype", 0) == torch.float64
        ):
            unfit.add(operator.__name__)

    stand_in.observers.append(check)
    result, expected = restore.deblur(image, **options), restore.deblur(image, device="cpu", **options)
    assert used == {"cuda:0"} and not unfit and psnr(result.image, expected.image) > 60
    assert len(np.asarray(result.history.residual)) == result.iterations > 0


@pytest.mark.parametrize(("name", "most"), [("known", 15), ("jpeg", 15), ("blind", 80)])
def test_a_cuda_tensor_meets_few_waits(name, most):
    image, options = JOBS[name]
    result = restore.deblur(torch.tensor(np.atleast_3d(image)).permute(2, 0, 1).to("cuda:1"), **options)
    assert result.image.device == result.history.residual.device == torch.device("cuda:1")
    assert 3 < stand_in.waits.total() < most, stand_in.waits


def test_a_photographs_networks_are_uploaded_once_and_run_in_bfloat16(monkeypatch):
    monkeypatch.setattr(precision, "_FEWEST_PIXELS", 0)
    monkeypatch.setattr(precision, "HAS_BFLOAT16", False)
    expected, uploads, inputs = restore.deblur(COLOUR, "defocus", device="cpu"), [], {}

    def observer(operator, args, result, _device):
        if operator.__name__ == "_to_copy.default" and args[0].is_cpu and result.shape[2:] == (3, 3):
            uploads.append(result.shape)
        elif operator.__name__ == "convolution.default":
            inputs[args[0].shape[1]] = args[0].dtype

    restore.deblur(COLOUR, "defocus")
    stand_in.observers.append(observer)
    assert psnr(restore.deblur(COLOUR, "defocus").image, expected.image) > 45 and not uploads
    prior, refiner, focus = inputs[28], inputs[25], inputs[52]  # By the channels that each is shown.
    assert (prior, refiner, focus) == (torch.bfloat16, torch.bfloat16, torch.float32)


def test_each_gpu_has_its_own_networks():
    restore.deblur(GREY, iterations=1)
    torch.cuda.set_device(1)
    used = devices_used()
    assert restore.deblur(GREY, iterations=1).iterations == 1 and used == {"cuda:1"}


def test_a_folder_stays_on_the_chosen_gpu_on_every_thread(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "_GPU_BATCH_PIXELS", 1)
    for name in "ab":
        Image.fromarray(to_bytes(GREY)).save(f"{name}.png")
    torch.cuda.set_device(1)
    used = devices_used()
    assert all(each.written for each in restore.deblur_files(tmp_path, "out", prior="tv", iterations=1))
    assert used == {"cuda:1"}


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (
            RuntimeError("CUDA error: no kernel image is available\nmore"),
            "(CUDA error: no kernel image is available)",
        ),
        (torch.OutOfMemoryError("CUDA out of memory"), "(it has no free memory)"),
    ],
)
def test_auto_passes_over_a_gpu_that_cannot_compute_and_says_so(error, words):
    expected = restore.deblur(GREY, shaky(), device="cpu")
    refuse(error)
    result = restore.deblur(GREY, shaky())
    assert (result.image == expected.image).all() and result.note.endswith(f"the GPU cannot be used {words}")
    with pytest.raises(restore.RestoreError, match="cuda:0 cannot be used .* --device cpu"):
        restore.deblur(GREY, shaky(), device="cuda")


def test_auto_finishes_on_the_cpu_if_the_gpu_fills_up():
    result = restore.deblur(GREY, shaky(), progress=lambda _: refuse(torch.OutOfMemoryError("out of memory")))
    assert psnr(result.image, restore.deblur(GREY, shaky(), device="cpu").image) > 50
    assert "it ran out of memory" in result.note


def test_few_plans_are_kept_during_a_job_and_the_hosts_limit_comes_back():
    limits = set()
    restore.deblur(
        GREY,
        shaky(),
        prior="tv",
        device="cuda:1",
        progress=lambda share: share < 1 and limits.add(stand_in.plans[1].max_size),
    )
    assert limits == {128} and [each.max_size for each in stand_in.plans] == [4096, 4096]


def test_a_comparison_waits_for_its_own_gpu_and_makes_no_float64_there():
    dtypes = set()
    stand_in.observers.append(
        lambda _operator, _args, result, _device: dtypes.add(getattr(result, "dtype", 0))
    )
    restore.compare(
        to_bytes(camera(40)), "disk:2", methods=["oaurn1"], prior="tv", iterations=1, device="cuda:1"
    )
    assert set(stand_in.synchronised) == {torch.device("cuda:1")} and torch.float64 not in dtypes


@pytest.mark.parametrize("prior", ["tv", "learned"])
def test_a_users_operator_is_solved_where_its_data_lie(prior):
    halve, y = Decimation((32, 32), 2), torch.tensor(GREY[None, None, :16, :16])
    operator = restore.LinearOperator(halve, halve.adjoint)
    found, expected = (
        restore.reconstruct(each, operator, prior, iterations=3).image for each in (y.cuda(), y)
    )
    assert found.is_cuda and (found.cpu() - expected).abs().max() < 1e-3


def test_a_working_set_runs_on_the_device():
    matrix = sparse.random(20, 50, 0.5, random_state=0).toarray()
    problem, start = restore.Lasso(matrix, matrix[:, :2].T, 0.1), torch.zeros(2, 50)
    found, expected = (
        restore.solve(problem, x, "fista-restart", working_set=True).x for x in (start.cuda(), start)
    )
    assert found.is_cuda and (found.cpu() - expected).abs().max() < 1e-3


def test_the_check_passes_a_sound_gpu_and_fails_a_faulty_one(monkeypatch):
    monkeypatch.setattr(devices, "_REPEATS", 1)
    monkeypatch.setattr(devices, "_MIRRORS", devices._MIRRORS[:1])

    def check():
        return CliRunner().invoke(main, ["check-device", "--side", "64"], catch_exceptions=False)

    sound = check()
    assert sound.exit_code == 0 and sound.stdout.count("| ok |") == 7

    def miscount(operator, _args, result, _device):
        if operator.__name__ == "mm.default":
            result.mul_(0.9)

    stand_in.observers.append(miscount)
    faulty = check()
    assert faulty.exit_code == 1 and "FAILED: 60 dB are needed" in faulty.stdout.splitlines()[-1]


def test_training_runs_on_the_device_with_larger_batches_from_workers(monkeypatch, tmp_path):
    from restore.training import loop

    Image.fromarray(to_bytes(camera(256))).save("one.png")
    monkeypatch.setattr(loop, "_JUDGED", 1)
    monkeypatch.setattr(loop, "_DEVICE_BATCHES", 2)
    monkeypatch.setattr(loop.os, "cpu_count", lambda: 2)
    seen, weights, errors_of = [], [], loop.errors_of

    def watched(network, batch, rng):
        seen.append(batch.truth)
        weights[:] = network.parameters()
        return errors_of(network, batch, rng)

    def backward(loss):
        """Autograd's engine asks CUDA's own driver, so the optimisers get made-up gradients."""
        assert loss.is_cuda and loss.requires_grad
        for each in weights:
            each.grad = torch.ones_like(each)

    monkeypatch.setattr(loop, "errors_of", watched)
    monkeypatch.setattr(torch.Tensor, "backward", backward)
    outcome = loop.train(tmp_path, tmp_path / "a.safetensors", minutes=1e-4, size=8, device="cuda")
    assert outcome.steps == 1 and all(each.is_cuda for each in seen) and len(seen[1]) in (4, 6, 10)
    assert restore.load_network("a.safetensors").architecture.fine == 8
