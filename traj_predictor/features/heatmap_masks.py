"""The masks of Monte Carlo dropout. They are inputs of the graph, so that every back end draws alike."""

import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Floats, Tensors


def dropout_rates(network: Mapping[str, Any]) -> tuple[Floats, Floats]:
    """From a config's `network`: the rate of each channel that a scene shares, and of each of an agent's."""
    relations = np.full(network["relation_size"], network["relation_dropout"])
    spatial = np.repeat(network["spatial_dropout"], network["spatial"])
    return np.concatenate([spatial, relations]), np.tile(relations, 2)


def dropout_masks(network: Mapping[str, Any], seed: int, ids: Sequence[str]) -> Tensors:
    """The (L, channels) masks of the scene and the (N, L, channels) ones of the tracks with these ids."""
    shared, own = dropout_rates(network)

    def drawn(rates: Floats, *key: int) -> Floats:
        chances = np.random.default_rng([seed, *key]).random((network["samples"], len(rates)))
        return ((chances >= rates) / (1 - rates)).astype(np.float32)

    agents = [drawn(own, 1, zlib.crc32(track.encode(errors="replace"))) for track in ids]
    return {"scene_masks": drawn(shared), "agent_masks": np.stack(agents)}
