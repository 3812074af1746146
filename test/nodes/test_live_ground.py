"""The nodes on the ground in their own processes: Autoware's messages, lanes, heatmaps and the grid."""

import array
import signal
import sys

import numpy as np
import pytest

from support.autoware import PEDESTRIAN, START, tracked, tracked_objects, write_tracked_bag
from support.live import Status, installed, node_command, probing, replayed, running
from support.maps import CROSSWALK, WALK_SIGNAL, write_junction, write_map
from support.spots import spots
from traj_predictor.core._road_features import CIRCLE, RED, Signals
from traj_predictor.core.errors import InputError
from traj_predictor.core.predictions import HeatmapPredictions
from traj_predictor.io._signal_messages import TRAFFIC_LIGHTS, signals_message
from traj_predictor.io.autoware_messages import PREDICTED_OBJECTS, read_predicted_objects
from traj_predictor.io.heatmap_messages import HEATMAPS, OCCUPANCY_GRID, heatmaps_message, read_heatmaps
from traj_predictor.io.object_messages import TRACKED_OBJECTS
from traj_predictor.nodes import messages as layouts
from traj_predictor.nodes.messages import message_class, to_message
from traj_predictor.viz.heat_cloud import POINT_CLOUD
from traj_predictor.viz.markers import MARKER_ARRAY

FRAMES = 15


def objects_at(seconds):
    return [
        tracked(1, 5, 0, 0, 6, seconds=seconds),
        tracked(2, 15, -6, 1.5, 1.2, PEDESTRIAN, seconds=seconds),
    ]


def send(probe, frames, answers):
    for frame in frames:
        counts = [len(each) for each in answers]
        probe.publish("/objects", tracked_objects(frame / 10, objects_at(frame / 10)))
        for each, count in zip(answers, counts, strict=True):
            probe.wait_for(lambda each=each, count=count: len(each) > count, "an answer")


def test_autoware_objects_with_a_map_are_answered_and_a_second_publisher_is_reported(tmp_path):
    on_map = f"map.file:={write_map(tmp_path)}"
    with (
        running(node_command("agent_predictor", on_map, "autoware.output:=always")),
        running(node_command("visualizer", on_map)),
        probing() as probe,
    ):
        status = Status(probe, "agent_predictor")
        answers = probe.listen("/predictions/objects", PREDICTED_OBJECTS)
        markers = probe.listen("/predictions/markers", MARKER_ARRAY)
        probe.advertise("/objects", TRACKED_OBJECTS)
        probe.wait_for(lambda: probe.node.count_subscribers("/predictions/trajectories"), "the visualizer")
        probe.wait_for_subscribers("/objects")
        send(probe, range(FRAMES), [answers])
        probe.wait_for(lambda: any(each.ns == "lanes" for sent in markers for each in sent.markers), "lanes")
        assert "second_publisher" not in status.latest
        probe.advertise("/predictions/objects", PREDICTED_OBJECTS)
        status.wait_for("message", "another node also publishes on /predictions/objects")
    last = read_predicted_objects(answers[-1])
    assert (last.ids, last.labels) == (["01" * 16, "02" * 16], ["car", "pedestrian"])
    assert last.points[0, 0, 1] == pytest.approx([5 + 6 * 2.4, 0], abs=1)
    assert last.points.shape[2] * last.step == 10


def test_a_red_signal_holds_someone_back_until_it_is_stale_and_the_timing_is_published(tmp_path):
    options = f"map.file:={write_junction(tmp_path)}", "autoware.output:=always", "autoware.timing:=true"
    with running(node_command("agent_predictor", *options)), probing() as probe:
        answers = probe.listen("/predictions/objects", PREDICTED_OBJECTS)
        timings = [
            probe.listen(
                f"/predictions/debug/{name}_time_ms", "autoware_internal_debug_msgs/msg/Float64Stamped"
            )
            for name in ("processing", "cyclic")
        ]
        probe.advertise("/objects", TRACKED_OBJECTS)
        probe.advertise("/signals", TRAFFIC_LIGHTS)
        probe.wait_for_subscribers("/objects", "/signals")
        probe.publish("/signals", signals_message(Signals(START, {str(WALK_SIGNAL): ((RED, CIRCLE),)})))
        for count, seconds in enumerate(0.3 * np.arange(9)):
            probe.publish(
                "/objects", tracked_objects(seconds, [tracked(1, CROSSWALK, -2.5, label=PEDESTRIAN)])
            )
            probe.wait_for(lambda count=count: len(answers) > count, "an answer")
        probe.wait_for(lambda: all(timings), "both timings")
    at_red, stale = (read_predicted_objects(answers[index]).points[..., 1].max() for index in (5, 8))
    assert at_red < 0 < 3 < stale
    assert all(each[-1].data > 0 for each in timings)


def test_heatmaps_equal_replay_s_and_the_latched_grid_is_emptied_when_stale_and_at_the_end(tmp_path):
    from rclpy.qos import DurabilityPolicy, QoSProfile

    command = node_command("heatmap_predictor", "input_timeout:=1.0")
    with running(command) as node, running(node_command("visualizer")), probing() as probe:
        heatmaps = probe.listen("/predictions/heatmaps", HEATMAPS)
        clouds = probe.listen("/predictions/heat_cloud", POINT_CLOUD)
        grids = probe.listen("/predictions/occupancy", OCCUPANCY_GRID)
        probe.advertise("/objects", TRACKED_OBJECTS)
        probe.wait_for(lambda: probe.node.count_subscribers("/predictions/heatmaps") == 2, "the visualizer")
        probe.wait_for_subscribers("/objects")
        send(probe, range(FRAMES), [heatmaps])
        live = read_heatmaps(heatmaps[-1])
        probe.wait_for(lambda: clouds and clouds[-1].width, "a heat cloud")
        probe.wait_for(lambda: any(max(grid.data) > 90 for grid in grids), "an occupied grid")
        probe.wait_for(lambda: not any(grids[-1].data), "an empty grid")

        late, kept = [], QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        probe.node.create_subscription(
            message_class(OCCUPANCY_GRID), "/predictions/occupancy", late.append, kept
        )
        probe.wait_for(lambda: late, "the latched grid")
        assert (late[0].header.frame_id, late[0].info.width) == ("map", 200)

        probe.advertise("/predictions/heatmaps", HEATMAPS)
        Status(probe, "heatmap_predictor").wait_for("message", "also publishes on /predictions/heatmaps")

        send(probe, [FRAMES], [heatmaps, grids])
        assert any(grids[-1].data)
        assert node.stop(signal.SIGTERM) == 0
        probe.wait_for(lambda: not any(grids[-1].data), "the last grid", 5)
    offline = replayed(write_tracked_bag(tmp_path / "bag", objects_at, FRAMES), HeatmapPredictions)[-1]
    assert live.models == offline.models
    assert np.allclose(live.points, offline.points, rtol=0, atol=1e-3)
    assert np.allclose(live.maps.cells, offline.maps.cells, rtol=0.04, atol=1e-5)


def test_the_player_feeds_a_node_from_a_bag_on_any_topic_and_then_ends(tmp_path):
    bag = write_tracked_bag(tmp_path / "bag", objects_at, FRAMES)
    player = [sys.executable, str(installed("lib/traj_predictor/bag_player")), str(bag), "--stages", "agent"]
    with probing() as probe, running(player) as playing, running(node_command("agent_predictor")):
        answers = probe.listen("/predictions/objects", PREDICTED_OBJECTS)
        probe.wait_for(lambda: playing.handle.poll() is not None, "the bag's end")
    assert playing.handle.returncode == 0
    assert read_predicted_objects(answers[-1]).positions[0, 0] == pytest.approx(5 + 0.6 * (FRAMES - 1))


def test_heatmap_cells_are_assigned_as_an_array_which_rclpy_does_not_check_one_by_one():
    assert isinstance(to_message(heatmaps_message(spots([(0, 0)]))).cells, array.array)


@pytest.mark.parametrize("bounded", ["sequence<geometry_msgs/Pose, 100>", "geometry_msgs/Pose[100]"])
def test_a_message_package_with_bounded_paths_is_refused(monkeypatch, bounded):
    layouts.check_layout(PREDICTED_OBJECTS)
    path = message_class("autoware_perception_msgs/msg/PredictedPath")
    fields = {**path.get_fields_and_field_types(), "path": bounded}
    monkeypatch.setattr(path, "get_fields_and_field_types", lambda: fields)
    with pytest.raises(InputError, match="bounds `path`"):
        layouts.check_layout(PREDICTED_OBJECTS)
