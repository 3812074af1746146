"""The message types that bags can be read and written with, without ROS."""

from functools import cache
from pathlib import Path

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

_OUR_PACKAGE = "traj_predictor"
_OUR_DEFINITIONS = Path(__file__).parent / "msg"  # a link to the package's msg/

# The wire layouts of foreign types, for bags that embed no definitions (those of Humble).
_FOREIGN = {
    "vision_msgs": {
        "Detection2DArray": "std_msgs/Header header, Detection2D[] detections",
        "Detection2D": "std_msgs/Header header, ObjectHypothesisWithPose[] results, "
        "BoundingBox2D bbox, string id",
        "Detection3DArray": "std_msgs/Header header, Detection3D[] detections",
        "Detection3D": "std_msgs/Header header, ObjectHypothesisWithPose[] results, "
        "BoundingBox3D bbox, string id",
        "ObjectHypothesisWithPose": "ObjectHypothesis hypothesis, geometry_msgs/PoseWithCovariance pose",
        "ObjectHypothesis": "string class_id, float64 score",
        "BoundingBox2D": "Pose2D center, float64 size_x, float64 size_y",
        "BoundingBox3D": "geometry_msgs/Pose center, geometry_msgs/Vector3 size",
        "Pose2D": "Point2D position, float64 theta",
        "Point2D": "float64 x, float64 y",
    },
    "yolo_msgs": {
        "DetectionArray": "std_msgs/Header header, Detection[] detections",
        "Detection": "int32 class_id, string class_name, float64 score, string id, BoundingBox2D bbox, "
        "BoundingBox3D bbox3d, Mask mask, KeyPoint2DArray keypoints, KeyPoint3DArray keypoints3d",
        "BoundingBox2D": "Pose2D center, Vector2 size",
        "BoundingBox3D": "geometry_msgs/Pose center, geometry_msgs/Vector3 size, string frame_id",
        "Pose2D": "Point2D position, float64 theta",
        "Point2D": "float64 x, float64 y",
        "Vector2": "float64 x, float64 y",
        "Mask": "int32 height, int32 width, Point2D[] data",
        "KeyPoint2DArray": "KeyPoint2D[] data",
        "KeyPoint2D": "int32 id, Point2D point, float64 score",
        "KeyPoint3DArray": "KeyPoint3D[] data, string frame_id",
        "KeyPoint3D": "int32 id, geometry_msgs/Point point, float64 score",
    },
    "autoware_perception_msgs": {
        "TrackedObjects": "std_msgs/Header header, TrackedObject[] objects",
        "TrackedObject": "unique_identifier_msgs/UUID object_id, float32 existence_probability, "
        "ObjectClassification[] classification, TrackedObjectKinematics kinematics, Shape shape",
        "TrackedObjectKinematics": "geometry_msgs/PoseWithCovariance pose_with_covariance, "
        "geometry_msgs/TwistWithCovariance twist_with_covariance, "
        "geometry_msgs/AccelWithCovariance acceleration_with_covariance, "
        "uint8 orientation_availability, bool is_stationary",
        "PredictedObjects": "std_msgs/Header header, PredictedObject[] objects",
        "PredictedObject": "unique_identifier_msgs/UUID object_id, float32 existence_probability, "
        "ObjectClassification[] classification, PredictedObjectKinematics kinematics, Shape shape",
        "PredictedObjectKinematics": "geometry_msgs/PoseWithCovariance initial_pose_with_covariance, "
        "geometry_msgs/TwistWithCovariance initial_twist_with_covariance, "
        "geometry_msgs/AccelWithCovariance initial_acceleration_with_covariance, "
        "PredictedPath[] predicted_paths",
        "PredictedPath": "geometry_msgs/Pose[] path, builtin_interfaces/Duration time_step, "
        "float32 confidence",
        "ObjectClassification": "uint8 label, float32 probability",
        "Shape": "uint8 type, geometry_msgs/Polygon footprint, geometry_msgs/Vector3 dimensions",
    },
}
_LAMP = "uint8 color, uint8 shape, uint8 status, float32 confidence"
_SIGNALS = {
    "TrafficLightGroupArray": "builtin_interfaces/Time stamp, TrafficLightGroup[] traffic_light_groups",
    "TrafficLightGroup": "int64 traffic_light_group_id, TrafficLightElement[] elements, "
    "PredictedTrafficLightState[] predictions",
    "TrafficLightElement": _LAMP,
    "PredictedTrafficLightState": "builtin_interfaces/Time predicted_stamp, "
    "TrafficLightElement[] simultaneous_elements, float32 reliability, string information_source",
    "TrafficSignalArray": "builtin_interfaces/Time stamp, TrafficSignal[] signals",
    "TrafficSignal": "int64 traffic_signal_id, TrafficSignalElement[] elements",
    "TrafficSignalElement": _LAMP,
}
# The earlier names of two of these packages.
_FOREIGN["yolov8_msgs"] = _FOREIGN["yolo_msgs"]
_FOREIGN["autoware_auto_perception_msgs"] = {
    **{name: text for name, text in _FOREIGN["autoware_perception_msgs"].items() if "Predicted" not in name},
    "TrackedObjectKinematics": "geometry_msgs/PoseWithCovariance pose_with_covariance, "
    "uint8 orientation_availability, geometry_msgs/TwistWithCovariance twist_with_covariance, "
    "geometry_msgs/AccelWithCovariance acceleration_with_covariance, bool is_stationary",
}
_FOREIGN["autoware_perception_msgs"] |= _SIGNALS
_FOREIGN["autoware_internal_debug_msgs"] = {"Float64Stamped": "builtin_interfaces/Time stamp, float64 data"}
_FOREIGN["autoware_planning_msgs"] = {
    "Trajectory": "std_msgs/Header header, TrajectoryPoint[] points",
    "TrajectoryPoint": "builtin_interfaces/Duration time_from_start, geometry_msgs/Pose pose, "
    "float32 longitudinal_velocity_mps, float32 lateral_velocity_mps, float32 acceleration_mps2, "
    "float32 heading_rate_rps, float32 front_wheel_angle_rad, float32 rear_wheel_angle_rad",
}
_FOREIGN["nav2_msgs"] = {"SpeedLimit": "std_msgs/Header header, bool percentage, float64 speed_limit"}


def foreign_definitions() -> dict[str, str]:
    """The text of each foreign type that we read, by its full name."""
    return {
        f"{package}/msg/{name}": fields.replace(", ", "\n") + "\n"
        for package, types in _FOREIGN.items()
        for name, fields in types.items()
    }


def typestore(name: str) -> Typestore:
    """A store with the standard types and, if we know it, the package of this one."""
    package = name.partition("/")[0]
    return _store_with(package if package in (*_FOREIGN, _OUR_PACKAGE) else None)


@cache
def _store_with(package: str | None) -> Typestore:
    ours = {f"{_OUR_PACKAGE}/msg/{path.stem}": path.read_text() for path in _OUR_DEFINITIONS.glob("*.msg")}
    types = {}
    for name, text in (ours | foreign_definitions()).items():
        if name.partition("/")[0] == package:
            types.update(get_types_from_msg(text, name))
    store = get_typestore(Stores.ROS2_JAZZY)
    store.register(types)
    return store
