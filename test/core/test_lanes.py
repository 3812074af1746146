import numpy as np
import pytest

from support.maps import FORK, RADIUS, write_map
from traj_predictor.core.lanes import EDGE_KINDS, LaneGraph
from traj_predictor.io.maps.load import MapSettings, load_lanes
from traj_predictor.stages.agent.extrapolation import carried_on


@pytest.fixture(scope="module")
def lanes(tmp_path_factory):
    return load_lanes(MapSettings(str(write_map(tmp_path_factory.mktemp("map")))))


def edge_sets(lanes):
    return {kind: set(map(tuple, lanes.edges[kind].tolist())) for kind in EDGE_KINDS}


def test_geometry_gives_all_five_kinds_of_edge():
    lines = [
        [(0, 0), (30, 0)],
        [(30, 0), (45, -9)],
        [(0, 3.5), (30, 3.5)],
        [(30, -3.5), (0, -3.5)],
        [(9, 2), (9, 20)],
    ]
    assert edge_sets(LaneGraph.connected("map", "abcde", lines)) == {
        "successor": {(0, 1)},
        "predecessor": {(1, 0)},
        "left": {(0, 2)},
        "right": {(2, 0)},
        "crossing": {(2, 4), (4, 2)},
    }


def test_geometry_finds_most_of_a_real_map_s_neighbours_and_successors(data):
    given = load_lanes(MapSettings(str(data / "lanelet2" / "autoware_intersection.osm")))
    derived = edge_sets(LaneGraph.connected("map", given.ids, given.centrelines, given.widths))
    for kind, expected in edge_sets(given).items():
        assert len(expected & derived[kind]) >= 0.9 * len(expected) > 0, kind


def test_pieces_keep_the_lanes_course_and_their_edges(lanes):
    pieces = lanes.divided(20)
    assert pieces.lines.lengths.max() <= 20 + 1e-6
    assert pieces.lines.lengths.sum() == pytest.approx(lanes.lines.lengths.sum(), abs=0.05)
    ends, (before, after) = pieces.sampled(2), pieces.edges["successor"].T
    assert len(before) == len(pieces) - 2
    assert np.allclose(ends[before, 1], ends[after, 0])
    assert edge_sets(pieces)["left"] == {(0, 3), (1, 4), (2, 5)}


def test_following_takes_the_bend_keeps_its_offset_and_goes_straight_off_the_lanes(lanes):
    starts, headings = np.array([(50, 0.5), (50, 20), (50, 0)]), np.array([0, 0, np.pi])
    quarter = RADIUS * np.pi / 2
    paths = lanes.follow(starts, headings, np.tile([0, 10, 10 + quarter, 20 + quarter], (3, 1)))
    expected = [(50, 0.5), (FORK, 0.5), (FORK + RADIUS + 0.5, -RADIUS), (FORK + RADIUS + 0.5, -RADIUS - 10)]
    assert paths[0] == pytest.approx(np.array(expected), abs=0.5)
    assert paths[1:, :, 1] == pytest.approx(np.array([[20] * 4, [0] * 4]))


@pytest.mark.parametrize("seed", range(3))
def test_look_ups_agree_with_brute_force_at_any_origin_and_heading(lanes, seed):
    rng = np.random.default_rng(seed)
    angle, shift = rng.uniform(-3, 3), rng.uniform(-1e5, 1e5, 2)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    moved = LaneGraph.connected("map", lanes.ids, [line @ turn + shift for line in lanes.centrelines])
    points = rng.uniform((0, -30), (100, 10), (50, 2))
    gaps = np.linalg.norm(points[:, None, None] - lanes.sampled(4000), axis=-1).min(2)
    assert moved.distances(points @ turn + shift) == pytest.approx(gaps.min(1), abs=0.05)
    near = set(moved.near(points[:1] @ turn + shift, 15))
    assert set(np.flatnonzero(gaps[0] < 14)) <= near <= set(np.flatnonzero(gaps[0] < 15.1))
    distances = np.tile([5.0, 40], (50, 1))
    followed = moved.follow(points @ turn + shift, np.full(50, angle), distances)
    assert followed == pytest.approx(lanes.follow(points, np.zeros(50), distances) @ turn + shift, abs=1e-3)


def test_a_path_keeps_its_speed_or_brakes_to_rest_and_never_turns_back():
    ends = np.array([[0, 2, 4], [0, 1, 4], [0, 1.6, 2.8], [3, 3, 3]]) * 1j  # even, faster, braking, standing
    seconds = np.arange(1, 11.0)
    even, faster, braking, standing = carried_on(ends, seconds, np.ones(4, bool), None, None).imag
    assert (even, faster) == (pytest.approx(4 + 5 * seconds), pytest.approx(4 + 7.5 * seconds))
    assert braking[0] > 2.8 + 1.5
    assert (np.diff(braking) >= 0).all()
    assert braking[2] == braking[-1] < 6
    assert (standing == 3).all()
