"""A plain video as a drive: the frames that a detector has looked at, and its boxes without ids."""

import logging
import math
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
from tqdm import tqdm

from traj_predictor.core.arrays import Pixels
from traj_predictor.core.boxes import overlap
from traj_predictor.core.errors import InputError
from traj_predictor.datasets.context.file import ContextFrame, Detection
from traj_predictor.datasets.scenes.drive import Drive
from traj_predictor.datasets.scenes.recording import BoxTrack, Recording
from traj_predictor.io.video import frame_rate, frame_total, read_frames
from traj_predictor.training.extract.run import ExtractionSettings, _kept

_log = logging.getLogger(__name__)
_USUAL_RATE = 10.0  # Hz: enough to predict from, and a detector on a CPU takes seconds for each frame
_SLOWEST_RATE = 2.0  # Hz
_HIGHEST_RATE = 1000.0  # Hz: some files state their clock's rate in the place of the frames'
_SAME_OBJECT = 0.7  # intersection over union


def detected_drive(
    clip: Path, settings: ExtractionSettings, *, every: int | None, frames: int | None, rate: float | None
) -> tuple[Drive, Iterator[Pixels]]:
    """The drive and its pictures, for at most so many `frames`, `every` so many apart.

    `rate` in Hz replaces the file's.
    """
    total, rate = frame_total(clip), rate or (0 if clip.is_dir() else frame_rate(clip))
    if not 0 < rate < _HIGHEST_RATE:
        raise InputError(f"{clip} does not say how many frames it has a second: give --rate")
    every = every or max(round(rate / _USUAL_RATE), 1)

    def pictures() -> Iterator[Pixels]:
        return islice(islice(read_frames(clip), 0, None, every), frames)

    if (first := next(pictures(), None)) is None:
        raise InputError(f"{clip} has no frame that can be read: give a video, or a folder of images")
    if rate / every < _SLOWEST_RATE:
        _log.warning("%.2g frames a second are too few to follow an object: lower --every", rate / every)
    size, count = first.shape[1::-1], min(math.ceil(total / every), frames or total)
    _log.info("looking at %d of the %d frames of %s; --every and --frames change that", count, total, clip)
    from traj_predictor.training.extract.detector import Detector  # takes seconds, so after the checks

    detect, tracks, index = Detector(settings.model, settings.threshold), [], -1
    for index, pixels in enumerate(tqdm(pictures(), "detect", count, unit="frame", mininterval=1)):
        if pixels.shape != first.shape:
            raise InputError(f"the frames of {clip} differ in size: give those of one camera")
        found = _kept(ContextFrame(index, None, (size[0], size[1]), detect(pixels)), settings).objects
        tracks += [
            BoxTrack("", each.label, np.array([index]), each.box[None], np.array([each.score]))
            for each in _distinct(found)
        ]
    if index + 1 < count - 1:
        _log.warning("%s ends after %d of these %d frames: it may be damaged", clip, index + 1, count)
    if not tracks:
        _log.warning("%s found no person or vehicle: try a lower --threshold", settings.model)
    recording = Recording(clip.stem, (size[0], size[1]), index + 1, every / rate, tracks)
    return Drive(recording), pictures()


def _distinct(found: list[Detection]) -> list[Detection]:
    """A detector without suppression, such as DETR, reports some objects twice."""
    found = sorted(found, key=lambda each: -each.score)
    boxes = np.reshape([each.box for each in found], (-1, 4))
    copies = np.triu(overlap(boxes, boxes) > _SAME_OBJECT, 1).sum(0)
    return [found[row] for row in np.flatnonzero(copies == 0)]
