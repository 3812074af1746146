"""The predictors and the visualizer, each in its own process, so that a slow one never delays another."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

_PACKAGE = "traj_predictor"
_NODES = {"box": "box_predictor", "agent": "agent_predictor"}
_TOPICS = {
    "boxes": "tracked boxes: Detection2DArray, yolo_msgs DetectionArray or TrackedBoxArray",
    "objects": "3D tracks; without a publisher, the boxes are lifted to the ground instead",
    "image": "Image or CompressedImage",
    "camera_info": "the camera's calibration",
    "odom": "the vehicle's Odometry",
}


def generate_launch_description() -> LaunchDescription:
    share = Path(get_package_share_directory(_PACKAGE))
    return LaunchDescription(
        [
            *(
                DeclareLaunchArgument(name, default_value=name, description=f"Topic of {what}")
                for name, what in _TOPICS.items()
            ),
            DeclareLaunchArgument(
                "params_file",
                default_value=str(share / "config" / "onboard.yaml"),
                description="The nodes' parameters",
            ),
            DeclareLaunchArgument("stages", default_value=",".join(_NODES), description="The stages to run"),
            DeclareLaunchArgument("namespace", default_value="", description="Of the nodes and their topics"),
            DeclareLaunchArgument(
                "backend", default_value="", description="auto, tensorrt or onnxruntime; replaces the file's"
            ),
            DeclareLaunchArgument(
                "sync", default_value="", description="stamp or approximate; replaces the file's"
            ),
            DeclareLaunchArgument(
                "use_sim_time", default_value="false", description="Stamp /diagnostics by /clock"
            ),
            DeclareLaunchArgument("rviz", default_value="false", description="Also start RViz"),
            OpaqueFunction(function=_nodes, args=[share]),
        ]
    )


def _nodes(context: LaunchContext, share: Path) -> list[Node]:
    arguments = context.launch_configurations
    stages = arguments["stages"].lower().replace(",", " ").split()
    if not stages or not set(stages) <= set(_NODES):
        raise ValueError(f"stages:={arguments['stages']} must be some of {','.join(_NODES)}")
    file = Path(arguments["params_file"]).expanduser()
    if not file.is_file():
        raise ValueError(f"params_file:={file} is not a file")
    clock = {"use_sim_time": _is_true(arguments["use_sim_time"])}
    overrides = {name: arguments[name] for name in ("backend", "sync") if arguments[name]}
    nodes = [
        Node(
            package=_PACKAGE,
            executable=executable,
            namespace=arguments["namespace"] or None,
            parameters=[str(file), {**clock, **overrides}],
            remappings=[(name, arguments[name]) for name in _TOPICS],
            output="screen",
        )
        for executable in (*(node for stage, node in _NODES.items() if stage in stages), "visualizer")
    ]
    if _is_true(arguments["rviz"]):
        view = ["-d", str(share / "config" / "onboard.rviz")]
        nodes.append(
            Node(
                package="rviz2",
                executable="rviz2",
                namespace=arguments["namespace"] or None,
                arguments=view,
                parameters=[clock],
            )
        )
    return nodes


def _is_true(text: str) -> bool:
    return text.lower() in ("true", "1", "yes", "on")
