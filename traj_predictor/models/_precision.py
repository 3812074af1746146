"""Faster training on a CPU."""

import torch


def quickly(enabled: bool) -> torch.autocast:
    """Large layers run in bfloat16 on a CPU that has it. On another, it is far slower than float32."""
    has_it = getattr(torch.cpu, "_is_avx512_bf16_supported", bool)
    return torch.autocast("cpu", torch.bfloat16, enabled=enabled and has_it())
