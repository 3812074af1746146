"""What GRE's maps are trained by. A truth is (N, T, 2): columns and rows from the middle of its map."""

import math

import torch
from torch import Tensor

_DEVIATION = 1.8  # cells, of the paper's true heatmaps
_POWER = 20.0
_PEAKEDNESS = 4.0  # the power of a map whose mean stands in for its peak


def offsets(size: int, like: Tensor) -> Tensor:
    """(size,): the middle of each column or row, in cells from the middle of the map."""
    return torch.arange(size).to(like) - (size - 1) / 2


def squared_error(maps: Tensor, truth: Tensor) -> Tensor:
    """(N, T): the paper's L2 loss of (N, T, H, W) maps, against a Gaussian of height 1."""
    bells = (-((offsets(maps.shape[-1], maps) - truth[..., None]) ** 2) / (2 * _DEVIATION**2)).exp()
    return (maps - bells[:, :, 1, :, None] * bells[:, :, 0, None]).square().sum((2, 3))


def surprise(logits: Tensor, truth: Tensor) -> Tensor:
    """(N, T): the negative logarithm of the true cell's probability under (N, T, H, W) logits.

    A truth beyond the map gives no gradient, and costs as much as on a uniform map.
    """
    size = logits.shape[-1]
    columns, rows = (truth + size / 2).clamp(0, size - 1).long().unbind(-1)
    own = logits.flatten(2).log_softmax(-1).gather(-1, (rows * size + columns)[..., None])[..., 0]
    return torch.where(truth.abs().amax(-1) < size / 2, -own, 2 * math.log(size))


def misfit(expected: Tensor, distances: Tensor) -> Tensor:
    """The negative log-likelihood of the distances, under a power law whose mean is the expected error.

    Its tail is heavy, so events rarer than 1 in 10, such as a parked car leaving, hardly widen a map.
    """
    return _POWER * (distances / (expected * (_POWER - 3) / 2)).log1p() / 2 + expected.log()


def soft_peaks(logits: Tensor) -> Tensor:
    """(..., 2) cells from the middle: a smooth stand-in for the peak of (..., H, W) logits."""
    size = int(logits.shape[-1])
    weights = (_PEAKEDNESS * logits).flatten(-2).softmax(-1)
    steps = offsets(size, logits)
    return weights @ torch.stack([steps.repeat(size), steps[:, None].repeat(1, size).flatten()], -1)
