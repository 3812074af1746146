"""The risk of contact, on predictions whose right answer is known."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from support.ground import after, stamp
from support.risk import TIMES, plan, pose, risk_stage, walking
from traj_predictor.core._bodies import Footprint, body_outlines
from traj_predictor.core.errors import InputError
from traj_predictor.core.health import Health
from traj_predictor.core.poses import Transform, quaternion
from traj_predictor.pipeline.settings import load_settings
from traj_predictor.stages.risk.stage import RiskSettings, RiskStage
from traj_predictor.stages.stage import FrameSettings

CROSSER = (3 + 3j, -1j)  # meets a robot at 1 m/s at x = 3
WIDE = (0.3, 1.0, -0.3, 1.0, -0.3, -1.0, 0.3, -1.0)


def risk_of(*people, course=None, **settings):
    return after(risk_stage(**settings), [course or plan(), walking(0, *people)])


def test_only_the_one_who_is_there_when_we_are_counts():
    risk = risk_of((3 + 0.5j, -1.5j), (-1.5, 1), CROSSER)  # long gone, a follower, and the crosser
    assert (risk.id, risk.probability) == ("2", pytest.approx(1, abs=0.01))
    assert risk.time == pytest.approx(3 - 0.6 / 2**0.5, abs=0.12)
    assert risk.contacts.places[0] == pytest.approx((risk.time, 0))
    assert risk.contacts.probabilities[1:].max() < 0.01
    assert (np.diff(risk.probabilities) >= 0).all()
    assert risk.probabilities[10] < 0.01  # after 2 s


def test_nobody_is_no_risk_and_no_limit():
    risk = risk_of()
    assert (risk.probability, risk.id, risk.time, risk.speed_limit, risk.limited) == (0, None, None, 1, False)


def test_the_probability_is_that_of_many_sampled_paths():
    rng, fine, errors = np.random.default_rng(0), np.linspace(0, 4, 81), []
    for _ in range(60):
        velocity, growth = complex(*rng.normal(0, 1, 2)), rng.uniform(0.1, 0.4)
        meeting = rng.uniform(1.5, 4.5)
        start = meeting * (1 - velocity) + complex(*rng.normal(0, 0.6, 2))
        xx, yy, xy = 1.0, rng.uniform(0.3, 1), rng.uniform(-0.4, 0.4)
        predictions = walking(0, (start, velocity))
        predictions.covariances[:] = (growth * TIMES[:, None]) ** 2 * (xx, xy, yy)
        drifts = rng.multivariate_normal((0, 0), [[xx, xy], [xy, yy]], 2000) @ (1, 1j) * growth
        truth = (np.abs(start + (velocity + drifts[:, None] - 1) * fine).min(1) < 0.6).mean()
        errors.append(after(risk_stage(), [plan(), predictions]).probability - truth)
    assert abs(np.mean(errors)) < 0.015
    assert np.abs(errors).max() < 0.1


def test_modes_add_up_and_agents_are_independent():
    one, away = walking(0, CROSSER, CROSSER), walking(0, (3 + 3j, 1j), (3 + 3j, 1j))
    both = {name: np.hstack([getattr(away, name), getattr(one, name)]) for name in ("points", "covariances")}
    risk = after(risk_stage(), [plan(), replace(one, probabilities=np.array([[0.7, 0.3]] * 2), **both)])
    assert risk.contacts.probabilities == pytest.approx([0.3, 0.3], abs=0.01)
    assert risk.probability == pytest.approx(1 - 0.7**2, abs=0.01)


@pytest.mark.parametrize("footprint", [(), WIDE])
def test_turning_and_moving_the_scene_changes_nothing(footprint):
    rng = np.random.default_rng(1)
    people = rng.normal(0, 1, (8, 2, 2)) @ (1, 1j) * (3, 1) + (2, 0)
    risks = []
    for turn, shift in ((1, 0), (np.exp(2j), 5e5 + 4e6j)):
        course = plan(*(np.array([0, 2, 6 + 3j]) * turn + shift))
        predictions = walking(0, *(people * turn + (shift, 0)), growth=0.25)
        risks.append(after(risk_stage(footprint=footprint), [course, predictions]))
    assert risks[0].probability > 0.05
    assert risks[1].probabilities == pytest.approx(risks[0].probabilities, abs=1e-3)
    assert risks[1].speed_limit == pytest.approx(risks[0].speed_limit)


@pytest.mark.parametrize(("footprint", "side", "hit"), [((), 1.1, 0), (WIDE, 1.1, 1), (WIDE, 1.6, 0)])
@pytest.mark.parametrize("way", [1, 1j])
def test_a_footprint_turns_with_the_plan(footprint, side, hit, way):
    risk = risk_of(((1.5 + 1j * side) * way, 0), course=plan(0, 20 * way), footprint=footprint)
    assert risk.probability == pytest.approx(hit, abs=0.03)


@pytest.mark.parametrize(("heading", "hit"), [(0, 0), (np.pi / 2, 1)])
def test_a_parked_bus_has_its_size_and_heading(heading, hit):
    bus = walking(0, (3 + 3j, 0), label="bus", size=(12, 2.5), heading=heading)
    assert after(risk_stage(), [plan(), bus]).probability == pytest.approx(hit, abs=0.01)


def test_a_fast_car_does_not_slip_between_two_steps():
    car = walking(0, (1.1 + 33j, -30j), label="car", size=(4, 1.8), heading=-np.pi / 2)
    assert after(risk_stage(), [plan(), car]).probability > 0.99


def test_bodies_overlap_where_their_outlines_do():
    rng = np.random.default_rng(2)
    footprint = Footprint.of(0, (1.2, 0, -0.4, 0.6, -0.4, -0.6))
    cores, radii = body_outlines(["car"], np.array([[3.0, 1.4, 1]]))
    for _ in range(300):
        offset, turn = complex(*rng.normal(0, 1.5, 2)), np.exp(2j * np.pi * rng.random())
        car = offset + np.array([1.5 + 0.7j, -1.5 + 0.7j, -1.5 - 0.7j, 1.5 - 0.7j])
        outlines = [
            np.column_stack([each.real, each.imag]).astype(np.float32)
            for each in (car, footprint.corners * turn)
        ]
        gap = footprint.gaps(np.array([[offset]]), np.array([turn]), cores, radii)[0, 0]
        assert abs(gap) < 0.06 or (gap < 0) == (cv2.intersectConvexConvex(*outlines)[0] > 0)


@pytest.mark.parametrize(
    "text", ["[[0.3, 1], [-0.3, 1], [-0.3, -1], [0.3, -1]]", np.reshape(WIDE, (4, 2)).tolist(), WIDE]
)
def test_a_footprint_may_be_written_as_for_nav2(text):
    assert load_settings(overrides={"risk.footprint": text}).risk.footprint == WIDE


@pytest.mark.parametrize("text", ["1,1,0,0,1", "0,0,1,1", "0,0,1,1,2,2"])
def test_a_footprint_without_an_area_is_refused(text):
    with pytest.raises(InputError, match="three or more corners"):
        load_settings(overrides={"risk.footprint": text})


def test_the_robot_starts_at_the_point_nearest_to_its_pose_and_stays_at_the_goal():
    risk = after(risk_stage(), [plan(0, 5, 5 + 4j), pose(0, 5.3 + 2j), walking(0, (2, 0))])
    assert risk.path[[0, 5, -1], :2] == pytest.approx(np.array([(5, 2), (5, 3), (5, 4)]))
    assert (risk.probability, risk.missing_inputs) == (0, ())


def test_a_fixed_camera_is_not_taken_for_the_robot():
    stage = RiskStage(RiskSettings(), FrameSettings(base="odom"), Health())
    risk = after(stage, [plan(-5, 5), walking(0)])
    assert (risk.path[0, 0], risk.missing_inputs) == (-5, ("odom",))


def test_a_plan_that_comes_back_is_followed_out_and_back():
    stage, ways = risk_stage(), []
    stage.ingest(plan(0, 3, 0))
    for seconds in np.arange(0, 5, 0.25):
        path = after(stage, [pose(seconds, 3 - abs(3 - seconds) + 0.05j), walking(seconds)]).path
        ways.append(np.sign(path[1, 0] - path[0, 0]))
    assert ways == [1] * 12 + [-1] * 8


def test_a_plan_with_times_keeps_them_and_its_wait_runs_out():
    waits = plan(0, 0, 10, times=np.array([0.0, 2, 7]))
    assert risk_of(CROSSER, course=waits).path[[10, 15], 0] == pytest.approx([0, 2])
    later = after(risk_stage(), [waits, pose(1.5), walking(1.5)])
    assert later.path[5, 0] == pytest.approx(1)


def test_without_a_plan_the_present_turn_goes_on():
    poses = [pose(each, 4j - 4j * np.exp(0.25j * each), 0.25 * each) for each in np.arange(-1, 0.01, 0.1)]
    risk = after(risk_stage(speed=0.5), [*poses, walking(0, (4j - 4j * np.exp(0.75j), 0), (4, 0))])
    assert (risk.id, risk.missing_inputs) == ("0", ("plan",))
    assert risk.contacts.probabilities == pytest.approx([1, 0], abs=0.01)


def test_without_a_plan_a_robot_that_has_stopped_for_someone_is_not_set_free():
    risk = after(risk_stage(), [pose(-0.5), pose(0), walking(0, (1, 0))])
    assert risk.probability < 0.05
    assert risk.speed_limit < 0.1


def test_without_a_plan_the_limit_ends_also_for_a_robot_that_is_faster_than_its_setting():
    stage, place, speed, limited = risk_stage(speed=0.5), 0j, 2.0, []
    for frame in range(40):
        place += speed / 10
        risk = after(
            stage, [pose(frame / 10, place), walking(frame / 10, (7.5 if 10 <= frame < 13 else 99j, 0))]
        )
        speed = risk.speed_limit if risk.limited and frame >= 10 else 2.0
        limited.append(risk.limited)
    assert limited[12]
    assert not any(limited[30:])


def test_a_plan_in_another_frame_goes_through_tf():
    link = Transform(stamp(-5), "map", "odom", (10.0, 0.0, 0.0), quaternion(0, 0, np.pi / 2))
    stage = risk_stage()
    risk = after(stage, [plan(10, 10 + 20j, frame="map"), walking(0, CROSSER)])
    assert (risk.probability, risk.unknown) == (None, "plan_frame")
    assert after(stage, [link, walking(0.1, CROSSER)]).probability > 0.99


def test_a_plan_in_the_robot_s_frame_stays_where_it_was_made():
    poses = [pose(each, 5j + each) for each in (0, 0.5, 1)]
    risk = after(risk_stage(), [plan(0, 2, 2 + 9j, frame="base_link"), *poses, walking(1)])
    assert risk.path[-1, :2] == pytest.approx((2, 8))


@pytest.mark.parametrize(
    ("values", "settings", "fault"),
    [
        ([], {}, "no_plan"),
        ([plan(seconds=-3)], {"plan_timeout": 2}, "stale_plan"),
        ([plan(), pose(-3)], {}, "no_robot_pose"),
        ([plan(), pose(0), pose(2)], {}, "stale_tracks"),
    ],
)
def test_what_is_not_known_is_never_zero(values, settings, fault):
    stage = risk_stage(unknown_speed=0.15, **settings)
    risk = after(stage, [*values, walking(0)])
    assert (risk.probability, risk.id, risk.unknown, risk.speed_limit, risk.limited) == (
        None,
        None,
        fault,
        0.15,
        True,
    )
    assert stage.health.counts[fault] == 1


def test_by_default_an_old_plan_holds():
    assert risk_of(CROSSER, course=plan(seconds=-1000)).probability > 0.99


def test_silence_makes_the_risk_unknown_and_does_not_lift_a_stop():
    stage = risk_stage()
    stage.ingest(plan())
    stage.ingest(walking(0, (0.7, 0)), stamp(100))
    assert stage.predict().speed_limit == 0.01
    assert stage.overdue(stamp(100.9)) is None
    late = stage.overdue(stamp(101.1))
    assert (late.stamp, late.probability, late.speed_limit) == (stamp(1.1), None, 0.01)
    assert not stage.grid(late).cells.any()


def test_trajectories_that_are_not_finite_are_dropped():
    stage = risk_stage()
    assert not stage.ingest(walking(0, (np.nan, 0)))
    assert stage.health.counts == {"bad_trajectories": 1}


def test_a_missed_agent_stays_for_a_moment_and_its_spread_grows():
    stage, risks = risk_stage(), []
    after(stage, [plan(), pose(0), walking(0, CROSSER, growth=0.15)])
    for seconds in (0.4, 0.8, 1.2):
        risks.append(after(stage, [pose(seconds, seconds + 0j), walking(seconds)]))
        assert (stage.grid(risks[-1]).cells.max() > 0.5) == (seconds < 1)
    assert [risk.id for risk in risks] == ["0", "0", None]
    assert risks[1].contacts.missed.tolist() == [True]
    assert risks[1].contacts.positions[0] == pytest.approx((3, 2.2))
    seen = after(risk_stage(), [plan(), pose(0.8, 0.8 + 0j), walking(0.8, (3 + 2.2j, -1j), growth=0.15)])
    assert 0.7 < risks[1].probability < seen.probability - 0.03


def test_one_who_comes_back_counts_once():
    stage = risk_stage()
    risk = after(stage, [plan(), walking(0, CROSSER), walking(0.1), walking(0.2, (3 + 3j, 1j))])
    assert (risk.contacts.ids, risk.probability) == (["0"], 0)


def test_the_limit_is_the_highest_speed_that_is_safe():
    risk = risk_of((3.2, 0))
    assert risk.limited
    assert risk_of((3.2, 0), speed=risk.speed_limit).probability <= 0.2
    assert risk_of((3.2, 0), speed=risk.speed_limit + 0.2).probability > 0.2


@pytest.mark.parametrize(("person", "limit"), [((3, -1), 0.01), ((-1.2, 1), 1)])
def test_the_robot_stops_for_someone_head_on_and_not_for_a_follower(person, limit):
    assert after(risk_stage(), [plan(), walking(0, person, growth=0.15)]).speed_limit == limit


def test_the_limit_is_steady_when_predictions_flicker_and_rises_gradually():
    stage, limits = risk_stage(), []
    stage.ingest(plan())
    for frame in range(50):
        person = (2, 0) if frame < 30 and frame % 2 == 0 else (2 + 3j, 0)
        limits.append(after(stage, [walking(frame / 10, person)]).speed_limit)
    assert set(limits[:30]) == {0.2}
    assert limits[-1] == 1
    assert np.diff(limits).max() == pytest.approx(0.2)


def test_the_grid_marks_agents_only_where_the_robot_could_meet_them():
    stage = risk_stage()
    grid = stage.grid(
        after(stage, [plan(), walking(0, CROSSER, (3 + 0.5j, -1.5j), (-2.5, 1), (-2j, 0), (8j, 0))])
    )

    def at(x, y):
        column, row = ((np.array([x, y]) - grid.origin[:2]) / grid.resolution).astype(int)
        return grid.cells[row, column]

    assert min(at(3, 0), at(0, -2)) > 0.9  # the meeting, and someone who stands within reach
    assert max(at(3, 2.5), at(3, -1.5), at(1, 0), at(0, 8)) < 0.05
