"""The scene of several sources, frame by frame."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.core.health import Health
from traj_predictor.core.poses import Transform
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.core.transforms import TIME_JUMP
from traj_predictor.stages._fusion.groups import Members, as_agents, grouped, weighted_means
from traj_predictor.stages._fusion.source import Source
from traj_predictor.stages.stage import FrameSettings, TrackOptions, Value

_SPACING = 0.9  # of the shortest period: another source's frame that comes sooner starts no scene
_START_UP = 2_000_000_000  # ns in which a source may still have to send its first frame

_Key = tuple[int, str]  # a source, and its id of a track


@dataclass(frozen=True)
class _Link:
    """What a source's track was part of when it was last in the scene."""

    agent: str
    since: int  # ns
    seen: int  # ns
    offset: Floats  # (2,) m from the agent's position to the track's


class Fusion:
    """Takes the tracks of several topics, and gives scenes at about the rate of the fastest."""

    def __init__(
        self,
        topics: Sequence[str],
        frames: FrameSettings,
        max_gap: float,
        health: Health,
        options: TrackOptions,
    ) -> None:
        """A track is remembered through gaps of `max_gap` seconds."""
        self._sources = {
            topic: Source(index, frames, max_gap, health, options) for index, topic in enumerate(topics)
        }
        self._fixed, self._max_gap, self._health = frames.fixed, round(max_gap * 1e9), health
        self._links: dict[_Key, _Link] = {}
        self._frame: str | None = None
        self._last: tuple[Source, int] | None = None  # what started the last scene, and its time in ns
        self._began = 0  # ns

    def passed_on(self, value: Value, received: int) -> list[Value]:
        """What the stages get for a value that arrived at `received` ns: for tracks, a scene or nothing."""
        if isinstance(value, Transform):
            for each in self._sources.values():
                each.ingest(value, received)
        if not isinstance(value, GroundTracks):
            return [value]
        source = self._sources[value.source]
        before = source.moment
        if not source.ingest(value, received) or source.moment is None:
            return []
        time = source.moment.time
        if self._last is None or (before and time < min(before.time, self._last[1] - TIME_JUMP)):
            self._links, self._began = {}, time
        elif not self._is_due(source, time):
            return []
        if (scene := self._scene(time)) is None:
            return []
        self._last = source, time
        return [scene]

    def _is_due(self, source: Source, time: int) -> bool:
        assert self._last is not None
        shortest = min(each.period for each in self._sources.values() if each.is_fresh(time))
        return (time - self._last[1]) * 1e-9 > _SPACING * shortest * (source is not self._last[0])

    def _scene(self, time: int) -> GroundTracks | None:
        fresh = [source for source in self._sources.values() if source.is_fresh(time)]
        if len(fresh) < len(self._sources) and time - self._began > _START_UP:
            silent = ", ".join(topic for topic, source in self._sources.items() if source not in fresh)
            advice = f"the scene lacks {silent}, which has no recent stamp: check its publisher and its clock"
            self._health.report("silent_source", advice)
        frames = [frame for frame in (self._frame, *(source.frame for source in fresh)) if frame]
        # The frames only ever change towards the first in frames.fixed, so all nodes end in the same.
        frame = min(frames, key=lambda frame: (*self._fixed, frame).index(frame), default="")
        if frame != self._frame:
            self._frame, self._links = frame, {}
        views = [view for source in fresh if (view := source.view(time, frame))]
        return self._joined(Members.of(views), time) if views else None

    def _joined(self, members: Members, time: int) -> GroundTracks:
        self._links = {key: link for key, link in self._links.items() if time - link.seen <= self._max_gap}
        keys = list(zip(members.sources.tolist(), members.tracks.ids, strict=True))
        links = [self._links.get(key) for key in keys]
        agents, best = grouped(members, [link.agent if link else None for link in links])
        ids, tracks = self._ids(keys, links, agents, best), as_agents(members, agents, best)
        offsets = members.tracks.positions[:, :2] - tracks.positions[agents, :2]
        kept = [
            link if link and link.agent == ids[agent] else None
            for link, agent in zip(links, agents, strict=True)
        ]
        # An agent has really moved as its tracks did. The rest is from another choice or weight of tracks.
        rows = [row for row, link in enumerate(kept) if link]
        changes = np.reshape([link.offset for link in kept if link], (-1, 2)) - offsets[rows]
        shifts = weighted_means(changes, members.covariances[rows], agents[rows], len(best))
        for key, link, agent, offset in zip(keys, kept, agents, offsets, strict=True):
            self._links[key] = _Link(ids[agent], link.since if link else time, time, offset)
        return replace(tracks, stamp=time, ids=ids, shifts=shifts, source="", faults=(), class_numbers=())

    def _ids(self, keys: list[_Key], links: list[_Link | None], agents: Ints, best: Ints) -> list[str]:
        """An agent keeps its id, which goes with its oldest track. A new one takes its best track's."""
        ids, claimed = [""] * len(best), set()
        for _, row, name in sorted((link.since, row, link.agent) for row, link in enumerate(links) if link):
            if not ids[agents[row]] and name not in claimed:
                ids[agents[row]] = name
                claimed.add(name)
        taken = {link.agent for link in self._links.values()}
        for agent in [agent for agent, name in enumerate(ids) if not name]:
            source, name = keys[best[agent]]
            while name in taken:
                name += f"@{source + 1}"
            ids[agent] = name
            taken.add(name)
        return ids
