"""The inputs of a GRE with a prior. Lengths are metres in each target's frame: x is ahead, and y left."""

import math

import numpy as np

from traj_predictor.core._kernels import (
    Floats1,
    Floats2,
    Floats3,
    Floats4,
    Ints1,
    Points1,
    Points2,
    Points3,
    kernel,
)
from traj_predictor.core._scalars import (
    add_to,
    clipped,
    direction,
    facing,
    norm,
    rounded,
    scale,
    total,
    variances_at,
)
from traj_predictor.core.arrays import Floats, Ints, Points, Tensors, as_points, pairs
from traj_predictor.features.gre._outlook import Outlook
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
from traj_predictor.features.social_stage.tensors import AgentFrames, _travel
from traj_predictor.features.social_stage.windows import FUTURE_STEPS, HISTORY_STEPS, STEP

MODES = 6  # of the prior; less likely ones are dropped
KIND_COUNT = 3
TRAITS = KIND_COUNT + 4  # the kind; a heading is given; the length; the stated deviation along and across
# Powers of `widening`. Flattening a map mends its regions at less cost to its peak, but cannot enlarge it.
STRETCH, FLATTENING = 0.75, 0.3

_STILL = 1.7e-4  # m: a shorter vector has no direction
_CREEP = 0.05  # m a step: a slower agent faces along its heading, if it has one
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
    history, count, prior = as_points(outlook.history), len(rows), outlook.prior
    points = as_points(prior.points)
    motion, known, speeds, directions = _motion(
        history, outlook.lengths, outlook.headings, points[:, 0, -1], rows
    )
    frames = AgentFrames(history[rows, -1], directions, np.ones(count))
    axes = np.where(directions == 0, 1, directions)
    probabilities, paths, deviations, stated = _modes(
        prior.probabilities, points, prior.covariances, outlook.covariances, rows, frames.origins, axes
    )
    blocks, pixel = Blocks.of(outlook), raster_pixels(speeds, features)
    lane_path, on_lane = lane_paths(outlook, rows, axes)
    tensors = {
        "motion": pairs(motion),
        "known": known,
        "traits": _traits(outlook.kinds, outlook.headings, outlook.sizes, rows, stated),
        "probabilities": probabilities,
        "paths": pairs(paths),
        "deviations": pairs(deviations),
        "lane_path": pairs(lane_path),
        "on_lane": on_lane[:, None],
        "raster": rasters(outlook, blocks, rows, axes, pixel, features.pixels),
        "pixel": pixel,
        "widening": np.ones((count, FUTURE_STEPS)),
    }
    tensors["blocks"], tensors["block_shapes"] = nearest_blocks(outlook, blocks, rows, axes)
    return {name: np.ascontiguousarray(values, np.float32) for name, values in tensors.items()}, frames


@kernel
def _motion(
    history: Points2, lengths: Ints1, headings: Floats1, ends: Points1, rows: Ints1
) -> tuple[Points, Floats, Floats, Points]:
    """Each target's (7,) steps in its own frame and which are known, its speed in m/s, and its axis or 0."""
    shape = len(rows), HISTORY_STEPS - 1
    motion, known = np.zeros(shape, np.complex128), np.zeros(shape, np.float32)
    speeds, axes = np.empty(len(rows)), np.zeros(len(rows), np.complex128)
    for target, row in enumerate(rows):
        way, present = _travel(history[row], lengths[row], motion[target], known[target]), history[row, -1]
        speeds[target], least, nearest = norm(way) / STEP, math.inf, 0j
        for other in history[:, -1]:
            distance = norm(other - present)
            if distance > _STILL and rounded(distance, 1e-6) < least:
                least, nearest = rounded(distance, 1e-6), other - present
        for choice in (way * (norm(way) > _CREEP), facing(headings[row]), way, ends[row] - present, nearest):
            if norm(choice) > _STILL:
                axes[target] = direction(choice)
                scale(motion[target], axes[target].conjugate())
                break
    return motion, known, speeds, axes


@kernel
def _traits(kinds: Ints1, headings: Floats1, sizes: Floats2, rows: Ints1, stated: Points1) -> Floats:
    traits = np.zeros((len(rows), TRAITS), np.float32)
    for target, row in enumerate(rows):
        traits[target, kinds[row]], traits[target, KIND_COUNT] = 1, math.isfinite(headings[row])
        traits[target, KIND_COUNT + 1] = math.log1p(clipped(sizes[row, 0], 0.0, 20.0)) / 2
        for index, variance in enumerate((stated[target].real, stated[target].imag), KIND_COUNT + 2):
            traits[target, index] = min(math.log1p(3 * math.sqrt(variance)), 3.0)
    return traits


@kernel
def _modes(
    probabilities: Floats2,
    points: Points3,
    covariances: Floats4,
    stated: Floats3,
    rows: Ints1,
    origins: Points1,
    axes: Points1,
) -> tuple[Floats, Points, Points, Points]:
    """The targets' first `MODES`, with their paths and deviations; and each one's stated variances.

    What is complex is along + i across.
    """
    shape, size = (len(rows), MODES, FUTURE_STEPS), min(probabilities.shape[1], MODES)
    odds, own = np.zeros(shape[:2]), np.empty(len(rows), np.complex128)
    paths, deviations = np.empty(shape, np.complex128), np.empty(shape, np.complex128)
    for target, row in enumerate(rows):
        axis = axes[target]
        own[target] = variances_at(stated[row, 0, 0], stated[row, 0, 1], stated[row, 1, 1], axis)
        add_to(odds[target, :size], probabilities[row, :size], 1 / total(probabilities[row, :size]))
        for slot in range(MODES):
            mode = min(slot, size - 1)
            for step in range(FUTURE_STEPS):
                paths[target, slot, step] = (points[row, mode, step] - origins[target]) * axis.conjugate()
                spread = covariances[row, mode, step]
                whole = variances_at(spread[0], spread[1], spread[2], axis)
                along, across = (whole - own[target]).real, (whole - own[target]).imag
                along, across = max(along, _OWN_SHARE * whole.real), max(across, _OWN_SHARE * whole.imag)
                deviations[target, slot, step] = complex(math.sqrt(along), math.sqrt(across))
    return odds, paths, deviations, own
