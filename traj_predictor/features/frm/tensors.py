"""From vehicles' windows to FRM's inputs, each in its vehicle's own frame, and back."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from traj_predictor.core.arrays import Bools, Floats, Ints, Points, Tensors, pairs
from traj_predictor.core.lanes import EDGE_KINDS
from traj_predictor.features.frm._forecasts import KNOTS
from traj_predictor.features.frm._traffic import OTHER_FEATURES, OWN_FEATURES, PRIORS, traffic_inputs
from traj_predictor.features.frm.windows import (
    HISTORY_STEPS,
    LocalLanes,
    VehicleFeatures,
    VehicleWindows,
    filtered_motion,
    forward_directions,
)

_TOWN_SPEED = 16.0  # m/s: few vehicles of the training data are faster
_BITS = 1 << np.arange(len(EDGE_KINDS), dtype=np.uint8)[:, None, None]


@dataclass(frozen=True)
class VehicleFrames:
    """N frames with x ahead and y left. At speed x is shrunk, so that a motorway looks like a street."""

    origins: Points  # (N,) complex m
    forward: Points  # (N,) complex, of length 1
    stretch: Floats  # (N,) metres per unit of x, 1 or more

    def local(self, points: Points) -> Points:
        """(N, ...) complex64 from complex points in the fixed frame."""
        shape = (-1,) + (1,) * (points.ndim - 1)
        local = (points - self.origins.reshape(shape)).astype(np.complex64, copy=False)
        local *= self.forward.conj().astype(np.complex64).reshape(shape)
        local.real /= self.stretch.astype(np.float32).reshape(shape)
        return local

    def world(self, paths: Floats) -> Floats:
        """(N, M, T, 2) float64 metres in the fixed frame, from local paths."""
        points = paths[..., 0] * self.stretch[:, None, None] + 1j * paths[..., 1].astype(float)
        return pairs(points * self.forward[:, None, None] + self.origins[:, None, None])

    def covariances(self, spread: Floats) -> Floats:
        """(N, M, T, 3) xx, xy and yy in m², from (N, M, T, 2) local standard deviations."""
        cos, sin = self.forward.real, self.forward.imag
        along = np.stack([cos * cos, cos * sin, sin * sin], -1) * self.stretch[:, None] ** 2
        across = np.stack([sin * sin, -cos * sin, cos * cos], -1)
        variances = spread.reshape(len(spread), -1, 2).astype(float) ** 2
        return (variances @ np.stack([along, across], 1)).reshape(*spread.shape[:3], 3)


def input_shapes(features: VehicleFeatures) -> dict[str, tuple[int, ...]]:
    """Each input's shape for one vehicle."""
    tracks, lanes = 1 + features.neighbours, features.lanes
    traffic = {
        "own": (OWN_FEATURES,),
        "others": (features.neighbours, OTHER_FEATURES),
        "priors": (2, PRIORS, len(KNOTS)),  # m
    }
    return {
        "tracks": (tracks, HISTORY_STEPS, 2),  # m
        "seen": (tracks, HISTORY_STEPS),
        "motion": (tracks, 4),  # the filtered position in m and velocity in m/s
        "quality": (4,),  # the track's roughness, its stated deviation along x and y, and the stretch
        "lanes": (lanes, 7),  # the middle in m, the direction, curvature in 1/m, half the length, and seen
        "edges": (len(EDGE_KINDS), lanes, lanes),
        **(traffic if features.traffic else {}),
    }


def vehicle_tensors(windows: VehicleWindows, *, traffic: bool = False) -> tuple[Tensors, VehicleFrames]:
    """The float32 inputs of `input_shapes`, with one row per vehicle. What was not seen is zero."""
    origins, velocities = filtered_motion(windows.tracks[:, 0], windows.lengths[:, 0])
    forward = forward_directions(velocities, windows.hints)
    stretch = np.maximum(np.abs(velocities) / _TOWN_SPEED, 1)
    frames = VehicleFrames(origins, np.where(forward == 0, 1, forward), stretch)
    seen = np.arange(HISTORY_STEPS) >= HISTORY_STEPS - windows.lengths[..., None]
    tracks = frames.local(windows.tracks) * seen
    inputs = {
        "tracks": pairs(tracks),
        "seen": seen,
        "motion": pairs(np.stack(filtered_motion(tracks, windows.lengths), -1)).reshape(*seen.shape[:2], 4),
        "quality": _quality(tracks[:, 0], seen[:, 0], windows.covariances, frames),
        "lanes": _arcs(windows.lanes, frames),
        "edges": (windows.lanes.edges[:, None] & _BITS) > 0,
    }
    if traffic:
        speeds = (velocities * frames.forward.conj()).real
        inputs |= traffic_inputs(windows, origins, frames.forward, speeds, stretch)
    return {name: values.astype(np.float32, copy=False) for name, values in inputs.items()}, frames


def sampling_noise(keys: Ints, seed: int, shape: tuple[int, ...]) -> Floats:
    """(N, *shape) standard normal numbers, of which each row depends only on its key and the seed."""
    # SplitMix64 needs no generator per track.
    state = (keys.astype(np.uint64)[:, None] << np.uint64(32)) + np.arange(np.prod(shape), dtype=np.uint64)
    state = (state ^ np.uint64(seed * 0xD1342543DE82EF95 % 2**64)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return ndtri(((state >> np.uint64(40)) + 0.5) / 2**24).astype(np.float32).reshape(len(keys), *shape)


def _quality(track: Points, seen: Bools, covariances: Floats, frames: VehicleFrames) -> Floats:
    # The third difference is near zero for a steady turn or a constant acceleration.
    roughness = (np.abs(np.diff(track, 3)) * seen[:, :-3]).sum(1) / np.maximum(seen[:, :-3].sum(1), 1)
    axes = pairs(frames.forward[:, None] * (1, 1j))
    stated = np.sqrt(np.maximum(((axes @ covariances) * axes).sum(-1), 0))
    measured = np.where(seen[:, -4], np.log(roughness / 0.2 + 0.05) / 2, 0)
    return np.column_stack([measured, np.log1p(np.minimum(stated, 10)), np.minimum(frames.stretch - 1, 0.25)])


def _arcs(lanes: LocalLanes, frames: VehicleFrames) -> Floats:
    start, middle, end = np.moveaxis(frames.local(lanes.points), -1, 0)
    half = np.maximum(np.abs(end - start) / 2, 1e-3)
    direction = (end - start) / (2 * half)
    bulge = (((start + end) / 2 - middle) * direction.conj()).imag
    curvature = np.clip(2 * bulge / (half**2 + 0.25), -0.3, 0.3)
    arcs = [middle.real, middle.imag, direction.real, direction.imag, curvature, half, np.ones_like(half)]
    return np.stack(arcs, -1) * lanes.seen[..., None]
