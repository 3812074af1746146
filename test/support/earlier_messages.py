"""Messages in the layouts that vision_msgs had before version 4."""

from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from traj_predictor.io.bags.writer import build
from traj_predictor.io.definitions import foreign_definitions
from traj_predictor.io.fields import header

BOXES, OBJECTS = "vision_msgs/msg/Detection2DArray", "vision_msgs/msg/Detection3DArray"
_HEAD = "std_msgs/Header header;ObjectHypothesisWithPose[] results;"
_GALACTIC = {"BoundingBox2D": "geometry_msgs/Pose2D center;float64 size_x;float64 size_y"}
_NOETIC = _GALACTIC | {
    "ObjectHypothesisWithPose": "int64 id;float64 score;geometry_msgs/PoseWithCovariance pose",
    "Detection2D": f"{_HEAD}BoundingBox2D bbox;sensor_msgs/Image source_img",
    "Detection3D": f"{_HEAD}BoundingBox3D bbox;sensor_msgs/PointCloud2 source_cloud",
}
_FOXY = {
    name: text.replace("int64", "string") + ";bool is_tracking;string tracking_id" * name.startswith("Det")
    for name, text in _NOETIC.items()
}
LAYOUTS = {"current": {}, "galactic": _GALACTIC, "foxy": _FOXY, "noetic": _NOETIC}


def store_of(version):
    texts = foreign_definitions() | {
        f"vision_msgs/msg/{name}": text for name, text in LAYOUTS[version].items()
    }
    store = get_typestore(Stores.ROS2_JAZZY)
    for name, text in texts.items():
        if name.startswith("vision_msgs"):
            store.register(get_types_from_msg(text.replace(";", "\n"), name))
    return store


def detections_cdr(version, kind, stamp, count=2):
    """People with the ids 7, 8 and so on. Each layout takes the fields that it has."""
    results = [
        {
            "id": number if version == "noetic" else name,
            "score": score,
            "hypothesis": {"class_id": name, "score": score},
        }
        for number, name, score in ((2, "car", 0.25), (0, "person", 0.75))
    ]
    detections = []
    for row in range(count):
        centre = (
            {"x": 300.0 + 100 * row, "y": 400.0} if kind == BOXES else {"x": 5.0, "y": 2.0 * row, "z": 0.85}
        )
        box = {"center": {"position": centre, **centre}, "size_x": 50.0, "size_y": 130.0}
        box["size"] = {"x": 0.5, "y": 0.5, "z": 1.7}
        track = str(7 + row)
        detections.append(
            {"results": results, "bbox": box, "id": track, "tracking_id": track, "is_tracking": True}
        )
    store = store_of(version)
    fields = {"header": header(stamp, "camera" if kind == BOXES else "map"), "detections": detections}
    return bytes(store.serialize_cdr(build(store, kind, fields), kind))
