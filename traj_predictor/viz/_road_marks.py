"""Crosswalks, stop lines and fences as straight strokes, in the colour of their signal."""

import numpy as np

from traj_predictor.core._road_features import AMBER, GREEN, RED, STRAIGHT, Signals
from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.polylines import Polylines, to_the_left

_STRIPE_SPACING = 1.5  # m
_FENCE = "fence"
_COLOURS = {
    RED: (235, 70, 60),
    AMBER: (245, 180, 40),
    GREEN: (70, 200, 110),
    _FENCE: (170, 120, 80),
    "": (150, 155, 165),
}


class RoadMarks:
    """All of a map's strokes, in its frame."""

    def __init__(self, lanes: LaneGraph) -> None:
        features = lanes.features
        strokes: list[Floats] = [features.fences]
        self._owners = [("", _FENCE)] * len(features.fences)  # each stroke's signal, and who obeys it
        for crosswalk in features.crosswalks:
            line = Polylines([crosswalk.centreline])
            along = np.linspace(0, line.lengths[0], int(line.lengths[0] / _STRIPE_SPACING) + 2)
            rows = np.zeros(len(along), np.intp)
            strokes.append(_across(line.at(rows, along), line.directions(rows, along), crosswalk.width))
            self._owners += [(crosswalk.signal, "")] * len(along)
        for lane, stop_line in features.stop_lines.items():
            rows, along = np.array([lane]), np.array([stop_line.along])
            height = np.interp(along, (0, lanes.lines.lengths[lane]), lanes.heights[lane])
            middle = np.column_stack([lanes.lines.at(rows, along), height])
            strokes.append(_across(middle, lanes.lines.directions(rows, along), lanes.widths[lane]))
            self._owners.append((stop_line.signal, features.turns.get(lane, STRAIGHT)))
        self._strokes = np.concatenate(strokes)

    def near(self, places: Floats, radius: float, signals: Signals) -> tuple[Floats, Ints]:
        """The (K, 2, 3) ends and the (K, 3) RGB of the strokes around (N, 2) places."""
        starts, low, high = self._strokes[:, 0, :2], places.min(0) - radius, places.max(0) + radius
        rows = np.flatnonzero(((starts > low) & (starts < high)).all(1))
        colours = [_COLOURS[_shown(*self._owners[row], signals)] for row in rows.tolist()]
        return self._strokes[rows], np.array(colours, int).reshape(-1, 3)


def _shown(signal: str, way: str, signals: Signals) -> str:
    if way == _FENCE:
        return _FENCE
    return signals.for_vehicles(signal, way) if way else signals.for_people(signal)


def _across(middles: Floats, directions: Floats, width: float) -> Floats:
    """(K, 2, 3) strokes through (K, 3) points, square to (K, 2) directions."""
    half = np.pad(to_the_left(directions), ((0, 0), (0, 1))) * width / 2
    return np.stack([middles + half, middles - half], 1)
