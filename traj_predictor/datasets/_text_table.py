"""Tables of text, as scripts, editors and spreadsheets save them."""

import csv
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from traj_predictor.core.errors import InputError
from traj_predictor.core.files import read_text
from traj_predictor.core.limits import MAX_FRAMES
from traj_predictor.datasets.scenes.recording import BoxTrack

_LARGEST = 1e30  # so that products and float32 stay finite


@dataclass(frozen=True)
class Row:
    """One line, which can say where a fault in it is."""

    path: Path
    line: int
    cells: list[str]

    def numbers(self, start: int, stop: int) -> list[float]:
        """Some of the cells, as finite numbers."""
        values = [_number(cell) for cell in self.cells[start:stop]]
        for column, value in enumerate(values, start):
            if not math.isfinite(value):
                raise self.fault(f"column {column + 1} must be a number, not '{self.cells[column]}'")
            if abs(value) > _LARGEST:
                raise self.fault(f"column {column + 1} is too large: no number may pass {_LARGEST:g}")
        return values

    def frame_and_id(self, first_frame: int) -> tuple[int, int]:
        """The first two cells, with frames counted from 0."""
        frame, track = self.numbers(0, 2)
        if frame % 1 or track % 1 or not first_frame <= frame <= MAX_FRAMES:
            raise self.fault(
                f"frame and id must be whole numbers, with frames from {first_frame} to {MAX_FRAMES}"
            )
        return int(frame) - first_frame, int(track)

    def fault(self, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {cause}")


def read_rows(path: Path, columns: int) -> Iterator[Row]:
    """The rows, each with at least that many cells. A heading, comments and blank lines are passed over."""
    started = False
    for number, line in enumerate(read_text(path).split("\n"), 1):
        line = line.partition("#")[0].strip().rstrip(",;| \t")
        if not line or (not started and _is_heading(line)):
            continue
        try:
            cells = _cells(line)
        except csv.Error as error:
            raise Row(path, number, []).fault(str(error)) from error
        started = True
        row = Row(path, number, cells)
        if len(cells) < columns:
            raise row.fault(f"expected at least {columns} columns, found {len(cells)}")
        yield row


def box_tracks(boxes: Iterable[tuple[Row, int, int, str, list[float], float]]) -> list[BoxTrack]:
    """Tracks from each box's row, frame, id, label, corners and score."""
    by_track: dict[tuple[int, str], dict[int, list[float]]] = defaultdict(dict)
    for row, frame, track, label, corners, score in boxes:
        if by_track[track, label].setdefault(frame, [*corners, score]) != [*corners, score]:
            raise row.fault(
                f"id {track} has two boxes in one frame: give a tracker's output, not a detector's"
            )
    tracks = []
    for (track, label), by_frame in sorted(by_track.items()):
        frames = sorted(by_frame)
        values = np.array([by_frame[frame] for frame in frames])
        tracks.append(BoxTrack(str(track), label, np.array(frames), values[:, :4], values[:, 4]))
    return tracks


def _is_heading(line: str) -> bool:
    words = re.split(r"[\s,;|\"']+", line)
    return 2 * sum(math.isfinite(_number(word)) for word in words) < sum(map(bool, words))


def _cells(line: str) -> list[str]:
    if ";" in line or all(word.count(",") <= 1 and word[-1] != "," for word in line.split()):
        # Beside another separator, a comma is a decimal one.
        cells = re.split(";" if ";" in line else r"\s+", line.replace(",", "."))
    elif "," in line:
        cells = next(csv.reader([line], skipinitialspace=True))  # which keeps "1,110.5" in one cell
    else:
        cells = re.split(r"\|" if "|" in line else r"\s+", line)
    return [cell.strip().strip("\"'") for cell in cells]


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan
