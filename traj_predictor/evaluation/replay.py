"""Driving the stages from a bag, in its recorded order."""

import logging
import statistics
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, pairwise

from tqdm import tqdm

from traj_predictor.core.errors import InputError, MessageError
from traj_predictor.core.health import Health
from traj_predictor.core.predictions import BoxPredictions, GroundPredictions
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.io.bag import BagReader, Recorded
from traj_predictor.io.inputs import INPUT_TYPES, read_bytes
from traj_predictor.io.settings import Settings
from traj_predictor.io.stage_setup import STAGE_INPUTS, agent_stage, box_stage, open_model
from traj_predictor.io.topic_choice import choose_topics, listed
from traj_predictor.stages.stage import Value

_log = logging.getLogger(__name__)

Event = Value | BoxPredictions | GroundPredictions
"""A value from the bag, or a stage's result. The only `GroundTracks` among them are the lifted ones."""


class Replay:
    """The stages that a bag can feed, and the topics that feed them."""

    def __init__(
        self,
        bag: BagReader,
        settings: Settings,
        stages: Sequence[str] = (),
        topics: Mapping[str, str] | None = None,
    ) -> None:
        """Without `stages`, all run for which the bag has input. `topics` names some inputs' topics."""
        if unknown := [stage for stage in stages if stage not in STAGE_INPUTS]:
            raise InputError(f"there is no stage '{unknown[0]}': the stages are {', '.join(STAGE_INPUTS)}")
        self.health = Health()
        self._bag, self._settings = bag, settings
        inputs = dict.fromkeys(name for stage in stages or STAGE_INPUTS for name in STAGE_INPUTS[stage])
        self.topics = choose_topics(bag.topics, list(inputs), topics or {})
        self._check_tracks(stages)
        self._box = self._agent = None
        if "boxes" in self.topics:
            self._box = box_stage(open_model(settings.box.model, settings), settings, self.health)
        if "objects" in inputs:
            self._agent = agent_stage(open_model(settings.agent.model, settings), settings, self.health)

    @property
    def rate(self) -> float:
        """The usual rate of the tracks in Hz, from their first messages."""
        topic = self.topics.get("boxes") or self.topics["objects"]
        times = [recorded.time for recorded in islice(self._bag.messages([topic]), 50)]
        period = statistics.median([later - earlier for earlier, later in pairwise(times)] or [0])
        return 1e9 / period if period > 0 else 10.0

    @property
    def may_give_trajectories(self) -> bool:
        """Whether the agent stage runs, and has tracks of its own or the means to place lifted ones."""
        standing = self._settings.frames.base in self._settings.frames.fixed
        placed = "camera_info" in self.topics and (standing or "odom" in self.topics or "tf" in self.topics)
        return self._agent is not None and ("objects" in self.topics or placed)

    def events(self, *, pictures: bool = False) -> Iterator[tuple[int, Event]]:
        """Each event, with the bag's time of its cause in ns. `pictures` asks for every image."""
        _log.info("reading %s", ", ".join(f"{name} from {topic}" for name, topic in self.topics.items()))
        total = sum(self._bag.topics[topic].count for topic in set(self.topics.values()))
        for recorded in tqdm(
            self._bag.messages(set(self.topics.values())), "replay", total, leave=False, disable=None
        ):
            for name in (name for name, topic in self.topics.items() if topic == recorded.topic):
                if name != "image" or pictures or self._needs_image():
                    for value in self._values(name, recorded):
                        yield from ((recorded.time, event) for event in self._ingest(value, recorded.time))

    def _check_tracks(self, stages: Sequence[str]) -> None:
        needed = ["boxes"] if "box" in stages else ["objects"] if stages else ["boxes", "objects"]
        if not any(name in self.topics for name in needed):
            types = ", ".join(dict.fromkeys(each for name in needed for each in INPUT_TYPES[name]))
            hint = "; to lift boxes instead, add the box stage" if needed == ["objects"] else ""
            raise InputError(
                f"{self._bag.path} has no topic with tracked {' or '.join(needed)} ({types}): "
                f"it holds {listed(self._bag.topics)}{hint}"
            )

    def _needs_image(self) -> bool:
        return self._box is not None and (self._box.needs_pixels or self._box.needs_image_size)

    def _values(self, name: str, recorded: Recorded) -> Iterator[Value]:
        try:
            yield from read_bytes(name, recorded.type, recorded.data, recorded.message, self._settings)
        except MessageError as error:
            self.health.report(f"bad_{name}", f"dropped a message on {recorded.topic}: {error}")

    def _ingest(self, value: Value, time: int) -> Iterator[Event]:
        for_agents: Value | None = value
        if not isinstance(value, GroundTracks):
            yield value
        if self._box and self._box.ingest(value, time):
            lifted = self._box.lift()
            yield from (result for result in (self._box.predict(), lifted) if result is not None)
            for_agents = None if "objects" in self.topics else lifted
        if self._agent and for_agents is not None and self._agent.ingest(for_agents, time):
            trajectories = self._agent.predict()
            if trajectories is not None:
                yield trajectories
