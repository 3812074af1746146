"""The likeliest modes of a scene keep clear of each other."""

from dataclasses import replace

import numpy as np
import pytest

from support.ground import after, ground_tracks, stamp
from support.vehicles import PAST, bundle_model, vehicle_stage
from traj_predictor.core.arrays import pairs
from traj_predictor.core.poses import Odometry
from traj_predictor.stages.agent._contacts import all_bounds, overlap
from traj_predictor.stages.agent._joint import Company, chosen_together
from traj_predictor.stages.agent._road_users import EgoVehicle, RoadUsers
from traj_predictor.stages.ground.history import SAMPLE_TIMES
from traj_predictor.stages.ground.modes import Modes

TIMES = 0.2 * np.arange(1, 25)
ODDS = np.array([0.5, 0.3, 0.2])
FAN = np.array([1, 1.1, 1.2])  # each mode's velocity over the present one: none of them avoids anything
PERSON = "pedestrian"


def choose(places, velocities, labels, *, headings=None, fan=FAN, ego=None, ids=None, heights=0.0):
    """The modes before and after. `ego` is a car's complex velocity; it is now at the origin, facing x."""
    places, velocities = np.array(places, complex), np.array(velocities, complex)
    tracks = ground_tracks(
        0, np.column_stack([pairs(places), heights + 0 * places.real]), label=labels, ids=ids
    )
    headings = np.angle(velocities) if headings is None else np.array(headings, float)
    tracks = replace(tracks, headings=headings, extents=0 * tracks.extents)
    samples = pairs(places[:, None] + velocities[:, None] * SAMPLE_TIMES)
    users = RoadUsers.of(tracks, samples, np.full(len(places), len(SAMPLE_TIMES)))
    if ego is not None:
        users = EgoVehicle(4.2, 1.75, 0).added_to(
            users, np.eye(4) + ego * SAMPLE_TIMES[::-1, None, None] * np.eye(4, k=3)
        )
    points = pairs(places[:, None, None] + (velocities[:, None] * fan)[..., None] * TIMES)
    given = Modes(np.tile(ODDS, (len(places), 1)), points, np.ones((*points.shape[:3], 3)))
    chosen = chosen_together(given, Company.of(users, tracks, np.ones(len(places), bool)), TIMES)
    assert np.allclose(chosen.probabilities.sum(1), 1) and (np.diff(chosen.probabilities) <= 0).all()
    return given, chosen


def likeliest(modes):
    return modes.points[:, 0] @ (1, 1j)


def finely(path):
    return np.interp(np.linspace(0, len(path) - 1, 500), np.arange(len(path)), path)


def in_car(path, middle=0, heading=0.0):
    local = (finely(path) - middle) * np.exp(-1j * heading)
    return bool(((np.abs(local.real) < 2.1) & (np.abs(local.imag) < 0.875)).any())


@pytest.mark.parametrize("beside", [0, 0.1, -0.25])
@pytest.mark.parametrize("apart", [2, 5.1, 11])
def test_two_who_walk_head_on_pass_each_other(apart, beside):
    given, chosen = choose([0, apart + 1j * beside], [1.3, -1.3], PERSON)
    one, two = likeliest(chosen)
    assert np.abs(finely(one - two)).min() >= 0.35
    assert np.abs(likeliest(chosen) - likeliest(given)).max() <= 0.25
    assert np.array_equal(chosen.probabilities, given.probabilities)
    assert beside or one[-1].imag < 0  # each keeps to the right


def test_a_sidestep_changes_little_from_frame_to_frame():
    ends = [
        likeliest(choose([1.3 * t, 9 + 0.1j - 1.3 * t], [1.3, -1.3], PERSON)[1])[0, -1] for t in TIMES[:12]
    ]
    assert np.ptp(np.imag(ends)) < 0.02


@pytest.mark.parametrize(
    ("places", "velocities", "labels", "heights"),
    [
        ([0, 0.3j, 0.75j], [1.3, 1.3, 1.3], PERSON, 0.0),  # a close group
        ([0, 0.05], [4, 4], [PERSON, "cyclist"], 0.0),  # a rider and the bicycle
        ([0, 30 + 3j], [10, -10], "car", 0.0),  # the other lane
        ([0, 20 - 20j], [10, 10j], "car", np.array([0, 6.0])),  # a bridge
        ([0, 3], [1.3, 0], [PERSON, "crosswalk"], 0.0),
    ],
)
def test_who_is_in_nobody_s_way_is_left_alone(places, velocities, labels, heights):
    given, chosen = choose(places, velocities, labels, heights=heights)
    assert np.array_equal(chosen.points, given.points)


@pytest.mark.parametrize("heading", np.linspace(0, np.pi, 7)[:-1])
@pytest.mark.parametrize("car", [3.2, 4.5 + 0.6j, 6 - 1.2j])
def test_nobody_walks_through_a_parked_car_which_stays_where_it_is(car, heading):
    _, chosen = choose([0, car], [1.4, 0], [PERSON, "car"], headings=[0, heading])
    path, parked = likeliest(chosen)
    assert not in_car(path, car, heading) and (parked == car).all()
    assert np.abs(np.diff(np.append([-0.28, 0], path), 2)).max() < 4 * 0.2**2


@pytest.mark.parametrize("heading", [0, np.nan])
def test_a_car_stops_behind_a_standing_one_and_the_next_behind_that(heading):
    _, chosen = choose([24, 0, -14], [0, 9, 9], "car", headings=[heading, 0, 0])
    paths = likeliest(chosen)
    assert np.diff(paths[::-1].real, axis=0).min() > 4.2 and not paths.imag.any()
    assert (np.diff(paths.real) >= 0).all() and paths[1, -1].real > 14
    assert chosen.probabilities[1, 1:].sum() <= 0.2


def test_a_free_mode_is_taken_and_ranked_first():
    given, chosen = choose([0, 24], [5, 0], "car", fan=np.array([1, 0.75, 0.2]))
    assert np.array_equal(chosen.points[0, 0], given.points[0, 1])


def test_a_crash_that_cannot_be_avoided_is_shown():
    assert in_car(likeliest(choose([0, 12], [20, 0], "car")[1])[0], 12)


def test_one_who_goes_round_the_ego_vehicle_may_also_not():
    given, chosen = choose([-4j], [1.4j], PERSON, ego=0)
    assert not in_car(likeliest(chosen)[0])
    touching = [in_car(path) for path in chosen.points[0] @ (1, 1j)]
    assert chosen.probabilities[0, touching].sum() > 0.5
    assert any(np.array_equal(path, given.points[0, 0]) for path in chosen.points[0])


def test_nobody_is_moved_out_of_the_way_of_the_ego_vehicle_as_it_comes():
    given, chosen = choose([15 - 4j], [1.4j], PERSON, ego=5)
    assert np.array_equal(chosen.points, given.points)


@pytest.mark.parametrize("seed", range(8))
def test_the_choice_depends_on_neither_the_order_nor_the_frame(seed):
    rng = np.random.default_rng(seed)
    labels = np.array([PERSON] * 20 + ["cyclist"] * 3 + ["car"] * 5)
    places = rng.uniform(-12, 12, (28, 2)) @ (1, 1j)
    velocities = rng.normal(0, 1, (28, 2)) @ (1, 1j) * np.where(labels == PERSON, 1, 3)
    fan = np.array([1, 0.8 + 0.2j, 0.8 - 0.3j])
    given, chosen = choose(places, velocities, labels, fan=fan)
    order, turn, shift = rng.permutation(28), np.exp(1j * rng.uniform(0, 6)), 6e5 + 5e6j
    _, other = choose(
        places[order] * turn + shift, velocities[order] * turn, labels[order], fan=fan, ids=map(str, order)
    )
    assert not np.array_equal(chosen.points, given.points)
    assert np.allclose((other.points @ (1, 1j) - shift) / turn, chosen.points[order] @ (1, 1j), atol=1e-4)
    assert np.allclose(other.probabilities, chosen.probabilities[order])


def test_paths_are_near_where_their_widened_boxes_overlap():
    rng = np.random.default_rng(0)
    paths = (rng.uniform(0, 60, (80, 1, 2)) + rng.normal(0, 1, (80, 6, 2)).cumsum(1)) @ (1, 1j)
    reaches = rng.uniform(0, 3, 80)
    low, high = pairs(paths).min(1) - reaches[:, None], pairs(paths).max(1) + reaches[:, None]
    corners = all_bounds(paths, reaches)
    found = [[overlap(*own, *other) for other in corners] for own in corners]
    assert np.array_equal(found, ((low[:, None] < high) & (high[:, None] > low)).all(2))


def test_the_stage_keeps_people_out_of_a_parked_car_the_ego_vehicle_and_each_other():
    stage, values = vehicle_stage(people=bundle_model("social-stage"), ego_length=4.2), []
    for seconds in PAST:
        walked = 1.3 * seconds
        points = [(0, walked - 4), (20, walked - 4), (20, 0), (40 + walked, 0), (46 - walked, 0)]
        tracks = ground_tracks(seconds, points, frame="odom", label=[PERSON, PERSON, "car", PERSON, PERSON])
        values += [
            Odometry(stamp(seconds), "odom", "base_link", (0, 0, 0), (0, 0, 0, 1)),
            replace(
                tracks, extents=0 * tracks.extents, headings=np.array([np.nan, np.nan, 0, np.nan, np.nan])
            ),
        ]
    paths = likeliest(after(stage, values))
    assert not in_car(paths[0]) and not in_car(paths[1], 20)
    assert np.abs(finely(paths[3] - paths[4])).min() >= 0.35
