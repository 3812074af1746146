"""Driving the stages from a bag, in its recorded order."""

import logging
import statistics
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import islice, pairwise
from typing import Any

from tqdm import tqdm

from traj_predictor.core.errors import MessageError
from traj_predictor.core.health import Health
from traj_predictor.core.predictions import BoxPredictions, GroundPredictions, HeatmapPredictions
from traj_predictor.core.risk import Risk
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.io.autoware_output import AutowareOutput
from traj_predictor.io.bags.reader import BagReader, Recorded
from traj_predictor.io.maps.load import load_lanes
from traj_predictor.io.object_messages import TRACKED_OBJECTS
from traj_predictor.pipeline.families import STAGES, topic_list
from traj_predictor.pipeline.inputs import from_topic, read_bytes, read_values
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import (
    GROUND_TRACKS_TOPIC,
    STAGE_INPUTS,
    fusion_of,
    open_stage,
    settings_for,
)
from traj_predictor.pipeline.topic_choice import feeds, topics_for_stages
from traj_predictor.stages.stage import Stage, Value

_log = logging.getLogger(__name__)

Event = Value | BoxPredictions | GroundPredictions | HeatmapPredictions | Risk
"""A value from the bag, or a stage's result. The only `GroundTracks` among them are the lifted ones."""


class Replay:
    """The stages that a bag can feed, and the topics that feed them."""

    def __init__(
        self,
        bag: BagReader,
        settings: Settings,
        stages: Sequence[str] = (),
        topics: Mapping[str, str] | None = None,
        *,
        builders: Mapping[str, Callable[[Health], Stage[Any, Any]]] | None = None,
    ) -> None:
        """Without `stages`, all but `risk` run for which the bag has input.

        `topics` names some inputs' topics. `builders` make other stages in the place of the usual ones.
        """
        settings = settings_for(stages, settings)
        self.health, self.settings, self._bag = Health(), settings, bag
        self.topics = topics_for_stages(bag, settings, stages, topics or {})
        sources = topic_list(self.topics.get("objects", ""))
        self._fusion = fusion_of(sources, settings, self.health)
        self._uses_lifted = not sources or GROUND_TRACKS_TOPIC in sources
        self._feeds = [(name, topic) for name, topic in feeds(self.topics) if topic in bag.topics]
        self.lanes = load_lanes(settings.map)
        self.autoware = AutowareOutput(settings.autoware, self.lanes)
        builders = builders or {}
        self.stages: dict[str, Any] = {}
        for name in STAGES:
            if name in (stages or STAGE_INPUTS) and (name != "box" or "boxes" in self.topics):
                agent = None if "agent" in builders else self.stages.get("agent")
                self.stages[name] = (
                    builders[name](self.health)
                    if name in builders
                    else open_stage(name, settings, self.health, self.lanes, agent=agent)[0]
                )

    @cached_property
    def rate(self) -> float:
        """The usual rate of the tracks in Hz, from their first messages."""
        counts = {topic: self._bag.topics[topic].count for name, topic in self._feeds if name == "objects"}
        topic = self.topics.get("boxes") or max(counts, key=counts.__getitem__)
        times = [recorded.time for recorded in islice(self._bag.messages([topic]), 50)]
        period = statistics.median([later - earlier for earlier, later in pairwise(times)] or [0])
        return 1e9 / period if period > 0 else 10.0

    @property
    def may_predict_on_the_ground(self) -> bool:
        """Whether such a stage runs, and has tracks of its own or the means to place boxes."""
        standing = self.settings.frames.base in self.settings.frames.fixed
        placed = "camera_info" in self.topics and (standing or "odom" in self.topics or "tf" in self.topics)
        mapped = "heatmap" in self.stages and bool(self.settings.heatmap.homography)
        return set(self.stages) != {"box"} and ("objects" in self.topics or placed or mapped)

    def events(
        self, *, pictures: bool = False, lifted: bool = False, progress: bool = True
    ) -> Iterator[tuple[int, Event]]:
        """Each event, with the bag's time of its cause in ns.

        `pictures` asks for every image, and `lifted` for the lifted tracks where no stage needs them.
        """
        risk, before = self.stages.get("risk"), None
        for time, value in self._arrivals(pictures, progress):
            # The clock runs on only once all that came at the same time has been taken.
            if risk and before is not None and time > before and (unknown := risk.overdue(before)):
                yield before, unknown
            before = time
            if not isinstance(value, GroundTracks):
                yield time, value
            for stage, lifted_tracks in self._ingest(value, time, lifted):
                result = stage.predict()
                yield from ((time, each) for each in (result, lifted_tracks) if each is not None)
                if risk and risk.ingest(result, time):
                    yield time, risk.predict()

    def new_tracks(self) -> Iterator[Stage[Any, Any]]:
        """Each stage, whenever it has taken a new frame of tracks. Nothing is predicted."""
        for time, value in self._arrivals(pictures=False, progress=True):
            yield from (stage for stage, _ in self._ingest(value, time, always_lift=False))

    def _arrivals(self, pictures: bool, progress: bool) -> Iterator[tuple[int, Value]]:
        _log.info("reading %s", ", ".join(f"{name} from {topic}" for name, topic in self.topics.items()))
        topics = {topic for _, topic in self._feeds}
        total = sum(self._bag.topics[topic].count for topic in topics)
        hidden = None if progress else True
        for recorded in tqdm(self._bag.messages(topics), "replay", total, leave=False, disable=hidden):
            for name in (name for name, topic in self._feeds if topic == recorded.topic):
                if name != "image" or pictures or self._needs_image():
                    for value in self._values(name, recorded):
                        yield recorded.time, from_topic(value, recorded.topic)

    def _needs_image(self) -> bool:
        return any(
            getattr(stage, need, False)
            for stage in self.stages.values()
            for need in ("needs_pixels", "needs_image_size")
        )

    def _values(self, name: str, recorded: Recorded) -> Iterator[Value]:
        try:
            if recorded.type == TRACKED_OBJECTS:
                message = recorded.message()
                values = list(read_values(name, recorded.type, message, self.settings))
                self.autoware.remember(message)
                yield from values
            else:
                yield from read_bytes(name, recorded.type, recorded.data, recorded.message, self.settings)
        except MessageError as error:
            self.health.report(f"bad_{name}", f"dropped a message on {recorded.topic}: {error}")

    def _ingest(
        self, value: Value, time: int, always_lift: bool
    ) -> list[tuple[Stage[Any, Any], GroundTracks | None]]:
        """Each stage that now has new tracks, and what it lifted from them."""
        ready = []
        with self.health.one_message():
            values = self._passed_on(value, time)
            for name, stage in self.stages.items():
                if not [each for each in values if stage.ingest(each, time)]:
                    continue
                used = name == "box" and len(self.stages) > 1 and self._uses_lifted
                lifted = stage.lift() if name == "box" and (used or always_lift) else None
                ready.append((stage, lifted))
                if used and lifted is not None:
                    values += self._passed_on(from_topic(lifted, GROUND_TRACKS_TOPIC), time)
        return ready

    def _passed_on(self, value: Value, time: int) -> list[Value]:
        return self._fusion.passed_on(value, time) if self._fusion else [value]
