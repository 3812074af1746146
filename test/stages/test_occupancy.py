"""The occupancy grid, against bodies that are moved along sampled paths."""

from dataclasses import replace

import numpy as np
import pytest

from support.ground import after, ground_tracks
from support.heatmaps import heatmap_stage
from traj_predictor.core.heatmaps import Heatmaps
from traj_predictor.features.social_stage.windows import FUTURE_TIMES
from traj_predictor.stages.heatmap.maps import gaussian_maps
from traj_predictor.stages.heatmap.occupancy import occupancy_grid

RESOLUTION = 0.25
WALKER = {"start": (-3, 1), "velocity": (1.3, 0), "doubt": (0.3, 0.25), "body": (0.6, 0.6)}
STANDER = {"start": (-1, 1.2), "velocity": (0, 0), "doubt": (0.3, 0.3), "body": (0.6, 0.6)}
CAR = {"start": (-7, -2), "velocity": (6, 0), "doubt": (1.0, 0.3), "body": (4.2, 1.8)}
CYCLIST = {"start": (-5, -5), "velocity": (4, 4), "doubt": (0.5, 0.4), "body": (1.8, 0.6)}


def predictions_of(*agents):
    """Each agent keeps a velocity that is known to within `doubt` m/s along and across."""
    starts, velocities, doubts, bodies = (
        np.array([agent[key] for agent in agents], float) for key in ("start", "velocity", "doubt", "body")
    )
    points = starts[:, None] + velocities[:, None] * FUTURE_TIMES[:, None]
    yaws = np.arctan2(*velocities.T[::-1])
    return replace(
        after(heatmap_stage(), [ground_tracks(0, starts)]),
        points=points[:, None],
        extents=np.pad(bodies, ((0, 0), (0, 1))),
        maps=gaussian_maps(points, (doubts[:, None] * FUTURE_TIMES[:, None]) ** 2, yaws, 24),
    )


def grid_of(predictions, span=2.0, size=16):
    return occupancy_grid(predictions, np.zeros(3), size, RESOLUTION, span)


def cell_middles(grid):
    rows, columns = np.indices(grid.cells.shape) + 0.5
    return complex(*grid.origin[:2]) + grid.resolution * (columns + 1j * rows)


def sampled(grid, span, *agents, count=600):
    """The share of sampled worlds in which a body, grown by a cell, passes over each cell's middle."""
    rng, covered = np.random.default_rng(0), False
    for agent in agents:
        velocity = complex(*agent["velocity"])
        places = (cell_middles(grid) - complex(*agent["start"])) * np.exp(-1j * np.angle(velocity))
        speeds = rng.normal((abs(velocity), 0), agent["doubt"], (count, 2))
        first, last = 0, span
        for axis, place in enumerate((places.real, places.imag)):
            half = (agent["body"][axis] + RESOLUTION) / 2
            times = [(place + side) / speeds[:, axis, None, None] for side in (-half, half)]
            first, last = np.maximum(first, np.minimum(*times)), np.minimum(last, np.maximum(*times))
        covered = covered | (first <= last)
    return covered.mean(0)


@pytest.mark.parametrize(
    ("span", "agents"),
    [(2.0, [WALKER]), (3.0, [STANDER]), (1.8, [CAR]), (2.0, [CYCLIST]), (3.0, [WALKER, STANDER])],
)
def test_the_grid_agrees_with_monte_carlo(span, agents):
    grid = grid_of(predictions_of(*agents), span)
    expected = sampled(grid, span, *agents)
    errors = np.abs(grid.cells - expected)[np.maximum(grid.cells, expected) > 0.02]
    assert errors.mean() < 0.04 and np.percentile(errors, 90) < 0.1
    assert grid.cells.sum() == pytest.approx(expected.sum(), rel=0.06)


@pytest.mark.parametrize("whole_view", [False, True])
def test_a_fast_small_body_leaves_no_gaps(whole_view):
    fast = {"start": (-20, 0.1), "velocity": (20, 0), "doubt": (0.2, 0.01), "body": (1.8, 0.8)}
    predictions = predictions_of(fast)
    if whole_view:  # as the paper's maps are: they stay, and the peak moves within them
        cells = np.zeros((1, 12, 200, 200), np.float32)
        cells[0, np.arange(12), 100, np.minimum(68 + 16 * np.arange(1, 13) - 8, 199)] = 1
        maps = Heatmaps(np.zeros((1, 12, 2)), np.full((1, 12), 0.5), np.zeros(1), cells)
        predictions = replace(predictions, maps=maps)
    grid = grid_of(predictions, size=50)
    x = cell_middles(grid)[100].real
    assert grid.cells[100, (x > -20) & (x < 19)].min() > 0.9
    assert grid.cells[100, (x < -22) | (x > 23)].max() < 0.01


def test_a_span_of_zero_shows_the_bodies_where_they_are():
    grid = grid_of(predictions_of(CAR | {"start": (0, 0)}), span=0)
    assert grid.cells.sum() * RESOLUTION**2 == pytest.approx(
        (4.2 + RESOLUTION) * (1.8 + RESOLUTION), rel=0.02
    )


def test_a_parked_car_keeps_its_heading():
    parked = predictions_of(
        {"start": (0, 0), "velocity": (0.01, 0), "doubt": (0.02, 0.02), "body": (4.2, 1.8)}
    )
    grid = grid_of(replace(parked, headings=np.array([1.0])))
    places = cell_middles(grid) * np.exp(-1j)
    assert grid.cells[(np.abs(places.real) < 1.9) & (np.abs(places.imag) < 0.7)].min() > 0.95
    assert grid.cells[(np.abs(places.real) > 2.7) | (np.abs(places.imag) > 1.5)].max() < 0.02


@pytest.mark.parametrize("extent", [0, np.nan, -1, np.inf, 1e9])
def test_a_senseless_extent_gives_way_to_the_usual_one(extent):
    expected = grid_of(predictions_of(WALKER)).cells
    assert np.array_equal(grid_of(predictions_of(WALKER | {"body": (extent, extent)})).cells, expected)


def test_an_agent_beyond_the_grid_counts_once_it_drives_in():
    far = predictions_of(CAR | {"start": (-16, 0)})
    assert not grid_of(far, span=0.4).cells.any()
    assert grid_of(far, span=2.0).cells[32, 0] > 0.9
