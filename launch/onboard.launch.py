"""The predictors and the visualizer, each in its own process, so that a slow one never delays another."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, EmitEvent, OpaqueFunction
from launch.events import matches_action
from launch.events.process import ProcessExited, ShutdownProcess
from launch_ros.actions import Node

from traj_predictor.pipeline.families import DEFAULT_STAGES, FAMILIES, STAGES, WITH_RISK, topic_list

_PACKAGE = "traj_predictor"
_NODES = {stage: f"{stage}_predictor" for stage in STAGES}
_TOPICS = {
    "boxes": ("boxes", "tracked boxes: Detection2DArray, yolo_msgs DetectionArray or TrackedBoxArray"),
    "objects": (
        "objects",
        "3D tracks, or several such as /a,/b; without a publisher, boxes are lifted",
    ),
    "image": ("image", "Image or CompressedImage"),
    "depth": ("depth", "depth that is aligned to the image, for lifting boxes"),
    "camera_info": ("camera_info", "the camera's calibration"),
    "odom": ("odom", "the vehicle's Odometry"),
    "signals": ("signals", "Autoware's traffic signals, which are used with a map"),
    "predicted_objects": ("predictions/objects", "the PredictedObjects that are published for Autoware"),
    "speed_limit": ("predictions/speed_limit", "the SpeedLimit that the risk stage publishes for Nav2"),
}
_SETTINGS = {
    "map": ("map.file", "A Lanelet2 .osm file, or the folder of it or its tiles"),
    "models": ("models", "default, or open: the bundles whose data allows commercial use"),
    **{
        family.launch_argument: (family.setting, f"The bundle for {family.predicts}")
        for family in FAMILIES.values()
    },
    "backend": ("backend", "auto, tensorrt or onnxruntime"),
    "sync": ("sync", "stamp or approximate"),
}
_OPTIONS = {
    "stages": (",".join(DEFAULT_STAGES), "The stages to run; `risk` may be added"),
    "plan": ("", "Topic of the robot's Path or Autoware Trajectory; naming one adds the risk stage"),
    "namespace": ("", "Of the nodes and their topics"),
    "tf": ("/tf", "Topic of TF, if it is not in `namespace` or above; static TF is on that name + _static"),
    "use_sim_time": ("false", "Stamp /diagnostics by /clock"),
    "replace_autoware": ("false", "Publish on the topics of Autoware's own predictor, which must not run"),
    "evaluate": ("false", "Also publish running scores"),
    "rviz": ("false", "Also start RViz"),
    "rviz_frame": ("odom", "RViz's fixed frame"),
}
_AUTOWARE_DEBUG = "/perception/object_recognition/prediction/map_based_prediction/debug"
_AUTOWARE_TOPICS = {
    "predictions/objects": "/perception/object_recognition/objects",
    "predictions/debug/processing_time_ms": f"{_AUTOWARE_DEBUG}/processing_time_ms",
    "predictions/debug/cyclic_time_ms": f"{_AUTOWARE_DEBUG}/cyclic_time_ms",
}
_REFUSED = 2  # a node's exit status for a bad setting or file
_RESPAWN_DELAY = 1.0  # s


def generate_launch_description() -> LaunchDescription:
    share = Path(get_package_share_directory(_PACKAGE))
    arguments = {
        **{name: (topic, f"Topic of {what}") for name, (topic, what) in _TOPICS.items()},
        "params_file": (str(share / "config" / "onboard.yaml"), "The nodes' parameters"),
        **{name: ("", f"{what}; replaces the file's") for name, (_, what) in _SETTINGS.items()},
        **_OPTIONS,
    }
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=words)
        for name, (default, words) in arguments.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=_nodes, args=[share])])


def _nodes(context: LaunchContext, share: Path) -> list[Node]:
    arguments = context.launch_configurations
    stages = arguments["stages"].lower().replace(",", " ").split()
    if not stages or not set(stages) <= set(_NODES):
        raise ValueError(f"stages:={arguments['stages']} must be some of {','.join(_NODES)}")
    stages += ["risk"] if arguments["plan"] else []
    if "risk" in stages and "agent" not in stages:
        raise ValueError(
            f"stages:={arguments['stages']} lacks agent, whose trajectories the risk stage takes"
        )
    file = Path(arguments["params_file"]).expanduser()
    if not file.is_file():
        raise ValueError(f"params_file:={file} is not a file")
    if arguments["map"] and not Path(arguments["map"]).expanduser().exists():
        raise ValueError(f"map:={arguments['map']} does not exist")
    clock = {"use_sim_time": _is_true(arguments["use_sim_time"])}
    overrides = {key: arguments[name] for name, (key, _) in _SETTINGS.items() if arguments[name]}
    topics = {topic: arguments[name] for name, (topic, _) in _TOPICS.items()}
    if len(sources := topic_list(topics["objects"])) > 1:
        overrides["object_topics"] = ",".join(sources)
        del topics["objects"]
    if "risk" in stages:
        topics["plan"] = arguments["plan"] or "plan"
        overrides |= WITH_RISK
    if _is_true(arguments["replace_autoware"]):
        topics |= _AUTOWARE_TOPICS
        overrides |= {"autoware.output": "always", "autoware.timing": True}
    executables = [node for stage, node in _NODES.items() if stage in stages]
    executables += ["visualizer", "evaluator"] if _is_true(arguments["evaluate"]) else ["visualizer"]
    tf = [("/tf", arguments["tf"]), ("/tf_static", arguments["tf"] + "_static")]
    nodes = [
        Node(
            package=_PACKAGE,
            executable=executable,
            # With the full name, the arguments also win over the node's own section of the file.
            name=executable,
            namespace=arguments["namespace"],
            parameters=[str(file), {**clock, **overrides}],
            remappings=[*topics.items(), *tf],
            output="screen",
            respawn=True,
            respawn_delay=_RESPAWN_DELAY,
            on_exit=_give_up_on_refusal,
        )
        for executable in executables
    ]
    if _is_true(arguments["rviz"]):
        nodes.append(
            Node(
                package="rviz2",
                executable="rviz2",
                namespace=arguments["namespace"] or None,
                arguments=["-d", str(share / "config" / "onboard.rviz"), "-f", arguments["rviz_frame"]],
                parameters=[clock],
                remappings=tf,
            )
        )
    return nodes


def _give_up_on_refusal(exited: ProcessExited, _: LaunchContext) -> list[EmitEvent]:
    """Starting again would only be refused again."""
    stop = EmitEvent(event=ShutdownProcess(process_matcher=matches_action(exited.action)))
    return [stop] if exited.returncode == _REFUSED else []


def _is_true(text: str) -> bool:
    return text.lower() in ("true", "1", "yes", "on")
