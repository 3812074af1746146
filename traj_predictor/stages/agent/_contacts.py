"""Where bodies that follow their paths touch each other."""

from dataclasses import dataclass

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Ints, Points
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.core.polylines import parts_of
from traj_predictor.stages._paths import directions, dots, shortest_offsets

PERSON_RADIUS = 0.2  # m: in a crowd, people's middles seldom come nearer than twice this

_CORNER = 0.25  # m: the radius of a vehicle's corners
_HEADWAY = 0.1  # of its length: what a vehicle keeps free in front and behind
_ROUND = 0.85  # of its width: the largest radius of a vehicle that may face any way
_TURNING = 2.0  # m that a vehicle goes before its path, and not its heading, says which way it faces
_KEPT = 0.02  # m by which two that are close already may come closer
_SAME_OBJECT = 0.7  # of two bodies' radii: the overlap of a rider and a bicycle that are tracked apart
_STOREY = 3.0  # m of height, as between a bridge and the road below
_USUAL_DEVIATION = 0.3  # m: a body shrinks by as much as its place is less certain than this


@dataclass(frozen=True)
class Bodies:
    """U rectangles with round corners. A person's is a disc."""

    axes: Points  # (U,) the way it faces now; 0 if unknown
    cores: Floats  # (U, 2) m: half the length and the width, less the radius
    radii: Floats  # (U,) m
    levels: Floats  # (U,) m: the height of the ground; NaN if unknown
    people: Bools  # (U,)

    @classmethod
    def of(
        cls, labels: list[str], sizes: Floats, axes: Points, deviations: Floats, levels: Floats
    ) -> "Bodies":
        """From (U, 2) lengths and widths, and the (U,) standard deviations of their places, in metres."""
        people = np.array([label == PEDESTRIAN for label in labels], bool)
        halves = np.where(people[:, None], PERSON_RADIUS, sizes * (0.5 + _HEADWAY, 0.5))
        round_ = (axes == 0) & ~people
        halves[round_] = np.minimum(sizes.sum(1) / 4, _ROUND * sizes[:, 1])[round_, None]
        halves = np.maximum(halves - np.maximum(deviations - _USUAL_DEVIATION, 0)[:, None], 0)
        radii = np.minimum(halves.min(1), np.where(round_, np.inf, _CORNER))
        return cls(axes, halves - radii[:, None], radii, levels, people)

    @property
    def reaches(self) -> Floats:
        """(U,) m from the middle to the farthest corner."""
        return np.hypot(*self.cores.T) + self.radii

    def allowances(self, first: Ints, second: Ints, gaps: Floats) -> Floats:
        """(P,) m by which pairs that now have these gaps may overlap; infinite if they cannot touch."""
        same = gaps < -_SAME_OBJECT * (self.radii[first] + self.radii[second])
        above = np.abs(self.levels[first] - self.levels[second]) > _STOREY
        return np.where(same | above, np.inf, np.maximum(_KEPT - gaps, 0))


@dataclass(frozen=True)
class Contacts:
    """P pairs of a trial path and another body's path, which overlap at some time."""

    trials: Ints  # (P,)
    others: Ints  # (P,)
    depths: Floats  # (P,) m: the largest overlap
    steps: Ints  # (P,) the step in which the first overlap begins

    def take(self, chosen: Bools) -> "Contacts":
        """Those that a (P,) mask picks."""
        return Contacts(*(values[chosen] for values in vars(self).values()))


def nearby(first: Points, first_reaches: Floats, second: Points, reaches: Floats) -> tuple[Ints, Ints]:
    """The pairs of (A, S) and (B, S') point sets whose bounding boxes, widened by the reaches, overlap.

    A sweep along the scene's longer side spares a test of all pairs.
    """
    low, high = _bounds(first, first_reaches)
    other_low, other_high = _bounds(second, reaches)
    along = int(np.ptp(other_low[1]) > np.ptp(other_low[0]))
    order = np.argsort(other_low[along])
    starts = np.searchsorted(np.maximum.accumulate(other_high[along, order]), low[along])
    stops = np.searchsorted(other_low[along, order], high[along])
    own, numbers = parts_of(np.maximum(stops - starts, 0))
    others = order[starts[own] + numbers]
    overlap = ((low[:, own] < other_high[:, others]) & (high[:, own] > other_low[:, others])).all(0)
    return own[overlap], others[overlap]


def closest_approach(offsets: Points) -> Points:
    """(P, T): the shortest offset within each step, of (P, 1 + T) offsets that change evenly in between."""
    return shortest_offsets(offsets[:, :-1], np.diff(offsets))


def contacts(
    bodies: Bodies, trial_paths: Points, owners: Ints, paths: Points, trials: Ints, others: Ints
) -> Contacts:
    """Of the given pairs of (C, 1 + T) trial paths of (C,) bodies and all bodies' (U, 1 + T) paths.

    A path starts at the present. Two who overlap now touch only if they come closer still.
    """
    offsets = trial_paths[trials] - paths[others]
    closest, reaches = closest_approach(offsets), bodies.reaches
    own = owners[trials]
    near = np.abs(closest) < (reaches[own] + reaches[others])[:, None]
    kept = np.flatnonzero(near.any(1))
    trials, others, own, (pairs, steps) = trials[kept], others[kept], own[kept], np.nonzero(near[kept])
    now = _gaps(bodies, offsets[kept, 0], own, bodies.axes[own], others, bodies.axes[others])
    first, second = own[pairs], others[pairs]
    gaps = _gaps(
        bodies,
        closest[kept[pairs], steps],
        first,
        _axes(trial_paths, trials[pairs], steps, bodies.axes[first]),
        second,
        _axes(paths, second, steps, bodies.axes[second]),
    )
    depths = np.zeros((len(kept), closest.shape[1]))
    depths[pairs, steps] = -gaps - bodies.allowances(own, others, now)[pairs]
    found = Contacts(trials, others, depths.max(1), (depths > 0).argmax(1))
    return found.take(found.depths > 0)


def _bounds(points: Points, reaches: Floats) -> tuple[Floats, Floats]:
    """(2, N) lowest and highest x and y."""
    both = np.stack([points.real, points.imag])
    return both.min(2) - reaches, both.max(2) + reaches


def _axes(paths: Points, rows: Ints, steps: Ints, present: Points) -> Points:
    """The way that bodies face in these steps. One that creeps or jitters keeps its heading."""
    reached = paths[rows, steps + 1]
    gone, moves = reached - paths[rows, 0], reached - paths[rows, steps]
    so_far = directions(gone + _TURNING * np.where(dots(gone, present) < 0, -present, present))
    return directions(moves + 0.1 * np.minimum(np.abs(gone), _TURNING) * so_far + (gone == 0) * present)


def _gaps(
    bodies: Bodies, offsets: Points, first: Ints, first_axes: Points, second: Ints, second_axes: Points
) -> Floats:
    """(P,) m between pairs of bodies whose middles are `offsets` apart; negative where they overlap."""
    # A disc has no way to face, but any way serves to measure along.
    first_axes, second_axes = (
        np.where(axes == 0, directions(offsets), axes) for axes in (first_axes, second_axes)
    )
    turn = first_axes * second_axes.conj()
    cos, sin = np.abs(turn.real), np.abs(turn.imag)

    def seen_from(axes: Points, own: Floats, other: Floats) -> Floats:
        local = offsets * axes.conj()
        along = np.abs(local.real) - own[0] - cos * other[0] - sin * other[1]
        across = np.abs(local.imag) - own[1] - sin * other[0] - cos * other[1]
        inside = np.minimum(np.maximum(along, across), 0)
        return np.hypot(np.maximum(along, 0), np.maximum(across, 0)) + inside

    one, two = bodies.cores[first].T, bodies.cores[second].T
    between = np.maximum(seen_from(first_axes, one, two), seen_from(second_axes, two, one))
    return between - bodies.radii[first] - bodies.radii[second]
