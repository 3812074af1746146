"""Masks and boxes that were made elsewhere, from a COCO annotation file of one video."""

import re
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Bools, Floats
from traj_predictor.core.errors import InputError
from traj_predictor.core.files import parse_json, read_text
from traj_predictor.core.limits import MAX_PIXELS
from traj_predictor.datasets.context.file import ContextFrame, Detection
from traj_predictor.datasets.context.masks import box_and_outline, joined

_LAYOUT = "give a COCO file with `images`, `categories` and `annotations`"


def read_coco(path: Path, first_number: int = 0) -> list[ContextFrame]:
    """Every image as a frame, with the categories' own names as labels.

    The last number in an image's `file_name` is its frame, and `first_number` is that of the video's first.
    """
    place = "the file"
    try:
        content = parse_json(read_text(path))
        if not isinstance(content, dict):
            raise InputError(f"{path} holds no JSON object: {_LAYOUT}")
        names = {each["id"]: str(each["name"]) for each in content["categories"]}
        frames = {each["id"]: _empty_frame(each, first_number) for each in content["images"]}
        if len({frame.index for frame in frames.values()}) < len(content["images"]):
            raise InputError(f"{path}: two images have the same id or number: give each video its own file")
        for number, annotation in enumerate(content["annotations"], 1):
            place = f"annotation {number}"
            if annotation["image_id"] not in frames or annotation["category_id"] not in names:
                raise ValueError("its image_id or category_id is not listed")
            frame = frames[annotation["image_id"]]
            if shape := _shape(annotation, frame.picture):
                frame.objects.append(Detection(names[annotation["category_id"]], _score(annotation), *shape))
    except KeyError as error:
        raise InputError(f"{path}: {place} lacks {error}: {_LAYOUT}") from error
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"{path}: cannot read {place} ({error}): {_LAYOUT}") from error
    return sorted(frames.values(), key=lambda frame: frame.index)


def _empty_frame(image: dict[str, Any], first_number: int) -> ContextFrame:
    name = str(image["file_name"])
    numbers = re.findall(r"\d+", PurePosixPath(name.replace("\\", "/")).stem)
    if not numbers or int(numbers[-1]) < first_number:
        raise ValueError(f"the name '{name}' must hold its frame's number, from {first_number}")
    image_size = int(image["width"]), int(image["height"])
    if min(image_size) < 1 or image_size[0] * image_size[1] > MAX_PIXELS:
        raise ValueError(f"'{name}' cannot be {image_size[0]} x {image_size[1]} pixels")
    return ContextFrame(int(numbers[-1]) - first_number, None, image_size, [])


def _score(annotation: dict[str, Any]) -> float:
    score = float(annotation.get("score", 1))
    if not 0 <= score <= 1:
        raise ValueError(f"a score is from 0 to 1, not {score}")
    return score


def _shape(annotation: dict[str, Any], image_size: tuple[int, int]) -> tuple[Floats, Floats] | None:
    """The (4,) corners and (P, 2) outline in pixels; None for an empty mask."""
    segmentation = annotation.get("segmentation")
    if isinstance(segmentation, dict):
        return box_and_outline(_decoded(segmentation, image_size))
    if segmentation:
        outline = joined([np.array(part, float).reshape(-1, 2) for part in segmentation])
        box = np.concatenate([outline.min(0), outline.max(0)])
    else:
        left, top, width, height = map(float, annotation["bbox"])
        box, outline = np.array([left, top, left + width, top + height]), np.zeros((0, 2))
    if not np.isfinite(box).all() or (box[2:] < box[:2]).any():
        raise ValueError("a size is negative, or a number is not finite")
    return box, outline


def _decoded(runs: dict[str, Any], image_size: tuple[int, int]) -> Bools:
    """(height, width): a mask from its run lengths, which go down the columns and begin with background."""
    counts = _unpacked(runs["counts"]) if isinstance(runs["counts"], str) else list(map(int, runs["counts"]))
    if tuple(runs["size"]) != image_size[::-1] or sum(counts) != image_size[0] * image_size[1]:
        raise ValueError("its run lengths do not cover its image")
    return np.repeat(np.arange(len(counts)) % 2 == 1, counts).reshape(image_size).T


def _unpacked(text: str) -> list[int]:
    """Run lengths from COCO's text form: signed numbers in groups of five bits, lowest first."""
    counts: list[int] = []
    for number in re.findall(r"[P-o]*[0-O]", text):
        value = sum((ord(letter) - ord("0")) % 32 * 32**place for place, letter in enumerate(number))
        if 2 * value >= 32 ** len(number):
            value -= 32 ** len(number)
        # From the fourth on, each is stored as the change since the last run of the same colour.
        counts.append(value + counts[-2] if len(counts) > 2 else value)
    return counts
