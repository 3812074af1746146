"""Which of a frame's paths run into each other."""

import numpy as np
from scipy.spatial import cKDTree

from traj_predictor.core.arrays import Bools, Floats, Points

_PERSON = 0.1  # m: two people collide within twice this, as the literature on ETH/UCY has it
_CORE = 0.4  # of another body's width: its radius, a little inside its outline
_DISCS = np.linspace(-1, 1, 5)  # along a body
_MOVED = 0.2  # m in a step, below which a body keeps its direction


def colliding(paths: Floats, headings: Floats, sizes: Floats, people: Bools) -> Bools:
    """(N,): whether each body touches another at one of the T steps.

    `paths` is (N, 1 + T, 2) metres from the present on, with (N,) headings or NaN, and (N, 2) lengths and
    widths. A body is a row of discs along its direction of travel; one of unknown size is a person's.
    """
    count, steps = len(paths), paths.shape[1] - 1
    small = people | ~(sizes > 0).all(1)
    radii = np.where(small, _PERSON, _CORE * sizes[:, 1])
    halves = np.where(small, 0, np.maximum(sizes[:, 0] - sizes[:, 1], 0) / 2)
    hit = np.zeros(count, bool)
    if count < 2:
        return hit
    points, reach = paths @ [1, 1j], 2 * (radii + halves).max()
    # Steps are set so far apart on a third axis that one search serves them all.
    apart = np.broadcast_to(2 * reach * np.arange(steps)[:, None], (count, steps, 1))
    near = cKDTree(np.concatenate([paths[:, 1:], apart], -1).reshape(-1, 3)).query_pairs(
        reach, output_type="ndarray"
    )
    (first, second), step = (near // steps).T, near[:, 0] % steps
    discs = points[:, 1:, None] + (halves[:, None] * _directions(points, headings))[..., None] * _DISCS
    gaps = np.abs(discs[first, step, :, None] - discs[second, step, None]).min((1, 2), initial=np.inf)
    touching = gaps < radii[first] + radii[second]
    hit[first[touching]] = hit[second[touching]] = True
    return hit


def _directions(points: Points, headings: Floats) -> Points:
    """(N, T) unit vectors: of the last step that moved, else the heading, else 0, which leaves one disc."""
    moves = np.diff(points)
    known = np.column_stack([np.nan_to_num(np.exp(1j * headings)), moves / np.maximum(np.abs(moves), _MOVED)])
    newest = np.maximum.accumulate((np.abs(moves) >= _MOVED) * np.arange(1, points.shape[1]), 1)
    return np.take_along_axis(known, newest, 1)
