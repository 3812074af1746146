"""What a mean hides is reported: by class, near and far, and in the worst hundredth."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from support.ground import crowd
from support.scoring import ground_oracle, scored, ticks
from traj_predictor.cli.benchmarks.kitti import describe
from traj_predictor.evaluation._breakdown import breakdown, error_histogram, far_worse, worst_hundredth
from traj_predictor.evaluation.scoring import text
from traj_predictor.evaluation.scoring._brief import brief_lines


@pytest.mark.parametrize("count", [1, 99, 101, 5000])
@pytest.mark.parametrize("spread", [0.01, 3])
def test_histograms_add_up_to_the_worst_hundredth(count, spread):
    errors = np.random.default_rng(0).lognormal(0, spread, count)
    histogram = sum(error_histogram(part) for part in np.array_split(errors, 3))
    exact = np.sort(errors)[-int(np.ceil(count / 100)) :].mean()
    assert worst_hundredth(histogram) == pytest.approx(exact, rel=0.002 if spread > 1 else 0.05)


def test_a_few_near_failures_are_named_though_the_mean_wins():
    ours, ranges = np.full(1000, 0.5), np.full(1000, 30.0)
    ours[:10], ranges[:10], ranges[-1] = 20, 5, np.nan
    result = breakdown("ade", {"ours": ours, "rule": np.ones(1000)}, ranges)
    assert (result["rule"]["ratio"], result["worst_hundredth"]) == pytest.approx((0.695, 20))
    assert [(result[key]["windows"], result[key]["ade"]) for key in ("near", "far")] == [(10, 20), (989, 0.5)]
    named = far_worse("ade", {"all": result, "near": result["near"], "far": result["far"]}, ("rule",))
    assert [(each["group"], each["metric"]) for each in named] == [
        ("all", "worst_hundredth"),
        ("near", "ade"),
    ]


def with_one_wrong_car(count, shift):
    frames = [ground_oracle(crowd(0, count), at) for at in ticks(0, 4)]
    for frame in frames:
        frame.points[0] += shift
    return scored([replace(frame, labels=["car", *frame.labels[1:]]) for frame in frames])


@pytest.mark.parametrize("count", [2, 12])
def test_one_track_that_flies_off_is_never_undecided(count):
    agent = with_one_wrong_car(count, 500 / 2**0.5)
    assert agent["constant_velocity"]["difference_interval"][0] <= 0
    assert (agent["verdict"], agent["worst_hundredth"]) == ("worse", pytest.approx(500))
    assert next(text.verdicts(agent))[1] == "Far worse than constant velocity"


def test_a_class_that_is_far_worse_is_named_though_the_mean_wins():
    agent = with_one_wrong_car(60, 2.0) | {"partial_bags": {}, "failed_bags": {}}
    assert agent["verdict"] == "better"
    assert {each["group"] for each in agent["far_worse"] if each["metric"] == "ade"} == {"class car"}
    assert "Far worse than constant velocity: class car" in "\n".join(brief_lines({"agent": agent}))
    assert with_one_wrong_car(60, 0)["far_worse"] == []


def test_kitti_scores_a_sequence_of_cars_alone(cli, data, tmp_path):
    for part in ("label_02", "calib", "oxts"):
        (tmp_path / "training" / part).mkdir(parents=True)
        shutil.copyfile(*(root / "training" / part / "0003.txt" for root in (data / "kitti", tmp_path)))
    result = cli("benchmark", "kitti", tmp_path, "--model", "kalman", "--json").json
    assert (result["windows"], result["sequences"], list(result["classes"])) == (0, {}, ["car"])
    cars = result["classes"]["car"]
    assert cars["windows"] == cars["near"]["windows"] + cars["far"]["windows"] > cars["far"]["windows"] > 0
    assert cars["sequences"]["0003"]["mse"] == cars["moving"]["mse"] == cars["mse"] < cars["worst_hundredth"]
    assert cars["constant_velocity"]["ratio"] == pytest.approx(cars["mse"] / cars["constant_velocity"]["mse"])
    assert "| car, near " in describe(result)
