"""Small parts that FRM's modules share."""

import torch
from torch import Tensor, nn

from traj_predictor.features.frm.windows import FUTURE_STEPS

METRES = 15.0  # lengths are divided by this on their way into a layer
SPEED = 8.0  # m/s, likewise
HIDDEN = -1e3  # added to the logit of an empty slot; small enough for half precision


def mlp(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    """Two layers."""
    return nn.Sequential(nn.Linear(inputs, hidden), nn.ReLU(inplace=True), nn.Linear(hidden, outputs))


def softened(values: Tensor) -> Tensor:
    """Nearly unchanged up to 1, and like a root beyond: centimetres stay visible beside a tracker's jumps."""
    return values / (1 + values.abs()).sqrt()


class Residual(nn.Module):
    """Adds an MLP of the normalised state, and of some evidence beside it."""

    def __init__(self, size: int, evidence: int, dropout: float) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(size)
        self.layers = mlp(size + evidence, size, size)
        self.dropout = nn.Dropout(dropout)

    def forward(self, state: Tensor, *evidence: Tensor) -> Tensor:
        return state + self.dropout(self.layers(torch.cat([self.norm(state), *evidence], -1)))


def waypoint_steps(count: int) -> list[int]:
    """The indices of `count` future steps, of which the last is the horizon."""
    return [round(FUTURE_STEPS * (index + 1) / count) - 1 for index in range(count)]


def with_none(logits: Tensor, seen: Tensor, none: Tensor | float) -> Tensor:
    """(N, Q, S + 1) logits over (N, S) slots that may be empty, and last the (N, Q, 1) one of "none"."""
    logits = logits + HIDDEN * (1 - seen[:, None])
    return (
        torch.cat([logits, none], -1)
        if isinstance(none, Tensor)
        else nn.functional.pad(logits, (0, 1), value=none)
    )


def gumbel(normal: Tensor) -> Tensor:
    """Gumbel noise from standard normal noise."""
    uniform = (1 + torch.erf(normal / 2**0.5)) / 2
    return -(-uniform.clamp(1e-3, 1 - 1e-3).log()).log()


def one_of(logits: Tensor) -> Tensor:
    """One-hot for the largest of (..., S) logits, with the softmax's gradient."""
    soft = logits.softmax(-1)
    return (logits >= logits.amax(-1, keepdim=True)).to(soft.dtype) + soft - soft.detach()
