"""What GRE's maps are trained by. A truth is (N, T, 2): columns and rows from the middle of its map."""

import torch
from torch import Tensor

_DEVIATION = 1.8  # cells, of the paper's true heatmaps
_PEAKEDNESS = 4.0  # the power of a map whose mean stands in for its peak


def offsets(size: int, like: Tensor) -> Tensor:
    """(size,): the middle of each column or row, in cells from the middle of the map."""
    return torch.arange(size).to(like) - (size - 1) / 2


def squared_error(maps: Tensor, truth: Tensor) -> Tensor:
    """(N, T): the paper's L2 loss of (N, T, H, W) maps, against a Gaussian of height 1."""
    bells = (-((offsets(maps.shape[-1], maps) - truth[..., None]) ** 2) / (2 * _DEVIATION**2)).exp()
    return (maps - bells[:, :, 1, :, None] * bells[:, :, 0, None]).square().sum((2, 3))


def surprise(logits: Tensor, truth: Tensor) -> Tensor:
    """(N, T): the cross entropy of (N, T, H, W) logits. A truth is shared among its four nearest cells.

    A truth beyond the map counts as in its rim, so that the maps keep room for the unexpected.
    """
    size = logits.shape[-1]
    places = (truth + (size - 1) / 2).clamp(0, size - 1.001)
    first = places.long()
    (right, up), index = (places - first).unbind(-1), first[..., 1] * size + first[..., 0]
    corners = torch.stack([index, index + 1, index + size, index + size + 1], -1)
    shares = torch.stack([(1 - right) * (1 - up), right * (1 - up), (1 - right) * up, right * up], -1)
    return -(logits.flatten(2).log_softmax(-1).gather(-1, corners) * shares).sum(-1)


def soft_peaks(logits: Tensor) -> Tensor:
    """(..., 2) cells from the middle: a smooth stand-in for the peak of (..., H, W) logits."""
    size = int(logits.shape[-1])
    weights = (_PEAKEDNESS * logits).flatten(-2).softmax(-1)
    steps = offsets(size, logits)
    return weights @ torch.stack([steps.repeat(size), steps[:, None].repeat(1, size).flatten()], -1)
