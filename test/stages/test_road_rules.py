"""Routes, crosswalks, fences and signals, with the shipped models."""

import numpy as np
import pytest

from benchmarks.road_rules import forks, kerbs
from support.maps import (
    CAR_SIGNAL,
    CROSSWALK,
    FENCE,
    FORK,
    RADIUS,
    STOP_LINE,
    WALK_SIGNAL,
    WIDTH,
    write_junction,
)
from traj_predictor.api import InputError, Predictor
from traj_predictor.io.maps.load import load_lanes
from traj_predictor.pipeline.settings import load_settings
from traj_predictor.stages.agent._roads.confidence import led_by_first

LONG = 0.5 * np.arange(1, 31)


@pytest.fixture(scope="module")
def predictor(tmp_path_factory):
    return Predictor({"adapt": False}, write_junction(tmp_path_factory.mktemp("map"), slope=0.05))


def frames(predictor, agents, seconds=1.5, signals=None):
    """Each agent is its label, where it is at the end, its velocity, and perhaps its heading."""
    predictor.predict(0, [], [], np.zeros((0, 2)))
    labels, ends, velocities = ([agent[column] for agent in agents] for column in range(3))
    headings = [agent[3] if len(agent) > 3 else np.angle(agent[2]) for agent in agents]
    for time in np.arange(-round(seconds * 10), 1) / 10:
        places = np.array(ends) + np.array(velocities, complex) * time
        predictions = predictor.predict(
            100 + time,
            range(len(agents)),
            labels,
            np.column_stack([places.real, places.imag]),
            headings=headings,
            signals=signals(time) if callable(signals) else signals,
        )
        yield predictions, predictor._agent_stage.long_trajectories(0.5, 15)


def last(predictor, *agents, **options):
    return list(frames(predictor, agents, **options))[-1]


def paths(predictions, row=0):
    real = predictions.probabilities[row] > 0
    return predictions.probabilities[row, real], predictions.points[row, real] @ (1, 1j)


def crossing(predictions):
    """The probability of walking along the crosswalk, past the first lane."""
    probabilities, points = paths(predictions)
    on_it = (points.imag > 2) & (abs(points.real - CROSSWALK) < 2.2)
    return probabilities[(on_it[:, 1:] & (abs(np.diff(points).real) < 0.01)).any(1)].sum()


def test_the_bend_and_the_next_lane_each_have_a_heeded_path_that_stays_in_its_lanes(predictor):
    short, long = last(predictor, ("car", 30, 10))
    probabilities, points = paths(long)
    changes = abs(points[:, -1].imag - WIDTH) < 0.3
    assert probabilities[changes].max() >= 0.05
    assert probabilities[0] > probabilities[1] and points[0, -1].imag < -RADIUS / 2
    assert probabilities.sum() == pytest.approx(1) == short.probabilities.sum()
    in_bend = points[~changes][(points[~changes].real > FORK) & (points[~changes].imag > -RADIUS)]
    assert np.abs(abs(in_bend - (FORK - 1j * RADIUS)) - RADIUS).max() < WIDTH / 2
    assert (short.points[0, :, -1, 1][short.probabilities[0] >= 0.05] > WIDTH / 2).any()


def test_a_fast_car_slows_for_the_bend(predictor):
    points = paths(last(predictor, ("car", 15, 16))[1])[1][0]
    in_bend = (points.real > FORK + 8) & (points.imag > 8 - RADIUS)
    assert 0 < (abs(np.gradient(points, 0.5))[in_bend] ** 2 / RADIUS).max() < 4.5


def test_paths_follow_the_lanes_height(predictor):
    long = last(predictor, ("car", 100 + 1j * WIDTH, 10))[1]
    assert long.rises[0, 0] == pytest.approx(0.05 * (long.points[0, 0, :, 0] - 100), abs=0.06)


def test_a_bicycle_on_the_road_follows_it(predictor):
    points = paths(last(predictor, ("bicycle", 50 - 1j, 5))[1])[1]
    assert points[0, -1].imag < -10


@pytest.mark.parametrize(("colour", "stops"), [("red", True), ("green", False), ("unknown", False)])
def test_a_car_that_can_stop_likely_does_at_red_and_keeps_a_path_through(predictor, colour, stops):
    for predictions in last(predictor, ("car", 14, 7), signals={CAR_SIGNAL: colour}):
        points = paths(predictions)[1]
        assert (points[0, -1].real + 2 < STOP_LINE) == stops
        assert points[:, -1].real.max() > STOP_LINE


def test_a_car_that_can_no_longer_stop_goes_through(predictor):
    points = paths(last(predictor, ("car", STOP_LINE - 8, 12), signals={CAR_SIGNAL: "red"})[1])[1]
    assert (points[:, 5].real > STOP_LINE).all()


@pytest.mark.parametrize(
    ("place", "known"), [(STOP_LINE - 3, True), (50 + 40j, True), (100 + 1j * WIDTH, False)]
)
def test_a_standing_car_drives_off_for_no_planner_and_at_red_or_parked_for_nobody(predictor, place, known):
    short, long = last(predictor, ("car", place, 0), signals={CAR_SIGNAL: "red"})
    assert abs(paths(long)[1] - place).max() < 0.5
    assert (abs(paths(short)[1] - place).max() < 0.5) == known


def test_a_queue_drives_off_at_green_and_nobody_drives_through_it_at_red(predictor):
    queue = [("car", STOP_LINE - 3, 0), ("car", STOP_LINE - 10, 0), ("car", 6, 3)]
    green, red = (last(predictor, *queue, signals={CAR_SIGNAL: each})[1] for each in ("green", "red"))
    assert (green.points[:, 0, -1, 0] > STOP_LINE).all()
    for long in (green, red):
        assert abs(np.diff(long.points[:, 0] @ (1, 1j), axis=0)).min() > 4


def test_the_likeliest_end_slides_when_the_signal_changes_and_never_jumps(predictor):
    def signals(time):
        return {CAR_SIGNAL: "red" if time < -1.5 else "green"}

    ends = [each.points[0, 0, 15] @ (1, 1j) for _, each in frames(predictor, [("car", 22, 5)], 4, signals)][
        10:
    ]
    assert abs(ends[-1] - ends[0]) > 15
    assert abs(np.diff(ends)).max() < 5


@pytest.mark.parametrize(
    "person", [(CROSSWALK - 2.5j, 0), (CROSSWALK - 1.6j, 0), (CROSSWALK + 5 - 4j, -1.2 + 0.5j)]
)
@pytest.mark.parametrize("colour", ["green", "unknown", "red"])
def test_who_waits_at_a_crosswalk_or_heads_for_it_crosses_unless_it_is_red(predictor, person, colour):
    for short, long in list(frames(predictor, [("person", *person)], signals={WALK_SIGNAL: colour}))[5:]:
        assert (crossing(long) >= 0.05) == (colour != "red")
        assert (np.diff(short.probabilities) <= 0).all()
    if not person[1]:
        assert (crossing(short) >= 0.05) == (colour != "red")


def test_off_the_lanes_the_likeliest_end_follows_a_swerve_without_a_jump(predictor):
    predictor.predict(0, [], [], np.zeros((0, 2)))
    ends = []
    for time in np.arange(-15, 16) / 10:
        predictor.predict(100 + time, [1], ["bicycle"], [[50 + 6 * min(time, 0), 60 + 6 * max(time, 0)]])
        once, again = (predictor._agent_stage.long_trajectories(0.5, 8).points[0, 0, -1] for _ in range(2))
        assert (once == again).all()
        ends.append(once @ (1, 1j))
    assert abs(np.diff(ends[10:])).max() < 3 and abs(ends[-1] - ends[15]) > 25


def test_a_stale_red_allows_crossing(predictor):
    def signals(time):
        return {WALK_SIGNAL: "red"} if time < -2.5 else None

    shares = [crossing(each) for _, each in frames(predictor, [("person", CROSSWALK - 2.5j, 0)], 3, signals)]
    assert not any(shares[:22]) and all(shares[-3:])


def test_who_is_on_the_crosswalk_goes_on_at_red_and_who_walks_away_does_not_cross(predictor):
    assert crossing(last(predictor, ("person", CROSSWALK, 0), signals={WALK_SIGNAL: "red"})[1]) > 0.05
    assert not crossing(last(predictor, ("person", CROSSWALK - 6j, -1.3j))[1])


def test_nobody_walks_through_a_fence(predictor):
    for predictions in last(predictor, ("person", 15 + 1j * (FENCE - 2), 1.4j)):
        assert FENCE - 1 < paths(predictions)[1].imag.max() <= FENCE


def test_the_order_of_agents_changes_nothing(predictor):
    agents = [("car", 20, 8), ("car", 6, 8), ("person", CROSSWALK - 2.5j, 0), ("bicycle", 45 + 4j, 4)]
    one, other = (last(predictor, *agents[::way])[1] for way in (1, -1))
    assert one.probabilities == pytest.approx(other.probabilities[::-1], abs=1e-4)
    assert one.points == pytest.approx(other.points[::-1], abs=1e-2)


def test_a_signal_s_colour_must_be_one(predictor):
    with pytest.raises(InputError, match="not 'blue'"):
        last(predictor, ("car", 20, 8), signals={CAR_SIGNAL: "blue"})


@pytest.mark.parametrize("seed", range(5))
def test_confidences_keep_their_floors_and_the_first_leads(seed):
    rng = np.random.default_rng(seed)
    floors = 0.052 * (rng.random((50, 14)) < 0.6)
    result = led_by_first(rng.random((50, 14)) ** 8, floors)
    assert result.sum(1) == pytest.approx(1)
    assert (result >= floors - 1e-12).all() and (result[:, :1] > result[:, 1:]).all()


@pytest.mark.parametrize(
    ("name", "origin"),
    [("autoware_test_map", ()), ("autoware_right_hand", ()), ("mapping_example", (49.0, 8.4))],
)
def test_the_forks_and_kerbs_of_real_maps(data, name, origin):
    settings = load_settings(overrides={"map.file": str(data / f"lanelet2/{name}.osm"), "map.origin": origin})
    lanes = load_lanes(settings.map)
    covered, sideways = forks(lanes, settings)
    assert covered.mean() >= 0.95
    assert np.mean(sideways < 5) >= 0.97
    assert kerbs(lanes, settings, red=False).min() >= 0.9
    assert kerbs(lanes, settings, red=True).max(initial=0) <= 0.1
