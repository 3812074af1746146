"""Recordings with people, vehicles and perhaps images, from which GRE's moments are cut in bulk."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Ints, Pixels
from traj_predictor.datasets.scenes.people import GroundScene
from traj_predictor.datasets.tables.social_stage import GroundTable
from traj_predictor.features.gre.scenes import (
    RIDER,
    VEHICLE,
    WALKER,
    Footage,
    HeatmapFeatures,
    HeatmapScenes,
)
from traj_predictor.features.social_stage.windows import GroundFeatures

SLOTS = 16  # agents in a moment


@dataclass(frozen=True)
class Film:
    """What a fixed camera saw during a recording."""

    picture: Callable[[int], Pixels]  # at a step, or the nearest that there is
    homography: Floats  # (3, 3) from a pixel's (column, row, 1) to metres
    empty: bool = False  # one image, without the agents


@dataclass(frozen=True)
class HeatmapRecording:
    """Tracks every 0.4 s, and what `GroundScene` does not know of them."""

    source: str  # the data set
    tracks: GroundScene
    vehicles: Sequence[int] = ()  # ids
    film: Film | None = None
    headed: bool = False  # its tracker gives headings


class HeatmapTable(GroundTable):
    """A moment is the agent of one row and its nearest others."""

    def __init__(self, recordings: Sequence[HeatmapRecording], features: HeatmapFeatures) -> None:
        scenes = [recording.tracks for recording in recordings]
        super().__init__(scenes, GroundFeatures(neighbours=SLOTS - 1, radius=features.size))
        self._films, self._ages = [recording.film for recording in recordings], features.ages
        self._filmed = features.source == "camera"
        self._headed = np.array([recording.headed for recording in recordings])
        vehicles, steps = [], []
        for recording, scene in zip(recordings, scenes, strict=True):
            order = np.lexsort((scene.steps, scene.ids))  # that of the table
            vehicles.append(np.isin(scene.ids[order], recording.vehicles))
            steps.append(scene.steps[order])
        self._steps = np.concatenate(steps)
        self.kinds: Ints = np.where(
            np.concatenate(vehicles), VEHICLE, np.where(self._cyclists, RIDER, WALKER)
        )

    def company(self, rows: Ints) -> Ints:
        """(S, K): each of (S,) rows, the rows of its nearest others, and then -1."""
        return np.column_stack([rows, self._neighbours[rows]])

    def moments(self, company: Ints, targets: Bools) -> HeatmapScenes:
        """What was known of the agents in (S, K) rows, of which the first is never -1."""
        return HeatmapScenes(
            history=self._history[company],
            lengths=self._lengths[company] * (company >= 0),
            kinds=self.kinds[company],
            covariances=self._covariances[company],
            headed=self._headed[self.scenes[company]],
            targets=targets,
            footage=[self._footage(row) for row in company[:, 0]] if self._filmed else None,
        )

    def _footage(self, row: int) -> Footage:
        film = self._films[self.scenes[row]]
        assert film is not None
        return Footage(
            [film.picture(step) for step in self._steps[row] - self._ages], film.homography, film.empty
        )
