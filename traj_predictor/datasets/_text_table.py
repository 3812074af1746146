"""Tables of text, as scripts, editors and spreadsheets save them. A file has one format, found once."""

import csv
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from traj_predictor.core.errors import InputError
from traj_predictor.core.files import read_text
from traj_predictor.core.limits import MAX_FRAMES
from traj_predictor.datasets.scenes.recording import BoxTrack

_LARGEST = 1e30  # so that products and float32 stay finite
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces or tabs"}
_FILLER = "".join(_SEPARATORS) + "\"'\xa0\x1a"  # all that an empty row holds
_COMMENT = re.compile(r"(^|\s)#(?!N/A|[A-Z/0]+[!?]).*|# .*")  # but not a spreadsheet's #N/A or #DIV/0!
_SUMMARIES = {"total", "totals", "grand total", "subtotal", "sum", "mean", "average"}
_ALIASES = {"frame_id": "frame", "track_id": "id"}
_DECIMAL = re.compile(r"[-+]?\d*([.,])\d+([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # its mark may also be a thousands separator

_Line = tuple[int, str]  # a line's number from 1, and its text


@dataclass(frozen=True)
class Row:
    """One line, which can say where a fault in it is."""

    path: Path
    line: int
    cells: list[str]
    unclear_marks: str = ""  # of "." and ",": those that may separate thousands in this file

    def numbers(self, start: int, stop: int) -> list[float]:
        """Some of the cells, as finite numbers."""
        return [self.number(column) for column in range(start, stop)]

    def number(self, column: int) -> float:
        """One cell, counted from 0, as a finite number."""
        cell = self.cells[column]
        value = _number(cell)
        if value is None or not math.isfinite(value):
            raise self.fault(f"column {column + 1} must be a number, not '{cell}'")
        if abs(value) > _LARGEST:
            raise self.fault(f"column {column + 1} is too large: no number may exceed {_LARGEST:g}")
        if self.unclear_marks and (match := _GROUPED.fullmatch(cell)) and match[1] in self.unclear_marks:
            raise self.fault(
                f"'{cell}' in column {column + 1} is ambiguous, {value:g} or {1000 * value:g}: "
                "write the file with decimal points and no thousands separators"
            )
        return value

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


def read_rows(path: Path, columns: int, names: Sequence[str] = ()) -> Iterator[Row]:
    """The rows of a table whose columns have a fixed order, each with at least that many cells.

    A title, a header, comments, empty rows and totals are skipped. `names` are those of the first columns:
    a header that has one of them in another column is refused.
    """
    lines = _lines(path)
    start = next((at for at, (_, text) in enumerate(lines) if _is_data(text, columns)), len(lines))
    if body := _below(lines, start):
        separator = _separator(body, columns)
        if start:
            _check_order(path, lines[start - 1], body[0], separator, names)
        yield from _rows(path, body, separator, columns)


def read_named_rows(path: Path, names: Sequence[str]) -> tuple[dict[str, int], list[Row]]:
    """The column of each lower-case name, and the rows below the header that has them all."""
    lines, absent = _lines(path), list(names)
    for at, (_, text) in enumerate(lines):
        if _is_data(text, len(names)):
            break
        for separator in _SEPARATORS:
            header = _header(text, separator)
            absent = min(absent, [name for name in names if name not in header], key=len)
            if not absent:
                columns = {name: header.index(name) for name in names}
                rows = list(_rows(path, _below(lines, at + 1), separator, max(columns.values()) + 1))
                if long := next((row for row in rows if any(row.cells[len(header) :])), None):
                    raise long.fault(f"it has {len(long.cells)} columns, but the header has {len(header)}")
                return columns, rows
    raise InputError(f"{path} has no column {', '.join(absent)}: a header above the rows must name them")


def box_tracks(path: Path, boxes: Iterable[tuple[Row, int, int, str, list[float], float]]) -> list[BoxTrack]:
    """A file's tracks, from each box's row, frame, id, label, corners and score. It must have a box."""
    by_track: dict[tuple[int, str], dict[int, list[float]]] = defaultdict(dict)
    for row, frame, track, label, corners, score in boxes:
        if by_track[track, label].setdefault(frame, [*corners, score]) != [*corners, score]:
            raise row.fault(
                f"id {track} has two boxes in one frame: give a tracker's output, not a detector's"
            )
    if not by_track:
        raise InputError(f"{path} holds no boxes")
    tracks = []
    for (track, label), by_frame in sorted(by_track.items()):
        frames = sorted(by_frame)
        values = np.array([by_frame[frame] for frame in frames])
        tracks.append(BoxTrack(str(track), label, np.array(frames), values[:, :4], values[:, 4]))
    return tracks


def _lines(path: Path) -> list[_Line]:
    """Those that hold something, without their comments."""
    texts = (_COMMENT.sub("", text) if "#" in text else text for text in read_text(path).split("\n"))
    return [(number, text) for number, text in enumerate(texts, 1) if text.strip(_FILLER)]


def _is_data(text: str, columns: int) -> bool:
    """Unlike a title or a header, a row is mostly numbers, or is long and starts with one. `nan` counts."""
    numeric = [_number(word) is not None for word in re.findall(r"[^\s,;|\"']+", text)]
    return 2 * sum(numeric) > len(numeric) or (len(numeric) >= columns and numeric[0]) or all(numeric[:2])


def _header(text: str, separator: str) -> list[str]:
    return [cell.strip(_FILLER) for cell in _spaced(text.lower(), separator).split(separator)]


def _check_order(path: Path, above: _Line, first: _Line, separator: str, names: Sequence[str]) -> None:
    header = _header(above[1], separator)
    if len(header) == len(_header(first[1], separator)):  # else it is a title
        header = [_ALIASES.get(name, name).removeprefix("bb_") for name in header]
        if any(name in header and header.index(name) != column for column, name in enumerate(names)):
            raise Row(path, above[0], header).fault(f"put the columns in this order: {', '.join(names)}")


def _below(lines: list[_Line], start: int) -> list[_Line]:
    """The lines from `start` on. Files that were joined repeat their title and header, which are left out."""
    above = {text for _, text in lines[:start]}
    return [line for line in lines[start:] if line[1] not in above]


def _separator(lines: list[_Line], columns: int) -> str:
    """That of the first row. A space stands for any run of spaces and tabs."""
    first = lines[0][1].rstrip(_FILLER)
    if mark := next((mark for mark in ";|" if mark in first), None):
        return mark
    if re.search(r",\S*,|,\s", first):  # neither can be a decimal comma
        return ","
    # Two tabs in a row enclose an empty cell, unless tabs only align the columns.
    tabs = {text.count("\t") for _, text in lines}
    regular = len(tabs) == 1 and tabs.pop() >= columns - 1
    return "\t" if regular and any(all(text.rstrip().split("\t")) for _, text in lines) else " "


def _rows(path: Path, lines: list[_Line], separator: str, columns: int) -> Iterator[Row]:
    unclear = _unclear_marks(path, lines, separator)
    for number, cells in _split(path, lines, separator):
        if next(filter(None, cells), "").rstrip(":").lower() in _SUMMARIES:
            continue
        row = Row(path, number, cells, unclear)
        if len(cells) < columns:
            raise row.fault(
                f"expected at least {columns} columns separated by {_SEPARATORS[separator]}, "
                f"found {len(cells)}"
            )
        yield row


def _split(path: Path, lines: list[_Line], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and cells."""
    ends = ",;| \t".replace(separator, "")
    texts = (_spaced(text.rstrip(ends), separator) for _, text in lines)
    reader, done = csv.reader(texts, delimiter=separator, skipinitialspace=True, strict=True), 0
    try:
        for cells in reader:
            yield lines[done][0], [cell.strip().strip("'") for cell in cells]
            done = reader.line_num
    except csv.Error as error:
        raise Row(path, lines[done][0], []).fault(f"check its quotes ({error})") from error


def _spaced(text: str, separator: str) -> str:
    return " ".join(text.split()) if separator == " " else text


def _unclear_marks(path: Path, lines: list[_Line], separator: str) -> str:
    """`1,110` is a decimal only if the file's other numbers, or its semicolons, say so. Likewise `1.110`."""
    sign = '"' if separator == "," else ","
    if not any(sign in text for _, text in lines):
        return ""  # no cell can hold a comma
    used, decimal = set(), set()
    for _, cells in _split(path, lines, separator):
        for match in filter(None, map(_DECIMAL.fullmatch, cells)):
            used.add(match[1])
            if not _GROUPED.fullmatch(match[0]):
                decimal.add(match[1])
    if "," not in used:
        return ""
    return {".": ",", ",": "."}.get("".join(decimal) or "," * (separator == ";"), ".,")


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return None
