"""What a solve asks of Apple's GPUs, against torch's own table of the operators that they have."""

from functools import cache
from importlib import resources

import numpy as np
import pytest
import torch
import yaml
from torch.utils._python_dispatch import TorchDispatchMode

import restore
from restore.arrays import batches, deblurring
from restore.arrays.containers import unpack
from restore.imaging import pipeline
from restore.imaging.solve.reconstruction import Reconstruction
from tests.pictures import astronaut, degrade, shaky

_RECENT = {"kthvalue"}  # The oldest torch that we allow lacks these.
_COPIES = {"lift_fresh", "to", "_to_copy", "set_", "empty", "detach"}  # A kernel's way from NumPy.


@cache
def table():
    text = resources.files("torchgen").joinpath("packaged/ATen/native/native_functions.yaml").read_text()
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    return {entry["func"].partition("(")[0]: entry for entry in yaml.load(text, loader)}


def backends(name):
    entry = table()[name]
    own = {key for keys in entry.get("dispatch", ()) for key in keys.split(", ")}
    own |= {"CPU"} if "ufunc_inner_loop" in entry else set()
    return own | backends(entry["structured_delegate"]) if "structured_delegate" in entry else own


class Strict(TorchDispatchMode):
    calls = 0

    def watching(self, function):
        def watched(*arguments):
            with self:
                return function(*arguments)

        return watched

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        name, result = operator.name().removeprefix("aten::"), operator(*args, **kwargs or {})
        found, family = backends(name), name.partition(".")[0]
        assert not found or any(key == "MPS" or key.startswith("Composite") for key in found), name
        assert family not in _RECENT
        is_double = getattr(result, "dtype", None) in (torch.float64, torch.complex128) and result.ndim
        assert family in _COPIES or not is_double, name
        self.calls += 1
        return result


@pytest.mark.parametrize("prior", ["tv", "wavelet", "l1", "learned", torch.tanh])
@pytest.mark.parametrize("options", [{}, {"gamma": 2.2, "mask": np.eye(36)}, {"noise_model": "poisson"}])
def test_a_solve_needs_no_float64_and_no_missing_operator(monkeypatch, prior, options):
    kernel, strict, read = np.ones((5, 5)), Strict(), batches._read
    monkeypatch.setattr(deblurring, "automatic_device", lambda *_: (torch.device("mps"), ""))
    monkeypatch.setattr(batches, "_read", lambda tile, _, *rest: read(tile, torch.device("cpu"), *rest))
    for owner, name in ((pipeline, "reconstruct"), (Reconstruction, "solve")):
        monkeypatch.setattr(owner, name, strict.watching(getattr(owner, name)))
    image = torch.from_numpy(degrade(astronaut(40), kernel / 25)[1]).permute(2, 0, 1)
    result = restore.deblur(image, kernel, prior=prior, iterations=1, **options)
    assert strict.calls and result.image.dtype == torch.float64


def test_a_picture_on_such_a_device_is_examined_on_the_cpu():
    # A tensor without data stands in for it, and complains as soon as it is fetched.
    with pytest.raises(NotImplementedError, match="Cannot copy out of meta"):
        unpack(torch.zeros(8, 8, dtype=torch.int32, device="meta"))


@pytest.mark.skipif(not torch.backends.mps.is_available(), reason="needs an Apple GPU")
def test_mps_agrees_with_the_cpu():
    image = torch.from_numpy(degrade(astronaut(), shaky())[1]).permute(2, 0, 1).float()
    cpu, mps = (restore.deblur(image.to(name), shaky()).image for name in ("cpu", "mps"))
    torch.testing.assert_close(mps, cpu.to("mps"), atol=0.01, rtol=0)
