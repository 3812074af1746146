"""What is known of the camera at one moment: its image, lens, mounting, pose and motion."""

from dataclasses import dataclass

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.boxes import centres
from traj_predictor.core.camera import Camera, Lens
from traj_predictor.core.errors import TransformError
from traj_predictor.core.health import Health
from traj_predictor.core.poses import OPTICAL_TO_BODY, pose_matrix, quaternion
from traj_predictor.core.schema import setting
from traj_predictor.core.tracks import BoxTracks
from traj_predictor.core.transforms import TransformBuffer
from traj_predictor.stages.stage import FrameSettings

_OUTSIDE = 1.05  # of the image size; a tracker may follow an object a little past the edge
_NORMALISED = 1.5  # px
_LOWEST = 0.05  # m above the ground: a camera that seems lower has an unknown height
_STEEPLY_UP, _TILTED, _LEVEL = 0.8, 0.4, 0.05  # sines of an axis' elevation
_OVERHEAD = 2.0  # m


@dataclass(frozen=True)
class CameraSettings:
    """What to assume where the topics say nothing."""

    width: int = setting(1920, "Image width, if no message gives it", "px", low=1, high=65535)
    height: int = setting(1080, "Image height, if no message gives it", "px", low=1, high=65535)
    rectified: bool = setting(
        False, "The boxes are from the rectified image: use P of camera_info, not K and D"
    )
    calibrated_size: tuple[int, ...] = setting(
        (0, 0),
        "Width and height that K and P of camera_info are for; 0 means the size that it states",
        "px",
        size=2,
        low=0,
        high=65535,
    )
    detector_size: tuple[int, ...] = setting(
        (0, 0),
        "Width and height of the detector's input, if the boxes are in its pixels; 0 means the image's",
        "px",
        size=2,
        low=0,
        high=65535,
    )
    detector_fit: str = setting(
        "letterbox",
        "How the image is fitted into camera.detector_size; `top_left` pads only to the right and below",
        choices=("letterbox", "top_left", "stretch", "crop"),
    )
    position: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0),
        "Camera x, y, z in the vehicle's frame, if not in TF; z = 0 means unknown height",
        "m",
        size=3,
    )
    rotation: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0),
        "Camera roll, pitch (down) and yaw (left) from straight ahead, if not in TF",
        "rad",
        size=3,
    )
    depth_noise: float = setting(
        0.004,
        "Depth's standard deviation at 1 m; it grows with the square of the distance",
        "m",
        low=0,
        high=1,
    )
    depth_aligned: bool = setting(False, "Take depth as aligned to the colour image, whatever its frame is")


@dataclass(frozen=True)
class CameraView:
    """Poses are (4, 4), in metres."""

    picture: tuple[int, int]  # width and height in pixels
    lens: Lens | None
    base_frame: str
    mounting: Floats  # the optical frame in the vehicle's
    elevation: float | None  # m above the ground, if known
    odometry_frame: str  # empty without a pose
    vehicle: Floats | None  # the vehicle in the odometry frame, if odometry is fresh
    missing: tuple[str, ...]  # the inputs that would have helped
    ground_height: float = 0.0  # m: the ground's z in the vehicle's frame


class CameraRig:
    """Gathers a view from camera_info, images, the transform buffer and the settings."""

    def __init__(
        self, settings: CameraSettings, frames: FrameSettings, transforms: TransformBuffer, health: Health
    ) -> None:
        self.camera: Camera | None = None
        self.image_size: tuple[int, int] | None = None
        self._settings, self._frames, self._transforms, self._health = settings, frames, transforms, health
        body = pose_matrix(settings.position, quaternion(*settings.rotation))
        self._set_mounting = body @ OPTICAL_TO_BODY
        self._last_mounting: dict[tuple[str, str], Floats] = {}

    def given_picture(self, tracks: BoxTracks) -> tuple[int, int] | None:
        """The image size, if any message has said it."""
        return tracks.picture or (self.camera.size if self.camera else self.image_size)

    def view(self, tracks: BoxTracks, time: int) -> CameraView:
        """The view at `time` (ns). What is missing from it is noted in the health."""
        missing: dict[str, str] = {}
        image_size = self.given_picture(tracks) or (self._settings.width, self._settings.height)
        self._check_fit(tracks, image_size)
        lens = self.camera.lens_at(image_size) if self.camera else None
        if lens is None:
            missing["camera_info"] = "no calibrated camera_info: no ego-motion, and no lift to the ground"
        base = self._transforms.vehicle_frame(self._frames.base)
        frame = tracks.frame or (self.camera.frame if self.camera else "")
        mounting = self._mounting(base, frame, time)
        if mounting is None:
            mounting = self._set_mounting
            if lens is not None and not self._settings.position[2]:
                missing["mounting"] = self._report_guess(frame, base)
        ground = self._frames.ground_in(base, self._transforms)
        if base != self._frames.base and mounting[2, 3] - ground <= _LOWEST and self._settings.position[2]:
            # The odometry is of the camera itself, so only the setting can tell where the ground is.
            ground = float(mounting[2, 3]) - self._settings.position[2]
        elevation = float(mounting[2, 3]) - ground
        odometry_frame, vehicle = self._vehicle(base, time)
        if vehicle is None:
            missing["odom"] = "no fresh odometry: the vehicle's motion is guessed from the boxes alone"
        for name in ("camera_info", "mounting", "odom"):
            self._health.notes.pop(name, None)
        self._health.notes.update(missing)
        known = "mounting" not in missing and elevation > _LOWEST
        return CameraView(
            image_size,
            lens,
            base,
            mounting,
            elevation if known else None,
            odometry_frame,
            vehicle,
            tuple(missing),
            ground,
        )

    def _report_guess(self, frame: str, base: str) -> str:
        """Warn that nothing says where the camera is, and return the note on it."""
        if frame == base:
            cause, fix = f"the boxes are in the vehicle's own frame '{base}'", "stamp them with a frame in TF"
        else:
            cause, fix = f"TF does not link '{frame}' to '{base}'", "publish that link, or name TF's topic"
        self._health.report(
            "guessed_mounting",
            f"{cause}, so the camera's mounting is a guess: {fix}, or set camera.position and "
            "camera.rotation",
        )
        return "the camera's mounting is unknown: estimating distance from box size only"

    def _check_fit(self, tracks: BoxTracks, image_size: tuple[int, int]) -> None:
        boxes = tracks.boxes
        if len(boxes) and np.abs(boxes).max() < _NORMALISED:
            self._health.report(
                "picture_size",
                "the boxes lie between 0 and 1: publish them in pixels, or set camera.detector_size to "
                "[1, 1] and camera.detector_fit to stretch",
            )
        elif (centres(boxes) > np.multiply(image_size, _OUTSIDE)).any() or (boxes[:, 2:] < 0).any():
            self._health.report(
                "picture_size",
                f"boxes lie outside the {image_size[0]} x {image_size[1]} image: publish the camera_info of "
                "the images that the tracker sees, or without any set camera.width and camera.height. If the "
                "boxes are in the pixels of the detector's input, set camera.detector_size",
            )

    def _mounting(self, base: str, frame: str, time: int) -> Floats | None:
        """From TF. A transform that is sent rarely stays valid until the next."""
        try:
            mounting = self._transforms.lookup(base, frame, time) if frame != base else None
        except TransformError:
            return self._last_mounting.get((base, frame))
        if mounting is not None:
            if self._is_body_frame(frame, mounting, base):
                mounting = mounting @ OPTICAL_TO_BODY
            self._last_mounting = {(base, frame): mounting}
        return mounting

    def _is_body_frame(self, frame: str, mounting: Floats, base: str) -> bool:
        """Whether the driver named the frame that has x ahead, where it should have named the optical one."""
        x_up, y_up, z_up = mounting[2, :3]
        if z_up > _STEEPLY_UP:
            return True
        # An image's rows are level, unless the camera lies on its side. That looks like a body frame that
        # points straight down, which only makes sense above people's heads.
        overhead = mounting[2, 3] - self._frames.ground_in(base, self._transforms) > _OVERHEAD
        tilted_down = x_up < -abs(y_up) - _LEVEL and (z_up > _TILTED or (overhead and z_up > -_LEVEL))
        return bool(tilted_down) and "optical" not in frame.lower()

    def _vehicle(self, base: str, time: int) -> tuple[str, Floats | None]:
        """The odometry frame and the vehicle's pose in it. Without odometry, TF may still give both."""
        try:
            return self._transforms.fixed_pose(base, time, self._frames.fixed)
        except TransformError as error:
            if self._transforms.odometry:
                self._health.report("stale_odometry", f"predicting without odometry: {error}")
            return "", None
