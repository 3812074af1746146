"""How the shipped vehicle bundles react to others, through the agent stage."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.frm_reactions import Approaches
from support.ground import after
from support.vehicles import bend, bundle_model, cars, on_bend, vehicle_stage
from traj_predictor.core.arrays import pairs
from traj_predictor.datasets._traffic.scenes import traffic_scenes
from traj_predictor.datasets.tables.frm import VehicleTable, VehicleTracks
from traj_predictor.pipeline.settings import load_settings
from traj_predictor.stages.agent.networks import VehicleNetwork

THREE_SECONDS = 14
APPROACHES = Approaches.of_all_kinds()


@pytest.fixture(params=["frm", "frm-open"])
def name(request):
    return request.param


def settings_of(name):
    return load_settings(overrides={"agent.model": "kalman", "agent.vehicle_model": name, "threads": 1})


def predicted(name, where, lanes=None, people=None, **options):
    """The tracker gives no sizes, so each class has its usual one."""
    frames = [replace(frame, extents=0 * frame.extents) for frame in cars(where, **options)]
    return after(vehicle_stage(lanes, bundle_model(name), people), frames)


def reach(predictions):
    return predictions.probabilities[0] @ predictions.points[0, :, THREE_SECONDS, 0]


@pytest.mark.parametrize("mapped", [False, True])
def test_a_vehicle_stops_behind_one_that_stands(name, mapped):
    assert APPROACHES.crashing(APPROACHES.predicted(settings_of(name), mapped)).max() <= 0.2


@pytest.mark.parametrize("mapped", [False, True])
def test_one_that_stands_in_the_next_lane_is_passed(name, mapped):
    progress = APPROACHES.progress(APPROACHES.predicted(settings_of(name), mapped, left=3.5))
    shares = (progress / (3 * APPROACHES.speeds))[APPROACHES.speeds >= 6]
    # In the tightest bends, the ends of a bus reach into the next lane.
    assert shares.mean() > 0.95 and np.quantile(shares, 0.05) > 0.75


def test_the_network_itself_brakes_and_knows_sizes(name, chosen_apart, never_stopped):
    free, car, bus = (
        reach(predicted(name, lambda seconds, place=place: [9 * seconds, place], label=["car", label]))
        for place, label in ((24 + 50j, "car"), (24, "car"), (24, "bus"))
    )
    assert bus + 1 < car < 19.8 < 25 < free


def test_a_slower_leader_far_ahead_is_followed_and_named_among_parked_cars(name):
    parked = -6 + 6 * np.arange(9) - 3.4j
    behind, alone = (
        predicted(name, lambda seconds, left=left: [25 * seconds, 60 + 10 * seconds + left, *parked])
        for left in (0, 500j)
    )
    assert reach(behind) < reach(alone) - 2 and behind.influence_ids[0][0] == "1"


def test_a_queue_moves_off_only_behind_a_leader_that_does(name):
    waiting, leaving = (
        predicted(name, lambda seconds, pace=pace: [-60, -53 + pace * (seconds + 2) ** 2 / 2], bend())
        for pace in (0, 1.5)
    )
    assert waiting.points[0, 0, THREE_SECONDS, 0] < -59.5 and leaving.points[0, 0, THREE_SECONDS, 0] > -58


def test_a_sign_is_no_obstacle(name):
    signed = predicted(name, lambda seconds: [9 * seconds, 24], label=["car", "sign"])
    np.testing.assert_allclose(
        signed.points[0], predicted(name, lambda seconds: 9 * seconds).points[0], atol=1e-3
    )


def test_a_cyclist_follows_its_lane_and_is_left_to_social_stage_elsewhere(name):
    def where(seconds):
        return [on_bend(5 * seconds - 2) - 0.7j, 5 * seconds - 40 - 15j]

    people, lanes = bundle_model("social-stage"), bend()
    mapped, blind = (predicted(name, where, each, people, label="cyclist") for each in (lanes, None))
    assert (mapped.models, blind.models) == ([name, "social-stage"], ["social-stage"] * 2)
    assert lanes.distances(mapped.points[0, 0]).max() < 1.7 and not blind.missing_inputs
    assert abs(mapped.points[0, 0, THREE_SECONDS] @ (1, 1j) - where(3)[0]) < 2.5


def test_a_published_influence_moves_the_prediction_when_it_is_removed(name):
    def ends(frames):
        predictions = after(vehicle_stage(model=bundle_model(name)), frames)
        means = (predictions.probabilities[..., None] * predictions.points[:, :, THREE_SECONDS]).sum(1)
        return predictions, dict(zip(predictions.ids, means @ (1, 1j), strict=True))

    weights, shifts = [], []
    for scene in traffic_scenes(17, seed=5)[::4]:
        frames = [tracks for _, tracks in scene.between(6, 8).frames()]
        whole, before = ends(frames)
        for gone in set(np.ravel(whole.influence_ids)) - {""}:
            without = ends(
                [each.take([row for row, own in enumerate(each.ids) if own != gone]) for each in frames]
            )[1]
            for row, slot in np.argwhere(np.array(whole.influence_ids) == gone):
                weights.append(whole.influence_weights[row, slot])
                shifts.append(abs(without[whole.ids[row]] - before[whole.ids[row]]))
    weights, shifts = np.array(weights), np.array(shifts)
    assert len(shifts) > 20 and (shifts > 0.01).mean() > 0.95
    assert np.corrcoef(weights, shifts / (shifts + 0.5))[0, 1] > 0.6


def test_noise_does_not_undo_the_gain_over_constant_velocity(name):
    clean, rng = traffic_scenes(24, seed=6), np.random.default_rng(0)
    truth, tracks = VehicleTracks(clean), VehicleTracks([scene.noisy(0.15, rng) for scene in clean])
    rows = np.flatnonzero((truth.steps % 40 == 25) & (truth.ahead == 30) & truth.vehicles)
    rows = rows[truth.travelled(rows) > 1]
    network = VehicleNetwork(bundle_model(name))
    modes = network.predict(VehicleTable(tracks, rows, network.features).windows(np.arange(len(rows))))[0]
    past, ends = tracks.history(rows), truth.future(rows)[:, -1:]
    straight = past[:, -1:] + (past[:, -1:] - past[:, :-1]) * 30 / np.arange(19, 0, -1)
    errors = np.linalg.norm(modes.ranked().points[:, 0, -1] - pairs(ends[:, 0]), axis=1)
    assert errors.mean() < 0.8 * np.abs(straight - ends).mean(0).min()
