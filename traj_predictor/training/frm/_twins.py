"""Copies of training windows that lack one neighbour, from which the influences are learned."""

from dataclasses import is_dataclass, replace
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Ints, Tensors
from traj_predictor.features.frm.windows import VehicleWindows

_TWINS = 1 / 12  # of a batch
_FIRST_SLOTS = 0.35  # the odds fall by this share from slot to slot, as the first matter most


def with_twins(windows: VehicleWindows, rng: np.random.Generator) -> tuple[VehicleWindows, Ints, Tensors]:
    """The windows and then the copies; which window each row is; and the inputs of `removal_loss`."""
    count, present = len(windows), windows.lengths[:, 1:] > 0
    firsts = np.flatnonzero(present.any(1))[: round(_TWINS * count)]
    odds = present[firsts] * (1 - _FIRST_SLOTS) ** np.arange(present.shape[1])
    slots = (odds / rng.exponential(size=odds.shape)).argmax(1)
    rows, copies = np.append(np.arange(count), firsts), count + np.arange(len(firsts))
    windows = _taken(windows, rows)
    windows.lengths[copies, 1 + slots] = 0
    removed, twins = np.zeros((len(rows), present.shape[1])), np.arange(len(rows), dtype=float)
    removed[firsts, slots], twins[firsts] = 1, copies
    return windows, rows, {"removed": removed, "twin": twins}


def _taken(value: Any, rows: Ints) -> Any:
    """Some rows of every array in a dataclass, and in those nested in it."""
    if is_dataclass(value) and not isinstance(value, type):
        return replace(value, **{name: _taken(part, rows) for name, part in vars(value).items()})
    return None if value is None else value[rows]
