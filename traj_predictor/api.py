"""Predictions from plain Python values, with neither ROS nor torch. docs/api.md shows how."""

import logging
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from traj_predictor.core.errors import InputError
from traj_predictor.core.health import Health
from traj_predictor.core.predictions import BoxPredictions, GroundPredictions, Predictions
from traj_predictor.core.tracks import Tracks
from traj_predictor.io import _plain_values
from traj_predictor.io.maps.load import load_lanes
from traj_predictor.pipeline.settings import load_settings
from traj_predictor.pipeline.setup import open_stage
from traj_predictor.stages.stage import Stage

__all__ = ["BoxPredictions", "GroundPredictions", "InputError", "Predictor"]

_log = logging.getLogger(__name__)
_Predictions = TypeVar("_Predictions", bound=Predictions)
_CAMERA_FRAME = "camera"
_NOT_OFFERED = ("camera_info", "odom")  # inputs that only a node or a bag can give


class Predictor:
    """Remembers each track's past, so call it with every frame of one tracker, in the order of time.

    An argument that cannot be used raises `InputError`. A single bad track is left out of the result,
    counted in `health` and logged. Use one predictor from one thread at a time. With a detector and no
    tracker, pass None as `ids`.
    """

    def __init__(
        self, settings: Mapping[str, Any] | None = None, map: str | os.PathLike[str] | None = None
    ) -> None:
        """`settings` has the keys of docs/settings.md. `map` is a Lanelet2 file, or its folder."""
        if not isinstance(settings, Mapping | None):
            raise InputError(f"settings must be a dict such as {{'agent.step': 0.1}}, not {settings!r}")
        map_file = {} if map is None else {"map.file": os.fspath(map)}
        chosen = load_settings(overrides={**(settings or {}), **map_file})
        # The caller's positions are in the map's frame, whatever its name.
        fixed = (*chosen.frames.fixed, chosen.map.frame)
        self._settings = replace(chosen, frames=replace(chosen.frames, fixed=fixed))
        self.health = Health()
        self._logged = set(_NOT_OFFERED)
        lanes = load_lanes(chosen.map)
        self._agent_stage, agent_models = open_stage("agent", self._settings, self.health, lanes)
        self._box_stage, box_models = open_stage("box", self._settings, self.health)
        self._models = agent_models + box_models

    def predict(
        self,
        time: float,
        ids: ArrayLike | None,
        labels: ArrayLike,
        positions: ArrayLike,
        *,
        headings: ArrayLike | None = None,
        velocities: ArrayLike | None = None,
        signals: Mapping[int | str, str] | None = None,
    ) -> GroundPredictions:
        """Ranked trajectories of N tracks at `time` seconds.

        `positions` (N, 2) or (N, 3) are metres in a frame that stands still: the map's, if there is one.
        `headings` (N,) in radians and `velocities` (N, 2) in m/s help new tracks; NaN means unknown.
        `signals` gives `red`, `amber` or `green` by the id of a traffic light's regulatory element.
        """
        common = _plain_values.track_fields(
            time, self._settings.map.frame, ids, labels, self._settings.labels
        )
        tracks = _plain_values.ground_tracks(common, positions, headings, velocities)
        if signals is not None:
            self._agent_stage.ingest(_plain_values.signals(tracks.stamp, signals))
        predictions: GroundPredictions = self._answer(self._agent_stage, tracks)
        return predictions

    def predict_boxes(
        self,
        time: float,
        ids: ArrayLike | None,
        labels: ArrayLike,
        boxes: ArrayLike,
        size: tuple[int, int] | None = None,
    ) -> BoxPredictions:
        """Future boxes of N tracks at `time` seconds.

        `boxes` (N, 4) are x1, y1, x2 and y2 in pixels. `size` is the image's width and height; without it,
        the settings `camera.width` and `camera.height` apply.
        """
        common = _plain_values.track_fields(time, _CAMERA_FRAME, ids, labels, self._settings.labels)
        predictions: BoxPredictions = self._answer(
            self._box_stage, _plain_values.box_tracks(common, boxes, size)
        )
        return predictions

    def close(self) -> None:
        """Free the models' GPU memory, if they have any."""
        for model in self._models:
            model.close()

    def _answer(self, stage: Stage[Any, _Predictions], tracks: Tracks) -> _Predictions:
        last = stage.moment
        if not stage.ingest(tracks) and last is not None:
            raise InputError(
                f"time must rise from call to call, but {tracks.stamp * 1e-9:.3f} s follows "
                f"{last.time * 1e-9:.3f} s: give all tracks of one frame in one call"
            )
        predictions = stage.predict()
        assert predictions is not None  # only tracks that reach no fixed frame go unanswered
        self._log_news()
        return predictions

    def _log_news(self) -> None:
        for name, words in (self.health.notes | self.health.advice).items():
            if name not in self._logged:
                self._logged.add(name)
                _log.warning("%s", words)
