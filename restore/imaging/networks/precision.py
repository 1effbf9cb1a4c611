"""Use bfloat16 only where the hardware has it: elsewhere it is many times slower than float32."""

from contextlib import AbstractContextManager, nullcontext

import torch
from torch import Tensor

HAS_BFLOAT16 = torch.cpu._is_avx512_bf16_supported()
QUICKEST = torch.bfloat16 if HAS_BFLOAT16 else torch.float32
_AMPERE = 8, 0
"""The first of CUDA's compute capabilities that has bfloat16."""
_FEWEST_PIXELS = 2**18
"""A smaller picture is quick anyway, and shares a batch, whose size must not change its rounding."""


def quickest_precision(device: torch.device | None = None) -> AbstractContextManager[object]:
    """That of a network on the device, or else on the CPU."""
    if device is not None and device.type == "cuda":
        is_native = torch.cuda.get_device_capability(device) >= _AMPERE
        return torch.autocast("cuda", torch.bfloat16) if is_native else nullcontext()
    # Only oneDNN convolves quickly in bfloat16.
    return torch.autocast("cpu", torch.bfloat16, enabled=HAS_BFLOAT16 and bool(torch.backends.mkldnn.enabled))


def precision_for(image: Tensor) -> AbstractContextManager[object]:
    """The precision of a network on (B, C, H, W) pictures."""
    return quickest_precision(image.device) if image[0, 0].numel() > _FEWEST_PIXELS else nullcontext()
