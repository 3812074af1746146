"""NGSIM's US-101 and Lankershim Boulevard, as CommonRoad scenarios (Althoff et al., IV 2017)."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.errors import InputError
from traj_predictor.core.files import read_xml
from traj_predictor.core.labels import LabelTable
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.limits import MAX_FRAMES
from traj_predictor.datasets._columns import read_columns
from traj_predictor.datasets.scenes._scene import FRAME, Scene

_GROUPS = "groups.csv"
_LABELS = LabelTable()


def read_groups(folder: Path) -> dict[str, int]:
    """By a file's name in lower case. Files that show the same vehicles have the same group."""
    if not (folder / _GROUPS).is_file():
        raise InputError(f"{folder} has no {_GROUPS}, whose `file,group` rows say which files share vehicles")
    table = read_columns(folder / _GROUPS, ("file", "group"), named=True, texts=["file"])
    return dict(zip(table["file"].tolist(), map(int, table["group"]), strict=True))


def read_scene(path: Path) -> Scene:
    """The moving obstacles and the lanelets of a scenario in the format 2018b or 2020a."""
    root = read_xml(path)
    obstacles = [each for each in root.findall("obstacle") if each.findtext("role") == "dynamic"]
    obstacles += root.findall("dynamicObstacle")
    if not obstacles:
        raise InputError(f"{path} has no moving obstacle: give a CommonRoad scenario")
    try:
        tracks = [_states(each) for each in obstacles]
        states, owners = np.vstack(tracks), np.repeat(range(len(tracks)), [len(each) for each in tracks])
        sizes = np.array([_size(each) for each in obstacles])
        step, lanes = float(root.attrib["timeStepSize"]), _lanes(root.findall("lanelet"))
        if not (step > 0 and np.isfinite(states).all() and np.abs(states[:, 0]).max() <= MAX_FRAMES):
            raise ValueError("a time or a state is out of range")
    except (KeyError, ValueError, IndexError) as error:
        raise InputError(f"{path} is not a CommonRoad scenario with exact states ({error!r})") from error
    steps, x, y, headings, speeds = states.T
    return Scene.from_rows(
        path.stem,
        step,
        steps,
        owners,
        np.array([_LABELS.label_of(each.findtext("type", "")) for each in obstacles])[owners],
        np.column_stack([x, y]),
        headings=headings,
        velocities=speeds[:, None] * np.column_stack([np.cos(headings), np.sin(headings)]),
        extents=sizes[owners],
        lanes=lanes,
    )


def _states(obstacle: Element) -> Floats:
    """(S, 5): step, x, y, heading and speed."""
    parts = [*obstacle.findall("initialState"), *obstacle.findall("trajectory")]
    columns = [
        [each.findtext("exact", "") for part in parts for each in part.iter(tag)]
        for tag in ("time", "orientation", "velocity")
    ]
    columns[1:1] = [[each.text or "" for part in parts for each in part.iter(axis)] for axis in "xy"]
    return np.array([list(map(float, column)) for column in columns]).T


def _size(obstacle: Element) -> list[float]:
    return [
        float(obstacle.findtext(f"shape/rectangle/{side}", "nan")) for side in ("length", "width", "height")
    ]


def _lanes(lanelets: list[Element]) -> LaneGraph | None:
    if not lanelets:
        return None
    rows = {each.attrib["id"]: row for row, each in enumerate(lanelets)}
    borders = [np.array([_points(each, "leftBound"), _points(each, "rightBound")]) for each in lanelets]

    def links(tag: str) -> list[tuple[int, int]]:
        return [
            (row, rows[link.attrib["ref"]])
            for row, lanelet in enumerate(lanelets)
            for link in lanelet.findall(tag)
            if link.attrib["ref"] in rows and link.get("drivingDir", "same") == "same"
        ]

    return LaneGraph.connected(
        FRAME,
        list(rows),
        [(left + right) / 2 for left, right in borders],
        np.array([np.hypot(*(left - right).T).mean() for left, right in borders]),
        successor=links("successor"),
        left=links("adjacentLeft"),
        right=links("adjacentRight"),
    )


def _points(lanelet: Element, border: str) -> list[list[float]]:
    return [
        [float(point.findtext(axis, "")) for axis in "xy"] for point in lanelet.iterfind(f"{border}/point")
    ]
