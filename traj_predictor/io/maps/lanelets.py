"""From Lanelet2's pairs of borders to lanes with centrelines and edges."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.errors import InputError
from traj_predictor.core.lanes import MOST_METRES, LaneGraph
from traj_predictor.core.limits import MAX_LANES
from traj_predictor.core.polylines import Polylines, dot, parts_of, to_the_left
from traj_predictor.io.maps.osm import Osm

_ROADS = ("", "road", "main_road", "highway", "play_street", "exit", "bus_lane")
_YES, _NO = ("yes", "true", "1"), ("no", "false", "0")
_SPACING = 1.0  # m between a centreline's points, at most
_SHAPE_POINTS = 9


@dataclass(frozen=True)
class _Way:
    id: str
    nodes: tuple[int, ...]  # their rows

    def turned(self, turn: bool = True) -> "_Way":
        return _Way(self.id, self.nodes[::-1]) if turn else self


@dataclass(frozen=True)
class Lanelet:
    """A stretch of road for motor vehicles."""

    id: str
    left: _Way
    right: _Way
    centre: _Way | None  # if the map draws one
    two_way: bool = False


def vehicle_lanelets(osm: Osm) -> tuple[list[Lanelet], list[str]]:
    """The lanelets that motor vehicles may use, and the id of the node in each row that they refer to."""
    rows: dict[str, int] = {}

    def way(lanelet: str, role: str) -> _Way:
        name = osm.relations[lanelet].ways.get(role, "")
        nodes = osm.ways.get(name, [])
        if len(nodes) < 2:
            fault = f"the way {name}, which is missing or has fewer than two nodes" if name else "missing"
            raise InputError(f"the {role} line of the lanelet {lanelet} is {fault}")
        if missing := [node for node in nodes if node not in osm.nodes]:
            raise InputError(f"the way {name} refers to the node {missing[0]}, which is missing")
        return _Way(name, tuple(rows.setdefault(node, len(rows)) for node in nodes))

    lanelets = [
        Lanelet(
            name,
            way(name, "left"),
            way(name, "right"),
            way(name, "centerline") if "centerline" in relation.ways else None,
            relation.tags.get("one_way", relation.tags.get("one_way:vehicle")) in _NO,
        )
        for name, relation in osm.relations.items()
        if relation.tags.get("type") == "lanelet" and _takes_vehicles(relation.tags)
    ]
    if not lanelets:
        raise InputError("it has no lanelet for vehicles: give a Lanelet2 map, not a plain OpenStreetMap one")
    if len(lanelets) > MAX_LANES:
        raise InputError(
            f"it has {len(lanelets)} lanes, and the limit is {MAX_LANES}: cut it to the area of use"
        )
    return lanelets, list(rows)


def lane_graph(frame: str, lanelets: list[Lanelet], nodes: Floats) -> LaneGraph:
    """With the nodes' (P, 3) positions in metres. A two-way lanelet also gives the lane `ID:reversed`."""
    lanes = _aligned(lanelets, nodes)
    lanes += [
        Lanelet(f"{each.id}:reversed", each.right.turned(), each.left.turned(), each.centre)
        for each in lanes
        if each.two_way
    ]
    left, right = _lines([each.left for each in lanes], nodes), _lines([each.right for each in lanes], nodes)
    lengths = np.maximum(left.lengths, right.lengths)
    if lengths.sum() > MOST_METRES:
        raise InputError(
            f"its lanes are {lengths.sum() / 1e3:.0f} km long, and the limit is {MOST_METRES / 1e3:.0f}: "
            f"look for a stray node in the lanelet {lanes[lengths.argmax()].id}, or cut the map"
        )
    counts = np.ceil(lengths / _SPACING).astype(int).clip(1) + 1
    owners, number = parts_of(counts)
    on_left, on_right = (
        side.at(owners, side.lengths[owners] * number / (counts[owners] - 1)) for side in (left, right)
    )
    middles: list[Floats] = np.split((on_left + on_right) / 2, np.cumsum(counts)[:-1])
    for row, lane in enumerate(lanes):
        if lane.centre:
            drawn = nodes[list(lane.centre.nodes)]
            gaps = np.linalg.norm(drawn[[0, -1]] - middles[row][0], axis=1)
            middles[row] = drawn if gaps[0] <= gaps[1] else drawn[::-1]
    starts, ends = ([(each.left.nodes[end], each.right.nodes[end]) for each in lanes] for end in (0, -1))
    beside = _pairs([each.left for each in lanes], [each.right for each in lanes])
    return LaneGraph.connected(
        frame,
        [each.id for each in lanes],
        [line[:, :2] for line in middles],
        np.bincount(owners, np.hypot(*(on_left - on_right)[:, :2].T)) / counts,
        np.array([line[[0, -1], 2] for line in middles]),
        successor=_pairs(ends, starts),
        left=beside,
        right=[pair[::-1] for pair in beside],
    )


def _takes_vehicles(tags: dict[str, str]) -> bool:
    """Once a lanelet names participants, only those may use it."""
    named = {key: value for key, value in tags.items() if key.startswith("participant")}
    if named:
        return any(key.startswith("participant:vehicle") and value in _YES for key, value in named.items())
    return tags.get("subtype", "") in _ROADS


def _aligned(lanelets: list[Lanelet], nodes: Floats) -> list[Lanelet]:
    """A border may be stored in either direction; that of travel has the left one on the left."""
    left = _lines([each.left for each in lanelets], nodes).sampled(_SHAPE_POINTS)[..., :2]
    right = _lines([each.right for each in lanelets], nodes).sampled(_SHAPE_POINTS)[..., :2]
    apart, apart_if_turned = (np.linalg.norm(left - side, axis=-1).sum(1) for side in (right, right[:, ::-1]))
    opposed = apart_if_turned < apart
    right[opposed] = right[opposed, ::-1]
    across = (left - right)[:, 1:] + (left - right)[:, :-1]
    backwards = dot(to_the_left(np.diff(left + right, axis=1)), across).sum(1) < 0
    return [
        replace(each, left=each.left.turned(turn_left), right=each.right.turned(turn_right))
        for each, turn_left, turn_right in zip(lanelets, backwards, backwards ^ opposed, strict=True)
    ]


def _lines(ways: list[_Way], nodes: Floats) -> Polylines:
    return Polylines([nodes[list(way.nodes)] for way in ways])


def _pairs(first: Sequence[Hashable], second: Sequence[Hashable]) -> list[tuple[int, int]]:
    """Every (i, j) with `first[i] == second[j]`."""
    rows = defaultdict(list)
    for row, key in enumerate(second):
        rows[key].append(row)
    return [(row, other) for row, key in enumerate(first) for other in rows.get(key, ())]
