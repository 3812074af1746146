"""Road users on the ground over time: what every data set and bag is read into, and all models learn from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from traj_predictor.core._road_features import Signals
from traj_predictor.core.arrays import Bools, Floats, Ints
from traj_predictor.core.labels import USUAL_SIZES
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.datasets.credits import Credit
from traj_predictor.datasets.scenes.drive import START

FRAME = "map"

_LONGEST_GAP = 1.0  # s between two rows that are bridged
_AS_SEEN = 0.05  # s: so near to a measurement, an interpolated row gives away little of the next one
_SLACK = 1e-3  # steps by which a time may miss the grid
_COLUMNS = ("steps", "ids", "labels", "positions", "headings", "velocities", "extents", "covariances", "seen")
_Scene = TypeVar("_Scene", bound="Scene")


@dataclass(frozen=True)
class Scene:
    """R rows, each for one agent at one step, sorted by track and then by step. A track has no gap.

    Build one with `from_rows` or `from_paths`.
    """

    name: str
    steps: Ints  # (R,) the time is `steps * step`
    ids: Ints  # (R,) never falling
    labels: NDArray[np.str_]  # (R,) those of `core.labels`
    positions: Floats  # (R, 2) m in a fixed, right-handed frame: the lanes', if there are any
    headings: Floats  # (R,) rad; NaN if unknown
    velocities: Floats  # (R, 2) m/s as the tracker states them; NaN if unknown
    extents: Floats  # (R, 3) length, width and height in m; the class's usual ones if not measured
    covariances: Floats  # (R, 2, 2) m²; zero if unknown
    seen: Bools  # (R,) the other rows are interpolated and give away later positions: end no history at them
    lanes: LaneGraph | None
    step: float = 0.1  # s
    source: str = ""  # the data set's name in the catalogue
    credits: tuple[Credit, ...] = ()
    focal: int = -1  # the row that the data set's own benchmark predicts from
    pixel: float = 1.0  # m: the size of a pixel, where a benchmark counts in them
    signals: tuple[Signals, ...] = ()  # in the order of their stamps, which are those of `frames`

    @classmethod
    def from_rows(
        cls,
        name: str,
        step: float,
        steps: ArrayLike,
        ids: ArrayLike,
        labels: ArrayLike,
        positions: ArrayLike,
        *,
        headings: ArrayLike = np.nan,
        velocities: ArrayLike = np.nan,
        extents: ArrayLike = np.nan,
        covariances: ArrayLike = 0.0,
        seen: ArrayLike = True,
        lanes: LaneGraph | None = None,
        longest_gap: float = _LONGEST_GAP,
    ) -> "Scene":
        """From R rows in any order, with ids of any type. One value may stand for a whole column.

        Rows up to `longest_gap` seconds apart are bridged, and a longer gap starts a new track.
        """
        steps, agents = np.asarray(steps, np.int64), np.unique(ids, return_inverse=True)[1]
        order = np.lexsort((steps, agents))

        def column(values: ArrayLike, kind: type, *shape: int) -> Any:
            return np.broadcast_to(np.asarray(values, kind), (len(order), *shape))[order]

        steps, labels, extents = steps[order], column(labels, str), column(extents, float, 3)
        for label, usual in USUAL_SIZES.items():
            own = np.flatnonzero(labels == label)
            extents[own] = np.where(extents[own] > 0, extents[own], usual)
        reach = max(1.0, longest_gap / step) + _SLACK
        begins = (np.diff(agents[order], prepend=-1) != 0) | (np.diff(steps, prepend=0) > reach)
        scene = cls(
            name=name,
            steps=steps,
            ids=np.cumsum(begins) - 1,
            labels=labels,
            positions=column(positions, float, 2),
            headings=column(headings, float),
            velocities=column(velocities, float, 2),
            extents=extents,
            covariances=column(covariances, float, 2, 2),
            seen=column(seen, bool),
            lanes=lanes,
            step=step,
        )
        return scene if (begins | (np.diff(steps, prepend=0) == 1)).all() else scene._on_grid(step, 0.0, 0.0)

    @classmethod
    def from_paths(
        cls, name: str, step: float, labels: Sequence[str], paths: Floats, lanes: LaneGraph | None = None
    ) -> "Scene":
        """From A agents' labels and (A, T, 2) positions, NaN where unseen."""
        agents, steps = np.nonzero(np.isfinite(paths).all(-1))
        own = np.array(labels, str)[agents]
        return cls.from_rows(name, step, steps, agents, own, paths[agents, steps], lanes=lanes)

    @classmethod
    def from_tracks(cls, name: str, step: float, steps: ArrayLike, frames: Sequence[GroundTracks]) -> "Scene":
        """From a tracker's frames, all in one fixed frame, and the step of each of their R objects."""
        ids, labels, positions, headings, velocities, extents, covariances = (
            np.concatenate([getattr(each, column) for each in frames if len(each)])
            for column in _COLUMNS[1:-1]
        )
        return cls.from_rows(
            name,
            step,
            steps,
            ids,
            labels,
            positions[:, :2],
            headings=headings,
            velocities=velocities,
            extents=extents,
            covariances=covariances,
        )

    @cached_property
    def before(self) -> Ints:
        """(R,): the earlier rows of each row's track."""
        return np.arange(len(self.ids)) - np.searchsorted(self.ids, self.ids)

    @cached_property
    def after(self) -> Ints:
        """(R,): its later rows."""
        return np.searchsorted(self.ids, self.ids, "right") - np.arange(len(self.ids)) - 1

    def take(self: _Scene, rows: Ints | Bools) -> _Scene:
        """These rows, which must leave each track unbroken."""
        focal = np.flatnonzero(np.arange(len(self.ids))[rows] == self.focal)
        columns = {name: getattr(self, name)[rows] for name in _COLUMNS}
        return replace(self, focal=int(focal[0]) if len(focal) else -1, **columns)

    def between(self: _Scene, start: float, stop: float) -> _Scene:
        """The rows from `start` seconds on, and before `stop`."""
        return self.take(
            (self.steps >= start / self.step - _SLACK) & (self.steps < stop / self.step - _SLACK)
        )

    def resampled(self: _Scene, step: float, start: float = 0.0) -> _Scene:
        """With a row every `step` seconds, of which step 0 is at `start` seconds. Tracks keep their ids."""
        if step == self.step and not start:
            return self
        return self._on_grid(step, start, min(step / 2, _AS_SEEN))

    def phases(self: _Scene, step: float, count: int) -> list[_Scene]:
        """`count` resampled scenes whose starts are spread evenly over a step, so as to use more rows."""
        return [self.resampled(step, step * phase / count) for phase in range(count)]

    def path(self, rows: Ints, seconds: Floats) -> Floats:
        """(N, T, 2): where (N,) rows' agents are (T,) or (N, T) seconds later; NaN beyond their tracks."""
        offsets = np.asarray(seconds) / self.step
        within = offsets.clip(-self.before[rows, None], self.after[rows, None])
        points = self._positions_at(rows[:, None] + within)
        return np.where((np.abs(within - offsets) < _SLACK)[..., None], points, np.nan)

    def noisy(self: _Scene, deviation: float, rng: np.random.Generator) -> _Scene:
        """With white noise of that many metres on each axis, of which the covariances say nothing."""
        return replace(self, positions=self.positions + rng.normal(0, deviation, self.positions.shape))

    def frames(self) -> Iterator[tuple[Ints, GroundTracks]]:
        """Each step with a seen row: those rows, and what a tracker would publish of them."""
        rows = np.flatnonzero(self.seen)
        rows = rows[np.argsort(self.steps[rows], kind="stable")]
        for own in np.split(rows, np.flatnonzero(np.diff(self.steps[rows])) + 1) if len(rows) else ():
            tracks = GroundTracks(
                stamp=START + round(int(self.steps[own[0]]) * self.step * 1e9),
                frame=self.lanes.frame if self.lanes else FRAME,
                ids=list(map(str, self.ids[own].tolist())),
                labels=self.labels[own].tolist(),
                scores=np.ones(len(own)),
                positions=np.column_stack([self.positions[own], np.zeros(len(own))]),
                headings=self.headings[own],
                extents=np.nan_to_num(self.extents[own]),
                covariances=self.covariances[own],
                velocities=self.velocities[own],
            )
            yield own, tracks

    def _positions_at(self, rows: Floats) -> Floats:
        """(..., 2) at (...) fractional rows."""
        low = np.floor(rows).astype(np.intp)
        first, second = self.positions[low], self.positions[np.minimum(low + 1, len(self.ids) - 1)]
        return first + (second - first) * (rows - low)[..., None]

    def _on_grid(self: _Scene, step: float, start: float, as_seen: float) -> _Scene:
        """Positions are interpolated, and the other columns are those of the nearest row."""
        if not len(self.ids):
            return replace(self, step=step)
        own = (self.steps * self.step - start) / step
        firsts, lasts = np.flatnonzero(self.before == 0), np.flatnonzero(self.after == 0)
        low = np.ceil(own[firsts] - _SLACK).astype(np.int64)
        counts = np.floor(own[lasts] + _SLACK).astype(np.int64) - low + 1
        tracks = np.repeat(np.arange(len(firsts)), counts)
        steps = low[tracks] + np.arange(len(tracks)) - (np.cumsum(counts) - counts)[tracks]
        # Laid end to end on one axis, all tracks are interpolated at once.
        spans = np.ceil(own[lasts] - own[firsts]) + 3
        shifts = np.cumsum(spans) - spans - low
        between = np.interp(
            steps + shifts[tracks], own + np.repeat(shifts, lasts - firsts + 1), np.arange(len(own))
        ).clip(firsts[tracks], lasts[tracks])
        nearest = np.rint(between).astype(np.intp)
        taken = self.take(nearest)
        seen = taken.seen & (np.abs(own[nearest] - steps) <= as_seen / step + _SLACK)
        focal = np.flatnonzero((nearest == self.focal) & seen)
        return replace(
            taken,
            steps=steps,
            positions=self._positions_at(between),
            seen=seen,
            step=step,
            focal=int(focal[0]) if len(focal) else -1,
        )
