"""MOTChallenge text files (Leal-Taixé, Milan, Reid, Roth and Schindler, 2015)."""

import configparser
from pathlib import Path

from traj_predictor.core.errors import InputError
from traj_predictor.core.files import read_text
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.core.limits import MAX_FRAMES
from traj_predictor.datasets._text_table import Row, read_rows
from traj_predictor.datasets._tracker_file import (
    frames_remark,
    is_name,
    read_classes,
    tracks_of,
    warn_of_guess,
)
from traj_predictor.datasets.scenes.drive import Drive
from traj_predictor.datasets.scenes.recording import BoxTrack, Recording, frame_count

_INFO = "seqinfo.ini"
_LOWEST_RATE = 0.01  # Hz
_NAMES = "labels.txt"  # beside the tracks, as CVAT and Datumaro export them
_SCORE, _CLASS = 6, 7  # columns, from 0
_MOT_CLASSES = 13


def read_drive(
    path: Path,
    tracks: Path | None = None,
    rate: float | None = None,
    picture: tuple[int, int] | None = None,
    *,
    classes: str | None = None,
    first_frame: int | None = None,
) -> Drive:
    """A sequence's folder or one file of tracks. `rate` (Hz) and `picture` replace those of seqinfo.ini.

    `classes` names a numbering or a file of names, and `first_frame` is the number of the first image.
    Without them, the file's own evidence decides.
    """
    tracks = tracks or (path / "gt" / "gt.txt" if path.is_dir() else path)
    boxes, remarks = _read_tracks(tracks, classes, first_frame)
    home = next((home for home in (path, *path.resolve().parents[:2]) if (home / _INFO).is_file()), None)
    if home is None and (rate is None or picture is None):
        raise InputError(f"there is no {_INFO} beside {path}: give the video's --rate and --size")
    info = _read_info(home / _INFO) if home else {}

    def number(key: str, least: float = 1) -> float:
        try:
            if least <= float(info[key.lower()]) < MAX_FRAMES:
                return float(info[key.lower()])
        except (KeyError, ValueError):
            pass
        raise InputError(f"{home}/{_INFO} needs a positive {key}")

    picture = picture or (int(number("imWidth")), int(number("imHeight")))
    frames = frame_count(boxes, int(number("seqLength")) if "seqlength" in info else 0)
    clip = home / info.get("imdir", "img1") if home else None
    recording = Recording(path.stem, picture, frames, 1 / (rate or number("frameRate", _LOWEST_RATE)), boxes)
    return Drive(recording, clip=clip if clip and clip.is_dir() else None, remarks=remarks)


def _read_tracks(
    path: Path, classes: str | None, first: int | None
) -> tuple[list[BoxTrack], tuple[str, ...]]:
    """The tracks, and how their frames and classes were read."""
    rows = list(read_rows(path, 6, ("frame", "id", "left", "top", "width", "height")))
    if not rows:
        raise InputError(f"{path} holds no boxes")
    places = [row.numbers(2, 6) for row in rows]
    frames = [row.frame_and_id(0)[0] for row in rows]
    certain = first is not None or min(frames) == 0
    first = min(1, *frames) if first is None else first
    scores = [row.number(_SCORE) if any(row.cells[_SCORE:]) else 1.0 for row in rows]
    labels, remark = _labels(path, rows, scores, classes)
    boxes = [
        (row, *row.frame_and_id(first), label, [left, top, left + width, top + height], score)
        for row, label, (left, top, width, height), score in zip(rows, labels, places, scores, strict=True)
    ]
    return tracks_of(path, boxes), (frames_remark(first, frames, certain), remark)


def _labels(path: Path, rows: list[Row], scores: list[float], numbering: str | None) -> tuple[list[str], str]:
    """Each row's label, and how it was found.

    The eighth column is a class in MOT16 and later, and in most trackers' files. In MOT15 it is the first of
    three coordinates in the world.
    """
    everyone, guessed = "the file has no classes, so every box is read as a pedestrian", False
    if numbering and numbering.lower() == PEDESTRIAN:
        return [PEDESTRIAN] * len(rows), "every box is read as a pedestrian"
    classed = [row for row in rows if any(row.cells[_CLASS : _CLASS + 1])]
    cells = {row.cells[_CLASS]: row for row in classed}
    numbers = {row.number(_CLASS) for cell, row in cells.items() if not is_name(cell)}
    if numbering is None:
        whole = not any(number % 1 for number in numbers)
        placed = any(row.number(9) != -1 for row in classed if any(row.cells[9:10]))
        if not cells or (len(numbers) == len(cells) and (max(numbers) < 0 or not whole)):
            return [PEDESTRIAN] * len(rows), everyone
        if (names := path.with_name(_NAMES)).is_file():
            numbering = str(names)
        elif placed and numbers:
            if len(numbers) > 1 and min(numbers) >= 0:
                warn_of_guess(path, "column 8 is a position in the world, and every box a pedestrian")
            return [PEDESTRIAN] * len(rows), everyone
        else:
            # MOT's classes count from 1, and its ground truth has no scores but 0 and 1.
            numbering = "coco_from_0" if 0 in numbers or max(numbers, default=0) > _MOT_CLASSES else "mot"
            is_truth = numbering == "mot" and set(scores) <= {0, 1}
            guessed = not is_truth and not (numbers <= {-1, 0} or numbers <= {-1, 1})
    elif not cells:
        raise InputError(f"{path} has no class in column {_CLASS + 1}: leave out --classes")
    classes = read_classes(classed, _CLASS, numbering)
    if guessed:
        warn_of_guess(path, classes.remark)
    return [
        classes.labels.get("".join(row.cells[_CLASS : _CLASS + 1]), PEDESTRIAN) for row in rows
    ], classes.remark


def _read_info(path: Path) -> dict[str, str]:
    parser = configparser.ConfigParser(interpolation=None, inline_comment_prefixes=("#", ";"), strict=False)
    try:
        parser.read_string("\n".join(line.strip() for line in read_text(path).splitlines()))
    except configparser.Error as error:
        raise InputError(f"{path} is not a valid INI file: {' '.join(str(error).split())}") from error
    return {key: value.strip("\"'") for section in parser.values() for key, value in section.items()}
