"""Two pretended GPUs whose tensors hold real values, so that whole jobs run on them.

The CPU computes. Mixing devices raises as it would under CUDA, and every wait for a device is counted.
`install` patches torch for good, so it belongs in a process of its own.
"""

import threading
import traceback
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map

_SHAPED_BY_VALUES = {
    "_local_scalar_dense",
    "nonzero",
    "equal",
    "masked_select",
    "_unique2",
    "is_nonzero",
    "item",
}
_INDEXING = {"index", "index_put", "index_put_"}

waits = Counter()
observers = []
"""Each is called with every operator that runs on a device, its arguments and that device."""
plans = [SimpleNamespace(max_size=4096) for _ in range(2)]
synchronised = []
_thread = threading.local()


def _wait():
    ours = [frame for frame in traceback.extract_stack() if "restore" in Path(frame.filename).parts]
    waits[f"{Path(ours[-1].filename).stem}.{ours[-1].name}" if ours else "caller"] += 1


def _current():
    return getattr(_thread, "index", 0)


class OnDevice(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, values, device):
        layout = {
            "strides": values.stride(),
            "storage_offset": values.storage_offset(),
            "dtype": values.dtype,
        }
        tensor = torch.Tensor._make_wrapper_subclass(cls, values.shape, device=device, **layout)
        tensor.held = values
        return tensor

    @classmethod
    def __torch_dispatch__(cls, operator, _types, args=(), kwargs=None):
        return _dispatch(operator, args, kwargs or {})

    def tolist(self):
        _wait()
        return self.held.tolist()

    def numpy(self, *, force=False):
        if not force:
            raise TypeError("a tensor on a GPU has no NumPy view")
        return self.cpu().numpy(force=True)

    def as_subclass(self, _cls):
        return self

    def __repr__(self):
        return f"{self.held} on {self.device}"


def _device_of(name, args, kwargs, tensors):
    """Where the result lies, once CUDA's rules are met."""
    devices = {each.device for each in tensors if isinstance(each, OnDevice)}
    if name == "copy_":
        return args[0].device
    if (asked := kwargs.get("device")) is not None:
        is_bare = (asked := torch.device(asked)).type == "cuda" and asked.index is None
        return torch.device("cuda", _current()) if is_bare else asked
    # Indices and single numbers may come from the CPU, but nothing on the CPU is written to.
    strays = [each for each in (tensors[:1] if name in _INDEXING else tensors) if each.is_cpu and each.ndim]
    if devices and (len(devices) > 1 or strays or (name.endswith("_") and tensors[0].is_cpu)):
        raise RuntimeError(f"{name} got tensors on {sorted({str(each.device) for each in tensors})}")
    return devices.pop() if devices else torch.device("cpu")


def _dispatch(operator, args, kwargs):
    name = operator.overloadpacket.__name__
    tensors = [each for each in tree_leaves((args, kwargs)) if isinstance(each, torch.Tensor)]
    device, is_read = _device_of(name, args, kwargs, tensors), any(isinstance(t, OnDevice) for t in tensors)
    if device.type != "cuda" and not is_read:
        return operator(*args, **kwargs)
    if torch._C._dispatch_has_kernel_for_dispatch_key(operator.name(), "CompositeImplicitAutograd"):
        with _Mode():
            if (result := operator.decompose(*args, **kwargs)) is not NotImplemented:
                return result
    is_masked = name in _INDEXING and any(isinstance(t, OnDevice) and t.dtype == torch.bool for t in args[1])
    if device.type == "cpu" or is_masked or name in _SHAPED_BY_VALUES:
        _wait()
    plain_args, plain_kwargs = tree_map(lambda t: t.held if isinstance(t, OnDevice) else t, (args, kwargs))
    if "device" in kwargs:
        plain_kwargs["device"] = torch.device("cpu")
    # Under a mode, torch would ignore the lazy conjugation of the values.
    with torch._C._SetExcludeDispatchKeyGuard(torch._C.DispatchKey.Conjugate, False):
        result = operator(*plain_args, **plain_kwargs)
    for observer in observers if device.type == "cuda" else ():
        observer(operator, args, result, device)
    written = (
        {id(getattr(each, "held", each)): each for each in tensors} if operator._schema.is_mutable else {}
    )

    def placed(value):
        if not isinstance(value, torch.Tensor) or id(value) in written:
            return written.get(id(value), value)
        return OnDevice(value, device) if device.type == "cuda" else value

    return tree_map(placed, result)


class _Mode(TorchDispatchMode):
    @classmethod
    def _should_skip_dynamo(cls):
        return False

    def __torch_dispatch__(self, operator, _types, args=(), kwargs=None):
        return _dispatch(operator, args, kwargs or {})


def _enter():
    torch._C._set_only_lift_cpu_tensors(True)
    return _Mode()


def install():
    torch._C._ensureCUDADeviceGuardSet()
    torch.__future__.set_overwrite_module_params_on_conversion(True)
    vars(torch.cuda).update(
        _lazy_init=lambda: None,
        is_available=lambda: True,
        device_count=lambda: len(plans),
        current_device=_current,
        set_device=lambda index: setattr(_thread, "index", index),
        get_device_capability=lambda _device=None: (8, 0),
        is_bf16_supported=lambda *_: True,
        synchronize=synchronised.append,
    )
    torch.backends.cuda.cufft_plan_cache = plans
    # A wrapper cannot be an inference tensor.
    torch.inference_mode = lambda mode=True: torch.no_grad() if mode else torch.enable_grad()
    run = threading.Thread.run

    def run_on_stand_in(thread):
        with _enter():
            run(thread)

    threading.Thread.run = run_on_stand_in
    _enter().__enter__()
