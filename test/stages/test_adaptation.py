"""Learning on the job, mostly with a made-up network whose errors are known."""

from dataclasses import replace

import numpy as np
import pytest

from support.ground import after, ground_tracks, stamp
from support.vehicles import RADIUS, bundle_model, on_bend
from traj_predictor.api import Predictor
from traj_predictor.core.arrays import pairs
from traj_predictor.core.health import Health
from traj_predictor.core.poses import Transform, quaternion
from traj_predictor.evaluation.metrics import mixture_figures
from traj_predictor.stages._adapt import places
from traj_predictor.stages._adapt.spread import BOUNDS
from traj_predictor.stages.agent._adapted import blended, ground_subjects
from traj_predictor.stages.agent._joint import Company
from traj_predictor.stages.agent.answer import Answer
from traj_predictor.stages.agent.stage import AgentSettings, AgentStage
from traj_predictor.stages.ground.history import SAMPLE_TIMES
from traj_predictor.stages.ground.modes import Modes
from traj_predictor.stages.stage import FrameSettings

TIMES = 0.2 * np.arange(1, 25)
THREE_SECONDS = 14
COUNT = 6


class Network:
    """Predicts a share of the present velocity, and brakes in time for a standing track straight ahead."""

    def __init__(self, share, deviation):
        self.share, self.deviation = share, deviation

    def predict(self, tracks, samples, counts, **_):
        rows = np.flatnonzero(counts > 4)
        now, before = (samples[rows, index] @ (1, 1j) for index in (-1, -5))
        velocities = (now - before) / 0.4
        speeds = np.maximum(np.abs(velocities), 1e-9)
        local = (now[speeds < 0.01] - now[:, None]) * (velocities.conj() / speeds)[:, None]
        room = np.where((local.real > 6) & (np.abs(local.imag) < 1), local.real - 6, np.inf)
        stop = 2 * room.min(1, initial=1e9) / speeds
        seconds = np.minimum(TIMES, stop[:, None])
        points = now[:, None] + self.share * velocities[:, None] * (seconds - seconds**2 / 2 / stop[:, None])
        covariances = np.tile((self.deviation * TIMES[:, None]) ** 2 * (1, 0, 1), (len(rows), 1, 1, 1))
        modes = Modes(np.ones((len(rows), 1)), pairs(points)[:, None], covariances)
        return Answer("made-up", rows, modes, np.zeros((len(rows), 0), int), np.zeros((len(rows), 0)))


def stage_with(share=0.8, deviation=0.1, adapt=True):
    stage = AgentStage(bundle_model("social-stage"), AgentSettings(), FrameSettings(), Health(), adapt=adapt)
    stage._people = Network(share, deviation)
    return stage


def wanderers(seed, speed=1.3, sway=0.3):
    """A function from seconds to the complex positions of agents who are far apart and never go straight."""
    rng = np.random.default_rng(seed)
    velocities = speed * np.exp(1j * rng.uniform(-0.02, 0.02, COUNT))
    rates, sways = rng.uniform(0.3, 1.2, (COUNT, 4)), sway * rng.normal(0, 1, (COUNT, 4, 2)) @ (1, 1j)
    return lambda t: 200j * np.arange(COUNT) + velocities * t + (sways * np.exp(1j * rates * t)).sum(1) / 2


def frames(where, start, stop, step=0.4, **options):
    times = start + step * np.arange(round((stop - start) / step) + 1)
    tracks = [ground_tracks(seconds, pairs(where(seconds)), **options) for seconds in times]
    return [replace(each, extents=0 * each.extents) for each in tracks]


def paths(predictions):
    return predictions.points[:, 0] @ (1, 1j)


def scores(stage, where, start, stop):
    """The mean error at 3 s, and the share of truths in the 90 % region."""
    errors, levels = [], []
    for tracks in frames(where, start, stop):
        got, truth = after(stage, [tracks]), where((tracks.stamp - stamp(0)) * 1e-9 + 3)
        errors.append(np.abs(paths(got)[:, THREE_SECONDS] - truth))
        mixture = got.points[:, :, THREE_SECONDS], got.covariances[:, :, THREE_SECONDS], got.probabilities
        levels.append(mixture_figures(*mixture, pairs(truth))[1])
    return np.mean(errors), np.mean(np.array(levels) <= 0.9)


@pytest.mark.parametrize(("seed", "deviation"), [(0, 0.04), (1, 0.15)])
def test_a_biased_network_soon_beats_constant_velocity_and_is_calibrated(seed, deviation):
    stage, where = stage_with(0.7, deviation), wanderers(seed)
    after(stage, frames(where, 0, 40))
    error, coverage = scores(stage, where, 40.4, 80)
    assert error < 0.9 * scores(stage_with(1, adapt=False), where, 37.2, 80)[0]
    assert 0.85 <= coverage <= 0.95
    assert "error x 0." in stage.learned()["blend_made-up_pedestrian"]
    assert "in the 90 % region" in stage.learned()["spread_made-up_pedestrian"]


def test_at_first_and_when_it_is_off_the_network_is_published_as_it_is():
    start = frames(wanderers(0), 0, 1.2)
    off = stage_with(adapt=False)
    assert np.array_equal(after(stage_with(), start).points, after(off, start).points)
    rest = frames(wanderers(0), 1.6, 12)
    assert np.allclose(after(off, rest).points, after(stage_with(adapt=False), rest[-10:]).points)
    assert off.learned() == {}


@pytest.mark.parametrize("seed", range(3))
def test_neither_order_nor_frame_nor_who_asks_changes_what_is_learned(seed):
    rng, where = np.random.default_rng(seed), wanderers(seed)
    order, turn, shift = rng.permutation(COUNT), np.exp(1j * rng.uniform(0, 6)), 5e5 + 5e6j
    plain, asked = after(stage_with(), frames(where, 0, 12, 0.2)), stage_with()
    for tracks in frames(lambda t: where(t)[order] * turn + shift, 0, 12, 0.2, ids=list(map(str, order))):
        asked.ingest(tracks)
        for _ in range(rng.integers(3)):
            asked.predict()
    moved = asked.predict()
    assert np.allclose((paths(moved) - shift) / turn, paths(plain)[order], atol=1e-4)
    assert np.allclose(moved.covariances, plain.covariances[order], rtol=0.05)


def test_every_frame_rate_teaches_the_same():
    slow, fast = (after(stage_with(), frames(wanderers(2), 0, 12, 1 / rate)) for rate in (10, 30))
    unadapted = after(stage_with(adapt=False), frames(wanderers(2), 8, 12, 0.1))
    assert np.abs(paths(slow) - paths(fast)).max() < 0.1 < 0.5 < np.abs(paths(slow) - paths(unadapted)).max()


def test_it_starts_afresh_when_time_jumps_back():
    stage, bag = stage_with(), frames(wanderers(0), 0, 10)
    first, second = after(stage, bag), after(stage, bag)
    assert np.array_equal(first.points, second.points) and np.array_equal(
        first.covariances, second.covariances
    )


def test_waiting_predictions_move_with_a_jump_of_the_frame():
    where, turn, shift = wanderers(0), np.exp(0.3j), 4 - 3j

    def run(jumps):
        stage = stage_with()
        for index, tracks in enumerate(frames(where, 0, 12, 0.1)):
            jumped = jumps and index >= 80
            pose = (
                ((shift.real, shift.imag, 0), quaternion(0, 0, 0.3)) if jumped else ((0, 0, 0), (0, 0, 0, 1))
            )
            stage.ingest(Transform(tracks.stamp, "map", "odom", *pose))
            points = where(index / 10) * turn + shift if jumped else where(index / 10)
            stage.ingest(ground_tracks(index / 10, pairs(points)))
        return stage

    calm, jumped = run(False), run(True)
    assert np.abs(paths(jumped.predict()) - (paths(calm.predict()) * turn + shift)).max() < 0.05
    assert jumped.learned()["blend_made-up_pedestrian"] == calm.learned()["blend_made-up_pedestrian"]


def test_a_leaping_id_teaches_nothing():
    def with_leaps(t):
        return np.append(wanderers(0)(t), -500j + 0.5 * t + 30 * ((t + 0.1) // 0.8 % 2))

    stages = stage_with(), stage_with()
    calm, leaping = after(stages[0], frames(wanderers(0), 0, 16)), after(stages[1], frames(with_leaps, 0, 16))
    assert stages[1].health.counts["id_leap"] > 10
    assert np.allclose(leaping.points[:COUNT], calm.points, atol=1e-6)


def test_an_outlier_that_is_no_leap_teaches_next_to_nothing():
    where = wanderers(0, sway=0.02)

    def with_outlier(t):
        return where(t) + 3j * (abs(t - 12) < 0.01) * (np.arange(COUNT) == 0)

    stage = stage_with(0.9)
    calm, disturbed = after(stage_with(0.9), frames(where, 0, 20)), after(stage, frames(with_outlier, 0, 20))
    assert not stage.health.counts and np.abs(paths(disturbed) - paths(calm)).max() < 0.05


@pytest.mark.parametrize("noise", [0, 0.05])
def test_who_stands_is_not_moved_and_keeps_the_spread(noise):
    rng = np.random.default_rng(0)
    bag = frames(
        lambda t: np.append(wanderers(0)(t), -50j + noise * rng.normal(size=2) @ (1, 1j)), 0, 12, 0.1
    )
    on, off = after(stage_with(deviation=1), bag), after(stage_with(deviation=1, adapt=False), bag)
    assert np.array_equal(on.points[-1], off.points[-1]) and not np.allclose(on.points[0], off.points[0])
    assert np.allclose(on.covariances[-1], off.covariances[-1])
    assert (on.covariances[0, ..., 0] < off.covariances[0, ..., 0]).all()


def test_after_long_free_flow_a_car_still_brakes_for_a_standing_one(chosen_apart):
    stage = stage_with(0.7)
    free = after(stage, frames(wanderers(0, speed=9, sway=0.05), 0, 40, label="car"))
    assert np.abs(paths(free)[0, THREE_SECONDS] - free.positions[0, 0]).real > 25
    meeting = frames(lambda t: np.array([9 * (t - 54), 24 + 0j]), 50, 54, label="car", ids="ab")
    assert paths(after(stage, meeting))[0].real.max() < 24 - 4.2


def test_a_path_on_a_lane_is_only_driven_faster_or_slower():
    stage = stage_with(0.7)
    after(stage, frames(wanderers(0, speed=9), 0, 30, label="car"))
    samples = pairs(on_bend(9 * SAMPLE_TIMES))[None]
    subjects = ground_subjects(["a"], ["car"], ["made-up"], samples, np.array([len(SAMPLE_TIMES)]))
    modes = Modes(np.ones((1, 1)), pairs(on_bend(7 * TIMES))[None, None], np.ones((1, 1, 24, 3)))
    company = Company.of_people(samples[:, -1])
    company = replace(company, bodies=company.bodies._replace(people=np.array([False])))
    path = paths(blended(stage._adaptation, subjects, modes, company, np.array([True]), TIMES)[0])[0]
    assert np.abs(path - paths(modes)[0]).max() > 1
    assert np.abs(np.abs(path - 1j * RADIUS) - RADIUS).max() < 0.6


def test_it_learns_where_everybody_turns():
    def on_corner(t):
        gone = 1.3 * (t - 3.2 * np.array(present(t)))
        return np.minimum(gone, 8) + 1j * np.maximum(gone - 8, 0)

    def present(t):
        return [each for each in range(40) if 0 <= t - 3.2 * each < 12]

    stage = stage_with(1)
    for t in 0.4 * np.arange(213):
        stage.ingest(ground_tracks(t, pairs(on_corner(t)), ids=list(map(str, present(t)))))
    got = stage.predict()
    row = got.ids.index("25")  # 1.8 m before the corner
    assert np.abs(paths(got)[row, THREE_SECONDS] - on_corner(t + 3)[present(t + 3).index(25)]) < 1


def test_effect_and_memory_are_bounded(monkeypatch):
    monkeypatch.setattr(places, "CAPACITY", 100)
    stage, plain, bag = (
        stage_with(0.3, 1e-3),
        stage_with(0.3, 1e-3, adapt=False),
        frames(wanderers(0, 20), 0, 30),
    )
    for index, tracks in enumerate(bag):
        bag[index] = replace(tracks, labels=["car"] * (COUNT - 1) + [f"class {index}"])
    on, off = after(stage, bag), after(plain, bag)
    assert 5 < np.abs(paths(on) - paths(off))[:, THREE_SECONDS].max() <= 9.5
    assert (on.covariances <= BOUNDS[1] ** 2 * off.covariances + 1e-12).all()
    adaptation = stage._adaptation
    assert len(adaptation._lessons) <= 13 and len(adaptation._places._states) == 100
    assert len(stage.learned()) <= 6


def test_the_setting_reaches_the_box_stage_which_learns_a_sway_that_its_network_never_saw():
    def boxes(t):
        x = 200 + 250 * np.arange(COUNT) + 60 * np.sin(2 * t + np.arange(COUNT))
        return np.column_stack([x, 0 * x + 600, x + 50, 0 * x + 740])

    errors = []
    for adapt in (True, False):
        predictor, ids = Predictor({"adapt": adapt}), list(range(COUNT))
        for t in np.arange(0 if adapt else 90, 101) / 10:
            got = predictor.predict_boxes(t, ids, ["person"] * COUNT, boxes(t), (1920, 1080))
        errors.append(np.abs(got.best[:, 29] - boxes(t + 1)).mean())
    assert errors[0] < 0.7 * errors[1]
