"""The videos behind a path that `extract` is given."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from traj_predictor.core.arrays import Pixels
from traj_predictor.core.errors import InputError
from traj_predictor.datasets import jaad, pie
from traj_predictor.io.bags.reader import STORAGE_OF_SUFFIX, BagReader, Recorded
from traj_predictor.io.images import COMPRESSED_IMAGE, IMAGE, read_image
from traj_predictor.io.video import frame_total, read_frames

_log = logging.getLogger(__name__)

Frame = Callable[[], tuple[Pixels, int | None]]
"""Gives (height, width, 3) RGB pixels, and their stamp in ns if they have one. May raise `MessageError`."""


@dataclass(frozen=True)
class Source:
    """One video, or one file of masks."""

    name: str  # of its context file; in a data set, the video's own
    path: Path
    topic: str = ""  # if it is a bag

    @property
    def is_import(self) -> bool:
        """True for masks that were made elsewhere."""
        return self.path.suffix.lower() == ".json"

    def count(self) -> int:
        """The number of frames."""
        if not self.topic:
            return frame_total(self.path)
        with BagReader(self.path) as bag:
            return bag.topics[self.topic].count

    def frames(self) -> Iterator[Frame]:
        """Every frame in order. A bag's are only decoded when asked for."""
        if self.topic:
            with BagReader(self.path) as bag:
                yield from (partial(_decoded, recorded) for recorded in bag.messages([self.topic]))
        else:
            yield from (partial(_unstamped, pixels) for pixels in read_frames(self.path))


def find_sources(path: Path, videos: Sequence[str], topic: str) -> list[Source]:
    """A data set's `videos` (empty: all), a bag's image `topic` (empty: the only one), or the path."""
    if not path.exists():
        raise InputError(f"{path} does not exist: give a data set, a video, a folder of frames or a bag")
    if (path / "annotations").is_dir():
        return _data_set(path, videos)
    name = path.stem if path.is_file() else path.resolve().name
    files = list(path.iterdir()) if path.is_dir() else [path]
    if any(file.suffix in (*STORAGE_OF_SUFFIX, ".bag") or file.name == "metadata.yaml" for file in files):
        return [Source(name, path, _image_topic(path, topic))]
    source = Source(name, path)
    # Counting also refuses a file that is no video, before any model is loaded.
    if not source.is_import and not source.count() and path.is_dir():
        raise InputError(f"{path} holds no data set, bag or images: to use its files, list them")
    return [source]


def _data_set(root: Path, videos: Sequence[str]) -> list[Source]:
    if any(root.glob("annotations/set*")):
        names = [name for split in ("train", "val", "test") for name in pie.split_names(root, split)]
        clips = {name: pie.find_clip(root, name) for name in videos or names}
    else:
        names = sorted(path.stem for path in root.glob("annotations/video_*.xml"))
        clips = {jaad.video_name(name): jaad.find_clip(root, name) for name in videos or names}
    absent = [name for name, clip in clips.items() if clip is None]
    if len(absent) == len(clips) or (videos and absent):
        raise InputError(
            f"{root} has no video file for {absent[0] if absent else 'any labels'}: "
            "download the videos into its JAAD_clips or PIE_clips"
        )
    if absent:
        _log.warning("%s: left out %d of %d videos, whose files are missing", root, len(absent), len(clips))
    return [Source(name, clip) for name, clip in clips.items() if clip]


def _image_topic(path: Path, wanted: str) -> str:
    with BagReader(path) as bag:
        topics = sorted(name for name, topic in bag.topics.items() if topic.type in (IMAGE, COMPRESSED_IMAGE))
    if not topics:
        raise InputError(f"{path} has no image topic: give a bag with the camera's images")
    chosen = [name for name in topics if not wanted or name.lstrip("/") == wanted.lstrip("/")]
    if len(chosen) != 1:
        raise InputError(f"{path} has images on {', '.join(topics)}: name one of these with --topic")
    return chosen[0]


def _decoded(recorded: Recorded) -> tuple[Pixels, int | None]:
    image = read_image(recorded.message())
    return image.decode(), image.stamp


def _unstamped(pixels: Pixels) -> tuple[Pixels, int | None]:
    return pixels, None
