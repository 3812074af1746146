"""The JSON Lines file in which `extract` stores one video's objects: a header, then a line per frame."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.errors import InputError
from traj_predictor.core.files import parse_json, read_text, whole_output

SUFFIX = ".jsonl"
_FORMAT_VERSION = 1


@dataclass(frozen=True)
class Detection:
    """One object in one frame."""

    label: str
    score: float
    box: Floats  # (4,) corners in pixels
    outline: Floats  # (P, 2) in pixels; P is 0 without a mask
    id: int = -1  # the same in all frames of one object, once they are linked


@dataclass(frozen=True)
class ContextFrame:
    """A frame that was looked at."""

    index: int  # counted from 0
    stamp: int | None  # ns, for a frame of a bag
    picture: tuple[int, int]  # width and height in pixels
    objects: list[Detection]


def header_line(origin: dict[str, Any]) -> str:
    """The first line. `origin` says what found the objects, and with which settings."""
    return json.dumps({"format_version": _FORMAT_VERSION, "origin": origin}) + "\n"


def frame_line(frame: ContextFrame) -> str:
    """Any other line."""
    objects = [
        {
            **asdict(each),
            "score": round(each.score, 4),
            "box": each.box.astype(float).round(1).tolist(),
            "outline": each.outline.astype(float).round(1).tolist(),
        }
        for each in frame.objects
    ]
    content = {"frame": frame.index, "stamp": frame.stamp, "picture": frame.picture, "objects": objects}
    return json.dumps(content, separators=(",", ":")) + "\n"


def write_context(path: Path, origin: dict[str, Any], frames: Iterable[ContextFrame]) -> None:
    """Write the whole file."""
    with whole_output(path) as draft, draft.open("w", encoding="utf-8") as stream:
        stream.write(header_line(origin))
        stream.writelines(map(frame_line, frames))


def read_context(path: Path) -> tuple[dict[str, Any], list[ContextFrame]]:
    """The file's `origin`, and its frames in rising order."""
    lines = [(number, line) for number, line in enumerate(read_text(path).split("\n"), 1) if line.strip()]
    frames: list[ContextFrame] = []
    number = 1
    try:
        header = parse_json(lines[0][1] if lines else "")
        if header["format_version"] > _FORMAT_VERSION:
            raise InputError(f"{path} is from a later release: upgrade traj_predictor")
        origin = dict(header["origin"])
        for number, line in lines[1:]:  # noqa: B007, the message below names it
            frames.append(_frame(parse_json(line), frames[-1].index if frames else -1))
    except (ValueError, KeyError, TypeError, OverflowError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path} is damaged in line {number} ({cause}): remove it and extract again"
        ) from error
    return origin, frames


def _frame(content: dict[str, Any], previous: int) -> ContextFrame:
    width, height = map(int, content["picture"])
    if int(content["frame"]) <= previous or min(width, height) < 1:
        raise ValueError("frames must increase from 0, and an image must have a size")
    objects = [_detection(each) for each in content["objects"]]
    return ContextFrame(int(content["frame"]), content["stamp"], (width, height), objects)


def _detection(content: dict[str, Any]) -> Detection:
    box = np.array(content["box"], float).reshape(4)
    outline = np.array(content["outline"], float).reshape(-1, 2)
    if not (np.isfinite(box).all() and np.isfinite(outline).all() and (box[2:] > box[:2]).all()):
        raise ValueError("a box is empty, or a number is not finite")
    return Detection(str(content["label"]), float(content["score"]), box, outline, int(content["id"]))
