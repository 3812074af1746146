import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support.live import advertise, play, probing, running
from traj_predictor.datasets.drive_bag import write_drive
from traj_predictor.datasets.synthetic import synthetic_drive
from traj_predictor.io.prediction_messages import TRAJECTORIES

ROOT = Path(__file__).parents[1]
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
        probe.wait_for_subscribers("/robot/odom", "/tf_static", count=2)
        play(probe, tmp_path / "bag", [trajectories], prefix="/robot")
        assert launch.stop() == 0
        assert launch.log.count("finished cleanly") == 3
    assert "social-stage" in trajectories[-1].models


@needs_launch
@pytest.mark.parametrize("argument", ["stages:=lanes", "params_file:=absent.yaml"])
def test_a_bad_launch_argument_is_named(argument):
    with running([*LAUNCH, argument]) as launch:
        assert launch.handle.wait(60) != 0
        assert argument in launch.log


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
