"""Paths end at a fence. Places are complex metres, and fences are the (F, 2) ends of their pieces."""

import numpy as np

from traj_predictor.core.arrays import Bools, Points


def crosses(starts: Points, ends: Points, fences: Points) -> Bools:
    """(..., F): whether each of the steps, which have a last axis of one or F, crosses each piece."""
    first, second = fences.T

    def side(point: Points, start: Points, end: Points) -> Bools:
        return ((point - start) * (end - start).conjugate()).imag > 0

    return (side(starts, first, second) != side(ends, first, second)) & (
        side(first, starts, ends) != side(second, starts, ends)
    )


def nearby(fences: Points, places: Points, reach: float) -> Points:
    """The pieces that may lie within `reach` metres of one of (N,) places."""
    middles, halves = fences.mean(1), np.abs(fences[:, 1] - fences[:, 0]) / 2
    centre = places.mean()
    around = np.flatnonzero(np.abs(middles - centre) - halves < np.abs(places - centre).max() + reach)
    return fences[around[(np.abs(middles[around] - places[:, None]) - halves[around] < reach).any(0)]]


def held_back(place: complex, paths: Points, fences: Points) -> Points:
    """(M, T) paths from one place, each resting at its last point before a fence."""
    fences = nearby(fences, np.array([place]), float(np.abs(paths - place).max()))
    if not len(fences):
        return paths
    points = np.column_stack([np.full(len(paths), place), paths])
    free = ~np.logical_or.accumulate(crosses(points[:, :-1, None], points[:, 1:, None], fences).any(-1), 1)
    return np.take_along_axis(points, free.cumsum(1), 1)
