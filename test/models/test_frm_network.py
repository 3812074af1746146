"""FRM's equations and inputs, and both configs from training to the stage."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.distributions import Normal, kl_divergence

from benchmarks.frm_timing import town
from support.ground import after
from support.vehicles import PAST, bend, bundle_model, cars, traffic, vehicle_stage, write_argoverse
from traj_predictor.core.arrays import pairs
from traj_predictor.core.lanes import EDGE_KINDS
from traj_predictor.datasets.scenes.to_bag import write_objects
from traj_predictor.datasets.scenes.vehicles import VehicleScene
from traj_predictor.datasets.tables.frm import VehicleTable, VehicleTracks
from traj_predictor.features.frm.lane_pieces import LanePieces
from traj_predictor.features.frm.tensors import sampling_noise, vehicle_tensors
from traj_predictor.features.frm.windows import VehicleFeatures
from traj_predictor.models.frm.arcs import Arcs, reachable
from traj_predictor.models.frm.config import FrmConfig
from traj_predictor.models.frm.network import Frm, noise_shapes
from traj_predictor.models.frm.occupancy import true_waypoints
from traj_predictor.models.frm.relations import Gaussians, MessagePassing, Proximity
from traj_predictor.training.config import load_task
from traj_predictor.training.frm.augmentation import VehicleAugmentation, augmented

PAPER = replace(load_task("frm-paper").config.network, waypoints=4, relation_size=8)


def table_of(where, graph, **features):
    positions = pairs(np.stack([np.atleast_1d(where(step / 10)) for step in range(-19, 31)], 1))
    tracks = VehicleTracks([VehicleScene.bridged("road", positions, np.ones(len(positions), bool), graph)])
    return VehicleTable(tracks, np.flatnonzero(tracks.steps == 19), VehicleFeatures(**features))


def test_proximity_is_equations_2_and_3():
    torch.manual_seed(0)
    module, occupancy = Proximity(PAPER).eval(), torch.rand(1, 3, 3, 7)
    torch.nn.init.normal_(module.weights)
    edges = (torch.rand(1, 5, 7, 7) < 0.3).float()
    smoothed = occupancy[0].transpose(1, 2)  # agents, lanes, times
    for hop in module.weights:
        smoothed = sum(
            (adjacency / adjacency.sum(1, keepdim=True).clamp(min=1) @ smoothed @ weights).softmax(1).relu()
            for adjacency, weights in zip(edges[0], hop, strict=True)
        )
    torch.testing.assert_close(
        module(occupancy, edges, torch.ones(1, 7))[0], (smoothed[0] * smoothed[1:]).sum(1)
    )


def test_the_fast_proximity_joins_lanes_up_to_two_edges_apart():
    edges = torch.zeros(1, 5, 4, 4)
    edges[0, EDGE_KINDS.index("predecessor"), 1, 0] = edges[0, EDGE_KINDS.index("crossing"), 2, 1] = 1
    edges[0, EDGE_KINDS.index("left"), 3, 2] = 1
    occupancy = torch.eye(4)[[0, 0, 1, 2, 3]][None, :, None].repeat(1, 1, 2, 1)
    assert (Proximity(FrmConfig())(occupancy, edges, torch.ones(1, 4))[0, :, 0] > 0).tolist() == [
        True
    ] * 3 + [False]


def test_the_divergence_is_equation_10():
    torch.manual_seed(0)
    posterior, prior = (
        Gaussians(torch.randn(2, 3, count), *0.3 * torch.randn(2, 2, 3, count, 5)) for count in (1, 4)
    )
    each = kl_divergence(*(Normal(part.means, part.log_deviations.exp()) for part in (posterior, prior))).sum(
        -1
    )
    torch.testing.assert_close(
        posterior.divergence(prior), -(prior.logits.softmax(-1) * (-each).exp()).sum(-1).log()
    )


def test_edges_are_drawn_from_the_mixture():
    means, deviations = torch.tensor([-5.0, 5]).view(1, 1, 2, 1), torch.tensor([0.5, 1]).view(1, 1, 2, 1)
    mixture = Gaussians(torch.tensor([[[0.2, 0.8]]]).log(), means, deviations.log())
    drawn = mixture.drawn(torch.tensor(sampling_noise(np.array([7]), 0, (8000, 1, 3)))).flatten()
    assert (drawn > 0).float().mean() == pytest.approx(0.8, abs=0.02)
    assert (drawn[drawn < 0].std(), drawn[drawn > 0].std()) == pytest.approx((0.5, 1), abs=0.04)


def test_messages_are_equation_7():
    torch.manual_seed(0)
    module, edges, tracks = MessagePassing(PAPER), torch.randn(1, 6, 3, 8), torch.randn(1, 4, 8)
    expected = (sum(edges[0, :, other] * module.message(tracks[0, 1 + other]) for other in (0, 1)) / 2).relu()
    torch.testing.assert_close(module.sampled(edges, tracks, torch.tensor([[1.0, 1, 0]]))[0], expected)


@pytest.mark.parametrize("config", [FrmConfig(), PAPER])
def test_empty_slots_change_nothing(config):
    outputs = []
    for sizes in ({"neighbours": 3, "lanes": 16}, {"neighbours": 7, "lanes": 30}):
        inputs = vehicle_tensors(table_of(traffic(0, 4), bend(), **sizes).windows(np.arange(4)))[0]
        shapes = noise_shapes(VehicleFeatures(**sizes), config)
        torch.manual_seed(0)
        outputs.append(
            Frm(config).run(inputs | {name: np.full((4, *shape), 0.5) for name, shape in shapes.items()})
        )
    for name in ("paths", "logits", "spread"):
        np.testing.assert_allclose(outputs[1][name], outputs[0][name], atol=1e-4)


def test_local_edges_are_the_graphs_own():
    rng, lanes = np.random.default_rng(0), town(1)
    pieces, graph = LanePieces(lanes, VehicleFeatures()), lanes.divided(VehicleFeatures().piece_length)
    chosen = pieces.around(
        *(rng.normal(0, size, (6, 2)) @ (1, 1j) for size in (20, 6)), np.zeros(6, complex)
    )[0]
    for row, edges in zip(chosen, pieces.edges(chosen), strict=True):
        assert len(set(row[row >= 0])) == (row >= 0).sum() > 0
        for bit, kind in enumerate(EDGE_KINDS):
            among = graph.edges[kind][np.isin(graph.edges[kind], row).all(1)]
            assert sorted(row[np.argwhere(edges >> bit & 1)].tolist()) == sorted(among.tolist())


def test_true_waypoints_and_reach_follow_the_lane_through_a_crossing():
    table = table_of(lambda seconds: -20 + 10 * seconds - 1.75j, town(3))
    inputs, frames = vehicle_tensors(table.windows(np.arange(1)))
    arcs, future = Arcs(torch.tensor(inputs["lanes"])), pairs(frames.local(table.futures(np.arange(1))[0]))
    pieces = true_waypoints(torch.tensor(future), arcs, 3)[0, 0]
    np.testing.assert_allclose(arcs.middles[0, pieces[[0, 2]]], [(14, 0), (26, 0)], atol=0.1)
    _, straight, beside = reachable(arcs, torch.tensor(inputs["edges"]))[0]
    oncoming = (arcs.directions[0, :, 0] < -0.9) & (arcs.seen[0] > 0)
    next_lane = (
        ((arcs.middles[0, :, 1] + 3.5).abs() < 0.1)
        & (arcs.middles[0, :, 0] > 0)
        & (arcs.directions[0, :, 0] > 0.99)
    )
    assert straight[pieces].min() > 0.9 and beside[next_lane].min() > 0.9 > 0.2 > straight[next_lane].max()
    assert not straight[oncoming].any()


def test_a_mirror_image_swaps_left_and_right():
    table = table_of(lambda seconds: -20 + 10 * seconds - 1.75j, town(3))
    windows, futures = table.windows(np.arange(1)), table.futures(np.arange(1))[0]
    options = VehicleAugmentation(**{**dict.fromkeys(vars(VehicleAugmentation()), 0), "mirror": 1})
    plain, mirrored = (
        vehicle_tensors(each)[0]
        for each in (windows, augmented(windows, futures, options, np.random.default_rng(0))[0])
    )
    np.testing.assert_allclose(mirrored["lanes"], plain["lanes"] * (1, -1, 1, -1, -1, 1, 1), atol=1e-4)
    np.testing.assert_array_equal(mirrored["edges"], plain["edges"][:, [0, 1, 3, 2, 4]])
    assert plain["edges"].any((0, 2, 3)).all()


def test_the_shipped_bundle_learns_from_a_bag_and_exports(cli, tmp_path):
    write_objects(cars(traffic(0), np.arange(80) / 10), tmp_path / "bag")
    short = ("--set=training.epochs=1", "--set=training.steps=2", "--set=training.batch_size=8")
    bags = (
        "--bags",
        tmp_path / "bag",
        "--validation-bags",
        shutil.copytree(tmp_path / "bag", tmp_path / "other"),
    )
    assert cli("train", "frm", *bags, "--out", tmp_path / "run", *short).output
    assert cli("export", tmp_path / "run", "--out", tmp_path / "bundle").output
    model = bundle_model(tmp_path / "bundle")
    assert after(vehicle_stage(bend(), model), cars(traffic(0))).models == [model.bundle.name] * 8


def test_the_paper_configs_noise_depends_only_on_the_seed_and_the_id(cli, tmp_path):
    write_argoverse(tmp_path / "argoverse")
    small = (
        "training.epochs=2",
        "training.steps=3",
        "training.batch_size=8",
        "features.lanes=8",
        "features.neighbours=2",
    )
    options = [f"--set={setting}" for setting in small]
    assert cli("train", "frm-paper", "--data", tmp_path, "--out", tmp_path / "run", *options).output
    assert cli("export", tmp_path / "run", "--out", tmp_path / "bundle").output
    model, ids = bundle_model(tmp_path / "bundle"), list("abcdefgh")
    assert "Argoverse" in model.bundle.data_licence and "KITTI" not in model.bundle.data_licence

    def points(where, ids, seed=0):
        return after(
            vehicle_stage(bend(), model, seed=seed, road_rules=False), cars(where, PAST, ids=ids)
        ).points

    first = points(traffic(0), ids)
    np.testing.assert_allclose(
        points(lambda seconds: traffic(0)(seconds)[::-1], ids[::-1])[::-1], first, atol=1e-4
    )
    assert np.abs(points(traffic(0), ids, seed=1) - first).max() > 0.01
    assert np.abs(points(traffic(0), list("ABCDEFGH")) - first).max() > 0.01
