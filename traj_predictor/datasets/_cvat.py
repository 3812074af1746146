"""The CVAT XML in which JAAD and PIE are labelled."""

from collections.abc import Callable
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from traj_predictor.core.errors import InputError
from traj_predictor.core.files import read_xml
from traj_predictor.core.limits import MAX_FRAMES, MAX_PIXELS
from traj_predictor.datasets.scenes.recording import BoxTrack, Recording, frame_count

_CORNERS = ("xtl", "ytl", "xbr", "ybr")


def read_annotations(path: Path, name: str, label_of: Callable[[str, str], str | None]) -> Recording:
    """Read one video. `label_of` maps a track's label and type to ours, or to None to skip it."""
    root = read_xml(path)
    if root.tag != "annotations":
        raise InputError(f"{path} holds <{root.tag}>, not CVAT <annotations>")
    try:
        tracks = [
            track
            for number, element in enumerate(root.iter("track"))
            if (track := _track(element, number, label_of))
        ]
        width = int(root.findtext("meta/task/original_size/width", "1920"))
        height = int(root.findtext("meta/task/original_size/height", "1080"))
        frames = frame_count(tracks, int(root.findtext("meta/task/size", "0")))
        if frames > MAX_FRAMES or min(width, height) < 1 or width * height > MAX_PIXELS:
            raise ValueError(f"a video cannot have {frames} frames of {width} x {height} pixels")
    except KeyError as error:
        raise InputError(f"{path}: a <box> lacks the attribute {error}") from error
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path}: {error}") from error
    return Recording(name, (width, height), frames, 1 / 30, tracks)


def _track(
    element: ElementTree.Element, number: int, label_of: Callable[[str, str], str | None]
) -> BoxTrack | None:
    boxes = [box for box in element.iter("box") if box.get("outside") != "1"]
    if not boxes:
        return None
    details = {item.get("name"): (item.text or "").strip() for item in boxes[0]}
    label = label_of(element.get("label", "").lower(), details.get("type", ""))
    if label is None:
        return None
    frames, first = np.unique([int(box.attrib["frame"]) for box in boxes], return_index=True)
    corners = np.array([[float(box.attrib[key]) for key in _CORNERS] for box in boxes])[first]
    if frames[0] < 0 or not np.isfinite(corners).all():
        raise ValueError(f"track {number} has a negative frame or a box that is not finite")
    track_id = details.get("id") or str(number)
    return BoxTrack(track_id, label, frames, corners, behavioural=track_id.endswith("b"))
