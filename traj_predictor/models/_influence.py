"""Influences that are true by construction: how far a prediction moves when one neighbour is left out.

A network pools its neighbours once with all of them, and once without each. If all that follows the pooling
is a small head, the 1 + K cases cost little more than one. Training needs only the first case.
"""

import torch
from torch import Tensor

_ABSENT = -1e4  # a logit whose weight is zero, in half precision too


def attended(logits: Tensor, values: Tensor, present: Tensor, *, without_each: bool) -> Tensor:
    """(N, C, H * D): attention over K slots, which can also rest on nobody.

    From (N, K, H) logits, (N, K, H * D) values and an (N, K) mask of 0 and 1. Case 0 has every neighbour.
    With `without_each`, C is 1 + K and case 1 + k lacks slot k; otherwise C is 1.
    """
    # As constants, the sizes spare the exported graph its shape arithmetic.
    slots, heads, width = int(logits.shape[1]), int(logits.shape[2]), int(values.shape[2])
    cases = 1 + slots * without_each
    left_out = [[_ABSENT * (slot + 1 == case) for slot in range(slots + 1)] for case in range(cases)]
    logits = torch.where(present[..., None] > 0, logits, _ABSENT).transpose(1, 2)
    logits = torch.cat([logits, 0 * logits[..., :1]], -1)[:, :, None] + logits.new_tensor(left_out)
    weights, values = logits.softmax(-1)[..., :-1], values.reshape(-1, slots, heads, width // heads)
    if not without_each:  # many tiny matrix products are slow to train
        return (weights.permute(0, 3, 1, 2) * values).sum(1).reshape(-1, 1, width)
    return (weights @ values.transpose(1, 2)).transpose(1, 2).reshape(-1, cases, width)


def influence(ends: Tensor, present: Tensor, half: Tensor | float) -> Tensor:
    """(N, K) from 0 to 1, for the (N, 1 + K, D) ends of the likeliest path in the cases of `attended`.

    A neighbour whose removal moves the end by d has d / (d + half). `half` is a number, or (N, 1).
    """
    change = (ends[:, 1:] - ends[:, :1]).square().sum(-1).sqrt() * (present > 0)
    return change / (change + half)
