"""Signals, tiles and long paths, through bags and commands."""

import json
import struct

import numpy as np
import pytest

from support.autoware import PEDESTRIAN, START, TRACKING, tracked, tracked_objects, write_tracked_bag
from support.maps import CROSSWALK, WALK_SIGNAL, WIDTH, junction_text, write_junction
from traj_predictor.core._road_features import AMBER, CIRCLE, GREEN, LEFT, RED, Signals
from traj_predictor.core.errors import InputError
from traj_predictor.io._signal_messages import TRAFFIC_LIGHTS, TRAFFIC_SIGNALS, signals_message
from traj_predictor.io.bags.reader import BagReader
from traj_predictor.io.bags.writer import bag_writer
from traj_predictor.io.fields import Outgoing
from traj_predictor.io.maps.load import MapSettings, load_lanes
from traj_predictor.io.object_messages import heading_of
from traj_predictor.pipeline.inputs import read_bytes
from traj_predictor.pipeline.settings import Settings

PLANNERS = "/perception/traffic_light_recognition/traffic_signals"


def earlier_bytes(stamp, *groups):
    """The layout without `predictions`. A group is its id, and its lamps' colour, shape and status."""
    data = struct.pack("<iII", *divmod(stamp, 10**9), len(groups))
    for group, *lamps in groups:
        data += bytes(-len(data) % 8) + struct.pack("<qI", group, len(lamps))
        data += b"".join(struct.pack("<3Bxf", *lamp, 1) for lamp in lamps)
    return b"\0\1\0\0" + data


LAYOUTS = {
    "today's": lambda stamp: signals_message(Signals(stamp, {str(WALK_SIGNAL): ((RED, CIRCLE),), "5": ()})),
    "earlier": lambda stamp: Outgoing(TRAFFIC_LIGHTS, earlier_bytes(stamp, (WALK_SIGNAL, (1, 1, 2)), (5,))),
    "earlier name": lambda stamp: Outgoing(TRAFFIC_SIGNALS, earlier_bytes(stamp, (WALK_SIGNAL, (1, 1, 2)))),
}


def crosses(cli, folder, layout, topics):
    with bag_writer(folder / "bag", "sqlite3") as bag:
        for seconds in np.arange(8) / 10:
            stamp = START + round(seconds * 1e9)
            for topic in topics:
                bag.write(topic, stamp - 1, LAYOUTS[layout](stamp))
            bag.write(
                TRACKING, stamp, tracked_objects(seconds, [tracked(1, CROSSWALK, -2.5, label=PEDESTRIAN)])
            )
    options = ["--map", write_junction(folder), "--stages", "agent", "--jsonl", folder / "lines.jsonl"]
    cli("replay", folder / "bag", *options)
    line = json.loads((folder / "lines.jsonl").read_text().splitlines()[-1])
    return any(mode["points"][-1][1] > 3 for mode in line["modes"])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_red_holds_someone_back_in_every_layout(cli, tmp_path, layout):
    assert not crosses(cli, tmp_path, layout, ["/lights"])


@pytest.mark.parametrize(("topics", "used"), [([], False), (["/a", "/b"], False), (["/a", PLANNERS], True)])
def test_several_topics_of_signals_never_stop_a_replay(cli, tmp_path, topics, used):
    assert crosses(cli, tmp_path, "today's", topics) != used


@pytest.mark.parametrize(
    ("lamps", "straight", "left", "people"),
    [
        ([(1, 1, 2)], RED, RED, RED),
        ([(1, 1, 2), (3, 2, 2)], RED, GREEN, ""),
        ([(1, 1, 1), (2, 1, 2)], AMBER, AMBER, AMBER),
        ([(1, 1, 3)], "", "", ""),
        ([(3, 1, 3)], GREEN, GREEN, GREEN),
        ([(0, 0, 0)], "", "", ""),
        ([], "", "", ""),
    ],
)
def test_arrows_and_lamps_that_are_off_or_flash(lamps, straight, left, people):
    (signals,) = read_bytes("signals", TRAFFIC_LIGHTS, earlier_bytes(1, (7, *lamps)), None, Settings())
    shown = signals.for_vehicles("7"), signals.for_vehicles("7", LEFT), signals.for_people("7")
    assert shown == (straight, left, people)


def published(cli, folder, objects_at, *options):
    write_tracked_bag(folder / "bag", objects_at, 12)
    cli("replay", folder / "bag", "--stages", "agent", "--out", folder / "out", *options)
    with BagReader(folder / "out") as bag:
        return [each.message() for each in bag.messages(["/predictions/objects"])][-1].objects


def test_each_class_has_its_horizon_and_paths_rise_with_the_lanes(cli, tmp_path):
    def objects(seconds):
        return [tracked(1, 100, WIDTH, speed=10, seconds=seconds), tracked(2, 10, -20, label=PEDESTRIAN)]

    options = ["--map", write_junction(tmp_path, slope=0.05), "--set", "autoware.vehicle_horizon=15"]
    car, person = (
        each.kinematics.predicted_paths[0].path for each in published(cli, tmp_path, objects, *options)
    )
    assert (len(car), len(person)) == (31, 21)
    assert car[-1].position.z - 0.75 == pytest.approx(
        0.05 * (car[-1].position.x - car[0].position.x), abs=0.1
    )


@pytest.mark.parametrize(("availability", "faces"), [(1, np.pi), (2, 0)])
def test_a_backward_twist_turns_an_object_only_if_its_sign_is_unknown(cli, tmp_path, availability, faces):
    def objects(seconds):
        car = tracked(1, 0, 0, speed=-2, seconds=seconds)
        car["kinematics"]["orientation_availability"] = availability
        return [car]

    kinematics = published(cli, tmp_path, objects)[0].kinematics
    path = kinematics.predicted_paths[0].path
    assert path[4].position.x < path[0].position.x - 2
    assert [np.cos(heading_of(pose) - faces) for pose in path[:7]] == pytest.approx([1] * 7, abs=0.1)
    assert kinematics.initial_twist_with_covariance.twist.linear.x == pytest.approx(-2 * np.cos(faces))


def test_evaluate_scores_long_paths_against_lane_following(cli, tmp_path):
    write_tracked_bag(
        tmp_path / "bag", lambda seconds: [tracked(1, 70, WIDTH, speed=10, seconds=seconds)], 100
    )
    options = ["--map", write_junction(tmp_path), "--stages", "agent", "--horizon", "8", "--json"]
    result = cli("evaluate", tmp_path / "bag", *options, "--against", "lane-following").json["agent"]
    assert result["horizon"] == 8
    assert result["against"]["theirs"]["fde"] < 0.01  # the car does just what it assumes
    assert result["fde"] < 25


@pytest.mark.parametrize("folder", [".", "lanelet2_map.osm"])
def test_a_folder_of_tiles_is_one_map(tmp_path, folder):
    first, *elements, last = junction_text().splitlines()
    shared, relations = ([each for each in elements if each.startswith("<rel") == kind] for kind in (0, 1))
    (tmp_path / folder).mkdir(exist_ok=True)
    for name, own in (("A", relations[::2]), ("B", relations[1::2])):
        (tmp_path / folder / f"{name}.osm").write_text("\n".join([first, *shared, *own, last]))
    lanes = load_lanes(MapSettings(str(tmp_path)))
    assert (len(lanes), len(lanes.edges["successor"]), len(lanes.features.crosswalks)) == (4, 2, 1)
    (tmp_path / folder / "C.osm").write_text(junction_text(slope=1))
    with pytest.raises(InputError, match="not tiles of one map"):
        load_lanes(MapSettings(str(tmp_path)))


def test_a_broken_crosswalk_is_named_and_the_map_still_loads(tmp_path, caplog):
    (tmp_path / "map.osm").write_text(junction_text().replace('<way id="500">', '<way id="599">'))
    features = load_lanes(MapSettings(str(tmp_path))).features
    assert (len(features.crosswalks), len(features.fences), features.stop_lines[0].along) == (
        0,
        1,
        pytest.approx(35),
    )
    assert "crosswalk 900" in caplog.text
