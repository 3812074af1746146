"""The lanes for cars and the crosswalks in a SUMO network."""

from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from traj_predictor.core._road_features import Crosswalk, RoadFeatures
from traj_predictor.core.arrays import Floats, pairs
from traj_predictor.core.errors import InputError
from traj_predictor.core.files import read_xml
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.datasets.scenes._scene import FRAME

_USUAL_WIDTH = 3.2  # m
_SHORTEST = 0.2  # m: where two edges simply meet, SUMO joins them with a lane of next to no length
_CARS = {"all", "passenger"}


def read_lanes(path: Path, turn: complex = 1, shift: complex = 0) -> LaneGraph:
    """Each point x + iy is multiplied by `turn`, and then moved by `shift`."""
    net = read_xml(path)
    try:
        lanes = {lane.attrib["id"]: lane for lane in net.iterfind("edge/lane") if _takes_cars(lane)}
        lines = {name: _line(lane, turn, shift) for name, lane in lanes.items()}
        kept = [name for name, line in lines.items() if np.hypot(*np.diff(line.T)).sum() > _SHORTEST]
        rows = {name: row for row, name in enumerate(kept)}
        onward: dict[str, list[str]] = {name: [] for name in lanes}
        for link in (each.attrib for each in net.iterfind("connection")):
            target = link.get("via") or f"{link['to']}_{link['toLane']}"
            onward.get(f"{link['from']}_{link['fromLane']}", []).append(target)
        following = [
            (rows[name], rows[last])
            for name in kept
            for after in onward[name]
            for last in ([after] if after in rows else onward.get(after, []))
            if last in rows
        ]
        widths = np.array([float(lanes[name].get("width", _USUAL_WIDTH)) for name in kept])
        graph = LaneGraph.connected(FRAME, kept, [lines[name] for name in kept], widths, successor=following)
        crosswalks = tuple(
            Crosswalk(
                np.pad(_line(lane, turn, shift), ((0, 0), (0, 1))), float(lane.get("width", _USUAL_WIDTH))
            )
            for lane in net.iterfind("edge[@function='crossing']/lane")
        )
        return replace(graph, features=RoadFeatures(crosswalks))
    except (KeyError, ValueError, IndexError) as error:
        raise InputError(f"{path} is not a SUMO network with lanes for cars ({error!r})") from error


def _takes_cars(lane: Element) -> bool:
    allowed, barred = (
        set(lane.get(key, usual).split()) for key, usual in (("allow", "all"), ("disallow", ""))
    )
    return bool(allowed & _CARS) and not barred & _CARS


def _line(lane: Element, turn: complex, shift: complex) -> Floats:
    points = np.array([point.split(",")[:2] for point in lane.attrib["shape"].split()], float)
    return pairs(points @ [1, 1j] * turn + shift)
