"""The agent stage on Autoware's usual inputs. `replace_autoware:=true` takes over its predictor's topics."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource


def generate_launch_description() -> LaunchDescription:
    share = Path(get_package_share_directory("traj_predictor"))
    defaults = {
        "objects": ("/perception/object_recognition/tracking/objects", "Topic of the TrackedObjects"),
        "odom": ("/localization/kinematic_state", "Topic of the vehicle's Odometry"),
        "signals": ("/perception/traffic_light_recognition/traffic_signals", "Topic of the traffic signals"),
        "params_file": (str(share / "config" / "autoware.yaml"), "The nodes' parameters"),
        "stages": ("agent", "The stages to run"),
        "rviz_frame": ("map", "RViz's fixed frame"),
    }
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=words)
        for name, (default, words) in defaults.items()
    ]
    onboard = PythonLaunchDescriptionSource(str(share / "launch" / "onboard.launch.py"))
    return LaunchDescription([*declared, IncludeLaunchDescription(onboard)])
