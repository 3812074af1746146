"""The shipped `iaptp` on the test splits."""

import numpy as np
import pytest

from benchmarks.iaptp_influences import agreements
from benchmarks.jaad_replay import VARIANTS, replay_scores
from traj_predictor.datasets import jaad
from traj_predictor.evaluation.metrics import box_errors, region_levels


def test_a_shift_of_two_pixels_scores_four():
    truth = np.random.default_rng(0).uniform(0, 99, (3, 45, 4))
    assert all(np.allclose(errors, 4) for errors in box_errors(truth + 2, truth).values())


def test_the_90_percent_region_of_a_gaussian():
    truth = np.array([[2.0, 0], [0, 2 * 2.3]])  # its edge is at 2.146 deviations
    levels = region_levels(np.zeros((2, 1, 2)), np.tile([1.0, 2.0], (2, 1, 1)), np.ones((2, 1)), truth)
    assert levels[0] < 0.9 < levels[1]


def test_jaad(cli, data):
    result = cli("benchmark", "jaad", data / "jaad", "--json").json
    assert result["windows"] == 13624
    assert [round(result["constant_velocity"][key]) for key in ("mse_05", "mse_10", "mse_15")] == [
        125,
        563,
        1771,
    ]
    assert result["mse_05"] <= 63
    assert result["mse_10"] <= 278
    assert result["mse_15"] <= 920
    assert 0.85 <= result["coverage_90"] <= 0.95


def test_the_behavioural_subset_and_the_filter(cli, data):
    options = ["--split", "val", "--model", "kalman", "--behavioural", "--json"]
    result = cli("benchmark", "jaad", data / "jaad", *options).json
    assert 0 < result["windows"] < 2815 / 2
    assert result["mse_15"] == pytest.approx(result["kalman"]["mse_15"], rel=1e-3)
    assert result["mse_15"] == pytest.approx(result["constant_velocity"]["mse_15"], rel=0.2)


def test_the_strongest_influence_is_the_neighbour_whose_removal_matters_most(data):
    hits, chance, _ = agreements(data / "jaad", stride=60)
    assert hits.mean() > 0.8 > 3 * chance.mean()


def test_pie_says_its_split(cli, data):
    text = cli("benchmark", "pie", data / "pie").output
    assert text.startswith("pie val: ")
    assert "constant velocity" in text


@pytest.mark.parametrize("variant", VARIANTS)
def test_jaad_through_replay(data, variant):
    """On a tenth of the videos; benchmarks/jaad_replay.py takes them all."""
    recordings = [
        jaad.read_video(data / "jaad", name) for name in jaad.split_names(data / "jaad", "test")[::10]
    ]
    _, ours, straight = replay_scores(recordings, *VARIANTS[variant])
    assert ours < 0.7 * straight


def test_kitti(cli, data):
    result = cli("benchmark", "kitti", data / "kitti", "--json").json
    fast, still, moving, ciwt = (
        result["sequences"]["0013"],
        result["sequences"]["0016"],
        result["moving"],
        result["trackers"]["ciwt"],
    )
    assert [(each["windows"], round(each["constant_velocity"]["mse"])) for each in (fast, still)] == [
        (144, 2281),
        (849, 190),
    ]
    assert fast["mse"] <= 400
    assert still["mse"] <= 150
    assert fast["mse"] < fast["kalman"]["mse"] < 450 and still["mse"] < still["kalman"]["mse"] < 170
    assert moving["mse"] <= 0.8 * moving["constant_velocity"]["mse"]
    assert moving["mse"] <= 0.9 * moving["without_odometry"]["mse"]
    assert ciwt["mse"] <= 0.9 * ciwt["constant_velocity"]["mse"]
    assert result["lift"]["median_error"] < 0.08
    for label, scores in result["classes"].items():
        assert scores["constant_velocity"]["ratio"] <= 0.8, label
        for tracker in scores["trackers"].values():
            assert not tracker["windows"] or tracker["constant_velocity"]["ratio"] <= 0.9, label
        for name, each in scores["sequences"].items():
            simple = min(each[who]["mse"] for who in ("constant_velocity", "without_odometry"))
            # The labels of 0016's parked cars lie on exact lines, so any rounding is many times their error.
            assert each["windows"] < 100 or each["mse"] <= max(1.1 * simple, 0.001), (label, name)


def test_a_high_fixed_camera(cli, data, tmp_path):
    cli("convert", "mot", data / "clips/pets09", "--no-images", "--out", tmp_path / "bag")
    result = cli("evaluate", tmp_path / "bag", "--stages", "box", "--json", "--no-cache").json["box"]
    assert result["mse_15"] < result["constant_velocity"]["mse_15"]
    assert 0.85 < result["coverage_90"] < 0.95


def test_the_spread_holds_the_truth_from_a_driving_vehicle(cli, data, tmp_path):
    cli("convert", "kitti", data / "kitti", "0013", "--no-images", "--out", tmp_path / "bag")
    result = cli("evaluate", tmp_path / "bag", "--stages", "box", "--json", "--no-cache").json
    assert 0.8 < result["box"]["coverage_90"] < 0.95
