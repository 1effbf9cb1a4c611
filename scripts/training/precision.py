"""Train in bfloat16 only where the processor has it: elsewhere it is many times slower than float32."""

import torch

HAS_BFLOAT16 = torch.cpu._is_avx512_bf16_supported()
QUICKEST = torch.bfloat16 if HAS_BFLOAT16 else torch.float32


def quickest_precision() -> torch.autocast:
    return torch.autocast("cpu", torch.bfloat16, enabled=HAS_BFLOAT16)
