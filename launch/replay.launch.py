"""A bag, played through the live nodes."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction, Shutdown
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

_INPUTS = ("boxes", "objects", "image", "camera_info", "odom")


def generate_launch_description() -> LaunchDescription:
    onboard = Path(get_package_share_directory("traj_predictor")) / "launch" / "onboard.launch.py"
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="A ROS 2 bag: its folder, or a .mcap or .db3 file"),
            DeclareLaunchArgument("speed", default_value="1", description="Times as fast as recorded"),
            DeclareLaunchArgument("loop", default_value="false", description="Else all stops with the bag"),
            DeclareLaunchArgument("use_sim_time", default_value="true", description="Follow the bag's time"),
            *(
                DeclareLaunchArgument(name, default_value=name, description="Its topic, if several fit")
                for name in _INPUTS
            ),
            IncludeLaunchDescription(PythonLaunchDescriptionSource(str(onboard))),
            OpaqueFunction(function=_player),
        ]
    )


def _player(context: LaunchContext) -> list[Node]:
    arguments = context.launch_configurations
    options = ["--speed", arguments["speed"], "--stages", arguments["stages"]]
    options += [f"--topic={name}={arguments[name]}" for name in _INPUTS if arguments[name] != name]
    options += ["--loop"] if arguments["loop"].lower() in ("true", "1", "yes", "on") else []
    player = Node(
        package="traj_predictor",
        executable="bag_player",
        namespace=arguments["namespace"] or None,
        arguments=[str(Path(arguments["bag"]).expanduser()), *options],
        remappings=[(name, arguments[name]) for name in _INPUTS],
        output="screen",
        on_exit=Shutdown(reason="the bag has ended"),
    )
    return [player]
