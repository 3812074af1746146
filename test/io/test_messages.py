from dataclasses import replace

import cv2
import numpy as np
import pytest

from support.boxes import CAMERA, feed, new_stage, tracks_of, walkers
from traj_predictor.core.errors import MessageError
from traj_predictor.core.poses import Odometry, quaternion
from traj_predictor.io.bags.writer import build
from traj_predictor.io.box_messages import TRACKED_BOXES, VISION_BOXES, YOLO_BOXES, box_tracks_message
from traj_predictor.io.definitions import typestore
from traj_predictor.io.fields import Outgoing, header
from traj_predictor.io.images import COMPRESSED_IMAGE, IMAGE, image_message
from traj_predictor.io.object_messages import ground_tracks_message
from traj_predictor.io.prediction_messages import box_predictions_message, read_box_predictions
from traj_predictor.io.sensor_messages import camera_info_message, transform_message
from traj_predictor.io.vision_cdr import read_vision_bytes
from traj_predictor.pipeline.inputs import INPUT_TYPES, read_values
from traj_predictor.pipeline.settings import load_settings

PICTURE = cv2.resize(np.random.default_rng(0).integers(40, 200, (2, 2, 3), np.uint8), (32, 24))
QUARTER_TURN = dict(zip("xyzw", quaternion(0, 0, np.pi / 2), strict=True))


def over_the_wire(message):
    store = typestore(message.type)
    return store.deserialize_cdr(
        store.serialize_cdr(build(store, message.type, message.fields), message.type), message.type
    )


def read(name, message, settings=None, **changes):
    received = over_the_wire(Outgoing(message.type, {**message.fields, **changes}))
    (value,) = read_values(name, message.type, received, load_settings(overrides=settings))
    return value


@pytest.mark.parametrize("message_type", INPUT_TYPES["boxes"])
@pytest.mark.parametrize("count", [0, 3])
def test_boxes_survive_each_type(message_type, count):
    sent = tracks_of(1.5, walkers(0, count), labels=["Person", "2", "Traffic Light"][:count])
    tracks = read("boxes", box_tracks_message(sent, message_type))
    assert (tracks.stamp, tracks.frame, tracks.ids) == (sent.stamp, "camera", sent.ids)
    assert tracks.labels == ["pedestrian", "car", "traffic_light"][:count]
    assert np.allclose(tracks.boxes, sent.boxes, atol=1e-3)


def test_outlines_and_the_pictures_size_survive():
    masks = [np.array([[1.0, 2], [3, 4], [5, 0]]), np.zeros((0, 2))]
    tracks = read("boxes", box_tracks_message(tracks_of(0, walkers(0, 2), picture=(640, 480), masks=masks)))
    assert tracks.picture == (640, 480)
    assert [mask.tolist() for mask in tracks.masks] == [mask.tolist() for mask in masks]


@pytest.mark.parametrize("field", ["boxes", "scores", "labels"])
def test_arrays_that_do_not_match_are_named(field):
    message = box_tracks_message(tracks_of(0, walkers(0, 3)), TRACKED_BOXES)
    with pytest.raises(MessageError, match=field):
        read("boxes", message, **{field: message.fields[field][:2]})


def test_the_likeliest_hypothesis_names_the_class():
    results = [
        {"hypothesis": {"class_id": name, "score": score}} for name, score in (("car", 0.2), ("bus", 0.7))
    ]
    tracks = read("boxes", Outgoing(VISION_BOXES, {"detections": [{"results": results}, {}]}))
    assert (tracks.labels, tracks.scores[0]) == (["bus", "unknown"], 0.7)


@pytest.mark.parametrize("seed", range(20))
def test_vision_boxes_read_from_bytes_equal_the_decoded_ones(seed):
    rng, store, labels = np.random.default_rng(seed), typestore(VISION_BOXES), load_settings().labels

    def text():
        return "".join(rng.choice(list("0é "), rng.integers(9)))

    detections = [
        {
            "header": header(3, text()),
            "results": [
                {"hypothesis": {"class_id": text(), "score": rng.random()}} for _ in range(rng.integers(3))
            ],
            "bbox": {
                "center": {"position": {"x": rng.random()}, "theta": 1.0},
                "size_x": 2.0,
                "size_y": rng.random(),
            },
            "id": text(),
        }
        for _ in range(rng.integers(5))
    ]
    message = Outgoing(VISION_BOXES, {"header": header(seed * 10**9 + 5, text()), "detections": detections})
    built = build(store, VISION_BOXES, message.fields)
    data = bytes(store.serialize_cdr(built, VISION_BOXES))
    np.testing.assert_equal(vars(read_vision_bytes(data, labels)), vars(read("boxes", message)))
    assert all(read_vision_bytes(data[:cut], labels) is None for cut in range(len(data)))
    assert read_vision_bytes(data + bytes(8), labels) is None
    assert read_vision_bytes(store.serialize_cdr(built, VISION_BOXES, little_endian=False), labels) is None


def test_yolo_3d_boxes_are_in_their_own_frame():
    box = {"frame_id": "base_link", "center": {"position": {"x": 7.0, "z": 0.9}}, "size": {"z": 1.8}}
    detection = {"id": "4", "class_name": "person", "bbox3d": box, "mask": {"data": [{"x": 1.0, "y": 2.0}]}}
    message = Outgoing(YOLO_BOXES, {"header": header(5, "camera"), "detections": [detection]})
    assert read("boxes", message).masks[0].tolist() == [[1, 2]]
    for objects in (read("objects", message), read("boxes", message).measured):
        assert (objects.frame, objects.positions.tolist()) == ("base_link", [[7, 0, 0]])
        assert np.isnan(objects.headings[0])


def test_vision_3d_boxes():
    box = {
        "center": {"position": {"x": 3.0, "y": 4.0, "z": 1.0}, "orientation": QUARTER_TURN},
        "size": {"x": 4.0, "z": 2.0},
    }
    detection = {"id": "a", "bbox": box, "results": [{"hypothesis": {"class_id": "Cyclist"}}]}
    objects = read("objects", Outgoing("vision_msgs/msg/Detection3DArray", {"detections": [detection]}))
    assert (objects.labels, objects.positions.tolist()) == (["cyclist"], [[3, 4, 0]])
    assert objects.headings[0] == pytest.approx(np.pi / 2)


@pytest.mark.parametrize("speed", [5.0, -5.0])
def test_autowares_twist_is_in_the_objects_frame(speed):
    kinematics = {
        "pose_with_covariance": {"pose": {"orientation": QUARTER_TURN}},
        "twist_with_covariance": {"twist": {"linear": {"x": speed}}},
    }
    classes = [{"label": 1, "probability": 0.1}, {"label": 7, "probability": 0.9}]
    tracked = {"object_id": {"uuid": np.arange(16)}, "classification": classes, "kinematics": kinematics}
    objects = read("objects", Outgoing("autoware_perception_msgs/msg/TrackedObjects", {"objects": [tracked]}))
    assert (objects.ids, objects.labels) == (["000102030405060708090a0b0c0d0e0f"], ["pedestrian"])
    assert objects.velocities[0] == pytest.approx((0, speed))


def test_ground_tracks_stay_exact_far_from_the_origin():
    stage = new_stage(model=None)
    feed(stage, [CAMERA, tracks_of(0, walkers(0))])
    sent = replace(stage.lift(), positions=stage.lift().positions + 5e6)
    tracks = read("objects", ground_tracks_message(sent))
    assert np.abs(tracks.positions - sent.positions).max() < 1e-4
    assert np.allclose(tracks.covariances, sent.covariances)


def test_box_predictions_come_back_as_arrays():
    sent = feed(new_stage(), [tracks_of(time, walkers(time)) for time in (0, 0.1, 0.2)])
    for name, value in vars(read_box_predictions(over_the_wire(box_predictions_message(sent)))).items():
        expected = getattr(sent, name)
        assert np.allclose(value, expected) if isinstance(value, np.ndarray) else value == expected


def test_camera_info_raw_rectified_binned_and_uncalibrated():
    camera = replace(CAMERA, lens=replace(CAMERA.lens, distortion=(-0.2, 0.1, 0.0, 0.0, 0.0)))
    message = camera_info_message(camera, 0)
    assert read("camera_info", message) == camera
    assert read("camera_info", message, {"camera.rectified": True}) == CAMERA
    cropped = read(
        "camera_info", message, binning_x=2, binning_y=2, roi={"x_offset": 100, "width": 800, "height": 600}
    )
    assert (cropped.size, cropped.lens.focal, cropped.lens.centre) == ((400, 300), (600, 600), (430, 270))
    assert read("camera_info", camera_info_message(replace(CAMERA, lens=None), 0)).lens is None
    with pytest.raises(MessageError, match="omni"):
        read("camera_info", message, distortion_model="omni")


@pytest.mark.parametrize(
    "change", [{"rotation": (0, 0, 0, 0)}, {"translation": (np.nan, 0, 0)}, {"parent": ""}]
)
def test_an_impossible_pose_is_refused(change):
    pose = Odometry(7, "odom", "base_link", (1, 2, 3), (0, 0, 0, 1))
    assert read("odom", transform_message(pose)) == pose
    with pytest.raises(MessageError):
        read("odom", transform_message(replace(pose, **change)))


@pytest.mark.parametrize("padding", [0, 8])
@pytest.mark.parametrize(
    ("encoding", "conversion"),
    [
        ("rgb8", None),
        ("bgr8", cv2.COLOR_RGB2BGR),
        ("bgra8", cv2.COLOR_RGB2BGRA),
        ("yuv422_yuy2", cv2.COLOR_RGB2YUV_YUY2),
    ],
)
def test_encodings_and_padded_rows_decode_alike(encoding, conversion, padding):
    rows = (PICTURE if conversion is None else cv2.cvtColor(PICTURE, conversion)).reshape(24, -1)
    data = np.pad(rows, ((0, 0), (0, padding)))
    image = read(
        "image", image_message(PICTURE, 0, ""), encoding=encoding, step=data.shape[1], data=data.ravel()
    )
    assert np.abs(image.decode().astype(int) - PICTURE).max() <= (8 if "yuv" in encoding else 0)


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".bmp"])
def test_compressed_images_tell_their_size(suffix):
    image = read(
        "image", Outgoing(COMPRESSED_IMAGE, {"data": cv2.imencode(suffix, PICTURE[..., ::-1])[1].ravel()})
    )
    assert image.size == (32, 24)
    assert np.abs(image.decode().astype(int) - PICTURE).mean() < 3


@pytest.mark.parametrize(
    ("message_type", "change", "reason"),
    [
        (IMAGE, {"encoding": "h264"}, "h264"),
        (IMAGE, {"encoding": "32FC1", "width": 8}, "colour"),
        (IMAGE, {"data": np.zeros(9)}, "too few"),
        (COMPRESSED_IMAGE, {"data": np.array([255, 216, 255])}, "cut short"),
        (COMPRESSED_IMAGE, {"data": np.zeros(0)}, "not a JPEG"),
    ],
)
def test_a_bad_image_names_its_fault(message_type, change, reason):
    with pytest.raises(MessageError, match=reason):
        read("image", image_message(PICTURE, 0, "", compressed=message_type != IMAGE), **change).decode()
