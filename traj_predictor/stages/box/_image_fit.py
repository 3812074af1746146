"""Which image the boxes are in, and whether the calibration can belong to it."""

from dataclasses import replace

import numpy as np

from traj_predictor.core.camera import Camera, Image
from traj_predictor.core.errors import InputError
from traj_predictor.core.health import Health
from traj_predictor.core.tracks import BoxTracks
from traj_predictor.core.transforms import TransformBuffer
from traj_predictor.stages.box._letterbox import LetterboxCheck, to_image
from traj_predictor.stages.box.camera import CameraSettings, CameraView

_WAIT = 300  # frames of boxes, after which an image is no longer asked for
_OUTSIDE = 1.05  # of the image size; a tracker may follow an object a little past the edge
_SAME_SHAPE = 0.02  # difference of two ratios of width to height
_SAME_CAMERA = 0.01  # m


class ImageFit:
    """camera_info, the images and the boxes may each have a size of their own."""

    def __init__(self, settings: CameraSettings, transforms: TransformBuffer, health: Health) -> None:
        for name in ("calibrated_size", "detector_size"):
            if any(size := getattr(settings, name)) and not all(size):
                raise InputError(f"camera.{name} takes a width and a height above 0, not {list(size)}")
        self._settings, self._transforms, self._health = settings, transforms, health
        self._from_detector = all(settings.detector_size)
        self._letterbox = LetterboxCheck(health)
        self._camera: Camera | None = None
        self._image: tuple[str, tuple[int, int]] | None = None  # the newest one's frame and size
        self._boxes_state_size = False
        self._frames = 0  # since camera_info's size changed
        self._exceeded: tuple[int, int] | None = None  # an image size that the boxes have gone beyond

    @property
    def wants_image(self) -> bool:
        """Whether only an image can tell the size, or a calibration has yet to be compared with one."""
        if self._boxes_state_size or self._camera is None:
            return not self._boxes_state_size
        unchecked = self._camera.lens is not None and self._image is None
        return unchecked and self._frames < _WAIT and not self._from_detector

    def add(self, view: Camera | Image) -> None:
        """Take a calibration or an image."""
        if isinstance(view, Image):
            self._image = view.frame, view.size
            return
        if self._camera is not None and self._camera.size != view.size:
            self._image, self._frames, self._exceeded = None, 0, None
            self._letterbox = LetterboxCheck(self._health)
        self._camera = view

    def in_image(self, tracks: BoxTracks) -> BoxTracks:
        """The boxes in the image's pixels, and with its size if that is not camera_info's."""
        self._frames += 1
        self._boxes_state_size = tracks.picture not in (None, self._settings.detector_size)
        if self._from_detector:
            return self._from_detector_input(tracks)
        camera = self._camera
        if tracks.picture or camera is None or camera.lens is None or self._image is None:
            return tracks
        frame, size = self._image
        if size == camera.size or (frame and tracks.frame == camera.frame != frame):
            return tracks
        if (
            size[0] < camera.size[0]
            and (tracks.boxes[:, :2] + tracks.boxes[:, 2:] > 2 * _OUTSIDE * np.array(size)).any()
        ):
            self._exceeded = size
        if size == self._exceeded:  # the images are a small copy of those that the tracker sees
            return tracks
        if _same_shape(size, camera.size):
            self._health.report(
                "calibration_size",
                f"{_two_sizes(camera.size, size)}, so the calibration was scaled to them: publish their own "
                "camera_info, or set camera.detector_size to the size that the tracker sees",
            )
        return replace(tracks, picture=size)

    def check(self, tracks: BoxTracks, view: CameraView, time: int) -> None:
        """Report what speaks against the calibration, for a frame at `time` ns."""
        if not self._from_detector:
            self._letterbox.add(tracks, view)
        if (camera := self._camera) is None:
            return
        if camera.fault:
            self._health.report("calibration", f"check camera_info: {camera.fault}")
        if camera.lens is None:
            return
        if not _same_shape(view.picture, camera.size):
            self._health.report(
                "calibration_size",
                f"{_two_sizes(camera.size, view.picture)}, so the calibration was stretched to them. That is "
                "wrong if they were cropped or padded: publish their own camera_info, or set "
                "camera.detector_size to their size, and camera.detector_fit",
            )
        if tracks.frame and camera.frame and tracks.frame != camera.frame:
            pose = self._transforms.find(tracks.frame, camera.frame, time)
            if (
                pose is not None
                and (distance := np.linalg.norm(pose[:3, 3])) > _SAME_CAMERA
                and (tracks.frame != view.base_frame)
            ):
                self._health.report(
                    "calibration",
                    f"camera_info is of '{camera.frame}', which is {distance:.2f} m from the boxes' frame "
                    f"'{tracks.frame}': connect the camera_info of the camera that the tracker sees",
                )

    def _from_detector_input(self, tracks: BoxTracks) -> BoxTracks:
        settings = self._settings
        # The boxes' message and the images may state the input's own size, which says nothing of the camera.
        stated, shown = (
            None if size == settings.detector_size else size
            for size in (tracks.picture, self._image[1] if self._image else None)
        )
        size = stated or (self._camera.size if self._camera else shown) or (settings.width, settings.height)
        scale, offset = to_image(settings.detector_fit, settings.detector_size, size)
        return replace(
            tracks,
            boxes=tracks.boxes * np.tile(scale, 2) + np.tile(offset, 2),
            picture=size,
            masks=tracks.masks and [mask * scale + offset for mask in tracks.masks],
        )


def _same_shape(first: tuple[int, int], second: tuple[int, int]) -> bool:
    return abs(first[0] * second[1] / (first[1] * second[0]) - 1) < _SAME_SHAPE


def _two_sizes(calibrated: tuple[int, int], image: tuple[int, int]) -> str:
    return f"camera_info is for {calibrated[0]} x {calibrated[1]}, and the images are {image[0]} x {image[1]}"
