"""Use bfloat16 only where the processor has it: elsewhere it is many times slower than float32."""

from contextlib import AbstractContextManager, nullcontext

import torch
from torch import Tensor

HAS_BFLOAT16 = torch.cpu._is_avx512_bf16_supported()
QUICKEST = torch.bfloat16 if HAS_BFLOAT16 else torch.float32
_FEWEST_PIXELS = 2**18
"""A smaller picture is quick anyway, and shares a batch, whose size must not change its rounding."""


def quickest_precision() -> torch.autocast:
    return torch.autocast("cpu", torch.bfloat16, enabled=HAS_BFLOAT16)


def precision_for(image: Tensor) -> AbstractContextManager[object]:
    """The precision of a network on (B, C, H, W) pictures. Only oneDNN convolves quickly in bfloat16."""
    is_large = image[0, 0].numel() > _FEWEST_PIXELS
    return quickest_precision() if is_large and torch.backends.mkldnn.enabled else nullcontext()
