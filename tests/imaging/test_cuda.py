"""Operators and priors stay on the device and never wait for it.

Under FakeTensorMode a stray CPU tensor and a hidden `.item()` both raise, with no GPU needed.
"""

from functools import partial
from itertools import islice

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

import restore
from restore.imaging import pipeline
from restore.imaging.camera.capture import Capture
from restore.imaging.camera.observation import observe
from restore.imaging.metrics import psnr
from restore.imaging.operators.convolution import Convolution
from restore.imaging.priors.catalogue import prior_for
from restore.imaging.priors.unrolled.network import Architecture
from restore.imaging.priors.unrolled.prior import Unrolled
from restore.imaging.solve.likelihood import Gaussian
from restore.imaging.solve.model import Model
from restore.options import Options, Sensing
from tests.imaging.counting import counted
from tests.pictures import astronaut, degrade, shaky

PRIORS = ["tv", "wavelet", "l1", "learned"]


def task_for(prior, boundary):
    image, sigma = torch.ones(2, 3, 24, 24, device="cuda"), torch.ones(2, 1, 1, 1, device="cuda")
    blur = Convolution(shaky(3), (24, 24), boundary, device="cuda")
    with torch.device("cuda"):
        network = Unrolled(Architecture(3, 8, 8, ((8, 8),) * 2, 2)).requires_grad_(False).eval()
    model = Model(blur, Gaussian(sigma=sigma, mismatch=sigma), image, sigma)
    return prior_for({"learned": network, "own": torch.tanh}.get(prior, prior)).pose(model, None)


@pytest.mark.parametrize("prior", [*PRIORS, "own"])
@pytest.mark.parametrize("boundary", ["periodic", "unknown"])
def test_steps_stay_on_a_fake_device(prior, boundary):
    with FakeTensorMode(), torch.no_grad():
        task = task_for(prior, boundary)
        *_, step = islice(task.parameters.method("oaurn1").iterate(task.problem, task.start), 2)
        if task.unrolling:
            task.unrolling.plan(None)
            task.unrolling.advance(step.x)
        assert task.scene(step.x).device.type == step.residual.device.type == "cuda"


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
@pytest.mark.parametrize("prior", PRIORS)
def test_cuda_agrees_with_the_cpu(prior):
    blurred = degrade(astronaut(), shaky())[1]
    cpu, cuda = (restore.deblur(blurred, shaky(), prior=prior, device=name) for name in ("cpu", "cuda"))
    # cuDNN convolves in TF32 by default, which keeps 10 bits.
    assert psnr(cuda.image, cpu.image) > (55 if prior == "learned" else 80)


@pytest.mark.parametrize(("prior", "launches"), [("learned", 1200), ("tv", 1250)])
def test_a_solve_waits_once_an_iteration_and_launches_a_bounded_number_of_operators(prior, launches):
    pixels = torch.tensor(degrade(astronaut(), shaky())[1], dtype=torch.float32).permute(2, 0, 1)
    solve = partial(pipeline.reconstruct, observe(Capture.of(pixels), shaky(), Sensing()), shaky())
    solve(choices := Options(prior=prior).solving)  # This loads the network.
    with torch.no_grad(), counted() as counts:
        solution = solve(choices).solve(None)[1]
    # How long a stage is, is found on the CPU. The other two waits check the start and the result.
    waits = {place: count for place, count in counts.waits.items() if not place.startswith("stopping")}
    assert waits == {"driver.solve": solution.iterations, "starts._check_point": 1, "reconstruction.solve": 1}
    assert launches / 3 < counts.launches < launches
