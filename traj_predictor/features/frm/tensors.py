"""From vehicles' windows to FRM's inputs, each in its vehicle's own frame, and back."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from traj_predictor.core._kernels import (
    Bools2,
    Bytes3,
    Floats1,
    Floats3,
    Ints2,
    Points1,
    Points3,
    helper,
    kernel,
)
from traj_predictor.core._scalars import clipped, norm, put, roughness, variances_at
from traj_predictor.core.arrays import Floats, Ints, Points, Tensors, pairs
from traj_predictor.core.lanes import EDGE_KINDS
from traj_predictor.features._frames import world_covariances, world_points
from traj_predictor.features.frm._forecasts import KNOTS
from traj_predictor.features.frm._traffic import OTHER_FEATURES, OWN_FEATURES, PRIORS, traffic_inputs
from traj_predictor.features.frm.windows import (
    HISTORY_STEPS,
    VehicleFeatures,
    VehicleWindows,
    _motion_of,
    filtered_motion,
    forward_directions,
)

_TOWN_SPEED = 16.0  # m/s: few vehicles of the training data are faster
_EDGE_COUNT = len(EDGE_KINDS)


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
        return pairs(world_points(paths, self.origins, self.forward, self.stretch, np.ones(len(paths))))

    def covariances(self, spread: Floats) -> Floats:
        """(N, M, T, 3) xx, xy and yy in m², from (N, M, T, 2) local standard deviations."""
        return world_covariances(spread, self.forward, self.stretch, np.ones(len(spread)))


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
    axes = frames.origins, frames.forward, stretch
    tracks, seen, motion, quality = _tracks(windows.tracks, windows.lengths, windows.covariances, *axes)
    lanes, edges = _lanes(windows.lanes.points, windows.lanes.seen, windows.lanes.edges, *axes)
    inputs = {
        "tracks": tracks,
        "seen": seen,
        "motion": motion,
        "quality": quality,
        "lanes": lanes,
        "edges": edges,
    }
    if traffic:
        speeds = (velocities * frames.forward.conj()).real
        inputs |= traffic_inputs(windows, origins, frames.forward, speeds, stretch)
    return inputs, frames


def sampling_noise(keys: Ints, seed: int, shape: tuple[int, ...]) -> Floats:
    """(N, *shape) standard normal numbers, of which each row depends only on its key and the seed."""
    # SplitMix64 needs no generator per track.
    state = (keys.astype(np.uint64)[:, None] << np.uint64(32)) + np.arange(np.prod(shape), dtype=np.uint64)
    state = (state ^ np.uint64(seed * 0xD1342543DE82EF95 % 2**64)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return ndtri(((state >> np.uint64(40)) + 0.5) / 2**24).astype(np.float32).reshape(len(keys), *shape)


@helper
def _local(offset: complex, forward: complex, stretch: float) -> complex:
    turned = offset * forward.conjugate()
    return complex(turned.real / stretch, turned.imag)


@kernel
def _tracks(
    tracks: Points3,
    lengths: Ints2,
    covariances: Floats3,
    origins: Points1,
    forward: Points1,
    stretch: Floats1,
) -> tuple[Floats, Floats, Floats, Floats]:
    """The inputs `tracks`, `seen`, `motion` and `quality`."""
    points, seen = np.zeros((*tracks.shape, 2), np.float32), np.zeros(tracks.shape, np.float32)
    motion, quality = np.empty((*lengths.shape, 4), np.float32), np.empty((len(tracks), 4), np.float32)
    for row, origin in enumerate(origins):
        for slot, length in enumerate(lengths[row]):
            track = np.zeros(HISTORY_STEPS, np.complex128)
            for step in range(HISTORY_STEPS - length, HISTORY_STEPS):
                track[step] = point = _local(tracks[row, slot, step] - origin, forward[row], stretch[row])
                points[row, slot, step, 0], points[row, slot, step, 1] = point.real, point.imag
                seen[row, slot, step] = 1
            position, velocity = _motion_of(track, length)
            put(motion[row, slot], 0, (position.real, position.imag, velocity.real, velocity.imag))
            if slot == 0:
                quality[row, 0] = math.log(roughness(track[-length:]) / 0.2 + 0.05) / 2 if length > 3 else 0
        own = covariances[row]
        stated = variances_at(own[0, 0], own[0, 1], own[1, 1], forward[row])
        along, across = min(math.sqrt(stated.real), 10.0), min(math.sqrt(stated.imag), 10.0)
        put(quality[row], 1, (math.log1p(along), math.log1p(across), min(stretch[row] - 1, 0.25)))
    return points, seen, motion, quality


@kernel
def _lanes(
    points: Points3, seen: Bools2, links: Bytes3, origins: Points1, forward: Points1, stretch: Floats1
) -> tuple[Floats, Floats]:
    """The inputs `lanes` and `edges`."""
    count, slots = seen.shape
    arcs = np.zeros((count, slots, 7), np.float32)
    edges = np.zeros((count, _EDGE_COUNT, slots, slots), np.float32)
    for row, origin in enumerate(origins):
        for slot, piece in enumerate(points[row]):
            if seen[row, slot]:
                middle = _local(piece[1] - origin, forward[row], stretch[row])
                chord = _local(piece[2] - piece[0], forward[row], stretch[row])
                sag = _local((piece[0] + piece[2]) * 0.5 - piece[1], forward[row], stretch[row])
                half = max(norm(chord) / 2, 1e-3)
                ahead = chord * (0.5 / half)
                curvature = clipped(2 * (sag * ahead.conjugate()).imag / (half**2 + 0.25), -0.3, 0.3)
                put(
                    arcs[row, slot],
                    0,
                    (middle.real, middle.imag, ahead.real, ahead.imag, curvature, half, 1.0),
                )
            for other, bits in enumerate(links[row, slot]):
                for kind in range(_EDGE_COUNT if bits else 0):
                    edges[row, kind, slot, other] = bits >> kind & 1
    return arcs, edges
