"""Road users seen from above, ten times a second."""

from dataclasses import dataclass

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Ints
from traj_predictor.core.lanes import LaneGraph

_LONGEST_GAP = 10  # steps that are bridged


@dataclass(frozen=True)
class VehicleScene:
    """R rows, sorted by track and then by step. Each track is an unbroken run of steps of 0.1 s."""

    name: str
    steps: Ints  # (R,)
    ids: Ints  # (R,)
    positions: Floats  # (R, 2) m in a fixed frame
    seen: Bools  # (R,); False for a row that bridges a gap, and so knows the future
    vehicles: Bools  # (R,): the rows to predict; the others are only neighbours
    lanes: LaneGraph | None = None  # in the same frame
    focal: int = -1  # the row that a benchmark predicts from
    covariances: Floats | None = None  # (R, 2, 2) m², as a tracker states them
    headings: Floats | None = None  # (R,) rad; NaN if unknown

    @classmethod
    def bridged(
        cls,
        name: str,
        positions: Floats,
        vehicles: Bools,
        lanes: LaneGraph | None,
        focal: tuple[int, int] | None = None,
    ) -> "VehicleScene":
        """From A tracks' (A, T, 2) positions, NaN where unseen. `focal` is a track and a step."""
        seen = np.isfinite(positions.sum(-1))
        count = seen.shape[1]
        never = 2 * count + _LONGEST_GAP
        before = np.maximum.accumulate(np.where(seen, np.arange(count), -never), 1)
        after = np.minimum.accumulate(np.where(seen, np.arange(count), never)[:, ::-1], 1)[:, ::-1]
        tracks, steps = np.nonzero(after - before <= _LONGEST_GAP)
        before, after = before[tracks, steps], after[tracks, steps]
        start, end = positions[tracks, before].astype(float), positions[tracks, after]
        points = start + (end - start) * ((steps - before) / np.maximum(after - before, 1))[:, None]
        ids = np.cumsum((np.diff(tracks, prepend=-1) != 0) | (np.diff(steps, prepend=0) != 1)) - 1
        row = -1 if focal is None else int(np.flatnonzero((tracks == focal[0]) & (steps == focal[1]))[0])
        return cls(name, steps, ids, points, seen[tracks, steps], vehicles[tracks], lanes, row)
