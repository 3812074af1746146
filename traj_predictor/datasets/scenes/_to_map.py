"""A scene's lanes as a Lanelet2 map, which `replay` and the nodes can load."""

from collections.abc import Iterator
from itertools import count
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from traj_predictor.core._road_features import Crosswalk
from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.core.files import whole_output
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.polylines import to_the_left, unit

_BORDER_POINTS = 12
_SHARED = 1.0  # m between two borders that are written as one
_ROLES = ("left", "right", "centerline")


def write_lanes(lanes: LaneGraph, path: Path) -> None:
    """With local coordinates. Lanelet2 links lanes by their common nodes and borders, so those are joined."""
    borders = _borders(lanes)
    left, right = _beside(lanes, borders).T
    nodes = _node_numbers(lanes, left, right)
    counts = np.bincount(nodes.ravel())
    points = np.stack(
        [np.bincount(nodes.ravel(), axis.ravel()) / counts for axis in borders.transpose(3, 0, 1, 2)], 1
    )
    ways = np.arange(3 * len(lanes)).reshape(-1, 3)
    ways[right, 0] = ways[left, 1]
    ends = len(points) + np.cumsum([len(line) for line in lanes.centrelines])
    centres = [np.arange(end - len(line), end) for end, line in zip(ends, lanes.centrelines, strict=True)]
    root, first_way = Element("osm", version="0.6"), int(ends[-1]) + 1
    for number, point in enumerate(np.vstack([points, *lanes.centrelines]).tolist(), 1):
        _node(root, number, point)
    for number in np.unique(ways).tolist():
        way, (lane, role) = SubElement(root, "way", id=str(first_way + number)), divmod(number, 3)
        for row in (*nodes[lane], centres[lane])[role].tolist():
            SubElement(way, "nd", ref=str(row + 1))
    numbers = count(first_way + ways.size)
    for lane, own in enumerate(ways.tolist()):
        lanelet = SubElement(root, "relation", id=str(next(numbers)))
        if line := lanes.features.stop_lines.get(lane):
            SubElement(lanelet, "member", type="relation", role="regulatory_element", ref=line.signal)
        for role, member in zip(_ROLES, own, strict=True):
            SubElement(lanelet, "member", type="way", role=role, ref=str(first_way + member))
        _tag(lanelet, type="lanelet", subtype="road", one_way="yes")
    # Without a line of its own, a signal stops vehicles at the lane's end, as all scenes have it.
    for signal in sorted({line.signal for line in lanes.features.stop_lines.values()}):
        _tag(SubElement(root, "relation", id=signal), type="regulatory_element", subtype="traffic_light")
    for crosswalk in lanes.features.crosswalks:
        _add_crosswalk(root, crosswalk, numbers)
    with whole_output(path) as draft:
        ElementTree(root).write(draft, "utf-8", xml_declaration=True)


def _add_crosswalk(root: Element, crosswalk: Crosswalk, numbers: Iterator[int]) -> None:
    middle = crosswalk.centreline[:, :2]
    across = to_the_left(unit(np.gradient(middle, axis=0))) * crosswalk.width / 2
    lanelet = SubElement(root, "relation", id=str(next(numbers)))
    for role, border in (("left", middle + across), ("right", middle - across)):
        way = SubElement(root, "way", id=str(next(numbers)))
        for point in border.tolist():
            SubElement(way, "nd", ref=_node(root, next(numbers), point))
        SubElement(lanelet, "member", type="way", role=role, ref=way.attrib["id"])
    _tag(lanelet, type="lanelet", subtype="crosswalk", one_way="no")


def _node(root: Element, number: int, point: list[float]) -> str:
    """Returns its id."""
    node = SubElement(root, "node", id=str(number), lat="", lon="")
    _tag(node, local_x=f"{point[0]:.3f}", local_y=f"{point[1]:.3f}", ele="0")
    return str(number)


def _tag(element: Element, **tags: str) -> None:
    for key, value in tags.items():
        SubElement(element, "tag", k=key, v=value)


def _borders(lanes: LaneGraph) -> Floats:
    """(L, 2, P, 2) m: each lane's left border, and its right one."""
    middles = lanes.sampled(_BORDER_POINTS)
    along = np.gradient(middles, axis=1)
    across = to_the_left(along / np.linalg.norm(along, axis=-1, keepdims=True).clip(1e-9))
    return np.stack([middles + side * lanes.widths[:, None, None] * across for side in (0.5, -0.5)], 1)


def _beside(lanes: LaneGraph, borders: Floats) -> Ints:
    """(B, 2): the left and the right one of lanes that touch all along. A lane is once on each side."""
    pairs = lanes.edges["left"][:, ::-1]
    gaps = np.linalg.norm(borders[pairs[:, 0], 1] - borders[pairs[:, 1], 0], axis=-1)
    pairs = pairs[gaps.max(1) < _SHARED]
    for side in (0, 1):
        pairs = pairs[np.unique(pairs[:, side], return_index=True)[1]]
    return pairs


def _node_numbers(lanes: LaneGraph, left: Ints, right: Ints) -> Ints:
    """(L, 2, P): the same number wherever lanes follow or touch each other."""
    own = np.arange(len(lanes) * 2 * _BORDER_POINTS).reshape(len(lanes), 2, -1)
    before, after = lanes.edges["successor"].T
    first = np.append(own[before, :, -1], own[left, 1])
    second = np.append(own[after, :, 0], own[right, 0])
    links = coo_matrix((np.ones(len(first)), (first, second)), (own.size, own.size))
    return connected_components(links, directed=False)[1].reshape(own.shape)
