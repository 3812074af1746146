"""GRE's inputs: the tensors of scenes, the dropout masks, and the frames that its outputs are in."""

import zlib
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Floats, Tensors, pairs
from traj_predictor.features.gre.raster import CHANNELS, Views, frames_of, views_of
from traj_predictor.features.gre.scenes import RIDER, HeatmapFeatures, HeatmapScenes
from traj_predictor.features.social_stage.tensors import TRAIT_SIZE, AgentFrames, ground_tensors
from traj_predictor.features.social_stage.windows import HISTORY_STEPS, GroundFeatures, GroundWindows

PROBES = np.array([0, 1.5j, -1.5j, 2.5, 5])  # m ahead and to the left: where an agent looks at the frames
TRAITS = TRAIT_SIZE + HISTORY_STEPS + (HISTORY_STEPS - 2)
GROUPS = 6  # each kind of agent, from a tracker without headings and from one with them
_LEAST_CHANGE = 2e-3  # m a step: below this, every track is as smooth as another


def agent_shapes(features: HeatmapFeatures) -> dict[str, tuple[int, ...]]:
    """The shape of each input for one agent."""
    if features.frame == "view":
        return {"motion": (HISTORY_STEPS, 2)}
    return {
        "motion": (HISTORY_STEPS, 2),
        "traits": (TRAITS,),
        "group": (GROUPS,),
        "places": (len(PROBES), 2),
        "heading": (2,),
    }


def frames_shape(features: HeatmapFeatures) -> tuple[int, ...]:
    """The shape of one moment's `frames`."""
    return features.frames, CHANNELS[features.source], features.pixels, features.pixels


def heatmap_tensors(scenes: HeatmapScenes, features: HeatmapFeatures) -> tuple[Tensors, AgentFrames]:
    """The inputs, with a row for each target but in `frames`, and the frame of each target's maps.

    In an agent's frame `motion` is the displacement into each step. In the view's, whose side is the unit,
    it is the position.
    """
    views = views_of(scenes, features)
    scene = np.nonzero(scenes.targets)[0]
    if features.frame == "view":
        frames = AgentFrames(views.centres[scene], views.axes[scene], np.full(len(scene), views.size))
        tensors = {"motion": frames.local(scenes.history[scenes.targets])}
    else:
        tensors, frames = _in_own_frames(scenes, views)
    tensors["frames"] = frames_of(scenes, views, features)
    return {name: np.ascontiguousarray(values, np.float32) for name, values in tensors.items()}, frames


def dropout_rates(network: Mapping[str, Any]) -> tuple[Floats, Floats]:
    """From a config's `network`: the rate of each channel that a scene shares, and of each of an agent's."""
    relations = np.full(network["relation_size"], network["relation_dropout"])
    spatial = np.repeat(network["spatial_dropout"], network["spatial"])
    return np.concatenate([spatial, relations]), np.tile(relations, 2)


def dropout_masks(network: Mapping[str, Any], seed: int, ids: Sequence[str]) -> Tensors:
    """The (L, channels) masks of the scene and the (N, L, channels) ones of the tracks with these ids."""
    shared, own = (rates.astype(float).tobytes() for rates in dropout_rates(network))
    samples = network["samples"]
    agents = [_mask(own, samples, seed, 1, zlib.crc32(track.encode(errors="replace"))) for track in ids]
    return {"scene_masks": _mask(shared, samples, seed).copy(), "agent_masks": np.array(agents)}


@lru_cache(maxsize=256)  # seeding a generator is slow, and a track needs the same numbers at every frame
def _mask(packed_rates: bytes, samples: int, *key: int) -> Floats:
    rates = np.frombuffer(packed_rates)
    return ((np.random.default_rng(key).random((samples, len(rates))) >= rates) / (1 - rates)).astype(
        np.float32
    )


def _in_own_frames(scenes: HeatmapScenes, views: Views) -> tuple[Tensors, AgentFrames]:
    scene = np.nonzero(scenes.targets)[0]
    history, kinds = scenes.history[scenes.targets], scenes.kinds[scenes.targets]
    # A standing agent faces its neighbour, which here is a point along the view's axis.
    landmarks = history + pairs(views.axes[scene])[:, None]
    windows = GroundWindows(
        history=history,
        lengths=scenes.lengths[scenes.targets],
        cyclists=kinds == RIDER,
        covariances=scenes.covariances[scenes.targets],
        others=landmarks[:, None],
        other_lengths=views.directed[scene, None].astype(int),
    )
    own, frames = ground_tensors(windows, GroundFeatures(neighbours=1))
    # A track's jitter shows how reliable it is, and varies over orders of magnitude.
    changes = np.linalg.norm(np.diff(history, 2, axis=1), axis=-1) * own["known"][:, 1:-1]
    traits = own["traits"], own["known"], np.log1p(changes / _LEAST_CHANGE) / 2
    tensors = {
        "motion": own["motion"],
        "traits": np.column_stack(traits),
        "group": np.eye(GROUPS)[2 * kinds + scenes.headed[scenes.targets]],
        "places": pairs(views.places(frames.origins[:, None] + frames.axes[:, None] * PROBES, scene)),
        "heading": pairs(frames.axes * views.axes[scene].conj()),
    }
    return tensors, frames
