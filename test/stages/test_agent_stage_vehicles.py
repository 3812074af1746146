"""The shipped `frm` in the agent stage, on generated roads."""

from dataclasses import replace

import numpy as np
import pytest

from support.ground import after, agent_stage, stamp
from support.vehicles import PAST, bend, bundle_model, cars, on_bend, predicted, traffic, vehicle_stage
from traj_predictor.core.arrays import pairs
from traj_predictor.core.errors import InputError
from traj_predictor.core.labels import USUAL_SIZES
from traj_predictor.core.poses import Odometry, Transform, quaternion
from traj_predictor.datasets.scenes.vehicles import VehicleScene
from traj_predictor.datasets.tables.frm import VehicleTable, VehicleTracks
from traj_predictor.stages.agent.networks import VehicleNetwork

THREE_SECONDS = 14
LEVEL = quaternion(0, 0, 0)


def points_of(predictions):
    return predictions.points @ (1, 1j)


def approaching(seconds):
    return on_bend(8 * seconds - 4)


def test_a_car_follows_a_bend_that_only_the_map_shows_and_stays_on_it_to_the_horizon():
    lanes = bend()
    mapped, blind = predicted(approaching, lanes), predicted(approaching)
    assert mapped.models == blind.models == ["frm"] and mapped.points.shape == (1, 6, 24, 2)
    assert (mapped.missing_inputs, blind.missing_inputs) == ((), ("map",))
    assert lanes.distances(mapped.points[0, 0]).max() < 1.2 < 4 < lanes.distances(blind.points[0, 0]).max()
    assert np.abs(points_of(mapped)[0, :, THREE_SECONDS] - approaching(3)).min() < 2
    speeds = np.abs(np.diff(points_of(mapped)[0, 0])) / mapped.step
    assert np.abs(np.diff(speeds)).max() < 0.7
    assert (np.diff(mapped.covariances[0, 0, THREE_SECONDS:, [0, 2]].sum(0)) > 0).all()


def test_a_car_off_the_lanes_is_not_pulled_onto_them():
    def across(seconds):
        return -40 - 20j - 6j * seconds

    predictions = predicted(across, bend())
    assert predictions.missing_inputs == ()
    assert abs(points_of(predictions)[0, 0, THREE_SECONDS] - across(3)) < 3


@pytest.mark.parametrize("speed", [2, 14, 30, 45])
def test_a_steady_car_keeps_its_speed_and_line(speed):
    end = points_of(predicted(lambda seconds: speed * seconds))[0, 0, THREE_SECONDS]
    assert abs(end.real - 3 * speed) < 1.5 + 0.08 * speed and abs(end.imag) < 0.6


@pytest.mark.parametrize("noise", [0, 0.03, 0.2])
@pytest.mark.parametrize("mapped", [False, True])
def test_parked_cars_stay_parked(noise, mapped):
    rng, places = np.random.default_rng(0), -70 + 7 * np.arange(8) - 2.8j
    predictions = predicted(
        lambda _: places + rng.normal(0, noise, (8, 2)) @ (1, 1j), bend() if mapped else None
    )
    assert np.abs(points_of(predictions)[:, 0, : THREE_SECONDS + 1] - places[:, None]).max() < 0.3 + 3 * noise
    staying = np.abs(points_of(predictions)[:, :, THREE_SECONDS] - places[:, None]) < 0.3 + 3 * noise
    assert (predictions.probabilities * staying).sum(1).min() > 0.5


@pytest.mark.parametrize("seed", range(3))
def test_order_origin_heading_and_distant_cars_change_nothing(seed):
    rng, where = np.random.default_rng(seed), traffic(seed)
    turn, shift, order = np.exp(1j * rng.uniform(0, 6)), 4e5 + 5e6j, rng.permutation(9)
    plain = predicted(where, bend())
    moved = predicted(
        lambda seconds: np.append(where(seconds), 900)[order] * turn + shift,
        bend(turn, shift),
        ids=list(map(str, order)),
    )
    rows = np.argsort(order)[:8]
    np.testing.assert_allclose((points_of(moved)[rows] - shift) / turn, points_of(plain), atol=0.01)
    np.testing.assert_allclose(moved.probabilities[rows], plain.probabilities, atol=1e-3)
    assert [moved.influence_ids[row] for row in rows] == plain.influence_ids
    assert (np.diff(plain.probabilities) <= 0).all() and np.allclose(plain.probabilities.sum(1), 1)


def test_the_stage_predicts_what_the_benchmarks_score(chosen_apart, never_stopped):
    positions = pairs(np.stack([traffic(0)(seconds) for seconds in PAST], 1))
    tracks = VehicleTracks([VehicleScene.bridged("bend", positions, np.ones(8, bool), bend())])
    network = VehicleNetwork(bundle_model())
    windows = VehicleTable(tracks, np.flatnonzero(tracks.steps == 20), network.features).windows(np.arange(8))
    frames = [replace(frame, extents=0 * frame.extents) for frame in cars(traffic(0))]
    staged = after(vehicle_stage(bend(), step=0.1, merge_distance=0.001, road_rules=False), frames)
    scored = network.predict(windows)[0].distinct(0.001)
    np.testing.assert_allclose(staged.points[:, :, :30], scored.points, atol=1e-3)


def test_hard_braking_on_a_motorway_is_carried_on():
    ends = points_of(predicted(lambda seconds: 30 * seconds - 2 * seconds**2))[0, :, THREE_SECONDS]
    assert ends[0].real < 85 and np.abs(ends - 72).min() < 4


def test_lanes_reach_tracks_in_another_frame_through_tf():
    turn, shift = np.exp(2j), 300 - 50j
    stage = vehicle_stage(bend())
    link = Transform(0, "odom", "map", (shift.real, shift.imag, 0), quaternion(0, 0, 2), static=True)
    moved = after(stage, [link, *cars(lambda seconds: approaching(seconds) * turn + shift, frame="odom")])
    np.testing.assert_allclose(
        (points_of(moved) - shift) / turn, points_of(predicted(approaching, bend())), atol=0.01
    )
    assert stage.map_pose[:2, 3] == pytest.approx((300, -50)) and not stage.health.counts


def test_a_map_that_tf_does_not_reach_is_reported_after_a_grace():
    stage = vehicle_stage(bend())
    assert after(stage, cars(approaching, frame="odom")).missing_inputs == ("map",) and stage.map_pose is None
    assert all(word in stage.health.advice["no_map_transform"] for word in ("'map'", "'odom'", "map.frame"))
    stage.ingest(Transform(stamp(0.1), "map", "odom", (0, 0, 0), LEVEL))
    missing = [
        after(stage, [frame]).missing_inputs for frame in cars(approaching, (0.1, 1, 1.9, 2.8), frame="odom")
    ]
    assert missing == [(), (), (), ("map",)]


def test_a_map_nowhere_near_the_tracks_is_reported_with_the_distance_and_the_fix():
    stage = vehicle_stage(bend(shift=5000j))
    predictions = after(stage, cars(approaching))
    advice = stage.health.advice["map_far_away"]
    assert all(words in advice for words in ("nowhere near", "5000 m", "map.origin", "map.projection"))
    assert predictions.missing_inputs == ("map",)
    np.testing.assert_array_equal(predictions.points, predicted(approaching).points)


def test_the_ego_vehicle_is_a_neighbour_and_is_not_published(chosen_apart):
    length, width, _ = USUAL_SIZES["car"]

    def with_ego(place):
        poses = [Odometry(stamp(seconds), "map", "base_link", (place, 0, 0), LEVEL) for seconds in PAST]
        return after(
            vehicle_stage(ego_length=length, ego_width=width), [*poses, *cars(lambda seconds: 9 * seconds)]
        )

    blocked, free = with_ego(20), with_ego(-500)
    frames = cars(lambda seconds: [9 * seconds, 20])
    for frame in frames:
        frame.headings[1], frame.extents[1] = 0, USUAL_SIZES["car"]
    as_a_track = after(vehicle_stage(), frames)
    assert blocked.ids == ["0"] and blocked.influence_ids == [["", "", ""]]
    assert as_a_track.influence_ids[0][0] == "1"
    np.testing.assert_allclose(blocked.points[0], as_a_track.points[0], atol=1e-3)
    reach = [each.probabilities[0] @ each.points[0, :, THREE_SECONDS, 0] for each in (blocked, free)]
    assert reach[0] < reach[1] - 1


def test_a_given_velocity_serves_from_the_first_frame():
    given, unknown = (
        predicted(approaching, bend(), times=[0], velocity=each) for each in ((8, 0), (np.nan,) * 2)
    )
    assert (given.models, unknown.models) == (["frm"], ["kalman"])
    assert abs(points_of(given)[0, 0, THREE_SECONDS] - approaching(3)) < 4


def test_a_given_heading_tells_which_way_a_standing_car_may_leave():
    frames = [replace(frame, headings=np.array([np.pi / 2])) for frame in cars(lambda _: 0)]
    predictions = after(vehicle_stage(), frames)
    ends = points_of(predictions)[0, :, THREE_SECONDS]
    assert predictions.models == ["frm"] and abs(np.angle(ends[np.abs(ends).argmax()]) - np.pi / 2) < 0.7


@pytest.mark.parametrize("step", [0.07, 1.2])
def test_each_class_gets_its_own_model(step):
    people = bundle_model("social-stage")
    beside, labels = (
        40j * np.array([-1, -1.2, 0, 0, 0]),
        ["pedestrian", "cyclist", "truck", "motorcycle", "sign"],
    )
    frames = cars(lambda seconds: traffic(1, 5)(seconds) + beside, label=labels)
    both, alone = (
        after(vehicle_stage(bend(), people=people, step=step), frames),
        after(agent_stage(people, step=step), frames),
    )
    assert both.models == ["social-stage", "social-stage", "frm", "frm", "kalman"]
    np.testing.assert_array_equal(both.points[[0, 1, 4]], alone.points[[0, 1, 4]])
    assert np.isfinite(both.points).all() and np.isfinite(both.covariances).all()


def test_more_cars_than_the_graph_takes_at_once():
    predictions = predicted(traffic(2, 300), bend(), times=PAST[-4:])
    assert predictions.models == ["frm"] * 300 and np.isfinite(predictions.points).all()


def test_a_broken_output_falls_back_to_the_kalman_filter(monkeypatch):
    run = bundle_model().run
    monkeypatch.setattr(
        bundle_model(), "run", lambda inputs: {name: values * np.nan for name, values in run(inputs).items()}
    )
    stage = vehicle_stage(bend())
    assert after(stage, cars(approaching)).models == ["kalman"] and stage.health.counts["model_output"] == 1


def test_a_bundle_of_another_family_is_refused():
    with pytest.raises(InputError, match="does not predict vehicles: give one of the family frm"):
        vehicle_stage(model=bundle_model("social-stage"))
