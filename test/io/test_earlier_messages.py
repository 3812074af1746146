"""The earlier names and layouts of the input messages give what today's do."""

from types import SimpleNamespace

import numpy as np
import pytest
from mcap.writer import Writer

from support.autoware import START, tracked, tracked_objects
from support.bags import SCENE, edit_database, records, write_bag
from support.earlier_messages import BOXES, OBJECTS, detections_cdr, store_of
from traj_predictor.core.errors import MessageError
from traj_predictor.io.bags.reader import BagReader
from traj_predictor.io.bags.writer import build
from traj_predictor.io.definitions import typestore
from traj_predictor.io.fields import Outgoing
from traj_predictor.pipeline.inputs import read_bytes, read_values
from traj_predictor.pipeline.settings import Settings

AUTO = "autoware_auto_perception_msgs"


def one_message(path, kind, data, definition="", encoding="ros2msg"):
    with path.open("wb") as file:
        writer = Writer(file)
        writer.start("ros2")
        schema = writer.register_schema(kind, encoding, definition.encode())
        writer.add_message(writer.register_channel("/tracks", "cdr", schema), START, data, START)
        writer.finish()
    return path


def tracks_in(path, name):
    with BagReader(path) as bag:
        (each,) = bag.messages(bag.topics)
    (tracks,) = read_bytes(name, each.type, each.data, each.message, Settings())
    return tracks


@pytest.mark.parametrize("count", [0, 1, 2])
@pytest.mark.parametrize(("name", "kind"), [("boxes", BOXES), ("objects", OBJECTS)])
@pytest.mark.parametrize(
    ("version", "embedded"),
    [("galactic", True), ("galactic", False), ("foxy", True), ("foxy", False), ("noetic", True)],
)
def test_every_version_of_vision_msgs(tmp_path, version, embedded, name, kind, count):
    definition = store_of(version).generate_msgdef(kind, ros_version=2)[0] if embedded else ""
    data = detections_cdr(version, kind, START, count)
    tracks = tracks_in(one_message(tmp_path / "a.mcap", kind, data, definition), name)
    today = tracks_in(
        one_message(tmp_path / "b.mcap", kind, detections_cdr("current", kind, START, count)), name
    )
    assert tracks.ids == ([""] * count if version == "noetic" else ["7", "8"][:count])
    assert (tracks.labels, list(tracks.scores)) == (["pedestrian"] * count, [0.75] * count)
    field = "boxes" if name == "boxes" else "positions"
    assert np.array_equal(getattr(tracks, field), getattr(today, field))


@pytest.mark.parametrize("embedded", [True, False])
def test_yolov8_msgs_replay_as_yolo_msgs_do(cli, tmp_path, embedded):
    for package in ("yolo_msgs", "yolov8_msgs"):
        found = records(map(SCENE.frame, range(3)), "yolo_msgs/msg/DetectionArray")
        found = [
            (topic, time, Outgoing(each.type.replace("yolo_msgs", package), each.fields))
            for topic, time, each in found
            if topic != "/objects"
        ]
        bag = write_bag(tmp_path / f"{package}.db3", found)
        if not embedded:
            edit_database(bag, "DELETE FROM message_definitions")
        result = cli("replay", bag, "--stages", "box,agent", "--jsonl", tmp_path / package)
        assert "box: 12 predictions" in result.output
        assert "objects from" not in result.err
    assert (tmp_path / "yolov8_msgs").read_text() == (tmp_path / "yolo_msgs").read_text()


def idl_of(store, kind):
    """As rosbag2 embeds a package that is written in IDL: each type's file, with its includes."""
    numbers = {"float32": "float", "float64": "double", "bool": "boolean"}
    files, waiting = {}, [kind]
    while waiting:
        package, _, name = (full := waiting.pop()).split("/")
        lines, includes = [], ""
        for field, (node, detail) in store.fielddefs[full][1]:
            (inner, item), length = detail if node.name in ("ARRAY", "SEQUENCE") else ((node, detail), None)
            if inner.name == "NAME":
                waiting.append(item)
                includes += f'#include "{item}.idl"\n'
            item = item.replace("/", "::") if inner.name == "NAME" else numbers.get(item[0], item[0])
            member = f"{item} {field}[{length}]" if length else f"sequence<{item}> {field}"
            member = f"{item} {field}" if length is None else member
            lines.append(f'@verbatim (language="comment", text="A field")\n{member};')
        body = "\n".join(lines)
        files[full] = f"{includes}\nmodule {package} {{ module msg {{ struct {name} {{\n{body}\n}}; }}; }};\n"
    return "".join(f"{'=' * 80}\nIDL: {name}\n{text}" for name, text in files.items())


@pytest.mark.parametrize("embedded", [True, False])
def test_autoware_auto_objects(tmp_path, embedded):
    kind = f"{AUTO}/msg/TrackedObjects"
    store, fields = typestore(kind), tracked_objects(0, [tracked(1, 5, 6, np.pi / 2, 3)]).fields
    assert store.fielddefs[f"{AUTO}/msg/TrackedObjectKinematics"][1][1][0] == "orientation_availability"
    data = bytes(store.serialize_cdr(build(store, kind, fields), kind))
    path = one_message(tmp_path / "a.mcap", kind, data, idl_of(store, kind) if embedded else "", "ros2idl")
    tracks = tracks_in(path, "objects")
    assert (tracks.ids, tracks.labels) == (["01" * 16], ["car"])
    assert [*tracks.positions[0], *tracks.velocities[0]] == pytest.approx([5, 6, 0, 0, 3])


def test_a_camera_info_of_ros_1():
    message = dict(SCENE.frame(0).messages())["/camera_info"]
    today = build(typestore(message.type), message.type, message.fields)
    names = {name: name.upper() if len(name) == 1 else name for name in today.__dataclass_fields__}
    earlier = SimpleNamespace(**{old: getattr(today, name) for name, old in names.items()})
    earlier.get_fields_and_field_types = names.values
    cameras = [next(read_values("camera_info", message.type, each, Settings())) for each in (earlier, today)]
    assert cameras[0] == cameras[1]


def test_an_unknown_layout_is_named_as_another_version(tmp_path):
    path = one_message(tmp_path / "a.mcap", "yolov8_msgs/msg/DetectionArray", b"\0\1\0\0\1", "bool found")
    with pytest.raises(MessageError, match="no field `detections`, so it is of a version of yolov8_msgs"):
        tracks_in(path, "boxes")
