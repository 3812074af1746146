"""Trajectories as RViz markers."""

from collections.abc import Iterator

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.poses import quaternion
from traj_predictor.core.predictions import GroundPredictions
from traj_predictor.io.fields import Fields, Outgoing, header
from traj_predictor.viz.colours import colour_of, opacity_of

MARKER_ARRAY = "visualization_msgs/msg/MarkerArray"

_CUBE, _CYLINDER, _LINE_STRIP = 1, 3, 4  # Marker's types
_ADD, _DELETE = 0, 2  # and its actions
_MOST_MODES = 6
_LEAST_PROBABILITY = 0.03
_LEAST_EXTENT = 0.3  # m
_LIFT = 0.05  # m above the ground, so that a line does not fight with a map for its pixels


class MarkerPainter:
    """A track keeps its markers, and those that are gone are deleted one by one, so nothing flickers."""

    def __init__(self, lifetime: float) -> None:
        """RViz drops markers `lifetime` seconds after the last ones, should this process die."""
        self._lifetime = header(round(lifetime * 1e9), "")["stamp"]
        self._shown: set[tuple[str, int]] = set()
        self._header = header(0, "")

    def paint(self, predictions: GroundPredictions) -> Outgoing:
        """A MarkerArray. Each track is a namespace, in which id 0 is its body and id k its k-th mode."""
        self._header = header(predictions.stamp, predictions.frame)
        common = {"header": self._header, "action": _ADD, "lifetime": self._lifetime}
        return self._array(
            [{**common, **marker} for row in range(len(predictions)) for marker in _markers(predictions, row)]
        )

    def clear(self) -> Outgoing | None:
        """The MarkerArray that deletes what is shown; None if nothing is."""
        return self._array([]) if self._shown else None

    def _array(self, markers: list[Fields]) -> Outgoing:
        before, self._shown = self._shown, {(marker["ns"], marker["id"]) for marker in markers}
        gone = [
            {"header": self._header, "ns": ns, "id": number, "action": _DELETE}
            for ns, number in sorted(before - self._shown)
        ]
        return Outgoing(MARKER_ARRAY, {"markers": markers + gone})


def _markers(predictions: GroundPredictions, row: int) -> Iterator[Fields]:
    track, position, heading = predictions.ids[row], predictions.positions[row], predictions.headings[row]
    namespace = track or f"no id {row}"
    colour = dict(zip("rgb", (value / 255 for value in colour_of(track)), strict=True))
    extent = np.maximum(predictions.extents[row], _LEAST_EXTENT)
    boxed = np.isfinite(heading) and extent[0] > 1
    yield {
        "ns": namespace,
        "id": 0,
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
                "ns": namespace,
                "id": 1 + mode,
                "type": _LINE_STRIP,
                "pose": _pose(position + np.array([0, 0, _LIFT]), 0.0),
                "scale": {"x": 0.06 if mode else 0.14},
                "color": {**colour, "a": opacity_of(probability, probabilities[0])},
                "points": [{"x": x, "y": y} for x, y in [(0.0, 0.0), *offsets]],
            }


def _pose(position: Floats, heading: float) -> Fields:
    return {
        "position": _xyz(position),
        "orientation": dict(zip("xyzw", quaternion(0, 0, heading), strict=True)),
    }


def _xyz(values: Floats) -> Fields:
    return dict(zip("xyz", map(float, values), strict=True))
