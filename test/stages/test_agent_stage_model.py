"""The agent stage with the shipped `social-stage`."""

from dataclasses import replace

import numpy as np
import pytest

from support.ground import after, agent_stage, crowd, ground_tracks
from traj_predictor.core.errors import InputError
from traj_predictor.core.poses import planar_poses
from traj_predictor.datasets.scenes.people import GroundScene
from traj_predictor.datasets.tables.social_stage import GroundTable
from traj_predictor.runtime.bundle import open_bundle
from traj_predictor.runtime.model import Model
from traj_predictor.runtime.settings import RuntimeSettings
from traj_predictor.stages.agent.networks import AgentNetwork
from traj_predictor.stages.ground.modes import Modes

SEEDS = range(4)


@pytest.fixture(scope="module")
def model():
    return Model(open_bundle("social-stage"), RuntimeSettings(backend="onnxruntime"))


def frames(where, rate=10, seconds=3.0, **options):
    return [
        ground_tracks(time, where(time), **options) for time in np.arange(round(seconds * rate) + 1) / rate
    ]


def parade(time):
    """People on a grid, so that many distances tie. Every other one stands."""
    return np.array([[x + (time - 3) * ((x + y) % 2), y] for x in range(4) for y in range(4)], float)


def assert_same(predictions, rows, expected):
    np.testing.assert_allclose(predictions.probabilities[rows], expected.probabilities, atol=1e-4)
    np.testing.assert_allclose(predictions.points[rows], expected.points, atol=1e-3)
    np.testing.assert_allclose(predictions.covariances[rows], expected.covariances, atol=1e-3, rtol=1e-3)


SCENES = [*map(crowd, SEEDS), parade, lambda time: [[3, 4]]]


@pytest.mark.parametrize("where", SCENES)
def test_the_order_of_agents_does_not_matter(model, where):
    rng, values = np.random.default_rng(0), frames(where)
    expected = after(agent_stage(model), values)
    shuffled = after(agent_stage(model), [tracks.take(rng.permutation(len(tracks))) for tracks in values])
    rows = [shuffled.ids.index(track) for track in expected.ids]
    assert_same(shuffled, rows, expected)
    assert [shuffled.influence_ids[row] for row in rows] == expected.influence_ids


@pytest.mark.parametrize("seed", SEEDS)
def test_padding_with_far_agents_does_not_matter_even_past_the_graphs_limit(model, seed):
    near, far = crowd(seed, 4), crowd(seed + 1, 300)
    padded = after(agent_stage(model), frames(lambda time: np.r_[near(time), far(time) + 100]))
    assert set(padded.models) == {"social-stage"}
    assert_same(padded, slice(4), after(agent_stage(model), frames(near)))


@pytest.mark.parametrize("where", SCENES)
@pytest.mark.parametrize(("x", "y", "yaw"), [(80_000, -73_000, 0), (0, 0, 2.1), (-56_000, 57_000, -0.7)])
def test_moving_and_turning_the_world_does_not_matter(model, where, x, y, yaw):
    pose = planar_poses(*np.array([[x], [y], [yaw]], float))[0]
    values = [
        replace(tracks, covariances=tracks.covariances + np.diag([0.2, 0.01])) for tracks in frames(where)
    ]
    here = after(agent_stage(model), values)
    there = after(agent_stage(model), [tracks.moved(pose, "map") for tracks in values])
    turn = pose[:2, :2]
    covariances = turn @ here.covariances[..., [[0, 1], [1, 2]]] @ turn.T
    expected = replace(
        here, points=here.points @ turn.T + (x, y), covariances=covariances[..., [0, 0, 1], [0, 1, 1]]
    )
    assert_same(there, slice(None), expected)


@pytest.mark.parametrize("rate", [2.5, 15, 30, 60])
def test_the_rate_hardly_matters(model, rate):
    expected, found = (after(agent_stage(model), frames(crowd(0), each, 4)) for each in (10, rate))
    np.testing.assert_allclose(found.points[:, 0], expected.points[:, 0], atol=0.05)


def test_the_stage_and_the_benchmarks_predict_alike(model, chosen_apart):
    where, network = crowd(2), AgentNetwork(model)
    steps, ids = np.divmod(np.arange(8 * 12), 12)
    positions = np.concatenate([where(0.4 * step) for step in range(8)])
    table = GroundTable([GroundScene("crowd", steps, ids, positions, ids < 0)], network.features)
    expected = network.predict(table.windows(table.rows(future=0)))[0].ranked()
    found = after(agent_stage(model, step=0.4, merge_distance=0.001), frames(where, 2.5, 2.8))
    np.testing.assert_allclose(found.points, expected.points, atol=1e-4)
    np.testing.assert_allclose(found.probabilities, expected.probabilities, atol=1e-5)


def test_each_agent_names_the_model_that_applies(model):
    stage, labels = agent_stage(model), ["pedestrian", "cyclist", "car", "dog"]
    answers = [after(stage, [tracks]) for tracks in frames(crowd(0, 4), seconds=0.4, label=labels)]
    assert [each.models for each in answers] == [["kalman"] * 4] * 4 + [["social-stage"] * 2 + ["kalman"] * 2]
    assert answers[-1].probabilities[2].tolist() == [1, 0, 0, 0, 0, 0]


@pytest.mark.parametrize("output", ["paths", "logits", "spread", "influence"])
@pytest.mark.parametrize("broken", [1, 4])
def test_the_kalman_filter_answers_for_outputs_that_are_not_finite(model, monkeypatch, output, broken):
    def run(inputs, sound=model.run):
        outputs = sound(inputs)
        outputs[output][:broken] = np.nan
        return outputs

    monkeypatch.setattr(model, "run", run)
    stage, values = agent_stage(model), frames(crowd(0, 4))
    predictions = after(stage, values)
    assert predictions.models == ["kalman"] * broken + ["social-stage"] * (4 - broken)
    assert stage.health.counts == {"model_output": broken}
    np.testing.assert_array_equal(predictions.points[0, 0], after(agent_stage(), values).points[0, 0])
    assert all(
        np.isfinite(each).all()
        for each in (predictions.points, predictions.covariances, predictions.probabilities)
    )


def test_a_bundle_of_another_family_is_refused(model, monkeypatch):
    monkeypatch.setattr(model, "bundle", replace(model.bundle, family="iaptp"))
    with pytest.raises(InputError, match="of the family iaptp"):
        agent_stage(model)


@pytest.mark.parametrize("seed", SEEDS)
def test_modes_are_ranked_and_distinct(model, seed):
    predictions = after(agent_stage(model), frames(crowd(seed)))
    np.testing.assert_allclose(predictions.probabilities.sum(1), 1)
    assert (np.diff(predictions.probabilities) <= 0).all()
    for probabilities, points in zip(predictions.probabilities, predictions.points, strict=True):
        paths = points[probabilities > 0]
        gaps = np.linalg.norm(paths[:, None] - paths, axis=-1).max(-1)
        assert len(paths) >= 3 and gaps[np.triu_indices(len(paths), 1)].min() >= 0.3


def test_a_merged_mode_passes_on_its_probability():
    points = np.array([0.0, 0.2, 0.4, 5])[None, :, None, None] * [1, 0]
    modes = Modes(np.array([[0.3, 0.2, 0.1, 0.4]]), points, np.ones((1, 4, 1, 3))).distinct(0.3)
    np.testing.assert_allclose(modes.probabilities, [[0.5, 0.4, 0.1, 0]])
    assert modes.points[0, :3, 0, 0].tolist() == [0, 5, 0.4]


@pytest.mark.parametrize(("noise", "limit"), [(0, 0.1), (0.02, 0.2), (0.05, 0.3)])
@pytest.mark.parametrize("count", [1, 5])
def test_someone_who_stands_most_likely_stays(model, noise, limit, count):
    rng, stage, places = np.random.default_rng(0), agent_stage(model), crowd(1, count)(0)
    values = frames(lambda time: places + rng.normal(0, noise, places.shape), seconds=6)
    ends = np.array([after(stage, [tracks]).points[:, 0, -1] for tracks in values])[20:]
    assert np.percentile(np.linalg.norm(ends - places, axis=-1), 90) < limit


@pytest.mark.parametrize(
    ("label", "speed"), [("pedestrian", 0.8), ("pedestrian", 1.4), ("pedestrian", 3), ("cyclist", 6)]
)
def test_someone_who_keeps_going_is_predicted_to_and_steadily(model, label, speed):
    rng, stage = np.random.default_rng(0), agent_stage(model)
    values = frames(lambda time: rng.normal([[speed * time, 0]], 0.03), seconds=8, label=label)
    answers = [after(stage, [tracks]) for tracks in values][20:]
    travel = np.array([each.points[0, 0, 14] - each.positions[0, :2] for each in answers])
    assert np.linalg.norm(travel.mean(0) - (3 * speed, 0)) < 0.1 * 3 * speed
    # Constant velocity over the last 0.4 s would change by 0.53 m a frame.
    assert np.median(np.linalg.norm(np.diff(travel, axis=0), axis=-1)) < 0.35


def test_a_companion_is_the_strongest_influence(model):
    predictions = after(
        agent_stage(model), frames(lambda time: [[1.3 * time, 0], [9, -8], [1.3 * time, 0.7], [90, 0]])
    )
    assert predictions.influence_ids[0][0] == "2" and predictions.influence_ids[3] == ["", "", ""]
    assert 0 < predictions.influence_weights[0, 0] <= 1
