"""Where a replay's results go. Each output is whole when its `with` ends, or not there at all."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from traj_predictor.core.files import whole_output
from traj_predictor.core.predictions import BoxPredictions, GroundPredictions
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.evaluation.replay import Event
from traj_predictor.io.bag_writer import bag_writer
from traj_predictor.io.jsonl import json_lines
from traj_predictor.io.object_messages import ground_tracks_message
from traj_predictor.io.prediction_messages import box_predictions_message, trajectories_message
from traj_predictor.io.stage_setup import BOX_PREDICTIONS_TOPIC, GROUND_TRACKS_TOPIC, TRAJECTORIES_TOPIC

Output = Callable[[int, Event], None]
"""Takes each event of a replay, with its time in ns."""


@contextmanager
def bag_output(path: Path, storage: str) -> Iterator[Output]:
    """A bag of the messages that the predicting nodes would have published."""
    with bag_writer(path, storage) as writer:

        def write(time: int, event: Event) -> None:
            if isinstance(event, BoxPredictions):
                writer.write(f"/{BOX_PREDICTIONS_TOPIC}", time, box_predictions_message(event))
            elif isinstance(event, GroundTracks):
                writer.write(f"/{GROUND_TRACKS_TOPIC}", time, ground_tracks_message(event))
            elif isinstance(event, GroundPredictions):
                writer.write(f"/{TRAJECTORIES_TOPIC}", time, trajectories_message(event))

        yield write


@contextmanager
def jsonl_output(path: Path) -> Iterator[Output]:
    """A file of JSON lines."""
    with whole_output(path) as draft, draft.open("w", encoding="utf-8") as file:

        def write(_: int, event: Event) -> None:
            if isinstance(event, BoxPredictions | GroundPredictions):
                file.writelines(json_lines(event))

        yield write
