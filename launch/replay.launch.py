"""A bag, played through the live nodes."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch import LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    IncludeLaunchDescription,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
)
from launch.event_handlers import OnProcessExit
from launch.events.process import ProcessExited
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

from traj_predictor.pipeline.families import topic_list

_INPUTS = ("boxes", "objects", "image", "depth", "camera_info", "odom")
_REFUSED = 2  # a node's exit status for a bad setting or file


def generate_launch_description() -> LaunchDescription:
    onboard = Path(get_package_share_directory("traj_predictor")) / "launch" / "onboard.launch.py"
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="A ROS 2 bag: its folder, or a .mcap or .db3 file"),
            DeclareLaunchArgument("speed", default_value="1", description="Times as fast as recorded"),
            DeclareLaunchArgument("loop", default_value="false", description="Else all stops with the bag"),
            DeclareLaunchArgument("use_sim_time", default_value="true", description="Follow the bag's time"),
            *(
                DeclareLaunchArgument(
                    name, default_value=name, description="Its topic if several fit, or none"
                )
                for name in _INPUTS
            ),
            IncludeLaunchDescription(PythonLaunchDescriptionSource(str(onboard))),
            OpaqueFunction(function=_player),
        ]
    )


def _player(context: LaunchContext) -> list[Node]:
    arguments = context.launch_configurations
    plan = {"plan": arguments["plan"]} if arguments["plan"] else {}
    topics = {name: arguments[name] for name in _INPUTS} | plan
    options = ["--speed", arguments["speed"], "--stages", arguments["stages"] + ",risk" * bool(plan)]
    chosen = {name: topic for name, topic in topics.items() if topic != name}
    options += [f"--topic={name}={'' if topic == 'none' else topic}" for name, topic in chosen.items()]
    options += [f"--topic=tf={arguments['tf']}"] if arguments["tf"] != "/tf" else []
    options += ["--loop"] if arguments["loop"].lower() in ("true", "1", "yes", "on") else []
    player = Node(
        package="traj_predictor",
        executable="bag_player",
        namespace=arguments["namespace"] or None,
        arguments=[str(Path(arguments["bag"]).expanduser()), *options],
        remappings=[
            *((name, topic) for name, topic in topics.items() if len(topic_list(topic)) == 1),
            ("/tf", arguments["tf"]),
            ("/tf_static", arguments["tf"] + "_static"),
        ],
        parameters=[str(Path(arguments["params_file"]).expanduser())],
        output="screen",
        on_exit=Shutdown(reason="the bag has ended"),
    )
    return [player, RegisterEventHandler(OnProcessExit(on_exit=_fail_on_refusal))]


def _fail_on_refusal(exited: ProcessExited, _: LaunchContext) -> None:
    if exited.returncode == _REFUSED:
        raise RuntimeError(f"{exited.process_name} refused to start: its reason is above")
