"""A recorded crowd for the risk benchmarks: what a tracker shows of it, and where everyone really is."""

from dataclasses import replace

import numpy as np

from traj_predictor.core._bodies import body_outlines
from traj_predictor.core.arrays import Floats, Ints, Points, as_points, pairs
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.core.plans import Plan
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.datasets.scenes._scene import FRAME, Scene
from traj_predictor.datasets.scenes.drive import START

TICK = 0.1  # s between two looks at the truth


class Crowd:
    """The pedestrians of one recording. Time is counted in ticks from its start."""

    def __init__(self, scene: Scene) -> None:
        people = scene.take(scene.labels == PEDESTRIAN)
        # Data sets smooth their velocities over the future.
        people = replace(
            people, steps=people.steps - people.steps.min(), velocities=people.velocities * np.nan, lanes=None
        )
        self.scene = scene = people.resampled(TICK)
        self.ticks = int(scene.steps.max(initial=0)) + 1
        self.places: Points = as_points(scene.positions)  # (R,) m, by row of the scene
        self.radii: Floats = body_outlines(scene.labels.tolist(), scene.extents)[1]  # (R,) m
        self.frames: dict[int, tuple[Ints, GroundTracks]] = {
            int(scene.steps[rows[0]]): (rows, tracks) for rows, tracks in scene.frames()
        }
        self.period = max(round(people.step / TICK), 1)  # ticks between frames
        order = np.argsort(scene.steps, kind="stable")
        self._rows = np.split(order, np.searchsorted(scene.steps[order], np.arange(1, self.ticks)))
        self._nobody = next(iter(self.frames.values()))[1].take([])

    def rows_at(self, tick: int) -> Ints:
        """Everyone who is there."""
        return self._rows[tick]

    def tracks_at(self, tick: int) -> GroundTracks | None:
        """What the tracker publishes; None between its frames."""
        if tick in self.frames:
            return self.frames[tick][1]
        return (
            None
            if tick % self.period or len(self._rows[tick])
            else replace(self._nobody, stamp=stamp_of(tick))
        )


def stamp_of(tick: int) -> int:
    """In ns."""
    return START + round(tick * TICK * 1e9)


def straight_plan(start: complex, goal: complex, seconds: float | None = None) -> Plan:
    """Between two places in metres, in so many seconds or without times."""
    points = np.column_stack([pairs(np.array([start, goal])), np.zeros(2)])
    return Plan(0, FRAME, points, times=None if seconds is None else np.array([0, seconds]))
