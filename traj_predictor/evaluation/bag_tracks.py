"""A bag's tracks on the ground, as the stages see them: lifted, in a fixed frame, and cut at jumps."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.core.errors import InputError
from traj_predictor.core.health import Health
from traj_predictor.core.history import Histories
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.poses import inverted, moved
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.datasets.scenes._scene import Scene
from traj_predictor.io.bags.reader import BagReader
from traj_predictor.io.maps.load import MapSettings
from traj_predictor.pipeline.replay import Replay
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import agent_stage, box_stage
from traj_predictor.pipeline.topic_choice import choose_topics, listed
from traj_predictor.stages.ground.stage import GroundStage
from traj_predictor.stages.stage import Moment, Stage

SCENE_STEP = 0.1  # s
_JUST_NOW = np.array([-0.003, 0.0])  # s: a history that does not cover both has only now begun
_PAUSE = 60.0  # s that are put between a bag's loops
_MAP_JUMP = 0.5  # m from one frame to the next: the vehicle has relocalised
_SLACK = 0.02  # steps by which a stamp may miss the grid


@dataclass(frozen=True)
class BagScene(Scene):
    """A bag's scene, in steps of 0.1 s. A row is seen if a message lies within half a step."""


class TrackNumbers:
    """Gives each unbroken history of a stage a number, and its frames a time that never runs back."""

    def __init__(self) -> None:
        self.seconds = 0.0  # of the newest frame
        self._time: int | None = None
        self._numbers: dict[str, int] = {}
        self._count = 0

    def follow(self, moment: Moment[Any], histories: Histories) -> Ints:
        """(N,) numbers of a frame's tracks, which have just been added to `histories`."""
        if self._time is not None:
            self.seconds += (moment.time - self._time) * 1e-9 if moment.time > self._time else _PAUSE
        self._time = moment.time
        lengths = histories.resampled(moment.time, moment.keys, _JUST_NOW)[1]
        for key, length in zip(moment.keys, lengths.tolist(), strict=True):
            if length < len(_JUST_NOW) or key not in self._numbers:
                self._numbers[key], self._count = self._count, self._count + 1
        return np.array([self._numbers[key] for key in moment.keys], np.intp)

    def cut(self) -> None:
        """Every track starts anew."""
        self._numbers.clear()


def feed(
    bag: BagReader,
    settings: Settings,
    topics: Mapping[str, str],
    stages: Mapping[str, Stage[Any, Any]],
    record: Callable[[Stage[Any, Any]], None] | None = None,
) -> list[str]:
    """Put a bag through these stages as `replay` does. Returns a line on each thing that was wrong.

    Each stage with a new frame of tracks is handed to `record`, or without one, asked to predict.
    """

    def builder(stage: Stage[Any, Any]) -> Callable[[Health], Stage[Any, Any]]:
        return lambda _: stage

    builders = {name: builder(stage) for name, stage in stages.items()}
    unmapped = replace(settings, map=MapSettings())  # or it would read the map again for each bag
    replay = Replay(bag, unmapped, list(stages), topics, builders=builders)
    for stage in replay.new_tracks():
        if record:
            record(stage)
        else:
            stage.predict()
    healths = [replay.health, *(stage.health for stage in stages.values())]
    return list(dict.fromkeys(line for health in healths for line in health.summary()))


def read_scene(
    path: Path, settings: Settings, topics: Mapping[str, str], lanes: LaneGraph | None
) -> tuple[BagScene | None, list[str]]:
    """A bag's 3D tracks, or without any its lifted boxes, and what `feed` returns. None if it has neither."""
    recorder = _GroundRecorder(lanes)
    stages: dict[str, Stage[Any, Any]] = {"agent": agent_stage(None, settings, Health(), lanes=lanes)}
    with BagReader(path) as bag:
        chosen = choose_topics(bag.topics, ["boxes", "objects"], topics)
        if not chosen:
            raise InputError(
                f"{path} has no topic with tracked boxes or objects: it holds {listed(bag.topics)}"
            )
        if "objects" not in chosen:
            stages["box"] = box_stage(None, settings, Health())
        faults = feed(bag, settings, topics, stages, recorder.record)
    return recorder.scene(bag.path.name), faults


class _GroundRecorder:
    """Keeps each frame that a stage on the ground has placed."""

    def __init__(self, lanes: LaneGraph | None) -> None:
        self._lanes = lanes
        self._numbers = TrackNumbers()
        self._to_map: Floats | None = None
        self._frames_seen: list[tuple[float, Ints, GroundTracks]] = []

    def scene(self, name: str) -> BagScene | None:
        """The frames so far, resampled; None if none had a track."""
        if not self._frames_seen:
            return None
        seconds, numbers, frames = zip(*self._frames_seen, strict=True)
        times, ids = np.repeat(seconds, [len(each) for each in frames]), np.concatenate(numbers)
        order = np.argsort(ids, kind="stable")
        parts = [_on_grid(times, rows) for rows in np.split(order, np.flatnonzero(np.diff(ids[order])) + 1)]
        steps, between = map(np.concatenate, zip(*parts, strict=True))
        # `between` counts in the sorted samples, so that a fraction lies between two of one track.
        between += np.repeat(np.flatnonzero(np.diff(ids[order], prepend=-1)), [len(at) for at, _ in parts])
        nearest = order[np.rint(between).astype(np.intp)]
        columns = {
            column: np.concatenate([getattr(each, column) for each in frames])
            for column in ("labels", "positions", "headings", "velocities", "extents", "covariances")
        }
        x, y, _ = columns.pop("positions")[order].T
        return BagScene(
            name=name,
            steps=steps,
            ids=ids[nearest],
            positions=np.stack([np.interp(between, np.arange(len(ids)), axis) for axis in (x, y)], 1),
            seen=np.abs(times[nearest] / SCENE_STEP - steps) <= 0.5 + _SLACK,
            lanes=self._lanes,
            **{column: values[nearest] for column, values in columns.items()},
        )

    def record(self, stage: Stage[Any, Any]) -> None:
        """Keep the stage's newest frame, if it has one on the ground."""
        if not isinstance(stage, GroundStage) or stage.moment is None:
            return
        if stage.jumped_at is not None:
            self._cut_at(stage.jumped_at, stage.moment.time)
        tracks = stage.placed_tracks()
        if tracks and self._lanes is not None:
            tracks = self._in_map(tracks, stage.map_pose, self._lanes.frame)
        if tracks:
            numbers = self._numbers.follow(stage.moment, stage.histories)
            self._frames_seen.append((self._numbers.seconds, numbers, tracks))

    def _cut_at(self, jump: int, now: int) -> None:
        """No track crosses a jump of its frame. One that was found late takes the frames since with it."""
        while self._frames_seen and jump <= self._frames_seen[-1][2].stamp < now:
            now = self._frames_seen.pop()[2].stamp
        self._numbers.cut()

    def _in_map(self, tracks: GroundTracks, map_pose: Floats | None, frame: str) -> GroundTracks | None:
        """One lane graph then serves a whole bag, however far its odometry drifts."""
        before, self._to_map = self._to_map, None if map_pose is None else inverted(map_pose)
        if self._to_map is None:
            return None
        placed = tracks.moved(self._to_map, frame)
        if before is None or np.abs(placed.positions - moved(before, tracks.positions)).max() > _MAP_JUMP:
            self._numbers.cut()
        return placed


def _on_grid(times: Floats, rows: Ints) -> tuple[Ints, Floats]:
    """The steps that one track's rows span, and each step's fractional index among those rows."""
    own = times[rows] / SCENE_STEP
    steps = np.arange(np.ceil(own[0] - _SLACK), np.floor(own[-1] + _SLACK) + 1).astype(np.intp)
    return steps, np.interp(steps, own, np.arange(len(own)))
