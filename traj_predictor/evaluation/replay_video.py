"""A replay as a video: the camera with the future boxes, and beside it the ground from above."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Pixels
from traj_predictor.core.camera import Image
from traj_predictor.core.predictions import Predictions
from traj_predictor.core.risk import Risk
from traj_predictor.evaluation.replay_outputs import Output
from traj_predictor.io.video import video_writer
from traj_predictor.pipeline.replay import Event, Replay
from traj_predictor.stages.image_queue import NEAR_ENOUGH_TO_SHOW, ImageQueue
from traj_predictor.viz.bird_eye import draw_bird_eye
from traj_predictor.viz.overlay import decoded, draw_overlay
from traj_predictor.viz.scenery import Scenery, is_fresh

_PANEL_SIZE = 720  # px, without a camera
_PATIENCE = 8  # frames that wait for their image

_Frame = dict[str, Any]
"""The predictions that one image shows, by stage."""


class _Composer:
    """Pairs predictions with their image, whichever of the two was recorded first."""

    def __init__(self, replay: Replay, write: Callable[[Pixels], None]) -> None:
        self._write, self._health = write, replay.health
        self._leader = next(iter(replay.stages))  # each of its predictions makes an image
        self._has_panel = replay.may_predict_on_the_ground
        self._patience = _PATIENCE if "image" in replay.topics else 0
        self._images, self._scenery = ImageQueue(), Scenery(replay.settings, replay.lanes)
        self._newest_image = -1
        self._newest: _Frame = {}
        self._waiting: deque[_Frame] = deque()

    def add(self, _: int, event: Event) -> None:
        self._scenery.add(event)
        if isinstance(event, Image):
            self.flush(self._patience)
            self._images.add(event)
            self._newest_image = event.stamp
        elif isinstance(event, Predictions | Risk):
            self._newest[event.stage] = event
            if event.stage == self._leader:
                self.flush(self._patience)
                self._waiting.append(
                    {stage: each for stage, each in self._newest.items() if is_fresh(each, event.stamp)}
                )
            elif self._waiting and self._waiting[-1][self._leader].stamp == event.stamp:
                self._waiting[-1][event.stage] = event

    def flush(self, keep: int) -> None:
        """Write the frames whose image has come, and all but the last `keep` of the others."""
        waiting = self._waiting
        while waiting and (len(waiting) > keep or waiting[0][self._leader].stamp <= self._newest_image):
            self._write(self._video_frame(waiting.popleft()))

    def _video_frame(self, frame: _Frame) -> Pixels:
        parts, heatmaps = [], frame.get("heatmap")
        if (boxes := frame.get("box")) is not None:
            pixels = decoded(self._images.find(boxes.stamp, NEAR_ENOUGH_TO_SHOW), self._health)
            parts.append(draw_overlay(pixels, boxes, heatmaps, self._scenery))
        if self._has_panel or not parts:
            ground = frame.get("agent", heatmaps)
            around = None if ground is None else self._scenery.around(ground)
            same_frame = heatmaps is not None and ground is not None and heatmaps.frame == ground.frame
            size = len(parts[0]) if parts else _PANEL_SIZE
            parts.append(
                draw_bird_eye(ground, size, around, heatmaps if same_frame else None, frame.get("risk"))
            )
        return np.hstack(parts)


@contextmanager
def video_output(path: Path, replay: Replay) -> Iterator[Output]:
    """One frame for each frame of tracks."""
    with video_writer(path, float(np.clip(round(replay.rate, 2), 1, 120))) as write:
        composer = _Composer(replay, write)
        yield composer.add
        composer.flush(0)
