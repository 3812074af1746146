"""The GRE that corrects a prior: its mixture, its rasters, and its training on clips."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from support.top_down import write_sets
from traj_predictor.core.errors import InputError
from traj_predictor.core.heatmaps import Heatmaps
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.features.gre._outlook import Mixtures, Outlook
from traj_predictor.features.gre._prior_tensors import prior_tensors
from traj_predictor.models.gre._mixture import Mixture
from traj_predictor.models.gre._prior_network import _map_nll
from traj_predictor.training.config import load_task
from traj_predictor.training.gre._prior_data import _mirror
from traj_predictor.training.trainer import train

FEATURES = load_task("gre-prior").config.features


def outlook(side=1):
    """A cyclist rides along x. A bus stands ahead and to one side, across a slanting lane."""
    history = np.zeros((2, 8, 2))
    history[0, :, 0], history[1] = 1.2 * np.arange(-7, 1), (12, 5 * side)
    lengths, kinds = np.array([8, 8]), np.array([1, 2])
    return Outlook(
        history=history,
        lengths=lengths,
        kinds=kinds,
        headings=np.array([0, side * np.pi / 2]),
        sizes=np.array([[1.8, 0.6], [10, 2.5]]),
        covariances=np.zeros((2, 2, 2)),
        prior=Mixtures.straight(history, lengths, kinds),
        lanes=LaneGraph.connected("map", ["a"], [np.array([[-30, -4 * side], [50, 6 * side]])]),
    )


def test_a_map_is_its_mixture_and_is_scored_as_the_benchmarks_score_it():
    torch.manual_seed(0)
    mixture = Mixture(torch.rand(4, 3, 5).softmax(-1), torch.randn(4, 3, 5, 2), 0.5 + torch.rand(4, 3, 5, 2))
    middles, cells = torch.randn(4, 3, 2), torch.full((4, 3), 0.1)
    maps = mixture.maps(middles, cells, 24)
    point = middles + torch.tensor([0.35, -0.95])  # the middle of column 15 and row 2
    assert torch.allclose((maps[..., 2, 15] / 0.01).log(), mixture.log_density(point), atol=0.01)
    maps, truth = maps / maps.sum((2, 3), keepdim=True), middles + torch.randn(4, 3, 2)
    published = Heatmaps(middles.numpy(), cells.numpy(), np.zeros(4), maps.numpy())
    assert np.allclose(
        _map_nll(maps, truth - middles, cells), -published.log_density(truth.numpy()), atol=1e-4
    )


def test_the_raster_and_the_blocks_show_a_body_where_it_is_and_as_long():
    inputs = prior_tensors(outlook(), np.array([0]), FEATURES)[0]
    vehicles, pixel = inputs["raster"][0, 4], inputs["pixel"][0]
    places = (np.indices(vehicles.shape)[::-1].transpose(1, 2, 0) + 0.5 - (4, 12)) * pixel
    assert np.allclose((vehicles[..., None] * places).sum((0, 1)) / vehicles.sum(), (12, 5), atol=0.01)
    used = inputs["block_shapes"][0, :, 2] > 0
    assert np.allclose(sorted(inputs["blocks"][0, used, -1, 1]), (1.25, 3.75, 6.25, 8.75))
    assert not inputs["raster"][0, 3].any()  # the target is not its own neighbour


def test_mirroring_a_sample_gives_that_of_the_mirrored_scene():
    first, second = (prior_tensors(outlook(side), np.array([0]), FEATURES)[0] for side in (1, -1))
    assert first["raster"][0, 2].any()
    _mirror(first | {"future": np.zeros((1, 12, 2))}, 1)
    assert [name for name in first if not np.allclose(first[name], second[name], atol=1e-5)] == []


def test_a_body_that_a_target_already_overlaps_does_not_push_it_out():
    double = outlook()
    double.history[1] = double.history[0] + (0.2, 0)
    inputs = prior_tensors(replace(double, sizes=np.full((2, 2), 0.6)), np.array([0]), FEATURES)[0]
    assert not inputs["block_shapes"].any()


def test_it_learns_from_clips_and_an_open_config_refuses_other_priors(tmp_path, monkeypatch):
    task = load_task("gre-prior", {"clips.sets.names": ["ngsim"]})
    scenes = task.config.clips.sets.read(write_sets(tmp_path), "train")
    monkeypatch.setattr(type(task.config.clips.sets), "read", lambda *_: scenes)
    brief = {"clips.count": 3, "clips.validation_count": 2, "clips.kalman": 1, "network.size": 16}
    brief |= {"training.epochs": 2, "training.steps": 6, "training.batch_size": 8}
    losses = train(load_task("gre-prior", brief), tmp_path, tmp_path / "run").validation_losses
    assert losses[1] < losses[0]
    with pytest.raises(InputError, match="'frm' learned from data that is not known to allow commercial"):
        load_task(
            "gre-prior-open",
            brief | {"clips.kalman": 0, "clips.agent_models": [], "clips.vehicle_models": ["frm"]},
        ).data(tmp_path)
