"""The inputs of a GRE with a prior. Lengths are metres in each target's frame: x is ahead, and y left."""

import numpy as np

from traj_predictor.core.arrays import Ints, Points, Tensors, pairs
from traj_predictor.features.gre._outlook import Outlook, variances_along
from traj_predictor.features.gre._surroundings import (
    BLOCK_SIZE,
    BLOCKS,
    CHANNELS,
    Blocks,
    lane_paths,
    nearest_blocks,
    raster_pixels,
    rasters,
)
from traj_predictor.features.gre.scenes import HeatmapFeatures
from traj_predictor.features.social_stage.tensors import AgentFrames
from traj_predictor.features.social_stage.windows import FUTURE_STEPS, HISTORY_STEPS, STEP

MODES = 6  # of the prior; less likely ones are dropped
KIND_COUNT = 3
TRAITS = KIND_COUNT + 4  # the kind; a heading is given; the length; the stated deviation along and across
# Powers of `widening`. Flattening a map mends its regions at less cost to its peak, but cannot enlarge it.
STRETCH, FLATTENING = 0.75, 0.3

_STILL = 1.7e-4  # m: a shorter vector has no direction
_CREEP = 0.05  # m a step: a slower agent faces along its heading, if it has one
_RECENCY = 0.4 ** np.arange(HISTORY_STEPS - 1)[::-1]  # weight of each step in the direction of travel
_OWN_SHARE = 0.05  # of a mode's variance, which remains at least when the present position's is taken off


def input_shapes(features: HeatmapFeatures) -> dict[str, tuple[int, ...]]:
    """The shape of each input for one target."""
    return {
        "motion": (HISTORY_STEPS - 1, 2),
        "known": (HISTORY_STEPS - 1,),
        "traits": (TRAITS,),
        "probabilities": (MODES,),
        "paths": (MODES, FUTURE_STEPS, 2),
        "deviations": (MODES, FUTURE_STEPS, 2),
        "lane_path": (FUTURE_STEPS, 2),
        "on_lane": (1,),
        "raster": (CHANNELS, features.pixels, features.pixels),
        "pixel": (2,),
        "blocks": (BLOCKS, FUTURE_STEPS, 3),
        "block_shapes": (BLOCKS, BLOCK_SIZE),
        "widening": (FUTURE_STEPS,),
    }


def prior_tensors(outlook: Outlook, rows: Ints, features: HeatmapFeatures) -> tuple[Tensors, AgentFrames]:
    """The inputs for the targets in (N,) rows, and their frames. `widening` above 1 enlarges the regions."""
    history, count = outlook.history[rows] @ (1, 1j), len(rows)
    known = np.arange(1, HISTORY_STEPS) > HISTORY_STEPS - outlook.lengths[rows, None]
    motion = np.diff(history) * known
    travel = motion @ _RECENCY / np.maximum(known @ _RECENCY, 1)
    frames = AgentFrames(history[:, -1], _axes(outlook, rows, travel), np.ones(count))
    axes = np.where(frames.axes == 0, 1, frames.axes)
    stated = variances_along(outlook.covariances[rows][:, [0, 0, 1], [0, 1, 1]], axes)
    prior = outlook.prior.take(rows)
    modes = np.minimum(np.arange(MODES), prior.probabilities.shape[1] - 1)
    probabilities = prior.probabilities[:, modes] * (modes == np.arange(MODES))
    variances = variances_along(prior.covariances[:, modes], axes[:, None, None])
    offsets = prior.points[:, modes] @ (1, 1j) - frames.origins[:, None, None]
    blocks, pixel = Blocks.of(outlook), raster_pixels(np.abs(travel) / STEP, features)
    lane_path, on_lane = lane_paths(outlook, rows, axes)
    tensors = {
        "motion": pairs(motion * axes.conj()[:, None]),
        "known": known,
        "traits": np.column_stack(
            [
                np.eye(KIND_COUNT)[outlook.kinds[rows]],
                np.isfinite(outlook.headings[rows]),
                np.log1p(outlook.sizes[rows, 0].clip(0, 20)) / 2,
                np.minimum(np.log1p(3 * np.sqrt(stated)), 3),
            ]
        ),
        "probabilities": probabilities / probabilities.sum(1, keepdims=True),
        "paths": pairs(offsets * axes.conj()[:, None, None]),
        "deviations": np.sqrt(np.maximum(variances - stated[:, None, None], _OWN_SHARE * variances)),
        "lane_path": pairs(lane_path),
        "on_lane": on_lane[:, None],
        "raster": rasters(outlook, blocks, rows, axes, pixel, features.pixels),
        "pixel": pixel,
        "widening": np.ones((count, FUTURE_STEPS)),
    }
    tensors["blocks"], tensors["block_shapes"] = nearest_blocks(outlook, blocks, rows, axes)
    return {name: np.ascontiguousarray(values, np.float32) for name, values in tensors.items()}, frames


def _axes(outlook: Outlook, rows: Ints, travel: Points) -> Points:
    """Along the travel, the heading, the likeliest path, or towards the nearest other; else 0."""
    present, headings = outlook.history[:, -1] @ (1, 1j), outlook.headings[rows]
    facing = np.exp(1j * np.nan_to_num(headings)) * np.isfinite(headings)
    others = present - present[rows, None]
    distances = np.where(np.abs(others) > _STILL, np.abs(others).round(6), np.inf)
    nearest = others[np.arange(len(rows)), distances.argmin(1)]
    ahead = outlook.prior.points[rows, 0, -1] @ (1, 1j) - present[rows]
    choices = np.stack([travel * (np.abs(travel) > _CREEP), facing, travel, ahead, nearest], 1)
    usable = np.abs(choices) > _STILL
    return np.exp(1j * np.angle(choices[np.arange(len(rows)), usable.argmax(1)])) * usable.any(1)
