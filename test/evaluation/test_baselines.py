"""The baselines and metrics of the benchmarks, on data whose right answer is known."""

import numpy as np
import pytest
from scipy.stats import multivariate_t

from traj_predictor.core.arrays import pairs
from traj_predictor.evaluation.benchmarks import _student_t
from traj_predictor.evaluation.benchmarks._fan import Fan, Motions
from traj_predictor.evaluation.metrics import best_endpoint_ade, constant_velocity, path_errors

TIMES = 0.5 * np.arange(1, 7)


def test_constant_velocity_uses_only_what_was_seen():
    past = np.array([[0, 1, 3, 7], [np.nan, np.nan, 3, 7], [np.nan, np.nan, np.nan, 7]])[..., None]
    paths = constant_velocity(past, 0.5, 2, np.array([1.0, 2.0]), np.array([4, 2, 1]))
    assert paths[..., 0].tolist() == [[13, 19], [15, 23], [7, 7]]


def test_argoverses_min_ade_is_that_of_the_mode_with_the_best_endpoint():
    paths, truth = pairs(np.array([[[0, 0, 3], [4, 4, 1]]], complex)), np.zeros((1, 3, 2))
    assert best_endpoint_ade(paths, truth).tolist() == [3]
    assert path_errors(paths, np.full((1, 2), 0.5), truth)["min_ade"].tolist() == [1]


def drivers(accelerations, seed):
    """Each of 300 takes one of the complex accelerations, in the frame of its own travel."""
    rng = np.random.default_rng(seed)
    speeds, headings = rng.uniform(5, 15, (300, 1)), np.exp(1j * rng.uniform(0, 7, (300, 1)))
    future = speeds * TIMES + rng.choice(accelerations, (300, 1)) * TIMES**2 / 2
    return Motions(pairs(headings * speeds * [-1, -0.5, 0]), 0.5, pairs(headings * future), TIMES)


def test_the_fan_finds_the_manoeuvres_of_its_validation_data_and_never_sees_the_scored_ones():
    validation = drivers([0, -1.5, 1j], 0)
    for accelerations, found in (([0, -1.5, 1j], True), ([2, -2j], False)):
        scored = drivers(accelerations, 1)
        fan = Fan.tuned(6, validation, scored)
        result = fan.metrics(fan.paths(scored), scored.truth)
        assert (result["min_fde"] < 0.05) == found and result["tuned_on"] == "other data"
        straight = constant_velocity(scored.past, 0.5, 1, TIMES)
        assert result["ade"] == pytest.approx(np.linalg.norm(straight - scored.truth, axis=-1).mean())


def test_without_validation_data_the_fan_says_so():
    scored = drivers([2, -2j], 1)
    fan = Fan.tuned(6, None, scored)
    result = fan.metrics(fan.paths(scored), scored.truth)
    assert result["min_fde"] < 0.05 and result["tuned_on"] == "the scored windows"


def test_the_student_t_recovers_the_distribution_and_the_window_of_its_data():
    rng, unit = np.random.default_rng(0), multivariate_t(np.zeros(2), df=4)
    motion = rng.uniform(0, 2, (1000, 2))
    scales = (0.05 + motion @ [[0.2, 0.05], [0.1, 0.3]])[:, None] * np.arange(1, 5)[:, None] ** 1.3
    draws = unit.rvs((1000, 4), rng)
    misses = scales * draws
    window, parameters = _student_t.fit(np.stack([2 * misses, misses], 1), motion)
    nll, levels = _student_t.scores(parameters, misses, motion)
    assert window == 1
    assert nll.mean() == pytest.approx((np.log(scales.prod(-1)) - unit.logpdf(draws)).mean(), abs=0.01)
    assert np.mean(levels <= 0.9) == pytest.approx(0.9, abs=0.015)
