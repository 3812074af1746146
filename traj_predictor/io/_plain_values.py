"""Tracks from the lists and arrays of a Python caller. Each refusal names the argument."""

from collections.abc import Iterable, Mapping, Set
from numbers import Real
from typing import Any

import numpy as np

from traj_predictor.core._road_features import AMBER, CIRCLE, GREEN, RED, Signals
from traj_predictor.core.arrays import Floats
from traj_predictor.core.errors import InputError, MessageError
from traj_predictor.core.labels import LabelTable
from traj_predictor.core.tracks import BoxTracks, GroundTracks
from traj_predictor.io.fields import class_fields, picture_size

_LATEST = 2**32  # s: as far as a ROS stamp reaches


def track_fields(time: Any, frame: str, ids: Any, labels: Any, table: LabelTable) -> dict[str, Any]:
    """The fields that all `Tracks` have. `time` is in seconds."""
    if not isinstance(time, Real) or not abs(float(time)) < _LATEST:
        raise InputError(f"time must be a number of seconds, not {time!r}")
    ids = None if ids is None else _names("ids", ids)
    labels = _names("labels", labels)
    ids = [""] * len(labels) if ids is None else ids
    if len(labels) != len(ids):
        raise InputError(f"labels must have one entry for each of the {len(ids)} ids, not {len(labels)}")
    return {
        "stamp": round(float(time) * 1e9),
        "frame": frame,
        "ids": ids,
        **class_fields(labels, table),
        "scores": np.ones(len(ids)),
    }


def ground_tracks(fields: dict[str, Any], positions: Any, headings: Any, velocities: Any) -> GroundTracks:
    """From (N, 2) or (N, 3) m, and if they are known, (N,) rad and (N, 2) m/s."""
    count = len(fields["ids"])
    points = _array("positions", positions, "x, y or x, y, z", (count, 2), (count, 3))
    headings = np.full(count, np.nan) if headings is None else headings
    velocities = np.full((count, 2), np.nan) if velocities is None else velocities
    return GroundTracks(
        **fields,
        positions=np.pad(points, ((0, 0), (0, 3 - points.shape[1]))),
        headings=_array("headings", headings, "an angle", (count,)),
        extents=np.zeros((count, 3)),
        covariances=np.zeros((count, 2, 2)),
        velocities=_array("velocities", velocities, "vx, vy", (count, 2)),
    )


def signals(stamp: int, colours: Mapping[int | str, str]) -> Signals:
    """From each signal's colour by its id."""
    if not isinstance(colours, Mapping):
        raise InputError(f"signals must be a dict such as {{9918: 'red'}}, not {colours!r}")
    names = {str(signal): str(colour).strip().lower() for signal, colour in colours.items()}
    if wrong := [colour for colour in names.values() if colour not in (RED, AMBER, GREEN, "unknown")]:
        raise InputError(f"a signal must be {RED}, {AMBER}, {GREEN} or unknown, not '{wrong[0]}'")
    return Signals(stamp, {key: ((name, CIRCLE),) for key, name in names.items() if name != "unknown"})


def box_tracks(fields: dict[str, Any], boxes: Any, size: Any) -> BoxTracks:
    """From (N, 4) corners in pixels, and the image's width and height if they are known."""
    corners = _array("boxes", boxes, "x1, y1, x2, y2", (len(fields["ids"]), 4))
    return BoxTracks(**fields, boxes=corners, picture=None if size is None else _image_size(size))


def _image_size(size: Any) -> tuple[int, int]:
    try:
        width, height = (int(side) for side in np.asarray(size, float))
        return picture_size(width, height)
    except (TypeError, ValueError, OverflowError, MessageError):
        raise InputError(f"size must be the image's (width, height) in pixels, not {size!r}") from None


def _names(argument: str, values: Any) -> list[str]:
    values = values.tolist() if hasattr(values, "tolist") else values
    if isinstance(values, str | bytes | Set | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"{argument} must be a list with one entry for each track, not {values!r}")
    names = []
    for value in values:
        if np.ndim(value) or value is None:
            raise InputError(f"{argument} must hold strings or numbers, not {value!r}")
        # Trackers that return one float array give the id 7 as 7.0.
        whole = isinstance(value, float | np.floating) and float(value).is_integer()
        names.append(str(int(value) if whole else value).strip())
    return names


def _array(argument: str, values: Any, row: str, *shapes: tuple[int, ...]) -> Floats:
    """A copy, since the stages keep it."""
    expected = f"{argument} must have the shape {' or '.join(map(str, shapes))}, with {row} for each id"
    try:
        array = np.array(values, float)
    except (TypeError, ValueError):
        raise InputError(f"{expected}, but it is not an array of numbers") from None
    if not array.size and not shapes[0][0]:
        return array.reshape(shapes[0])
    if array.shape not in shapes:
        raise InputError(f"{expected}, not {array.shape}")
    return array
