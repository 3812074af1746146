"""The paper's equations, worked out by hand or in NumPy beside the network's."""

import numpy as np
import pytest
import torch

from traj_predictor.evaluation.metrics import path_errors
from traj_predictor.features.social_stage.tensors import ground_tensors
from traj_predictor.features.social_stage.windows import GroundFeatures, GroundWindows
from traj_predictor.models.social_stage.losses import paper_losses
from traj_predictor.models.social_stage.scene import adjacency
from traj_predictor.training.config import load_task


def paper_network(**settings):
    torch.manual_seed(0)
    return load_task("social-stage-paper", {"network": {"modes": 2, **settings}}).network().eval()


@pytest.fixture
def motion():
    return torch.randn(4, 8, 2, generator=torch.Generator().manual_seed(1))


def test_a_node_is_the_displacement_in_the_map_frame():
    history = np.random.default_rng(0).normal(size=(1, 8, 2))
    windows = GroundWindows(
        history,
        np.array([8]),
        np.array([False]),
        np.zeros((1, 2, 2)),
        history[:, None],
        np.zeros((1, 1), int),
    )
    inputs = ground_tensors(windows, GroundFeatures(graph="scene"))[0]
    np.testing.assert_allclose(inputs["motion"][0], [[0, 0], *np.diff(history[0], axis=0)], atol=1e-6)


def test_equation_1_normalises_inverse_differences_of_motion():
    weights = np.array([[1, 2, 1 / 4], [2, 1, 1 / 3.5], [1 / 4, 1 / 3.5, 1]])
    scale = np.diag(weights.sum(1) ** -0.5)
    result = adjacency(torch.tensor([[[0, 0], [0, 0.5], [0, 4]]]))
    np.testing.assert_allclose(result[0], scale @ weights @ scale, rtol=1e-6)


def test_agents_that_move_exactly_alike_get_no_infinite_edge():
    np.testing.assert_array_equal(adjacency(torch.ones(1, 2, 2))[0], np.eye(2))


@torch.no_grad()
def test_equation_2_mixes_the_agents_of_each_step(motion):
    alone = paper_network(interaction=False).stream.convolved(motion)[0]
    expected = np.einsum("tij,ctj->cti", adjacency(motion.transpose(0, 1)), alone)
    np.testing.assert_allclose(paper_network().stream.convolved(motion)[0], expected, atol=1e-6)


@torch.no_grad()
def test_equation_3_adds_the_weighted_features_to_themselves(motion):
    nodes = motion.permute(2, 1, 0)[None]
    weights = paper_network().stream.attention(nodes) / nodes - 1
    assert weights.min() > 0 and weights.std() > 0.005
    np.testing.assert_allclose(weights.sum(2), 1, atol=1e-4)


@torch.no_grad()
def test_the_residual_keeps_an_agents_own_motion_beside_the_graphs(motion):
    stream, seen = paper_network().stream, []
    stream.attention.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0]))
    stream({"motion": motion})
    np.testing.assert_allclose((seen[0] - stream.convolved(motion))[0], motion.permute(2, 1, 0), atol=1e-6)


def test_layers_have_the_shapes_of_table_4(motion):
    network, found = paper_network(), []
    for layer in network.modules():
        if isinstance(layer, torch.nn.Conv2d):
            layer.register_forward_hook(
                lambda layer, _, out: found.append(([*layer.weight.transpose(0, 1).shape], [*out.shape]))
            )
    outputs = network({"motion": motion})
    assert found == [
        ([2, 2, 3, 1], [1, 2, 8, 4]),
        ([2, 2, 1, 1], [1, 2, 8, 4]),
        ([2, 2, 3, 1], [1, 2, 8, 4]),
        ([8, 24, 3, 3], [1, 24, 2, 4]),
        ([24, 24, 3, 3], [1, 24, 2, 4]),
        ([16, 2, 3, 3], [1, 2, 1, 4]),
    ]
    assert outputs["paths"].shape == (4, 2, 12, 2) and outputs["logits"].shape == (4, 2)


@torch.no_grad()
def test_the_printed_decoder_depends_on_the_order_of_agents(motion):
    network, order = paper_network(), [2, 0, 3, 1]
    convolved = network.stream.convolved
    np.testing.assert_allclose(convolved(motion[order]), convolved(motion)[..., order], atol=1e-6)
    assert (
        network({"motion": motion[order]})["paths"] - network({"motion": motion})["paths"][order]
    ).abs().max() > 0.01


def test_equations_4_to_6_teach_only_the_nearest_mode_and_its_rank():
    paths = torch.tensor([3.0, 0.5, -1.0])[None, :, None, None].repeat(1, 1, 12, 2).requires_grad_()
    outputs = {"paths": paths, "logits": torch.tensor([[0.5, 0.2, 0.3]]).log()}
    terms = paper_losses(outputs, {"future": torch.zeros(1, 12, 2), "future_known": torch.ones(1, 12)})
    assert terms["loss"].item() == pytest.approx(0.5 * 24**0.5 - np.log(0.2))
    terms["loss"].backward()
    assert (paths.grad.abs().sum((0, 2, 3)) > 0).tolist() == [False, True, False]


def test_equations_7_and_8():
    # Mean errors of 2, 1.5 and 5, final ones of 1, 3 and 6, and one mode that is padding.
    paths = np.array([[[3, 1], [0, 3], [4, 6], [0, 0]]])[..., None] * [0.6, 0.8]
    errors = path_errors(paths, np.array([[0.3, 0.2, 0.5, 0]]), np.zeros((1, 2, 2)))
    assert {name: value.item() for name, value in errors.items()} == pytest.approx(
        {"ade": 5, "min_ade": 1.5, "m1_ade": 3.5 / 3, "m2_ade": 0.9}
        | {"fde": 6, "min_fde": 1, "m1_fde": 4 / 3, "m2_fde": 0.9}
    )
