"""Where a replay's results go. Each output is whole when its `with` ends, or not there at all."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from traj_predictor.core.files import whole_output
from traj_predictor.core.predictions import GroundPredictions, HeatmapPredictions, Predictions
from traj_predictor.core.risk import Risk
from traj_predictor.io.bags.writer import bag_writer
from traj_predictor.io.fields import Outgoing
from traj_predictor.io.jsonl import json_lines, risk_line
from traj_predictor.pipeline import setup as topics
from traj_predictor.pipeline.outputs import messages_of
from traj_predictor.pipeline.replay import Event, Replay
from traj_predictor.viz._risk import risk_markers
from traj_predictor.viz.heat_cloud import heat_cloud_message
from traj_predictor.viz.markers import MarkerPainter
from traj_predictor.viz.scenery import Scenery

Output = Callable[[int, Event], None]
"""Takes each event of a replay, with its time in ns."""

_DRAWING_PERIOD = 90_000_000  # ns: about 10 Hz, since drawings cost more than predictions


@contextmanager
def bag_output(path: Path, storage: str, replay: Replay, *, drawings: bool = True) -> Iterator[Output]:
    """A bag of the messages that the nodes would have published, less the overlay."""
    painter = _Painter(replay) if drawings else None
    with bag_writer(path, storage) as writer:

        def write(time: int, event: Event) -> None:
            results = messages_of(event, replay.stages, replay.autoware)
            for topic, message in [*results, *(painter.drawings(event) if painter else ())]:
                writer.write(f"/{topic}", time, message)

        yield write


@contextmanager
def jsonl_output(path: Path) -> Iterator[Output]:
    """A file of JSON lines."""
    with whole_output(path) as draft, draft.open("w", encoding="utf-8") as file:

        def write(_: int, event: Event) -> None:
            if isinstance(event, Predictions):
                file.writelines(json_lines(event))
            elif isinstance(event, Risk):
                file.write(risk_line(event))

        yield write


class _Painter:
    """The visualizer's part, in standard types that any viewer shows."""

    def __init__(self, replay: Replay) -> None:
        self._scenery = Scenery(replay.settings, replay.lanes)
        self._lifetime = 2 * replay.settings.input_timeout
        self._markers = MarkerPainter(self._lifetime, self._scenery)
        self._drawn: dict[str, int] = {}  # the last stamp, by stage

    def drawings(self, event: Event) -> Iterator[tuple[str, Outgoing]]:
        self._scenery.add(event)
        if isinstance(event, GroundPredictions) and self._is_due(event):
            yield topics.MARKERS_TOPIC, self._markers.paint(event)
        elif isinstance(event, HeatmapPredictions) and self._is_due(event):
            yield topics.HEAT_CLOUD_TOPIC, heat_cloud_message(event.stamp, event.frame, event)
        elif isinstance(event, Risk) and self._is_due(event):
            yield topics.MARKERS_TOPIC, risk_markers(event, self._lifetime)

    def _is_due(self, predictions: Predictions | Risk) -> bool:
        if 0 < predictions.stamp - self._drawn.get(predictions.stage, predictions.stamp) < _DRAWING_PERIOD:
            return False
        self._drawn[predictions.stage] = predictions.stamp
        return True
