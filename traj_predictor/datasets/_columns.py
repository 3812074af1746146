"""Long tables of tracks, by column. A file as its makers wrote it is parsed at once, any other row by row."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Ints
from traj_predictor.core.errors import InputError
from traj_predictor.core.files import read_text
from traj_predictor.core.limits import MAX_FRAMES
from traj_predictor.datasets._text_table import _SUMMARIES, Row, read_named_rows, read_rows

_FARTHEST = 1e9  # of a coordinate, in any unit
_LARGEST = 1e30
_TRUTHS = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}


@dataclass(frozen=True)
class Columns:
    """The R rows of a table."""

    path: Path
    names: tuple[str, ...]
    named: bool  # a header names the columns; else they are the first ones, in this order
    values: dict[str, Any]  # each (R,): finite numbers, or text in lower case

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    def points(self, *names: str) -> Floats:
        """(R, len(names)): these columns side by side."""
        points = np.column_stack([self[name] for name in names])
        self.refuse(np.abs(points).max(1) > _FARTHEST, f"{' and '.join(names)} may not exceed {_FARTHEST:g}")
        return points

    def flags(self, name: str) -> Bools:
        """(R,): a text column of true and false, or of 1 and 0."""
        return self.translated(name, _TRUTHS)

    def translated(self, name: str, meanings: dict[Any, Any]) -> Any:
        """(R,): the meaning of each cell of a column, which may hold nothing else."""
        cells, inverse = np.unique(self[name], return_inverse=True)
        plain = [cell.rstrip(".,;:") if isinstance(cell, str) else cell for cell in cells.tolist()]
        unknown = np.array([cell not in meanings for cell in plain])[inverse]
        if unknown.any():
            found = str(plain[inverse[unknown.argmax()]])[:40]
            self.refuse(unknown, f"{name} must be one of {', '.join(map(str, meanings))}, not {found!r}")
        return np.array([meanings[cell] for cell in plain])[inverse]

    def steps(self, frames: Floats, ids: Any) -> Ints:
        """(R,) frame numbers, checked: whole, and each once for an id."""
        wrong = (frames % 1 != 0) | (np.abs(frames) > MAX_FRAMES)
        self.refuse(wrong, f"a frame must be a whole number, of {MAX_FRAMES} at most")
        order, repeated = np.lexsort((frames, ids)), np.zeros(len(frames), bool)
        repeated[order[1:]] = (np.diff(frames[order]) == 0) & (ids[order[1:]] == ids[order[:-1]])
        self.refuse(repeated, "this id is already in this frame: remove one of the two lines")
        return frames.astype(np.int64)

    def refuse(self, rows: Bools, cause: str) -> None:
        """Raise an error that names the line of the first of these rows, if there is any."""
        if rows.any():
            raise _rows(self.path, self.names, self.named)[1][int(rows.argmax())].fault(cause)


def read_columns(path: Path, names: Sequence[str], *, named: bool, texts: Sequence[str] = ()) -> Columns:
    """The columns with these lower-case names, of which `texts` are not numbers. There must be a row."""
    values = _parsed_at_once(read_text(path), names, named, texts)
    if values is None:
        places, rows = _rows(path, names, named)
        if not rows:
            raise InputError(f"{path} has no rows: expected lines of `{' '.join(names)}`")
        values = {
            name: [row.cells[at] if name in texts else row.number(at) for row in rows]
            for name, at in places.items()
        }
    columns = {name: _plain(each) if name in texts else np.array(each) for name, each in values.items()}
    table = Columns(path, tuple(names), named, columns)
    for name in texts:
        table.refuse(table[name] == "", f"{name} is empty")
    return table


def _rows(path: Path, names: Sequence[str], named: bool) -> tuple[dict[str, int], list[Row]]:
    if named:
        return read_named_rows(path, names)
    return {name: at for at, name in enumerate(names)}, list(read_rows(path, len(names), names))


def _parsed_at_once(text: str, names: Sequence[str], named: bool, texts: Sequence[str]) -> Any:
    """The columns of a table with one header or none, commas or spaces, and no oddity. Else None."""
    lines = text.rstrip("\n").split("\n")
    start = next((at for at, line in enumerate(lines) if line.strip() and line[0] != "#"), 0)
    header = lines[start].lower().split(",") if named else list(names)
    body, commas = lines[start + named :], sum(line.count(",") for line in lines[: start + named])
    commas = text.count(",") - commas
    regular = commas in (0, len(body) * (len(header) - 1)) and text.count('"') % 2 == 0
    if not regular or not set(names) <= set(header):
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)  # about an empty table
            table = np.loadtxt(
                body,
                [(name, object if name in texts else float) for name in names],
                comments=None,
                delimiter="," if commas or named else None,
                usecols=[header.index(name) for name in names] if named else None,
                ndmin=1,
            )
    except (ValueError, IndexError, UserWarning):
        return None
    finite = all(np.abs(table[name]).max() <= _LARGEST for name in names if name not in texts)
    cells = {cell for name in texts for cell in set(table[name])}
    remarks = any("#" in cell or cell.strip(" :\"'").lower() in _SUMMARIES for cell in cells)
    return {name: table[name] for name in names} if finite and not remarks else None


def _plain(cells: Sequence[str]) -> Any:
    """(R,) text in lower case, without quotes. A column repeats a few cells many times."""
    numbers: dict[str, int] = {}
    inverse = [numbers.setdefault(cell, len(numbers)) for cell in cells]
    return np.array([cell.strip(" \"'").lower() for cell in numbers])[inverse]
