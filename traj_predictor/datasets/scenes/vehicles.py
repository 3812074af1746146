"""A `Scene` ten times a second and without classes, as the Argoverse protocol takes it."""

from dataclasses import dataclass, replace

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Ints
from traj_predictor.core.labels import UNKNOWN, USUAL_SIZES
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.datasets.scenes._scene import Scene
from traj_predictor.features.frm.windows import CLASSES, STEP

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
    def of(cls, scene: Scene) -> "VehicleScene":
        """A scene's road users."""
        own = scene.resampled(STEP)
        own = own.take(np.isin(own.labels, list(USUAL_SIZES)))
        return cls(
            name=own.name,
            steps=own.steps,
            ids=own.ids,
            positions=own.positions,
            seen=own.seen,
            vehicles=np.isin(own.labels, CLASSES),
            lanes=own.lanes,
            focal=own.focal,
            covariances=own.covariances,
            headings=own.headings,
        )

    def as_scene(self) -> Scene:
        """The same rows in the same order. Vehicles are cars, and the others of unknown class."""
        scene = Scene.from_rows(
            self.name,
            STEP,
            self.steps,
            self.ids,
            np.where(self.vehicles, "car", UNKNOWN),
            self.positions,
            headings=np.nan if self.headings is None else self.headings,
            covariances=0.0 if self.covariances is None else self.covariances,
            seen=self.seen,
            lanes=self.lanes,
        )
        return replace(scene, focal=self.focal)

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
