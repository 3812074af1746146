import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from support.autoware import TRACKING, tracked, tracked_objects
from support.live import advertise, play, probing, running
from support.maps import write_map
from support.risk import plan, write_crossing
from support.sources import write_sources
from traj_predictor.datasets.scenes.to_bag import write_drive
from traj_predictor.datasets.synthetic import synthetic_drive
from traj_predictor.io._plan_messages import path_message
from traj_predictor.io.autoware_messages import PREDICTED_OBJECTS
from traj_predictor.io.heatmap_messages import HEATMAPS
from traj_predictor.io.object_messages import TRACKED_OBJECTS
from traj_predictor.io.prediction_messages import TRAJECTORIES
from traj_predictor.io.risk_messages import CONTACT_RISK, SPEED_LIMIT

ROOT = Path(__file__).parents[2]
LAUNCH = ["ros2", "launch", "traj_predictor", "onboard.launch.py"]
needs_launch = pytest.mark.skipif(not shutil.which("ros2"), reason="ros2 launch is not installed")


@needs_launch
def test_launch_on_the_users_own_topics(tmp_path):
    write_drive(synthetic_drive(1), tmp_path / "bag")
    topics = [f"{name}:=/robot/{name}" for name in ("boxes", "odom", "camera_info")]
    with running([*LAUNCH, *topics, "namespace:=front", "use_sim_time:=true"]) as launch, probing() as probe:
        trajectories = probe.listen("/front/predictions/trajectories", TRAJECTORIES)
        advertise(probe, tmp_path / "bag", prefix="/robot")
        probe.wait_for(
            lambda: probe.node.count_subscribers("/front/predictions/ground_tracks"), "both predictors"
        )
        probe.wait_for(
            lambda: ("visualizer", "/front") in probe.node.get_node_names_and_namespaces(), "the visualizer"
        )
        probe.wait_for_subscribers("/robot/odom", "/tf_static", count=3)
        play(probe, tmp_path / "bag", [trajectories], prefix="/robot")
        assert launch.stop() == 0
        assert launch.log.count("finished cleanly") == 4
    assert "social-stage" in trajectories[-1].models


@needs_launch
@pytest.mark.parametrize("argument", ["stages:=lanes", "params_file:=absent.yaml", "map:=absent.osm"])
def test_a_bad_launch_argument_is_named(argument):
    with running([*LAUNCH, argument]) as launch:
        assert launch.handle.wait(60) != 0
        assert argument in launch.log


@needs_launch
def test_beside_autoware_a_crashed_node_comes_back(tmp_path):
    command = [*LAUNCH[:-1], "autoware.launch.py", f"map:={write_map(tmp_path)}", "predicted_objects:=/ours"]
    with running(command) as launch, probing() as probe:
        answers, frames = probe.listen("/ours", PREDICTED_OBJECTS), iter(range(1000))
        probe.advertise(TRACKING, TRACKED_OBJECTS)

        def answered():
            probe.publish(TRACKING, tracked_objects(next(frames) / 10, [tracked(1, 5, 0)]))
            probe.wait_until(time.monotonic() + 0.1)
            return answers

        probe.wait_for(answered, "objects")
        nodes = psutil.Process(launch.handle.pid).children()
        next(each for each in nodes if "agent_predictor" in " ".join(each.cmdline())).kill()
        probe.wait_until(time.monotonic() + 0.5)
        answers.clear()
        probe.wait_for(answered, "objects from the restarted node")
        assert launch.log.count("has 4 lanes") == 3


@needs_launch
def test_one_argument_takes_over_autoware_s_topics(tmp_path):
    command = [*LAUNCH[:-1], "autoware.launch.py", f"map:={write_map(tmp_path)}", "replace_autoware:=true"]
    timing = "/perception/object_recognition/prediction/map_based_prediction/debug/processing_time_ms"
    with running(command), probing() as probe:
        answers = probe.listen("/perception/object_recognition/objects", PREDICTED_OBJECTS)
        timings = probe.listen(timing, "autoware_internal_debug_msgs/msg/Float64Stamped")
        probe.advertise(TRACKING, TRACKED_OBJECTS)
        probe.wait_for_subscribers(TRACKING)
        for frame in range(2):
            probe.publish(TRACKING, tracked_objects(frame / 10, [tracked(1, 5, 0)]))
            probe.wait_for(lambda frame=frame: len(answers) > frame, "objects")
        probe.wait_for(lambda: timings, "the timing")
        assert not probe.node.count_publishers("/predictions/objects")
    assert len(answers[-1].objects[0].kinematics.predicted_paths[0].path) == 31


@needs_launch
def test_a_refusal_is_not_restarted(tmp_path):
    (tmp_path / "map.osm").write_text("<osm>")
    with running([*LAUNCH, "stages:=agent", f"map:={tmp_path}"]) as launch:
        launch.handle.wait(60)
        assert launch.log.count("not valid XML") == 2


@needs_launch
def test_a_bag_is_played_through_all_nodes(tmp_path):
    write_drive(synthetic_drive(1), tmp_path / "bag")
    command = [*LAUNCH[:-1], "replay.launch.py", f"bag:={tmp_path / 'bag'}", "speed:=0.5", "evaluate:=true"]
    with probing() as probe, running(command) as launch:
        heatmaps = probe.listen("/predictions/heatmaps", HEATMAPS)
        probe.wait_for(lambda: launch.handle.poll() is not None, "the bag's end")
        assert launch.log.count("finished cleanly") == 6
    assert len(heatmaps[-1].ids) == 7


@needs_launch
@pytest.mark.parametrize("namespace", [[], ["namespace:=front"]])
def test_an_argument_wins_over_a_node_s_own_section_and_a_refusal_ends_a_replay(tmp_path, namespace):
    write_drive(synthetic_drive(0.1), tmp_path / "bag")
    section = "/front/box_predictor" if namespace else "box_predictor"
    (tmp_path / "own.yaml").write_text(f"{section}:\n  ros__parameters:\n    box.model: iaptp\n")
    arguments = [f"bag:={tmp_path / 'bag'}", f"params_file:={tmp_path / 'own.yaml'}", "box_model:=absent"]
    with running([*LAUNCH[:-1], "replay.launch.py", "stages:=box", *arguments, *namespace]) as launch:
        assert launch.handle.wait(60) != 0
        assert "'absent'" in launch.log


@needs_launch
def test_a_bag_of_several_sources_is_played_as_one_scene(tmp_path):
    options = f"bag:={write_sources(tmp_path / 'bag', 1)}", "objects:=/left,/right,/lidar", "stages:=agent"
    with probing() as probe, running([*LAUNCH[:-1], "replay.launch.py", *options]) as launch:
        paths = probe.listen("/predictions/trajectories", TRAJECTORIES)
        probe.wait_for(lambda: launch.handle.poll() is not None, "the end of the bag")
    assert len(set(paths[-1].ids)) == 5


@needs_launch
def test_a_plan_adds_the_risk_stage(tmp_path):
    bag = write_crossing(tmp_path / "bag", plans=[("/route", path_message(plan()))])
    arguments = [f"bag:={bag}", "stages:=agent", "plan:=/route", "speed_limit:=/speed_limit"]
    with probing() as probe, running([*LAUNCH[:-1], "replay.launch.py", *arguments]) as launch:
        risks, limits = (
            probe.listen("/predictions/risk", CONTACT_RISK),
            probe.listen("/speed_limit", SPEED_LIMIT),
        )
        probe.wait_for(lambda: launch.handle.poll() is not None, "the bag's end")
        assert launch.log.count("finished cleanly") == 4
    assert any(each.probability > 0.3 and not each.missing_inputs for each in risks)
    assert limits


def test_a_symlink_install_works(tmp_path):
    build = [sys.executable, ROOT / "test" / "build_workspace.py", tmp_path]
    subprocess.run([*build, "--symlink-install"], check=True)
    script = """
        source install/setup.bash
        python -c 'import traj_predictor.msg, traj_predictor.nodes.base as node; print(node.__file__)'
        traj-predictor convert synthetic --seconds 0.2 --no-images --out drive
        traj-predictor replay drive --out predictions
    """
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    output = subprocess.check_output(
        ["bash", "-ec", script], cwd=tmp_path, env={**os.environ, "PATH": path}, text=True
    )
    assert output.startswith(str(tmp_path / "install"))
    assert "by iaptp" in output
