"""Operators and priors stay on the device and never wait for it.

Under FakeTensorMode a stray CPU tensor and a hidden `.item()` both raise, with no GPU needed.
"""

from itertools import islice

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

import restore
from restore.imaging import formulation
from restore.imaging.cascade import Cascade
from restore.imaging.convolution import Convolution
from restore.imaging.denoisers import Learned, Plugged
from restore.imaging.fidelity import Fidelity
from restore.imaging.metrics import psnr
from restore.imaging.network import Network
from restore.imaging.staged import Staged
from restore.imaging.starts import CLOSE, first_guess
from restore.imaging.tuning import tuned
from tests.pictures import astronaut, degrade, shaky

PRIORS = ["tv", "wavelet", "l1", "learned"]


def task_for(prior, side, boundary, clips):
    image, level = torch.ones(2, 3, side, side, device="cuda"), torch.ones(2, device="cuda")
    blur = Convolution(shaky(3), (side, side), boundary, device="cuda")
    if prior == "l1":
        return formulation.lasso(blur, image, level, None)
    data, guess = Fidelity(blur, image, image > 0 if clips else None), blur.extend(image)
    if prior in ("tv", "wavelet"):
        return formulation.sparse(prior, data, level, None)
    if prior == "own":
        return formulation.denoised(Plugged(torch.tanh, level, level.view(2, 1, 1, 1)), data, level, guess)
    with torch.device("cuda"):
        network = Cascade(3) if prior == "learned" else Network(3)
    if prior == "learned":
        guess = first_guess(data, level, CLOSE)
        return formulation.staged(Staged(network, data, guess, level, level, rounds=2, turned=True))
    return formulation.denoised(Learned(network, data, guess, level, level), data, level, guess)


@pytest.mark.parametrize("prior", [*PRIORS, "own", "u-net"])
@pytest.mark.parametrize(
    ("side", "boundary", "clips"),
    [(24, "periodic", False), (24, "unknown", True), (200, "unknown", False)],
    ids=["periodic", "clipped", "strips"],
)
def test_steps_stay_on_a_fake_device(prior, side, boundary, clips):
    with FakeTensorMode(), torch.no_grad():
        task = task_for(prior, side, boundary, clips)
        *_, step = islice(tuned("oaurn1", "tuned", prior).iterate(task.problem, task.start), 2)
        while task.stages and task.stages.renewals_left:
            task.stages.renew(step.x)
        assert task.scene(step.x).device.type == step.residual.device.type == "cuda"


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
@pytest.mark.parametrize("prior", PRIORS)
def test_cuda_agrees_with_the_cpu(prior):
    blurred = degrade(astronaut(), shaky())[1]
    cpu, cuda = (restore.deblur(blurred, shaky(), prior=prior, device=name) for name in ("cpu", "cuda"))
    # cuDNN convolves in TF32 by default, which keeps 10 bits.
    assert psnr(cuda.image, cpu.image) > (55 if prior == "learned" else 80)
