"""Crosswalks, fences, signals' stop lines, turns and speed limits, from Lanelet2's tags."""

import logging
import re
from collections.abc import Iterator, Mapping

import numpy as np
from scipy.spatial import cKDTree

from traj_predictor.core._road_features import LEFT, RIGHT, STRAIGHT, Crosswalk, RoadFeatures, StopLine
from traj_predictor.core.arrays import Floats
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.polylines import Polylines, dot
from traj_predictor.io.maps.osm import Osm, Relation

_log = logging.getLogger(__name__)
_FOOTPATHS = ("crosswalk", "walkway")
_SPACING, _LONGEST = 2.0, 2000.0  # m between the points of a crosswalk, and of the whole
_SPEED = re.compile(r"(\d+\.?\d*) *(km/?h|mph|m/s|mps|)")
_SPEED_UNITS = {"mph": 0.44704, "m/s": 1.0, "mps": 1.0}  # a bare number is in km/h


def feature_nodes(osm: Osm) -> list[str]:
    """The ids of the nodes whose positions `road_features` needs."""
    ways = [*_ways_of(osm, "fence"), *_ways_of(osm, "zebra")]
    for relation in osm.relations.values():
        roles = ("left", "right") if _is_footpath(relation) else ("ref_line",)
        ways += [relation.ways[role] for role in roles if role in relation.ways]
    return list(dict.fromkeys(node for way in ways for node in osm.ways.get(way, ()) if node in osm.nodes))


def road_features(osm: Osm, nodes: Mapping[str, Floats], lanes: LaneGraph) -> RoadFeatures:
    """With the nodes' (3,) positions in metres. A broken feature is left out, with a warning."""

    def line(way: str, owner: str) -> Floats | None:
        names = osm.ways.get(way, [])
        if len(names) > 1 and all(name in nodes for name in names):
            return np.array([nodes[name] for name in names])
        _log.warning("ignoring %s of the map: its way '%s' is missing, or lacks usable nodes", owner, way)
        return None

    crosswalks = []
    for name, relation in osm.relations.items():
        if _is_footpath(relation):
            left, right = (
                line(relation.ways.get(side, ""), f"crosswalk {name}") for side in ("left", "right")
            )
            if left is not None and right is not None:
                crosswalks.append(_crosswalk(left, right, _signal(osm, relation)))
    if not crosswalks:
        sides = (line(way, "a zebra line") for way in _ways_of(osm, "zebra"))
        crosswalks = list(_between_zebra_lines([each for each in sides if each is not None]))
    fences = [line(way, "a fence") for way in _ways_of(osm, "fence")]
    pieces = [np.stack([each[:-1], each[1:]], 1) for each in fences if each is not None]
    stop_lines, turns, speed_limits = {}, {}, {}
    for lane, name in enumerate(lanes.ids):
        relation = osm.relations[name.removesuffix(":reversed")]
        if speed := _SPEED.fullmatch(relation.tags.get("speed_limit", "")):
            speed_limits[lane] = float(speed[1]) * _SPEED_UNITS.get(speed[2], 1 / 3.6)
        if name.endswith(":reversed"):  # the other tags are for the way in which it is drawn
            continue
        if (turn := relation.tags.get("turn_direction", "")) in (LEFT, RIGHT, STRAIGHT):
            turns[lane] = turn
        if signal := _signal(osm, relation):
            way = osm.relations[signal].ways.get("ref_line")
            drawn = None if way is None else line(way, f"the stop line of signal {signal}")
            stop_lines[lane] = StopLine(_along(lanes, lane, drawn), signal)
    return RoadFeatures(
        tuple(each for each in crosswalks if each),
        np.concatenate([np.zeros((0, 2, 3)), *pieces]),
        stop_lines,
        turns,
        speed_limits,
    )


def _is_footpath(relation: Relation) -> bool:
    return relation.tags.get("type") == "lanelet" and relation.tags.get("subtype") in _FOOTPATHS


def _ways_of(osm: Osm, kind: str) -> Iterator[str]:
    return (way for way, each in osm.way_types.items() if each == kind)


def _between_zebra_lines(lines: list[Floats]) -> Iterator[Crosswalk | None]:
    """SinD's maps draw only a crosswalk's two sides, which are each other's nearest."""
    if len(lines) > 1:
        middles = Polylines(lines).sampled(3)[:, 1]
        nearest = cKDTree(middles).query(middles, [2])[1][:, 0]
        for first, second in enumerate(nearest.tolist()):
            if first < second and nearest[second] == first:
                yield _crosswalk(lines[first], lines[second], "")


def _signal(osm: Osm, lanelet: Relation) -> str:
    """Autoware names a group of signals by its regulatory element."""
    rules = (rule for rule in lanelet.rules if rule in osm.relations)
    return next((rule for rule in rules if osm.relations[rule].tags.get("subtype") == "traffic_light"), "")


def _crosswalk(left: Floats, right: Floats, signal: str) -> Crosswalk | None:
    """From its (P, 3) borders, which may be stored in opposite directions."""
    borders = Polylines([left, right])
    if not 0 < borders.lengths.max() < _LONGEST:
        return None
    left, right = borders.sampled(int(borders.lengths.max() / _SPACING) + 2)
    right = min(right, right[::-1], key=lambda side: np.linalg.norm(left - side, axis=1).sum())
    return Crosswalk((left + right) / 2, float(np.linalg.norm(left - right, axis=1).mean()), signal)


def _along(lanes: LaneGraph, lane: int, stop_line: Floats | None) -> float:
    """Metres from a lane's start to a (P, 3) stop line. Without one, Lanelet2 means the lane's end."""
    length = lanes.lines.lengths[lane]
    if stop_line is None:
        return float(length)
    along = np.linspace(0, length, int(length) + 2)
    rows = np.full(len(along), lane)
    offsets = Polylines([stop_line[:, :2]]).sampled(30)[0][:, None] - lanes.lines.at(rows, along)
    mark, place = np.unravel_index(dot(offsets, offsets).argmin(), offsets.shape[:2])
    return float(along[place] + dot(offsets[mark, place], lanes.lines.directions(rows, along)[place]))
