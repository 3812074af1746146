"""Sums of broadcast terms as one matrix product, which a CPU runs several times as fast."""

import numpy as np
import torch
from torch import Tensor

from traj_predictor.core.arrays import Floats


def combined(factors: list[Tensor], *rows: Floats | float) -> Tensor:
    """(..., S): the sum of each (...) factor times its constant (S,) row. There may be up to four.

    So small a product stays in single precision in a half-precision engine.
    """
    table = np.stack(np.broadcast_arrays(*rows))
    return torch.stack(factors, -1) @ factors[0].new_tensor(table)


def middles_of(size: int) -> Floats:
    """(size,): the middle of each cell of a row, in cells from the middle of the row."""
    return np.arange(size) - (size - 1) / 2
