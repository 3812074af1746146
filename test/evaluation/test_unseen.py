"""The benchmark that plays whole data sets to a stage."""

from dataclasses import replace

import numpy as np
import pytest

from support.top_down import write_sets
from traj_predictor.core.health import Health
from traj_predictor.datasets import credits
from traj_predictor.datasets.scenes._scene import Scene
from traj_predictor.evaluation._collisions import colliding
from traj_predictor.evaluation.benchmarks._unseen import Fold, fold_result, trained_on
from traj_predictor.evaluation.benchmarks._unseen_frames import Protocol, scored_frames
from traj_predictor.pipeline.settings import load_settings
from traj_predictor.pipeline.setup import agent_stage
from traj_predictor.runtime.bundle import open_bundle

KALMAN = load_settings(overrides={"agent.model": "kalman", "agent.vehicle_model": "kalman"})
TIMES = 0.1 * np.arange(61)[:, None]


def street():
    """For 6 s: a car that gains 1 m/s each second, a walker, and someone who stands."""
    paths = [(5 * TIMES + TIMES**2 / 2) * [1, 0], TIMES * [1, 0] + [0, 20], TIMES * [0, 0] + [0, 30]]
    return Scene.from_paths("street", 0.1, ["car", "pedestrian", "pedestrian"], np.stack(paths))


def classes(scenes, **protocol):
    return fold_result(Fold("munich"), scenes, KALMAN, Protocol(**protocol))["classes"]


def test_only_moving_agents_with_a_past_and_a_future_count_against_the_best_window():
    found = classes([street()])
    car, baseline = found["car"], found["car"]["constant_velocity"]
    assert (car["windows"], found["pedestrian"]["windows"]) == (5, 5)  # at 1.2, 1.6, ... 2.8 s
    assert baseline == pytest.approx({"window": 0.1, "fde": 4.5 + 3 * 0.05, "worst_hundredth": 4.65})
    assert car["ratio"] == pytest.approx(car["fde"] / 4.65)
    assert found["pedestrian"]["fde"] < 0.1 and found["pedestrian"]["coverage_90"] == 1


def test_noise_is_seeded_reaches_both_sides_and_spares_the_truth():
    first, again, other = (classes([street()], noise=0.15, seed=seed)["pedestrian"] for seed in (1, 1, 2))
    assert first == again != other and first["windows"] == 5
    assert first["fde"] > 0.1 and first["constant_velocity"]["fde"] > 0.1
    assert first["constant_velocity"]["window"] > 0.5


def test_one_stage_gets_the_recordings_in_turn_and_no_stated_velocity():
    opened = []

    def open_stage(_):
        opened.append(agent_stage(None, KALMAN, Health()))
        return opened[-1]

    scene = replace(street(), velocities=np.ones((183, 2)))
    frames = list(scored_frames(open_stage, [scene] * 3, Protocol(seconds=8.1)))
    assert len(opened) == 1 and len(frames) == 5 + 3
    assert (np.diff([frame.predictions.stamp for frame in frames]) > 0).all()
    assert not set(frames[0].tracks) & set(frames[-1].tracks)
    assert np.isnan(opened[0].moment.tracks.velocities).all()


def test_an_interpolated_truth_is_not_scored():
    scene = street()
    assert classes([replace(scene, seen=scene.steps != 42)])["car"]["windows"] == 4


@pytest.mark.parametrize(
    ("offset", "size", "expected"),
    [
        ((0, 0.19), 0, True),
        ((0, 0.21), 0, False),
        ((3.5, 0), 1, True),
        ((5, 0), 1, False),
        ((0, 2), 1, False),
    ],
)
def test_two_bodies_that_move_side_by_side_or_in_line(offset, size, expected):
    path = TIMES[:4] * [10, 0]
    sizes, people = np.full((3, 2), size) * [4.2, 1.75], np.full(3, not size)
    hit = colliding(np.stack([path, path + offset, path + 50]), np.full(3, np.nan), sizes, people)
    assert hit.tolist() == [expected, expected, False]


def test_paths_that_cross_at_different_times_do_not_collide():
    paths = np.array([[[0, 0], [1, 0], [2, 0]], [[1, -2], [1, -1], [1, 0]]], float)
    assert not colliding(paths, np.zeros(2), np.ones((2, 2)), np.ones(2, bool)).any()


def test_a_bundle_s_record_says_what_it_has_seen():
    bundle = replace(open_bundle("frm"), data_licence=f"{credits.THOR_MAGNI.terms}, {credits.NGSIM.terms}")
    assert [trained_on(bundle, name) for name in ("thor", "ngsim", "munich")] == [True, True, False]


def test_the_command_scores_both_stages_on_the_same_windows(cli, tmp_path):
    command = "benchmark", "unseen", write_sets(tmp_path), "--folds", "munich"
    agent, maps = (cli(*command, *more, "--json").json for more in (["--model=kalman"], ["--model=gre"]))
    assert (agent["stage"], maps["stage"], agent["folds"]["munich"]["models"]) == ("agent", "heatmap", [])
    assert [each["folds"]["munich"]["classes"]["cyclist"]["windows"] for each in (agent, maps)] == [5, 5]
    assert "has nothing to score" in cli(*command, "--split=reserved").output
    assert "no data set 'paris'" in cli(*command, "paris").refusal
    assert "does not predict on the ground" in cli(*command, "--model=iaptp").refusal


def test_the_command_on_real_data_says_when_a_set_is_not_unseen(cli, data):
    text = cli("benchmark", "unseen", data, "--folds", "ethucy", "taf_bw-no-map", "--seconds=20").output
    assert "NOT UNSEEN: ethucy is in the training data of social-stage" in text
    assert "| taf_bw-no-map, " in text
