"""MOTChallenge text files (Leal-Taixé, Milan, Reid, Roth and Schindler, 2015)."""

import configparser
from collections.abc import Iterator
from pathlib import Path

from traj_predictor.core.errors import InputError
from traj_predictor.core.files import read_text
from traj_predictor.core.labels import PEDESTRIAN, UNKNOWN
from traj_predictor.core.limits import MAX_FRAMES
from traj_predictor.datasets._text_table import Row, box_tracks, read_rows
from traj_predictor.datasets.scenes.drive import Drive
from traj_predictor.datasets.scenes.recording import Recording, frame_count

_INFO = "seqinfo.ini"
_LOWEST_RATE = 0.01  # Hz
_CLASSES = {1: PEDESTRIAN, 2: "cyclist", 3: "car", 4: "cyclist", 5: "motorcycle", 7: PEDESTRIAN}


def read_drive(
    path: Path, tracks: Path | None = None, rate: float | None = None, picture: tuple[int, int] | None = None
) -> Drive:
    """A sequence's folder or one file of tracks. `rate` (Hz) and `picture` replace those of seqinfo.ini."""
    tracks = tracks or (path / "gt" / "gt.txt" if path.is_dir() else path)
    boxes = box_tracks(tracks, _boxes(tracks))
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
    return Drive(recording, clip=clip if clip and clip.is_dir() else None)


def _boxes(path: Path) -> Iterator[tuple[Row, int, int, str, list[float], float]]:
    for row in read_rows(path, 6, ("frame", "id", "left", "top", "width", "height")):
        left, top, width, height = row.numbers(2, 6)
        filled = sum(map(bool, row.cells))
        # Only the ground truth of MOT16 and later has nine columns, with a class in the eighth.
        class_id = row.number(7) if filled == 9 else 0
        label = _CLASSES.get(int(class_id), UNKNOWN) if class_id > 0 else PEDESTRIAN
        score = row.number(6) if filled > 6 else 1.0
        yield row, *row.frame_and_id(1), label, [left, top, left + width, top + height], score


def _read_info(path: Path) -> dict[str, str]:
    parser = configparser.ConfigParser(interpolation=None, inline_comment_prefixes=("#", ";"), strict=False)
    try:
        parser.read_string("\n".join(line.strip() for line in read_text(path).splitlines()))
    except configparser.Error as error:
        raise InputError(f"{path} is not a valid INI file: {' '.join(str(error).split())}") from error
    return {key: value.strip("\"'") for section in parser.values() for key, value in section.items()}
