"""Reading and writing video files."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import cv2
import numpy as np

from traj_predictor.core.arrays import Pixels
from traj_predictor.core.errors import InputError, MessageError
from traj_predictor.core.files import whole_output
from traj_predictor.io._image_size import compressed_size
from traj_predictor.io.fields import picture_size

_CODECS = {".mp4": "mp4v", ".webm": "VP80", ".avi": "MJPG"}
_SPARE = 2**16  # bytes; more than a block of any disk
_LONGEST_GAP = 29  # frames; numbers that lie further apart are times
_IMAGE_SUFFIXES = (".jpg", ".jpeg", ".png")


def read_frames(path: Path) -> Iterator[Pixels]:
    """(height, width, 3) RGB frames of a video file, or of a folder of images sorted by name."""
    if path.is_dir():
        for file in _image_files(path):
            yield _swapped(_read_image(file))
        return
    with _capture(path) as capture:
        while (result := capture.read())[0]:
            yield _swapped(result[1])


def frames_in_time(path: Path) -> Iterator[Pixels | None]:
    """`read_frames`, with None for each number that a folder's names skip, as in 1.jpg, 4.jpg, 7.jpg."""
    names = [file.stem for file in _image_files(path)] if path.is_dir() else []
    numbered = all(name.isascii() and name.isdigit() for name in names)
    gaps = [int(later) - int(earlier) - 1 for earlier, later in pairwise(names)] if numbered else []
    skipped = iter(gaps if max(gaps, default=0) <= _LONGEST_GAP else ())
    for frame in read_frames(path):
        yield frame
        yield from [None] * next(skipped, 0)


def frame_total(path: Path) -> int:
    """How many frames `read_frames` will give, according to the file's header."""
    if path.is_dir():
        return len(_image_files(path))
    with _capture(path) as capture:
        return int(capture.get(cv2.CAP_PROP_FRAME_COUNT))


def frame_rate(path: Path) -> float:
    """A video file's frames per second."""
    with _capture(path) as capture:
        return float(capture.get(cv2.CAP_PROP_FPS))


@contextmanager
def video_writer(path: Path, rate: float) -> Iterator[Callable[[Pixels], None]]:
    """Yield a function that appends an RGB frame. Frames are scaled to the size of the first."""
    if path.suffix.lower() not in _CODECS:
        raise InputError(f"{path}: a video's name must end in {', '.join(_CODECS)}")
    writer, size, count = cv2.VideoWriter(), (0, 0), 0
    with whole_output(path) as draft:

        def write(frame: Pixels) -> None:
            nonlocal size, count
            if not count:
                size = (max(frame.shape[1] // 2, 1) * 2, max(frame.shape[0] // 2, 1) * 2)  # as codecs need
                if not writer.open(
                    str(draft), cv2.VideoWriter.fourcc(*_CODECS[path.suffix.lower()]), rate, size
                ):
                    _check_room(draft)
                    raise InputError(f"this OpenCV cannot write {path.suffix} files: try .avi")
            writer.write(_swapped(frame if frame.shape[1::-1] == size else cv2.resize(frame, size)))
            count += 1

        try:
            yield write
        finally:
            writer.release()
        if not count:
            raise InputError(f"{path} was not written: there is no frame")
        # OpenCV reports no failed write, and a cut file's header may still promise every frame.
        _check_room(draft)
        if _stored_frames(draft) < count - 1:
            raise InputError(f"{path} was not written: the disk may have been full")


def _check_room(file: Path) -> None:
    """Raises OSError if the file could not have grown any further."""
    with file.open("ab") as stream:
        size = stream.tell()
        stream.write(bytes(_SPARE))
        stream.truncate(size)


def _stored_frames(file: Path) -> int:
    capture = cv2.VideoCapture(str(file))
    capture.set(cv2.CAP_PROP_FORMAT, -1)  # count without decoding
    count = sum(iter(capture.grab, False))
    capture.release()
    return count


@contextmanager
def _capture(path: Path) -> Iterator[cv2.VideoCapture]:
    capture = cv2.VideoCapture(str(path.resolve())) if path.is_file() else cv2.VideoCapture()
    if not capture.isOpened():
        raise InputError(f"{path} is missing, or is not a video that OpenCV can read")
    try:
        yield capture
    finally:
        capture.release()


def _read_image(file: Path) -> np.ndarray:
    data = file.read_bytes()
    try:
        picture_size(*compressed_size(memoryview(data)))
    except MessageError as error:
        raise InputError(f"{file} is not a valid image: {error}") from error
    frame = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR)
    if frame is None:
        raise InputError(f"{file} is not an image that OpenCV can decode")
    return frame


def _image_files(folder: Path) -> list[Path]:
    files = [
        file for file in folder.iterdir() if file.suffix.lower() in _IMAGE_SUFFIXES and file.name[0] != "."
    ]
    return sorted(files, key=lambda file: (len(file.stem), file.stem))


def _swapped(frame: np.ndarray) -> Pixels:
    """Between RGB and OpenCV's BGR."""
    return np.asarray(cv2.cvtColor(frame, cv2.COLOR_RGB2BGR), np.uint8)
