"""A replay as a video: the camera with the future boxes, and beside it the ground from above."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from traj_predictor.core.arrays import Floats, Pixels
from traj_predictor.core.camera import Image
from traj_predictor.core.errors import MessageError, TransformError
from traj_predictor.core.poses import Transform
from traj_predictor.core.predictions import BoxPredictions, GroundPredictions
from traj_predictor.core.transforms import TransformBuffer
from traj_predictor.evaluation.replay import Event, Replay
from traj_predictor.evaluation.replay_outputs import Output
from traj_predictor.io.video import video_writer
from traj_predictor.stages.image_queue import NEAR_ENOUGH_TO_SHOW, ImageQueue
from traj_predictor.viz.bird_eye import draw_bird_eye
from traj_predictor.viz.overlay import draw_overlay

_PANEL_SIZE = 720  # px, without a camera
_PATIENCE = 8  # frames that wait for their image
_FRESH = 500_000_000  # ns for which trajectories are shown


@dataclass
class _Frame:
    stamp: int  # ns
    boxes: BoxPredictions | None
    ground: tuple[GroundPredictions, Floats | None] | None  # with the vehicle's (4, 4) pose in their frame


class _Composer:
    """Pairs predictions with their image, whichever of the two was recorded first."""

    def __init__(self, replay: Replay, write: Callable[[Pixels], None]) -> None:
        self._write, self._health = write, replay.health
        self._has_boxes = "boxes" in replay.topics
        self._has_panel = replay.may_give_trajectories
        self._patience = _PATIENCE if "image" in replay.topics else 0
        self._images, self._transforms = ImageQueue(), TransformBuffer(0.2)
        self._newest_image = -1
        self._ground: tuple[GroundPredictions, Floats | None] | None = None
        self._waiting: deque[_Frame] = deque()

    def add(self, _: int, event: Event) -> None:
        if isinstance(event, GroundPredictions):
            self._ground = event, self._vehicle(event)
            if not self._has_boxes:
                self._waiting.append(_Frame(event.stamp, None, self._ground))
            elif self._waiting and self._waiting[-1].stamp == event.stamp:
                self._waiting[-1].ground = self._ground
        elif isinstance(event, Transform):
            self._transforms.add(event)
        elif isinstance(event, BoxPredictions | Image):
            self.flush(self._patience)
            if isinstance(event, Image):
                self._images.add(event)
                self._newest_image = event.stamp
            else:
                fresh = self._ground is not None and abs(event.stamp - self._ground[0].stamp) < _FRESH
                self._waiting.append(_Frame(event.stamp, event, self._ground if fresh else None))
        if not self._has_boxes:
            self.flush(0)

    def flush(self, keep: int) -> None:
        """Write the frames whose image has come, and all but the last `keep` of the others."""
        while self._waiting and (len(self._waiting) > keep or self._waiting[0].stamp <= self._newest_image):
            frame = self._waiting.popleft()
            parts = [draw_overlay(self._pixels(frame.stamp), frame.boxes)] if frame.boxes is not None else []
            if self._has_panel:
                ground, vehicle = frame.ground or (None, None)
                parts.append(draw_bird_eye(ground, vehicle, len(parts[0]) if parts else _PANEL_SIZE))
            self._write(np.hstack(parts))

    def _pixels(self, stamp: int) -> Pixels | None:
        image = self._images.find(stamp, NEAR_ENOUGH_TO_SHOW)
        try:
            return image.decode() if image else None
        except MessageError as error:
            self._health.report("bad_image", f"dropped an image: {error}")
            return None

    def _vehicle(self, predictions: GroundPredictions) -> Floats | None:
        odometry = self._transforms.odometry
        try:
            return (
                self._transforms.lookup(predictions.frame, odometry.child, predictions.stamp)
                if odometry
                else None
            )
        except TransformError:
            return None


@contextmanager
def video_output(path: Path, replay: Replay) -> Iterator[Output]:
    """One frame for each frame of tracks."""
    with video_writer(path, float(np.clip(round(replay.rate, 2), 1, 120))) as write:
        composer = _Composer(replay, write)
        yield composer.add
        composer.flush(0)
