"""What `--against` names, and how its predictions come from a bag."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from traj_predictor.core.errors import InputError, MessageError
from traj_predictor.core.health import Health
from traj_predictor.core.predictions import KALMAN
from traj_predictor.evaluation._lane_following import LANE_FOLLOWING
from traj_predictor.evaluation.scoring.forecast import Published
from traj_predictor.io import prediction_messages as ours
from traj_predictor.io.autoware_messages import PREDICTED_OBJECTS, read_predicted_objects
from traj_predictor.io.bags.reader import BagReader
from traj_predictor.io.heatmap_messages import HEATMAPS, read_heatmaps
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import MODEL_SETTINGS
from traj_predictor.pipeline.topic_choice import listed
from traj_predictor.runtime.bundle import open_bundle

RECORDED = "recorded"

_LEAST_STEP = 1e-3  # s
_READERS: dict[str, tuple[str, Callable[[Any, Settings], Published]]] = {
    ours.BOX_PREDICTIONS: ("box", lambda message, _: ours.read_box_predictions(message)),
    ours.TRAJECTORIES: ("agent", lambda message, _: ours.read_trajectories(message)),
    HEATMAPS: ("heatmap", lambda message, _: read_heatmaps(message)),
    PREDICTED_OBJECTS: ("agent", lambda message, settings: read_predicted_objects(message, settings.labels)),
}
"""By message type: the stage that it is compared with, and its reader."""


@dataclass(frozen=True)
class Against:
    """Other models to replay the bag with, and topics on which it has predictions."""

    models: tuple[tuple[str, str], ...] = ()  # a setting, such as `box.model`, and its value
    topics: tuple[str, ...] = ()  # names, or `RECORDED` for those that have a fitting type
    lane_following: bool = False  # the agent stage is compared with that baseline

    @staticmethod
    def parse(texts: Sequence[str]) -> "Against":
        """From bundles' names or folders, `kalman`, `lane-following`, topics' names and `recorded`."""
        models: dict[str, str] = {}
        topics = []
        for text in dict.fromkeys(texts):
            if text == RECORDED or (text.startswith("/") and not Path(text).exists()):
                topics.append(text)
            elif text == LANE_FOLLOWING:
                continue
            elif text == KALMAN:
                models = dict.fromkeys(MODEL_SETTINGS.values(), KALMAN) | models
            else:
                key = MODEL_SETTINGS.get(open_bundle(text).family)
                if key is None:
                    raise InputError(f"--against: no stage can run the model family of the bundle '{text}'")
                if models.get(key, KALMAN) != KALMAN:
                    raise InputError(f"--against: '{models[key]}' and '{text}' both replace {key}: give one")
                models[key] = text
        following = LANE_FOLLOWING in texts
        if following and (others := [model for key, model in models.items() if key.startswith("agent.")]):
            raise InputError(
                f"--against: both {others[0]} and {LANE_FOLLOWING} fit the agent stage: name one"
            )
        return Against(tuple(models.items()), tuple(topics), following)

    @property
    def replayed(self) -> dict[str, str]:
        """By stage, the name of the models that replace ours."""
        names: dict[str, dict[str, None]] = {"agent": {LANE_FOLLOWING: None}} if self.lane_following else {}
        for key, model in self.models:
            names.setdefault(key.partition(".")[0], {})[model] = None
        return {stage: " and ".join(models) for stage, models in names.items()}

    def recorded(self, bag: BagReader) -> dict[str, str]:
        """By stage, the bag's topic that it is compared with."""
        fitting = {
            topic: _READERS[held.type][0] for topic, held in bag.topics.items() if held.type in _READERS
        }
        chosen: dict[str, str] = {}
        for text in self.topics:
            topics = [topic for topic in fitting if text in (RECORDED, topic)]
            if not topics:
                where = "" if text == RECORDED else f" on {text}, which is not a bundle's folder either"
                raise InputError(
                    f"--against: {bag.path} has no predictions{where}: it holds {listed(bag.topics)}"
                )
            for topic in topics:
                stage = fitting[topic]
                other = self.replayed.get(stage) or chosen.setdefault(stage, topic)
                if other != topic:
                    raise InputError(f"--against: both {other} and {topic} fit the {stage} stage: name one")
        return chosen


def read_predictions(message_type: str, message: Any, settings: Settings) -> Published:
    """Anyone's message of predictions, which must be fit to score. Raises `MessageError`."""
    try:
        predictions = _READERS[message_type][1](message, settings)
    except (AttributeError, TypeError, ValueError, KeyError) as error:
        raise MessageError(f"its fields are not those of the supported {message_type} ({error})") from error
    if len(predictions) and not (_LEAST_STEP < predictions.step < math.inf and predictions.points.size):
        raise MessageError("it has no step, or no points")
    return predictions


def recorded_predictions(
    bag: BagReader, topics: Sequence[str], settings: Settings, health: Health
) -> Iterator[tuple[int, Published]]:
    """The predictions on these topics, each with the time in ns at which it was recorded."""
    for recorded in bag.messages(topics):
        try:
            yield recorded.time, read_predictions(recorded.type, recorded.message(), settings)
        except MessageError as error:
            health.report("bad_predictions", f"dropped a message on {recorded.topic}: {error}")
