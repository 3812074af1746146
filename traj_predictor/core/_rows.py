"""Some rows of a dataclass whose lists and arrays have one entry per object."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from traj_predictor.core.arrays import Ints
from traj_predictor.core.heatmaps import Heatmaps

_Table = TypeVar("_Table", bound=Any)


def rows_of(table: _Table, rows: Ints | Sequence[int]) -> _Table:
    """The tracks or predictions at these indices. Fields that hold for all objects stay."""
    taken: dict[str, Any] = {}
    for name, value in vars(table).items():
        if isinstance(value, np.ndarray):
            taken[name] = value[rows]
        elif isinstance(value, list):
            taken[name] = [value[row] for row in rows]
        elif isinstance(value, Heatmaps):
            taken[name] = rows_of(value, rows)
    return replace(table, **taken)
