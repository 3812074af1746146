"""Trajectories and lanes as RViz markers."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.poses import quaternion
from traj_predictor.core.predictions import GroundPredictions
from traj_predictor.io.fields import Fields, Outgoing, header
from traj_predictor.viz.colours import colour_of, opacity_of
from traj_predictor.viz.scenery import Scenery, Surroundings

MARKER_ARRAY = "visualization_msgs/msg/MarkerArray"

_CUBE, _CYLINDER, _LINE_STRIP, _LINE_LIST = 1, 3, 4, 5  # Marker's types
_ADD, _DELETE = 0, 2  # and its actions
_MOST_MODES = 16
_LEAST_PROBABILITY = 0.03
_LEAST_EXTENT = 0.3  # m
_LIFT = 0.05  # m above the ground, so that a line does not fight with a map for its pixels
_LANES, _MARKS = ("lanes", 0), ("road_marks", 0)


class MarkerPainter:
    """A track keeps its markers, and those that are gone are deleted one by one, so nothing flickers."""

    def __init__(self, lifetime: float, scenery: Scenery | None = None) -> None:
        """RViz drops markers `lifetime` seconds after the last ones, should this process die."""
        self._lifetime, self._scenery = round(lifetime * 1e9), scenery
        self._shown: set[tuple[str, int]] = set()
        self._slots: dict[str, int] = {}  # by track
        self._lanes_stamp = 0
        self._header = header(0, "")

    def paint(self, predictions: GroundPredictions) -> Outgoing:
        """A MarkerArray, with the namespaces `bodies`, `paths`, `lanes` and `road_marks`."""
        self._header = header(predictions.stamp, predictions.frame)
        tracks = [track or f"no id {row}" for row, track in enumerate(predictions.ids)]
        taken = set(self._slots.values())
        free = (slot for slot in count() if slot not in taken)
        self._slots = {track: self._slots[track] if track in self._slots else next(free) for track in tracks}
        markers = [
            marker
            for row, track in enumerate(tracks)
            for marker in _markers(predictions, row, self._slots[track])
        ]
        # Lanes have many points and stand still, so they are only sent in time to stay alive.
        keep_lanes = _LANES in self._shown and 0 <= predictions.stamp - self._lanes_stamp < self._lifetime / 4
        if self._scenery and not keep_lanes and len((around := self._scenery.around(predictions)).borders):
            markers += [
                _lane_marker(around.borders),
                *([_marks_marker(around)] if len(around.strokes) else []),
            ]
            self._lanes_stamp = predictions.stamp
        common = {"header": self._header, "action": _ADD, "lifetime": header(self._lifetime, "")["stamp"]}
        return self._array(
            [{**common, **marker} for marker in markers],
            self._shown & {_LANES, _MARKS} if keep_lanes else set(),
        )

    def clear(self) -> Outgoing | None:
        """The MarkerArray that deletes what is shown; None if nothing is."""
        return self._array([], set()) if self._shown else None

    def _array(self, markers: list[Fields], kept: set[tuple[str, int]]) -> Outgoing:
        before, self._shown = self._shown, {(marker["ns"], marker["id"]) for marker in markers} | kept
        gone = [
            {"header": self._header, "ns": ns, "id": number, "action": _DELETE}
            for ns, number in sorted(before - self._shown)
        ]
        return Outgoing(MARKER_ARRAY, {"markers": markers + gone})


def _markers(predictions: GroundPredictions, row: int, slot: int) -> Iterator[Fields]:
    position, heading = predictions.positions[row], predictions.headings[row]
    colour = dict(zip("rgb", (value / 255 for value in colour_of(predictions.ids[row])), strict=True))
    extent = np.fmax(predictions.extents[row], _LEAST_EXTENT)
    boxed = np.isfinite(heading) and extent[0] > 1
    yield {
        "ns": "bodies",
        "id": slot,
        "type": _CUBE if boxed else _CYLINDER,
        "pose": _pose(position + np.array([0, 0, extent[2] / 2]), heading if boxed else 0.0),
        "scale": _xyz(extent if boxed else extent[[1, 1, 2]]),
        "color": {**colour, "a": 0.6},
    }
    probabilities = predictions.probabilities[row, :_MOST_MODES].tolist()
    for mode, probability in enumerate(probabilities):
        if mode == 0 or probability >= _LEAST_PROBABILITY:
            # From the agent, since RViz keeps points as float32.
            offsets = (predictions.points[row, mode] - position[:2]).tolist()
            yield {
                "ns": "paths",
                "id": slot * _MOST_MODES + mode,
                "type": _LINE_STRIP,
                "pose": _pose(position + np.array([0, 0, _LIFT]), 0.0),
                "scale": {"x": 0.06 if mode else 0.14},
                "color": {**colour, "a": opacity_of(probability, probabilities[0])},
                "points": [{"x": x, "y": y} for x, y in [(0.0, 0.0), *offsets]],
            }


def _lane_marker(borders: Floats) -> Fields:
    """From (L, 2, P, 3) points in metres."""
    origin = borders[0, 0, 0]
    ends = np.stack([borders[:, :, :-1], borders[:, :, 1:]], 3).reshape(-1, 3) - origin
    return {
        "ns": _LANES[0],
        "id": _LANES[1],
        "type": _LINE_LIST,
        "pose": _pose(origin, 0.0),
        "scale": {"x": 0.1},
        "color": {"r": 0.55, "g": 0.6, "b": 0.7, "a": 0.8},
        "points": [_xyz(end) for end in ends],
    }


def _marks_marker(around: Surroundings) -> Fields:
    """Crosswalks, stop lines and fences."""
    colours = (around.colours / 255).repeat(2, 0).tolist()
    return _lane_marker(around.strokes[:, None]) | {
        "ns": _MARKS[0],
        "scale": {"x": 0.4},
        "colors": [dict(zip("rgba", (*colour, 0.8), strict=True)) for colour in colours],
    }


def _pose(position: Floats, heading: float) -> Fields:
    return {
        "position": _xyz(position),
        "orientation": dict(zip("xyzw", quaternion(0, 0, heading), strict=True)),
    }


def _xyz(values: Floats) -> Fields:
    return dict(zip("xyz", values.tolist(), strict=True))
