import numpy as np
import pytest
from scipy.stats import multivariate_normal

from support.spots import spots
from traj_predictor.core.errors import MessageError
from traj_predictor.core.heatmaps import Occupancy
from traj_predictor.io.bags.writer import build
from traj_predictor.io.definitions import typestore
from traj_predictor.io.heatmap_messages import heatmaps_message, occupancy_message, read_heatmaps


def over_the_wire(outgoing):
    store = typestore(outgoing.type)
    data = store.serialize_cdr(build(store, outgoing.type, outgoing.fields), outgoing.type)
    return store.deserialize_cdr(data, outgoing.type), len(data)


@pytest.mark.parametrize("count", [0, 1, 16])
def test_maps_survive_the_message_at_a_byte_per_cell_far_from_the_origin(count):
    sent = spots(8e4 + np.random.default_rng(0).uniform(-50, 50, (count, 2)), yaw=0.7)
    message, size = over_the_wire(heatmaps_message(sent))
    got = read_heatmaps(message)
    assert size < 1.15 * sent.maps.cells.size + 300
    assert got.maps.cells.sum((2, 3)) == pytest.approx(np.ones((count, 3)))
    assert np.allclose(got.maps.cells, sent.maps.cells, rtol=0.04, atol=1e-6)
    assert np.allclose(got.maps.cell_centres(), sent.maps.cell_centres(), rtol=0, atol=1e-4)
    assert np.allclose(got.points, sent.points, rtol=0, atol=1e-4)
    assert (got.ids, got.models, got.variances.tolist()) == (sent.ids, sent.models, sent.variances.tolist())


@pytest.mark.parametrize(
    ("change", "words"), [(lambda cells: cells[1:], "cells has"), (np.zeros_like, "empty")]
)
def test_a_message_with_broken_cells_is_refused(change, words):
    outgoing = heatmaps_message(spots([(0, 0)]))
    outgoing.fields["cells"] = change(outgoing.fields["cells"])
    with pytest.raises(MessageError, match=words):
        read_heatmaps(over_the_wire(outgoing)[0])


def test_density_level_and_covariance_are_those_of_the_gaussian_in_the_map():
    truth = multivariate_normal([3, 4], 0.16, seed=0)
    points = truth.rvs(1200).reshape(1, -1, 2)
    maps = spots([(3, 4)], yaw=2.0, steps=1200).maps
    assert maps.log_density(points).mean() == pytest.approx(truth.logpdf(points).mean(), abs=0.05)
    assert (maps.level(points) < 0.9).mean() == pytest.approx(0.9, abs=0.03)
    assert maps.covariances()[0, 0] == pytest.approx([0.16, 0, 0.16], abs=0.01)
    assert maps.level(points + 100) == pytest.approx(1)
    assert np.isfinite(maps.log_density(points + 100)).all()


def test_the_grid_is_axis_aligned_row_major_percent():
    cells = np.array([[0, 0.254, 1], [0, 0, 0.5]])
    grid = over_the_wire(occupancy_message(Occupancy(7, "odom", np.array([1.0, 2, 3]), 0.5, cells)))[0]
    assert (grid.info.width, grid.info.height, grid.data.tolist()) == (3, 2, [0, 25, 100, 0, 0, 50])
    assert (grid.info.origin.position.y, grid.info.origin.orientation.w) == (2, 1)
