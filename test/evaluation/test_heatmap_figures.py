"""The figures that the shipped `gre` must keep, and the scores that they are made of."""

import numpy as np
import pytest

from traj_predictor.cli.benchmarks import kitti
from traj_predictor.cli.benchmarks.ground import describe
from traj_predictor.evaluation.benchmarks.heatmap_metrics import heatmap_figures, map_cases, straight_misses
from traj_predictor.features.social_stage.windows import FUTURE_TIMES
from traj_predictor.stages.heatmap.maps import gaussian_maps


def test_sdd(cli, data):
    videos = "coupa_0", "gates_2", "hyang_8", "nexus_5"
    result = cli("benchmark", "sdd", data / "sdd", "--model", "gre", "--json", "--scenes", *videos).json
    baseline = result["constant_velocity"]
    assert result["nll"] < baseline["nll"] - 0.5 and result["ade"] < baseline["ade"]
    moving = result["moving"]
    assert 0 < moving["windows"] < result["windows"] and moving["nll"] > result["nll"]
    assert result["student_t"]["nll"] < baseline["nll"] - 0.5
    assert moving["nll"] == pytest.approx(moving["student_t"]["nll"], abs=0.3)
    assert "| test, moving " in describe(result)
    assert 0.85 <= result["coverage_90"] <= 0.95


def test_kitti(cli, data):
    result = cli("benchmark", "kitti", data / "kitti", "--model", "gre", "--json").json
    baseline = result["constant_velocity"]
    assert result["stage"] == "heatmap" and list(result["sequences"]) == ["0013", "0016"]
    near, far = (result["breakdown"][part]["windows"] for part in ("near", "far"))
    assert near + far == result["windows"] > far > 0 and "| pedestrians, near " in kitti.describe(result)
    assert result["nll"] < baseline["nll"] and result["ade"] < 1.1 * baseline["ade"]
    assert 0.85 <= result["coverage_90"] <= 0.95


def test_the_true_gaussian_scores_as_the_fitted_one_and_a_miss_is_not_dropped():
    rng, count, deviations = np.random.default_rng(0), 600, np.outer(FUTURE_TIMES, (0.3, 0.1))
    points = np.tile(np.outer(FUTURE_TIMES, (1, 0)), (count, 1, 1))
    truth = points + deviations * rng.standard_normal(points.shape)
    maps = gaussian_maps(points, np.tile(deviations**2, (count, 1, 1)), np.zeros(count), 24)
    velocities = np.tile([[1.0, 0], [0.5, 0.5]], (count, 1, 1))
    cases = {"misses": straight_misses(np.zeros((count, 2)), velocities, FUTURE_TIMES, truth)}
    cases |= {"track": np.arange(count), "kind": np.zeros(count), "pixel": np.ones(count)}
    figures = heatmap_figures(cases | map_cases(maps, points, truth), cases)
    assert figures["nll"] == pytest.approx(figures["constant_velocity"]["nll"], abs=0.06)
    assert figures["ade"] == pytest.approx(figures["constant_velocity"]["ade"])
    for each in (figures, figures["constant_velocity"]):
        assert each["error_by_step"] == pytest.approx(np.linalg.norm(truth - points, axis=-1).mean(0))
    assert figures["coverage_90"] == pytest.approx(0.9, abs=0.02)
    missed = heatmap_figures(cases | map_cases(maps, points, truth + 20), cases)
    assert (missed["outside"], missed["coverage_90"]) == (1, 0) and missed["nll"] > figures["nll"] + 10
