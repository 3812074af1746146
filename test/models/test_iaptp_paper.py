"""The `paper` config against the thesis: its equations in plain NumPy, then training, export and replay."""

import json

import numpy as np
import pytest
import torch
from scipy.special import expit, softmax

from support.filmed import walker, write_jaad, write_masks
from support.visual import BACKBONE, hub_folder
from traj_predictor.features.iaptp.tensors import box_tensors
from traj_predictor.features.iaptp.windows import CONTEXT_CLASSES, BoxWindows
from traj_predictor.training.checkpoint import CHECKPOINT, Checkpoint
from traj_predictor.training.config import load_task

OBSERVED, FUTURE, SLOTS, NODE = 15, 45, 3, 512
WITH_IMAGES = {"features.patch_size": 224, "features.context_size": SLOTS}
TIMES = np.arange(OBSERVED)[:, None]

# A pedestrian who walks right, a car that drives left, a light in the last four frames, and an empty slot.
PEDESTRIAN = np.array([100.0, 200, 140, 300]) + TIMES * [2, 0, 2, 1]
OBJECTS = np.stack(
    [np.array([400.0, 220, 600, 320]) - TIMES * [5, 0, 5, 0], [[90.0, 20, 110, 60]] * OBSERVED]
)
KINDS = [CONTEXT_CLASSES.index("vehicle"), CONTEXT_CLASSES.index("traffic_light")]
LIGHT_FRAMES = 4


class Case:
    """That scene through the package, with the weights at hand for the same sums in NumPy."""

    def __init__(self, **changes):
        rng = np.random.default_rng(0)
        task = load_task("iaptp-paper", WITH_IMAGES | {"features.pixels": 1} | changes)
        self.appearance = rng.random((OBSERVED, NODE))
        self.masks = rng.random((OBSERVED, SLOTS, NODE))
        self.ego = rng.normal(size=(FUTURE, 2))
        context = np.concatenate([OBJECTS, PEDESTRIAN[None]])[:, [0, *range(OBSERVED)]]
        windows = BoxWindows(
            history=PEDESTRIAN[None],
            lengths=np.array([OBSERVED]),
            picture=np.array([[1920.0, 1080]]),
            steady=np.array([False]),
            context=context[None],
            context_lengths=np.array([[OBSERVED, LIGHT_FRAMES, 0]]),
            context_classes=np.array([[*KINDS, 0]]),
            ego=self.ego[None],
            appearance=self.appearance[None],
            union_masks=self.masks[None],
        )
        self.inputs, self.scale = box_tensors(windows, task.config.features)
        torch.manual_seed(0)
        self.network = task.network().eval()
        self.weights = {name: each.double().numpy() for name, each in self.network.state_dict().items()}

    def linear(self, name, values):
        return self.weights[f"{name}.weight"] @ values + self.weights[f"{name}.bias"]

    def gru(self, name, layer, fed, state):
        (reset_in, update_in, new_in), (reset, update, new) = (
            np.split(
                self.weights[f"{name}.weight_{side}{layer}"] @ values
                + self.weights[f"{name}.bias_{side}{layer}"],
                3,
            )
            for side, values in (("ih", fed), ("hh", state))
        )
        kept = expit(update_in + update)
        return kept * state + (1 - kept) * np.tanh(new_in + expit(reset_in + reset) * new)

    def edge_weight(self, frame, slot):
        """Equations 3.2 to 3.5."""
        name = "interaction.edge_weights"
        relation = relu(
            self.linear(f"{name}.relation", spatial_vector(PEDESTRIAN[frame], OBJECTS[slot, frame]))
        )
        joined = np.concatenate([self.appearance[frame], relation, np.eye(len(CONTEXT_CLASSES))[KINDS[slot]]])
        aware = relu(self.linear(f"{name}.pedestrian", joined))
        mask = relu(self.linear(f"{name}.object", self.masks[frame, slot]))
        return expit(aware * mask).mean()

    def interaction(self, weight_of):
        """Equation 3.6 with the whole matrix of equation 3.1, then the temporal GRU."""
        state = np.zeros(512)
        for frame in range(OBSERVED):
            count = objects_in(frame)
            adjacency = np.eye(1 + count)
            adjacency[0, 1:] = adjacency[1:, 0] = [weight_of(frame, slot) for slot in range(count)]
            nodes = np.vstack([self.appearance[frame], self.masks[frame, :count]])
            refined = (adjacency @ nodes) @ self.weights["interaction.convolution.shared.weight"].T
            state = self.gru("interaction.temporal", "_l0", refined[0], state)
        return state

    def box_encoding(self):
        """Section 3.4, on boxes that count from the first (section 4.4)."""
        state = np.zeros(256)
        for x1, y1, x2, y2 in PEDESTRIAN - PEDESTRIAN[0]:
            state = self.gru("encoder.gru", "_l0", [(x1 + x2) / 2, (y1 + y2) / 2, x2 - x1, y2 - y1], state)
        return state

    def decoded(self, joint):
        """Equations 3.8 and 3.9."""
        state, boxes = joint, []
        for step in range(FUTURE):
            fed = softmax(self.linear("decoder.attention", joint)) * joint if step == 0 else state
            state = self.gru("decoder.cell", "", np.concatenate([fed, self.ego[step]]), state)
            boxes.append(self.linear("decoder.box", state))
        return np.array(boxes)

    @torch.no_grad()
    def own_interaction(self):
        return self.network.interaction(None, self.network.tensors(self.inputs))[0][0].numpy()


def relu(values):
    return np.maximum(values, 0)


def objects_in(frame):
    return 2 if frame >= OBSERVED - LIGHT_FRAMES else 1


def spatial_vector(own, other):
    """Equation 3.3."""
    left, top, right, bottom = other - own
    width = max(own[2], other[2]) - min(own[0], other[0])
    height = max(own[3], other[3]) - min(own[1], other[1])
    return np.array([left, top, right, bottom, (left + right) / 2, (top + bottom) / 2, width, height])


@pytest.fixture(scope="module")
def case():
    return Case()


def test_sizes_are_those_of_section_4_5(case):
    shapes = {name: each.shape for name, each in case.weights.items()}
    assert shapes["encoder.gru.weight_hh_l0"] == (3 * 256, 256)
    assert shapes["interaction.temporal.weight_ih_l0"] == (3 * 512, NODE)
    assert shapes["decoder.cell.weight_ih"] == (3 * 768, 768 + 2)
    assert shapes["interaction.edge_weights.relation.weight"] == (64, 8)
    assert shapes["interaction.edge_weights.pedestrian.weight"] == (128, NODE + 64 + len(CONTEXT_CLASSES))
    assert shapes["interaction.edge_weights.object.weight"] == (128, NODE)


def test_the_scale_changes_the_networks_unit_and_not_the_boxes(case):
    scaled = Case(**{"features.pixels": 100})
    for name in ("history", "relations"):
        np.testing.assert_allclose(100 * scaled.inputs[name], case.inputs[name], atol=1e-3)
    np.testing.assert_allclose(scaled.scale.in_pixels(scaled.inputs["history"])[0], PEDESTRIAN, atol=1e-3)


def test_spatial_vector_of_equation_3_3(case):
    # In the last frame the pedestrian is at (128, 200, 168, 314), and the car at (330, 220, 530, 320).
    assert case.inputs["relations"][0, -1].tolist() == [
        [202, 20, 362, 6, 282, 13, 402, 120],
        [-38, -180, -58, -254, -48, -217, 78, 294],
        [0] * 8,
    ]


def test_edge_weights_of_equations_3_2_to_3_5(case):
    influence = case.network.run(case.inputs)["influence"][0]
    np.testing.assert_allclose(influence, [case.edge_weight(-1, 0), case.edge_weight(-1, 1), 0], atol=1e-5)
    assert 0.5 < influence[0] != influence[1] > 0.5  # as section 4.6.2.3 observes


def test_graph_convolution_of_equation_3_6(case):
    np.testing.assert_allclose(case.own_interaction(), case.interaction(case.edge_weight), atol=1e-5)


def test_uniform_edges_weigh_one_over_the_number_of_objects():
    uniform = Case(**{"network.edges": "uniform"})
    expected = uniform.interaction(lambda frame, _slot: 1 / objects_in(frame))
    np.testing.assert_allclose(uniform.own_interaction(), expected, atol=1e-5)


def test_future_boxes_of_equations_3_7_to_3_9(case):
    joint = np.concatenate([case.interaction(case.edge_weight), case.box_encoding()])
    x, y, width, height = case.decoded(joint).T
    best = case.network.run(case.inputs)["best"]
    np.testing.assert_allclose(best[0], np.stack([x, y, width, height], 1), atol=1e-5)
    corners = PEDESTRIAN[0] + np.stack([x - width / 2, y - height / 2, x + width / 2, y + height / 2], 1)
    np.testing.assert_allclose(case.scale.in_pixels(best)[0], corners, atol=1e-3)


def test_only_the_corners_squared_error_trains_the_thesis_layers(case):
    future = PEDESTRIAN[-1] + np.arange(1, FUTURE + 1)[:, None] * [3, 0, 4, 1]
    batch = {**case.inputs, "future": case.scale.normalised(future[None]), "pixels": np.ones(1)}
    terms = case.network.losses(case.network.tensors(batch))
    predicted = case.scale.in_pixels(case.network.run(case.inputs)["best"])[0]
    assert terms["mse"].item() == pytest.approx(np.mean((predicted - future) ** 2), rel=1e-4)

    layers = [each for name, each in case.network.named_parameters() if not name.startswith("mode_head")]
    of_loss, of_mse = (
        torch.autograd.grad(terms[name].sum(), layers, retain_graph=True) for name in ("loss", "mse")
    )
    assert all(torch.allclose(first, second) for first, second in zip(of_loss, of_mse, strict=True))


@pytest.mark.parametrize("images", [False, True], ids=["labels alone", "images and extracted context"])
def test_it_trains_exports_and_replays(cli, tmp_path, images):
    jaad, run = write_jaad(tmp_path), tmp_path / "run"
    changes = ["data.pie=", "training.epochs=2", "training.steps=2", "training.batch_size=2"]
    changes += ["features.pixels=1"]
    if images:
        hub_folder(BACKBONE)
        assert cli("extract", *write_masks(tmp_path / "masks"), "--out", tmp_path / "context").output
        changes += ["features.patch_size=224", "data.context=context"]
    assert cli(
        "train", "iaptp-paper", "--data", tmp_path, "--out", run, *(f"--set={each}" for each in changes)
    ).output
    first, second = Checkpoint.load(run / CHECKPOINT).history
    assert second["training_mse"] < first["training_mse"]
    assert second["validation_mse"] < first["validation_mse"]

    bundle = cli("export", run).output.strip()
    bag, lines = (
        cli("convert", "jaad", jaad, 3, "--out", tmp_path / "bag").output.strip(),
        tmp_path / "out.jsonl",
    )
    replayed = cli("replay", bag, "--stages", "box", "--set", f"box.model={bundle}", "--jsonl", lines)
    assert replayed.output
    assert "no image" not in replayed.err
    last = json.loads(lines.read_text().splitlines()[-1])
    assert last["model"] == "iaptp-paper"
    # Four steps of training have hardly moved it from the first box, which its outputs count from.
    np.testing.assert_allclose(last["points"], [walker(0)] * FUTURE, atol=2)
