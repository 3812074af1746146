"""Many scenes as one table, from which batches of windows are cheap."""

from collections.abc import Sequence

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Ints, Points
from traj_predictor.core.labels import UNKNOWN
from traj_predictor.datasets.scenes._scene import Scene
from traj_predictor.datasets.scenes.vehicles import VehicleScene
from traj_predictor.features.frm._bodies import Bodies
from traj_predictor.features.frm._ways import WAY_POINTS, completed_ways, relevant_neighbours
from traj_predictor.features.frm.lane_pieces import LanePieces
from traj_predictor.features.frm.windows import (
    CLASSES,
    FUTURE_STEPS,
    HISTORY_STEPS,
    ON_LANES,
    LocalLanes,
    VehicleFeatures,
    VehicleWindows,
    chosen_neighbours,
    filtered_motion,
    forward_directions,
)

_CHUNK = 2048  # windows whose lanes are looked up at once


class VehicleTracks:
    """The R rows of all scenes, one after the other."""

    def __init__(self, scenes: Sequence[VehicleScene | Scene]) -> None:
        """Each has a row every 0.1 s."""
        self.scenes = scenes
        sizes = [len(scene.steps) for scene in scenes]
        self.scene_of = np.repeat(np.arange(len(scenes)), sizes)
        self.steps, self.seen, ids = (
            np.concatenate([getattr(scene, name) for scene in scenes]) for name in ("steps", "seen", "ids")
        )
        self.vehicles = np.concatenate(list(map(_predicted, scenes)))
        self.points = np.concatenate([scene.positions for scene in scenes]) @ (1, 1j)  # (R,) complex m
        self.starts = np.cumsum(sizes) - sizes  # each scene's first row
        self.focal = np.zeros(len(ids), bool)
        focals = np.array([scene.focal for scene in scenes])
        self.focal[(self.starts + focals)[focals >= 0]] = True
        new = (np.diff(ids, prepend=-1) != 0) | (np.diff(self.scene_of, prepend=-1) != 0)
        firsts, tracks, rows = np.flatnonzero(new), np.cumsum(new) - 1, np.arange(len(ids))
        self.track_of = tracks
        self.observed = np.minimum(rows - firsts[tracks] + 1, HISTORY_STEPS)  # (R,) steps
        self.ahead = np.minimum(np.append(firsts[1:], len(ids))[tracks] - 1 - rows, FUTURE_STEPS)

    def history(self, rows: Ints) -> Points:
        """(..., 20) complex m up to (...) rows. A short one repeats its first position."""
        ages = np.minimum(np.arange(HISTORY_STEPS)[::-1], self.observed[rows, None] - 1)
        return self.points[rows[..., None] - ages]

    def future(self, rows: Ints) -> Points:
        """(..., 30) complex m after (...) rows. A short one repeats its last position."""
        steps = np.minimum(np.arange(1, FUTURE_STEPS + 1), self.ahead[rows, None])
        return self.points[rows[..., None] + steps]

    def travelled(self, rows: Ints) -> Floats:
        """(...): metres from the start of each row's window to its end."""
        return np.abs(self.points[rows + self.ahead[rows]] - self.points[rows + 1 - self.observed[rows]])

    def stated(self, rows: Ints, name: str, unknown: Floats) -> Floats:
        """An optional field of the scenes at (N,) rising rows."""
        values = np.repeat(unknown[None], len(rows), 0)
        bounds = np.searchsorted(self.scene_of[rows], np.arange(len(self.scenes) + 1))
        for scene, start, low, high in zip(self.scenes, self.starts, bounds, bounds[1:], strict=False):
            if getattr(scene, name) is not None:
                values[low:high] = getattr(scene, name)[rows[low:high] - start]
        return values

    def bodies(self) -> Bodies:
        """Of all R rows."""
        parts = [vars(_bodies(scene)).values() for scene in self.scenes]
        return Bodies(*map(np.concatenate, zip(*parts, strict=True)))


def _predicted(scene: VehicleScene | Scene) -> Bools:
    if isinstance(scene, VehicleScene):
        return scene.vehicles
    return np.isin(scene.labels, CLASSES + (ON_LANES if scene.lanes else ()))


def _bodies(scene: VehicleScene | Scene) -> Bodies:
    count = len(scene.ids)
    headings = np.full(count, np.nan) if scene.headings is None else scene.headings
    if isinstance(scene, VehicleScene):
        return Bodies.of(np.where(scene.vehicles, "car", UNKNOWN).tolist(), np.zeros((count, 2)), headings)
    return Bodies.of(scene.labels.tolist(), scene.extents[:, :2], headings)


class VehicleTable:
    """The windows that end at N rows, each with its neighbours and lanes looked up once."""

    def __init__(self, tracks: VehicleTracks, rows: Ints, features: VehicleFeatures) -> None:
        """The rows must rise."""
        self.tracks, self.rows = tracks, rows
        self._bodies = tracks.bodies() if features.traffic else None
        self._ways = np.full((len(rows), WAY_POINTS), np.nan, np.complex64) if features.traffic else None
        self._covariances = tracks.stated(rows, "covariances", np.zeros((2, 2)))
        self._hints = np.nan_to_num(np.exp(1j * tracks.stated(rows, "headings", np.array(np.nan))))
        self._pieces = np.full((len(rows), features.lanes), -1, np.int32)
        self._edges = np.zeros((len(rows), features.lanes, features.lanes), np.uint8)
        maps = {
            lanes: index for index, lanes in enumerate(dict.fromkeys(scene.lanes for scene in tracks.scenes))
        }
        map_of = np.array([maps[scene.lanes] for scene in tracks.scenes])[tracks.scene_of[rows]]
        order = np.argsort(map_of, kind="stable")
        points, offset = [], 0
        for lanes, windows in zip(
            maps, np.split(order, np.searchsorted(map_of[order], range(1, len(maps)))), strict=True
        ):
            if lanes is not None and len(windows):
                pieces = LanePieces(lanes, features)
                for start in range(0, len(windows), _CHUNK):
                    self._look_up(pieces, windows[start : start + _CHUNK], offset)
                points.append(pieces.points)
                offset += len(pieces.points)
        self._points = np.vstack([*points, np.zeros((1, 3), complex)])
        self._members = np.column_stack([rows, self._neighbours(features.neighbours)])

    def __len__(self) -> int:
        return len(self.rows)

    def windows(self, indices: Ints) -> VehicleWindows:
        """Some of the N windows."""
        members, pieces = self._members[indices], self._pieces[indices]
        ways = None if self._ways is None else self._ways[indices]
        return VehicleWindows(
            tracks=self.tracks.history(members),
            lengths=self.tracks.observed[members] * (members >= 0),
            covariances=self._covariances[indices],
            hints=self._hints[indices],
            lanes=LocalLanes(self._points[pieces], pieces >= 0, self._edges[indices], ways),
            keys=members[:, 0],
            bodies=self._bodies and self._bodies.take(members),
        )

    def futures(self, indices: Ints) -> tuple[Points, Bools]:
        """Those windows' (n, 1 + K, 30) complex futures in m, and which steps of them are known."""
        members = self._members[indices]
        ahead = self.tracks.ahead[members] * (members >= 0)
        return self.tracks.future(members), np.arange(FUTURE_STEPS) < ahead[..., None]

    def _motion(self, rows: Ints) -> tuple[Points, Points]:
        return filtered_motion(self.tracks.history(rows), self.tracks.observed[rows])

    def _neighbours(self, count: int) -> Ints:
        """(N, K) rows, or -1."""
        tracks = self.tracks
        moments = tracks.scene_of * (np.ptp(tracks.steps) + 1) + tracks.steps
        present = np.flatnonzero(np.isin(moments, moments[self.rows]) & tracks.seen)
        present = present[np.argsort(moments[present], kind="stable")]
        window_of = np.full(len(moments), -1)
        window_of[self.rows] = np.arange(len(self.rows))
        neighbours = np.full((len(self.rows), count), -1)
        ways = None
        if self._ways is not None:
            history, lengths = tracks.history(self.rows), tracks.observed[self.rows]
            forward = forward_directions(filtered_motion(history, lengths)[1], self._hints)
            ways = completed_ways(self._ways, history, lengths, forward)
        for rows in np.split(present, np.flatnonzero(np.diff(moments[present])) + 1):
            own = np.flatnonzero(window_of[rows] >= 0)
            if ways is None:
                chosen = chosen_neighbours(*self._motion(rows), own, count)
            else:
                chosen = relevant_neighbours(*self._motion(rows), own, ways[window_of[rows[own]]], count)
            neighbours[window_of[rows[own]]] = np.where(chosen >= 0, rows[chosen], -1)
        return neighbours

    def _look_up(self, pieces: LanePieces, windows: Ints, offset: int) -> None:
        positions, velocities = self._motion(self.rows[windows])
        chosen, self._hints[windows] = pieces.around(positions, velocities, self._hints[windows])
        self._pieces[windows] = np.where(chosen >= 0, chosen + offset, -1)
        self._edges[windows] = pieces.edges(chosen)
        if self._ways is not None:
            self._ways[windows] = pieces.ways(positions, velocities, self._hints[windows])
