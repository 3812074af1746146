"""How lanes relate, worked out from their geometry. Edges are (E, 2) indices: from a lane, to a lane."""

import numpy as np
from scipy.spatial import cKDTree

from traj_predictor.core.arrays import Bools, Floats, Ints
from traj_predictor.core.polylines import Polylines, dot, to_the_left

_TOUCHING = 0.3  # m between one lane's end and the next one's start
_OVERLAPPING = 1.5  # m between two centrelines
_BESIDE = 1.5  # m from where a neighbour's centreline is expected
_PARALLEL = np.cos(np.radians(20))
_LEAST_SHARE = 0.4  # of the shorter lane, along which neighbours run side by side


def successors(lines: Polylines) -> Ints:
    """To the lanes that start where a lane ends, and do not turn back."""
    lanes, ends = np.arange(len(lines.lengths)), lines.sampled(2)[..., :2]
    close = cKDTree(ends[:, 1]).sparse_distance_matrix(cKDTree(ends[:, 0]), _TOUCHING, output_type="ndarray")
    first, second = close["i"], close["j"]
    onward = dot(
        lines.directions(lanes, lines.lengths)[first], lines.directions(lanes, 0 * lines.lengths)[second]
    )
    return distinct(np.stack([first, second], 1)[(onward > 0) & (first != second)])


def neighbours(lines: Polylines, widths: Floats, side: int) -> Ints:
    """To the lanes that run the same way, one (L,) width to the left (`side` 1) or the right (-1)."""
    lanes, _, points, directions = lines.marks
    beside = points + side * widths[lanes, None] * to_the_left(directions)
    distances, found = lines.tree.query(beside, [1, 2, 3], distance_upper_bound=_BESIDE)
    marks, slots = np.nonzero(np.isfinite(distances))
    found = found[marks, slots]
    fitting = (dot(directions[marks], directions[found]) > _PARALLEL) & (lanes[marks] != lanes[found])
    votes = distinct(np.stack([marks, lanes[found]], 1)[fitting])
    keys, counts = np.unique(_keys(np.stack([lanes[votes[:, 0]], votes[:, 1]], 1)), return_counts=True)
    edges = _edges(keys)
    return edges[counts >= _LEAST_SHARE * np.bincount(lanes)[edges].min(1)]


def crossings(lines: Polylines, following: Ints) -> Ints:
    """Both ways between lanes that cross, merge or fork, unless one is `following` the other."""
    edges = lines.marks[0][lines.tree.query_pairs(_OVERLAPPING, output_type="ndarray")]
    edges = distinct(np.vstack([edges, edges[:, ::-1]]))
    chained = among(edges, following) | among(edges[:, ::-1], following)
    return edges[(edges[:, 0] != edges[:, 1]) & ~chained]


def distinct(edges: Ints) -> Ints:
    """Sorted, each once."""
    return _edges(np.unique(_keys(edges)))


def among(edges: Ints, others: Ints) -> Bools:
    """(E,): the edges that `others` has too."""
    return np.isin(_keys(edges), _keys(others))


def _keys(edges: Ints) -> Ints:
    return edges[:, 0].astype(np.int64) << 32 | edges[:, 1]


def _edges(keys: Ints) -> Ints:
    return np.stack([keys >> 32, keys & 0xFFFFFFFF], 1)
