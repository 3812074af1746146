"""Calibration, odometry and TF to and from their messages."""

import math
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np

from traj_predictor.core.camera import DISTORTION_MODELS, Camera, Lens
from traj_predictor.core.errors import MessageError
from traj_predictor.core.poses import MovingOdometry, Odometry, Transform
from traj_predictor.io._calibration import Pinhole, disagreement, impossibility, off_centre, turn
from traj_predictor.io.fields import Fields, Outgoing, frame_name, header, picture_size, stamp_of, xyz, xyzw

CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
ODOMETRY = "nav_msgs/msg/Odometry"
TF = "tf2_msgs/msg/TFMessage"

_FARTHEST = 1e8  # m; Earth-centred frames fit
_LARGEST_COEFFICIENT = 1e7
_Transform = TypeVar("_Transform", bound=Transform)


def read_camera_info(message: Any, rectified: bool, calibrated_size: tuple[int, ...] = (0, 0)) -> Camera:
    """The camera that took the raw image, or the `rectified` one, after binning and cropping.

    K and P are for the message's width and height, unless a `calibrated_size` is given.
    """
    roi, binning = message.roi, np.maximum((message.binning_x, message.binning_y), 1)
    width, height = (np.array((roi.width or message.width, roi.height or message.height)) // binning).tolist()
    if not width or not height:
        raise MessageError("its width or height is zero")
    raw, projection = np.reshape(message.k, (3, 3)), np.reshape(message.p, (3, 4))
    ideal = projection[0, 0] > 0 and (rectified or not raw[0, 0] > 0)
    matrix = projection if ideal else raw
    distortion = () if ideal or rectified else tuple(map(float, message.d))
    if not (np.abs([*matrix.flat, *distortion]) < _LARGEST_COEFFICIENT).all():
        raise MessageError("its calibration is not finite, or is not that of a real camera")
    model = message.distortion_model.lower().replace("fisheye", "equidistant") if distortion else ""
    if any(distortion) and model and model not in DISTORTION_MODELS:
        raise MessageError(f"its distortion model '{model}' is not one of {', '.join(DISTORTION_MODELS)}")
    frame, size = frame_name(message.header.frame_id), picture_size(width, height)
    pinhole = Pinhole.of("P" if ideal else "K", matrix)
    if pinhole.is_unset:
        return Camera(frame, size, None)
    # Some drivers give the size of the region in place of the sensor's, which is then unknown.
    sensor = max(message.width, roi.x_offset + roi.width), max(message.height, roi.y_offset + roi.height)
    sensor_known = sensor == (message.width, message.height)
    zoom = np.divide(sensor, calibrated_size) if all(calibrated_size) else np.ones(2)
    if all(calibrated_size):
        sensor = calibrated_size[0], calibrated_size[1]
    elif not sensor_known:
        sensor = max(sensor[0], round(2 * pinhole.cx)), max(sensor[1], round(2 * pinhole.cy))
    if fault := impossibility(pinhole, sensor):
        return Camera(frame, size, None, fault)
    if sensor_known and not all(calibrated_size):
        fault = off_centre(pinhole, sensor)
    both = Pinhole.of("K", raw), Pinhole.of("P", projection)
    # Where one of the two does not fit the image, the other is the right one.
    if not any(message.d) and not any(
        impossibility(each, sensor) or off_centre(each, sensor) for each in both
    ):
        fault = disagreement(*both)
    fault = fault or (turn(np.reshape(message.r, (3, 3))) if ideal else "")
    fx, fy = (zoom * (pinhole.fx, pinhole.fy) / binning).tolist()
    cx, cy = ((zoom * (pinhole.cx, pinhole.cy) - (roi.x_offset, roi.y_offset)) / binning).tolist()
    return Camera(frame, size, Lens((fx, fy), (cx, cy), model or "plumb_bob", distortion), fault)


def camera_info_message(camera: Camera, stamp: int) -> Outgoing:
    """A CameraInfo."""
    fields: Fields = {
        "header": header(stamp, camera.frame),
        "width": camera.size[0],
        "height": camera.size[1],
    }
    if camera.lens:
        (fx, fy), (cx, cy) = camera.lens.focal, camera.lens.centre
        matrix = np.array([[fx, 0, cx, 0], [0, fy, cy, 0], [0, 0, 1, 0]], float)
        distortion = np.array(camera.lens.distortion or [0] * 5, float)
        fields |= {"distortion_model": camera.lens.model, "d": distortion, "r": np.eye(3).ravel()}
        fields |= {"k": matrix[:, :3].ravel(), "p": matrix.ravel()}
    return Outgoing(CAMERA_INFO, fields)


def read_odometry(message: Any, base_frame: str) -> Odometry:
    """A nav_msgs/Odometry. Without a child frame, it is of `base_frame`."""
    pose, child = message.pose.pose, message.child_frame_id or base_frame
    odometry = _transform(Odometry, message, child, pose.position, pose.orientation)
    speed = math.hypot(*xyz(message.twist.twist.linear))
    return MovingOdometry(**vars(odometry), speed=speed) if 0 < speed < math.inf else odometry


def read_transforms(message: Any, static: bool) -> Iterator[Transform]:
    """A tf2_msgs/TFMessage. A bad transform raises only after the good ones have been given."""
    faults = []
    for each in message.transforms:
        try:
            pose = each.transform
            yield _transform(Transform, each, each.child_frame_id, pose.translation, pose.rotation, static)
        except MessageError as error:
            faults.append(error)
    if faults:
        raise MessageError(f"{faults[0]}; its other transforms were kept")


def transform_message(transform: Transform) -> Outgoing:
    """An Odometry with an empty twist, or a TFMessage."""
    translation = dict(zip("xyz", map(float, transform.translation), strict=True))
    rotation = dict(zip("xyzw", map(float, transform.rotation), strict=True))
    frames = {"header": header(transform.stamp, transform.parent), "child_frame_id": transform.child}
    if isinstance(transform, Odometry):
        return Outgoing(
            ODOMETRY, {**frames, "pose": {"pose": {"position": translation, "orientation": rotation}}}
        )
    return Outgoing(
        TF, {"transforms": [{**frames, "transform": {"translation": translation, "rotation": rotation}}]}
    )


def _transform(
    kind: type[_Transform], message: Any, child: str, translation: Any, rotation: Any, static: bool = False
) -> _Transform:
    parent, child = frame_name(message.header.frame_id), frame_name(child)
    if not parent or not child or parent == child:
        raise MessageError(f"a pose needs two different frames, not '{parent}' and '{child}'")
    x, y, z, w = xyzw(rotation)
    length = math.hypot(x, y, z, w)
    if not math.hypot(*xyz(translation)) < _FARTHEST or not 0.5 < length < 2:
        raise MessageError(f"the pose of '{child}' is not finite, or its quaternion is not of unit length")
    unit = (x / length, y / length, z / length, w / length)
    return kind(stamp_of(message), parent, child, xyz(translation), unit, static)
