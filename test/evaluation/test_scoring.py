"""The scorer, on predictions whose errors are known."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from support.boxes import CAMERA, stamp, walkers
from support.ground import crowd
from support.scoring import box_oracle, ground_oracle, scored, ticks, walking
from traj_predictor.core.heatmaps import Heatmaps
from traj_predictor.core.poses import Odometry, Transform, quaternion
from traj_predictor.core.predictions import HeatmapPredictions
from traj_predictor.evaluation.metrics import confidence_interval, mixture_figures
from traj_predictor.evaluation.scoring.scorer import Scorer
from traj_predictor.evaluation.scoring.summary import flattened, overview
from traj_predictor.pipeline.settings import Settings

WALK = walking()


def odometry(seconds, x):
    return Odometry(stamp(seconds), "odom", "base_link", (x, 0, 0), (0, 0, 0, 1))


@pytest.mark.parametrize("rate", [10, 30])
def test_a_shift_of_two_pixels_scores_an_mse_of_four(rate):
    box = scored([CAMERA, *(box_oracle(walkers, tick / rate, 2.0) for tick in range(2 * rate + 1))])
    assert [box[key] for key in ("mse_05", "mse_10", "mse_15", "c_mse", "cf_mse")] == pytest.approx([4] * 5)
    assert box["ade"] == pytest.approx(8**0.5)
    assert box["nll"] == pytest.approx(np.log(2 * np.pi * 4) + 1, abs=1e-4)
    assert (box["windows"], box["tracks"], box["modes"], box["horizon"]) == (5 * (rate // 2 + 1), 5, 1, 1.5)
    assert box["unscored"] == {"recording_ended": 5 * rate * 3 // 2}
    ranges = 1200 * 1.72 / np.diff(walkers(0)[:, 1::2])
    assert box["by_range"]["0-10 m"]["windows"] == (ranges < 10).sum() * (rate // 2 + 1)


def test_the_likeliest_and_the_best_mode_are_told_apart():
    frames = [ground_oracle(WALK, at, (3.0, 2.5)) for at in ticks(0, 4)]
    agent = scored(frames)
    assert [agent[key] for key in ("ade", "fde", "min_ade", "min_fde")] == pytest.approx([3, 3, 2.5, 2.5])
    assert (agent["miss_rate"], scored(frames, miss_distance=2.6)["miss_rate"]) == (1, 0)
    assert agent["likeliest"] == pytest.approx({"stated": 2 / 3, "nearest": 0})
    assert list(agent["by_horizon"]) == ["1 s", "2 s", "3 s"]
    # Only in its first frame does constant velocity not know the speed.
    assert agent["constant_velocity"]["fde"] == pytest.approx(3 / 11)


@pytest.mark.parametrize(("asked", "given"), [(1.5, 1.4), (0.1, 0.2), (20, 4.8)])
def test_the_horizon_is_a_step_that_the_stage_publishes(asked, given):
    agent = scored([ground_oracle(WALK, at) for at in ticks(0, 5)], horizon=asked)
    assert (agent["horizon"], agent["windows"]) == (given, round(51 - 10 * given))


def _far(seconds):
    return WALK(seconds) + 20


@pytest.mark.parametrize(
    ("reason", "later"),
    [
        ("id_leap", [ground_oracle(_far, at) for at in ticks(2.1, 4.1)]),
        ("track_ended", [ground_oracle(WALK, at, ids=["new"]) for at in ticks(2.1, 4.1)]),
        ("gap", [ground_oracle(WALK, at) for at in ticks(2.5, 4.5)]),
        ("time_jump", [ground_oracle(WALK, at) for at in ticks(0, 2)]),
        ("frame_change", [ground_oracle(WALK, at, frame="odom") for at in ticks(2.1, 4.1)]),
    ],
)
def test_nothing_is_scored_across_a_break(reason, later):
    agent = scored([ground_oracle(WALK, at) for at in ticks(0, 2)] + later, horizon=1)
    assert agent["unscored"] == {reason: 10, "recording_ended": 10}
    assert (agent["windows"], agent["ade"]) == (22, pytest.approx(0, abs=1e-6))


@pytest.mark.parametrize("seed", range(3))
def test_ragged_tracks_score_as_they_would_one_by_one(seed):
    rng, people = np.random.default_rng(seed), crowd(seed, 4)
    times, seen = np.arange(120) / 10 + rng.uniform(0, 0.02, 120), rng.random((120, 4)) > 0.2
    seen[50:53] = False
    frames, errors = [], []
    for at, row in zip(times, seen, strict=True):
        present = rng.permutation(np.flatnonzero(row))
        frames.append(
            ground_oracle(lambda at, rows=present: people(at)[rows], at, (0.1,), ids=map(str, present))
        )
    for track in range(4):
        own = times[seen[:, track]]
        for run in np.split(own, np.flatnonzero(np.diff(own) > 0.25) + 1):
            path = [people(at)[track] @ (1, 1j) for at in run]
            for wanted in run[run + 0.998 <= run[-1], None] + 0.2 * np.arange(1, 6):
                predicted = np.array([people(at)[track] @ (1, 1j) for at in wanted]) + 0.1
                errors.append(np.abs(predicted - np.interp(wanted, run, path)).mean())
    agent = scored(frames, horizon=1)
    assert (agent["windows"], agent["predictions"]) == (len(errors), seen.sum())
    assert agent["ade"] == pytest.approx(np.mean(errors), abs=1e-6)


def test_a_short_gap_is_bridged():
    agent = scored([ground_oracle(WALK, at) for at in ticks(0, 2) if at != 1], horizon=1)
    assert (agent["windows"], agent["ade"]) == (10, pytest.approx(0, abs=1e-6))


@pytest.mark.parametrize(("frame", "lost"), [("odom", 10), ("map", 0)])
def test_an_odometry_jump_breaks_only_tracks_in_its_frame(frame, lost):
    events = [
        event
        for at in ticks(0, 4)
        for event in (odometry(at, 5.0 * (at > 2)), ground_oracle(WALK, at, frame=frame))
    ]
    assert scored(events, horizon=1)["unscored"].get("odometry_jump", 0) == lost


def test_every_prediction_is_scored_or_counted():
    frames = [ground_oracle(walking(2), at, ids=["", "7"]) for at in ticks(0, 2)]
    frames[3].points[1] = np.nan
    agent = scored([*frames, frames[-2]], horizon=1)
    assert agent["unscored"] == {"no_id": 21, "recording_ended": 10, "late": 2, "not_finite": 1}
    assert (agent["windows"], agent["predictions"]) == (10, 44)


def test_slices_follow_the_vehicle():
    def standing(_):
        return np.array([[50.0, 0]])

    events = [
        event
        for at in ticks(0, 5)
        for event in (odometry(at, 10 * at), ground_oracle(standing, at, frame="odom"))
    ]
    agent = scored(events, horizon=1)
    counts = {
        kind: {key: each["windows"] for key, each in agent[kind].items()}
        for kind in ("by_range", "by_ego_speed")
    }
    assert counts["by_range"] == {"10-20 m": 10, "20-40 m": 20, "over 40 m": 11}
    assert counts["by_ego_speed"] == {"8-15 m/s": 39, "unknown": 2}


@pytest.mark.parametrize(
    ("count", "shift", "verdict"), [(8, 0, "better"), (8, 5, "worse"), (5, 0, "undecided")]
)
def test_a_verdict_rests_on_enough_tracks(count, shift, verdict):
    assert scored([ground_oracle(crowd(0, count), at, (shift,)) for at in ticks(0, 4)])["verdict"] == verdict


def test_intervals_are_those_of_a_bootstrap_over_tracks():
    errors = np.random.default_rng(0).exponential(1, 20)
    frames = [ground_oracle(walking(20), at) for at in ticks(0, 4)]
    for frame in frames:
        frame.points[..., 0] += errors[:, None, None]
    assert scored(frames)["ade_interval"] == pytest.approx(confidence_interval(errors, np.arange(20)))


def test_scores_do_not_depend_on_when_they_are_worked_out():
    rng, people, results = np.random.default_rng(1), crowd(1), []
    names = rng.integers(0, 2, (12, 121)).cumsum(1) // 25
    frames = [
        ground_oracle(people, at, (0.1 * at, -0.3), ids=[f"{row}.{name}" for row, name in enumerate(ids)])
        for at, ids in zip(ticks(0, 12), names.T, strict=True)
        if not 6 < at < 6.5
    ]
    for every in (7, 1000):
        scorer = Scorer(Settings())
        for index, frame in enumerate(frames):
            scorer.add(frame, 0)
            if index % every == 0:
                scorer.catch_up()
        results.append(dict(flattened(overview(scorer.finish()["agent"]))))
    assert results[0]["windows"] > 100
    assert results[0] == pytest.approx(results[1])


def test_memory_does_not_grow_with_time_tracks_or_classes():
    scorer, sizes = Scorer(Settings(), {"agent": "rival"}), []
    first = ground_oracle(lambda _: walking(10)(0), 0)
    for tick in range(600):
        names = [f"{tick // 20:03d}.{row}" for row in range(10)]
        frame = replace(first, stamp=stamp(tick / 5), ids=names, labels=names)
        scorer.add(frame, 0)
        scorer.add_rival(replace(frame, stamp=frame.stamp + 1), 0)
        if tick % 300 == 299:
            scorer.catch_up()
            sizes.append(len(pickle.dumps(scorer)))
    assert scorer.results["agent"].tracks > 280
    assert sizes[1] - sizes[0] < 1000


def test_a_mixture_that_is_true_comes_out_calibrated():
    rng, count = np.random.default_rng(0), 4000
    modes, factors = rng.normal(0, 2, (count, 3, 2)), rng.normal(0, 1, (count, 3, 2, 2)) + 2 * np.eye(2)
    covariances = factors @ factors.swapaxes(-1, -2) + 0.01 * np.eye(2)
    rows, chosen = np.arange(count), rng.choice(3, count, p=[0.6, 0.3, 0.1])
    noise = np.linalg.cholesky(covariances[rows, chosen]) @ rng.normal(size=(count, 2, 1))
    truth, probabilities = modes[rows, chosen] + noise[..., 0], np.tile([0.6, 0.3, 0.1], (count, 1))
    densities, levels = mixture_figures(modes, covariances[..., [0, 0, 1], [0, 1, 1]], probabilities, truth)
    parts = [multivariate_normal(*mode).pdf(truth[0]) for mode in zip(modes[0], covariances[0], strict=True)]
    assert densities[0] == pytest.approx(np.log(probabilities[0] @ parts), abs=1e-3)
    assert [(levels <= level).mean() for level in (0.2, 0.5, 0.9)] == pytest.approx(
        [0.2, 0.5, 0.9], abs=0.025
    )


def test_a_heatmap_is_scored_by_its_cells():
    cells = np.zeros((1, 24, 5, 5))
    cells[..., 2, 2], cells[..., 0, 0] = 0.25, 0.75
    frames = []
    for at in ticks(0, 4):
        fields = vars(ground_oracle(WALK, at))
        maps = Heatmaps(fields["points"][:, 0], np.full((1, 24), 0.5), np.zeros(1), cells)
        del fields["covariances"]
        frames.append(HeatmapPredictions(**fields, maps=maps, variances=np.zeros((1, 24))))
    heatmap = scored(frames)
    assert heatmap["nll"] == pytest.approx(0, abs=0.02)
    assert (heatmap["calibration"]["80"], heatmap["coverage_90"]) == (0, 1)


def test_a_rival_is_compared_on_the_same_objects_stamps_and_modes():
    ours = [ground_oracle(walking(3), at, (1.0, 0.0)) for at in ticks(0, 4)]
    # It has other ids, a coarser step and one mode, and lacks one object and the first stamp.
    theirs = [ground_oracle(walking(2), at, (0.0,), step=0.5, ids="ba") for at in ticks(0, 4)]
    theirs[0], theirs[1] = None, ground_oracle(walking(2), 0.1, step=0.5, steps=5)
    agent = scored(ours, theirs)
    duel = agent["against"]
    assert (agent["windows"], agent["min_ade"]) == (33, pytest.approx(0, abs=1e-6))
    assert (duel["windows"], duel["modes"]) == (18, 1)
    assert duel["unmatched"] == {"no_object": 10, "no_stamp": 3, "too_short": 2}
    assert (duel["ours"]["min_ade"], duel["theirs"]["min_ade"]) == pytest.approx((1, 0), abs=1e-6)


def test_a_rival_with_more_modes_keeps_only_its_likeliest():
    ours, theirs = ([ground_oracle(WALK, at, each) for at in ticks(0, 4)] for each in ((1.0,), (2.0, 0.0)))
    assert scored(ours, theirs)["against"]["theirs"]["min_fde"] == pytest.approx(2)


def test_a_rival_in_another_frame_is_brought_to_ours():
    def in_map(seconds):
        return np.array([[100, 50 + seconds]])

    ours = [ground_oracle(WALK, at, frame="odom") for at in ticks(0, 4)]
    theirs = [ground_oracle(in_map, at) for at in ticks(0, 4)]
    assert scored(ours, theirs)["against"]["unmatched"] == {"other_frame": 11}
    link = Transform(0, "map", "odom", (100, 50, 0), quaternion(0, 0, np.pi / 2), static=True)
    duel = scored([link, *ours], [None, *theirs])["against"]
    assert (duel["windows"], duel["theirs"]["ade"]) == (11, pytest.approx(0, abs=1e-6))
