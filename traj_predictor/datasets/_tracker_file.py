"""How a file of tracks numbers its frames and classes, which MOT's and KITTI's formats leave open."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from traj_predictor.core.errors import InputError
from traj_predictor.core.files import read_text
from traj_predictor.core.labels import PEDESTRIAN, UNKNOWN, LabelTable
from traj_predictor.datasets._text_table import Row, box_tracks
from traj_predictor.datasets.scenes.recording import BoxTrack

_log = logging.getLogger(__name__)
_UNTRACKED = -1
_LABELS = LabelTable(
    pedestrian=(*LabelTable.pedestrian, "static person"), cyclist=(*LabelTable.cyclist, "person on vehicle")
)
_FIXED = {
    "mot": {1: PEDESTRIAN, 2: "cyclist", 3: "car", 4: "cyclist", 5: "motorcycle", 7: PEDESTRIAN},
    "visdrone": {
        1: PEDESTRIAN,
        2: PEDESTRIAN,
        3: "cyclist",
        4: "car",
        5: "car",
        6: "truck",
        9: "bus",
        10: "motorcycle",
    },
}
_OF_DETECTORS = ("coco_from_0", "coco_from_1", "voc")
NUMBERINGS = (*_FIXED, *_OF_DETECTORS, PEDESTRIAN)
"""What `--classes` takes, beside a file of names."""

Box = tuple[Row, int, int, str, list[float], float]  # as `box_tracks` takes it


@dataclass(frozen=True)
class Classes:
    """Our label for each class that a file uses, and how it was found."""

    labels: Mapping[str, str]  # by the text of the cell
    remark: str


def is_name(cell: str) -> bool:
    """Whether a cell holds a class's name. What a spreadsheet or a script writes for no value is none."""
    return cell[:1].isalpha() and cell.lower() not in ("nan", "na", "n/a", "inf", "none", "null")


def read_classes(rows: Sequence[Row], column: int, numbering: str) -> Classes:
    """Of a column of names or numbers. `numbering` is one of `NUMBERINGS`, or a file with a name per line."""
    if numbering.lower() == PEDESTRIAN:
        return Classes({row.cells[column]: PEDESTRIAN for row in rows}, "every box is read as a pedestrian")
    first_rows = {row.cells[column]: row for row in reversed(rows)}
    numbers = {cell: _class_number(row, column) for cell, row in first_rows.items() if not is_name(cell)}
    labels = {cell: _LABELS.label_of(cell) for cell in first_rows if cell not in numbers}
    if (known := numbering.lower()) in _FIXED:
        meaning, how = _FIXED[known], f"numbered as in {known}"
    elif known in _OF_DETECTORS:
        table, how = LabelTable(numbering=known), f"numbered as in {known}"
        meaning = {number: table.label_of(str(number)) for number in numbers.values()}
    else:
        first = 0 if 0 in numbers.values() else 1
        meaning, how = _listed(Path(numbering), first), f"the lines of {numbering}, counted from {first}"
        if beyond := [cell for cell, number in numbers.items() if number >= first + len(meaning)]:
            raise first_rows[beyond[0]].fault(
                f"the class {beyond[0]} is not among the {len(meaning)} of {numbering}: correct that file, "
                "or give --classes"
            )
    # A negative class is the format's way to give none, and such files are of people.
    labels |= {
        cell: PEDESTRIAN if number < 0 else meaning.get(number, UNKNOWN) for cell, number in numbers.items()
    }
    used = sorted(
        {
            (numbers.get(cell, 0), cell if is_name(cell) else str(numbers[cell]), label)
            for cell, label in labels.items()
        }
    )
    listing = ", ".join(f"{cell} = {label}" for _, cell, label in used)
    return Classes(labels, f"the classes in column {column + 1} are {how if numbers else 'names'}: {listing}")


def warn_of_guess(path: Path, remark: str) -> None:
    """For a numbering that the file does not show."""
    _log.warning(
        "%s does not say what its classes are, so this is a guess: %s. If it is wrong, give --classes with "
        "one of %s, or with a file of names",
        path,
        remark,
        ", ".join(NUMBERINGS),
    )


def frames_remark(first: int, frames: Collection[int], certain: bool) -> str:
    """Says that frames count from `first`. `frames` are the file's, as it numbers them."""
    said = f"frames are counted from {first} (the file has {min(frames)} to {max(frames)})"
    return said if certain else f"{said}; if its first image is {1 - first}, give --first-frame {1 - first}"


def tracks_of(path: Path, boxes: Sequence[Box]) -> list[BoxTrack]:
    """As `box_tracks`, but each box that the tracker did not track is a track of its own, with the id -1."""
    loose = [box for box in boxes if box[2] == _UNTRACKED]
    tracked = [box for box in boxes if box[2] != _UNTRACKED]
    return (box_tracks(path, tracked) if tracked or not loose else []) + [
        BoxTrack(str(_UNTRACKED), label, np.array([frame]), np.array([corners]), np.array([score]))
        for frame, label, corners, score in sorted({(box[1], box[3], tuple(box[4]), box[5]) for box in loose})
    ]


def _class_number(row: Row, column: int) -> int:
    if (number := row.number(column)) % 1:
        raise row.fault(
            f"column {column + 1} must be a class's name or whole number, not '{row.cells[column]}': "
            "if the file has no classes, give --classes pedestrian"
        )
    return int(number)


def _listed(path: Path, first: int) -> dict[int, str]:
    if not path.is_file():
        raise InputError(f"--classes takes one of {', '.join(NUMBERINGS)}, or a file of names: not '{path}'")
    lines = (line.strip().strip(",;\"'") for line in read_text(path).splitlines())
    names = [line for line in lines if line and not line.startswith("#")]
    return dict(enumerate(map(_LABELS.label_of, names), first))
