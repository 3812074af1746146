"""The risk benchmarks: their arithmetic on made-up crowds, and the result on a real one."""

import json

import numpy as np
import pytest

from traj_predictor.datasets.scenes._scene import Scene
from traj_predictor.evaluation._risk_metrics import false_alarms
from traj_predictor.evaluation.benchmarks import _risk_driving as driving
from traj_predictor.evaluation.benchmarks._crowds import Crowd
from traj_predictor.pipeline.settings import load_settings


def test_false_alarms_are_counted_at_the_score_that_keeps_nine_hits_in_ten():
    scores = np.array([*np.arange(1, 11) / 10, 0.15, 0.2, 0.95])
    assert false_alarms(scores, np.arange(13) < 10) == 2
    assert false_alarms(scores, np.zeros(13, bool)) is None


def test_who_walks_into_a_standing_robot_is_counted_apart():
    settings, seconds = load_settings(overrides={"risk.speed": 1}), np.arange(400) / 10
    head_on = np.column_stack([12 - seconds, 0 * seconds])
    trips = [driving.Trip(Crowd(Scene.from_paths("one", 0.1, ["pedestrian"], head_on[None])), 40, 0j, 6 + 0j)]
    blind = driving.driven(trips, driving.blind, settings)
    zone = driving.driven(trips, driving.stop_zones(settings)[2.0, 1.0], settings)
    assert (blind["contacts"], blind["contacts_standing"], blind["seconds"]) == (
        1,
        0,
        pytest.approx(6.5, abs=0.11),
    )
    assert (zone["contacts"], zone["contacts_standing"]) == (0, 1)
    assert zone["seconds"] > blind["seconds"] + 2


def test_the_stop_zone_may_be_a_mix_of_two():
    zones = [
        {"contacts": 10, "seconds": 8.0},
        {"contacts": 0, "seconds": 12.0},
        {"contacts": 4, "seconds": 20.0},
    ]
    assert driving.seconds_at(5, zones) == 10
    assert driving.seconds_at(3, zones[::2]) is None


def test_in_a_real_crowd_the_risk_is_calibrated_and_halves_the_contacts(cli, data, tmp_path):
    options = ("--crowds", "thor", "--plans", 2000, "--trips", 12, "--json", "--plot", tmp_path / "plot.png")
    crowd = json.loads(cli("benchmark", "risk", data, *options).output)["crowds"]["thor"]
    plans, trips = crowd["plans"], crowd["trips"]
    assert not crowd["trained_on"]
    assert plans["false_alarms"] < plans["constant_velocity"]["fixed_margin"]
    assert plans["mean_risk"] == pytest.approx(plans["share_hit"], rel=0.2)
    assert trips["ours"]["contacts"] < trips["none"]["contacts"] / 2
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
