"""One body's chance of covering each place, as its percentile bands move. Lengths are the grid's cells."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtr

from traj_predictor.core._kernels import allocating_helper, helper, unchecked_helper
from traj_predictor.core._scalars import add_to, clipped, copy_to, index_within, located, scale, total
from traj_predictor.core.arrays import Floats, Points

_RANKS = ndtr(np.linspace(-3, 3, 13))  # the borders of the bands
_BANDS = len(_RANKS) - 1
_MOST_PARTS = 4  # into which a step is cut, so that a fast body overlaps itself


@allocating_helper
def bands(cells: Floats, centres: Points, resolutions: Floats) -> tuple[Floats, Floats]:
    """The (T + 1, 2, B + 1) borders of B bands along and across, and each crossing's (T, B, B) chance.

    From (T, H, H) maps with (T,) centres and cell sides. Borders count from the present position, which
    comes first.
    """
    steps, size = len(centres), cells.shape[-1]
    borders, weights = np.zeros((steps + 1, 2, _BANDS + 1)), np.empty((steps, _BANDS, _BANDS), np.float32)
    ranks, within = np.empty((2, size + 1)), np.empty((2, _BANDS, size), np.float32)
    for step in range(steps):
        _cumulate(cells[step], ranks)
        for axis, centre in enumerate((centres[step].real, centres[step].imag)):
            within[axis].fill(0)
            last = 0
            for border, rank in enumerate(_RANKS):
                cell, share = located(ranks[axis], 0, size, rank)
                borders[step + 1, axis, border] = centre + (cell + share - size / 2) * resolutions[step]
                if border:  # the share of each cell in the band that ends here
                    within[axis, border - 1, cell] += share
                    for whole in range(last, cell):
                        within[axis, border - 1, whole] += 1
                if border < _BANDS:
                    within[axis, border, cell] -= share
                last = cell
        np.dot(np.dot(within[1], cells[step]), within[0].T, weights[step])
        scale(weights[step].ravel(), 1 / max(total(weights[step].ravel()), 1e-12))
    return borders, weights


@unchecked_helper
def _cumulate(cells: Floats, ranks: Floats) -> None:
    """Fill in the (2, H + 1) shares of an (H, H) map that lie before each column, and before each row."""
    ranks.fill(1e-12)
    for row in range(len(cells)):
        for column in range(len(cells)):
            ranks[0, column + 1] += cells[row, column]
        ranks[1, row + 1] += total(cells[row])
    for axis in range(2):
        ranks[axis, 0] = 0
        for cell in range(len(cells)):
            ranks[axis, cell + 1] += ranks[axis, cell]
        scale(ranks[axis], 1 / ranks[axis, -1])


@allocating_helper
def sweep(
    patch: Floats, borders: Floats, weights: Floats, halves: Floats, spacing: Floats, span: float
) -> None:
    """Add the chance of being covered within `span` steps to (across, along) samples.

    The borders count from the first sample. The body's `halves` and the samples' `spacing` are (2,).
    """
    pace, steps = 0.0, len(weights)
    for step in range(steps):
        for axis in range(2):
            pace = max(
                pace,
                abs(borders[step + 1, axis, _BANDS // 2] - borders[step, axis, _BANDS // 2]) / halves[axis],
            )
    moves = steps * (index_within(pace, _MOST_PARTS - 1) + 1)
    before, after = borders[0].copy(), borders[0].copy()
    for move in range(moves + 1):
        time = span * move / moves
        step = index_within(math.ceil(time - 1e-6) - 1, steps - 1)
        before, after = after, before
        copy_to(after.ravel(), borders[step].ravel())
        add_to(after.ravel(), borders[step].ravel(), step - time)
        add_to(after.ravel(), borders[step + 1].ravel(), time - step)
        left, columns = _edges(before[0], after[0], halves[0], spacing[0], patch.shape[1])
        top, rows = _edges(before[1], after[1], halves[1], spacing[1], patch.shape[0])
        if not (columns.size and rows.size):
            continue
        # A place is newly covered if an edge along one axis comes to it while it is covered along the other.
        mixed = np.zeros(columns.shape, np.float32)
        if move:
            np.dot(weights[step], columns[_BANDS:], mixed[:_BANDS])
            np.dot(weights[step], columns[:_BANDS], mixed[_BANDS:])
        else:  # where it is now, all bands are one
            copy_to(mixed[0], columns[0])
        chances = np.dot(rows.T, mixed)
        for row in range(len(chances)):
            add_to(patch[top + row, left : left + chances.shape[1]], chances[row], np.float32(1))


@allocating_helper
def _edges(before: Floats, after: Floats, half: float, spacing: float, count: int) -> tuple[int, Floats]:
    """Along one axis of `count` samples, for a move between (B + 1,) borders: the first of U that it reaches.

    Then (2 B, U): the mean chance that each band's body covers a sample, and the chance that it comes to.
    """
    first = index_within((min(before[0], after[0]) - half) / spacing - 1, count)
    stop = max(index_within((max(before[-1], after[-1]) + half) / spacing + 2, count), first)
    chances = np.empty((2 * _BANDS, stop - first), np.float32)
    _fill_edges(chances, before, after, half, spacing, first)
    return first, chances


@unchecked_helper
def _fill_edges(
    chances: Floats, before: Floats, after: Floats, half: float, spacing: float, first: int
) -> None:
    zero, one = np.float32(0), np.float32(1)
    for band in range(_BANDS):
        front, rear, slope = _ramps(before[band], before[band + 1], half, spacing, first)
        new_front, new_rear, new_slope = _ramps(after[band], after[band + 1], half, spacing, first)
        covers, entries = chances[band], chances[_BANDS + band]
        for sample in range(len(covers)):
            fall, new_fall = slope * np.float32(np.int32(sample)), new_slope * np.float32(np.int32(sample))
            fronts = clipped(front - fall, zero, one), clipped(new_front - new_fall, zero, one)
            rears = clipped(rear - fall, zero, one), clipped(new_rear - new_fall, zero, one)
            covers[sample] = (fronts[0] - rears[0] + fronts[1] - rears[1]) * np.float32(0.5)
            entries[sample] = clipped(fronts[1] - fronts[0], zero, one) + clipped(
                rears[0] - rears[1], zero, one
            )


@helper
def _ramps(low: float, high: float, half: float, spacing: float, sample: int) -> tuple[Any, Any, Any]:
    """How far a band's front and rear are past a sample, in its widths; and the loss per further sample."""
    sharpness = 1 / max(high - low, spacing)
    middle = ((low + high) / 2 - sample * spacing) * sharpness + 0.5
    return (
        np.float32(middle + half * sharpness),
        np.float32(middle - half * sharpness),
        np.float32(spacing * sharpness),
    )
