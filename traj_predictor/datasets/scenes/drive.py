"""A recording with all that a vehicle would have published during it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np
from scipy.spatial.transform import Rotation

from traj_predictor.core.arrays import Floats
from traj_predictor.core.camera import Camera
from traj_predictor.core.poses import Odometry, Transform
from traj_predictor.core.tracks import BoxTracks, GroundTracks
from traj_predictor.datasets.scenes.recording import Recording

CAMERA_FRAME, BASE_FRAME, ODOMETRY_FRAME = "camera", "base_link", "odom"
START = 1_700_000_000 * 10**9  # ns; the data sets have no clock
_Transform = TypeVar("_Transform", bound=Transform)


@dataclass(frozen=True)
class Drive:
    """Only the recording is always there."""

    recording: Recording
    camera: Camera | None = None
    mounting: Floats | None = None  # (4, 4) the optical frame in base_link
    poses: Floats | None = None  # (frames, 4, 4) base_link in the odometry frame
    objects: list[GroundTracks] | None = None  # by frame, in base_link
    clip: Path | None = None  # a video file, or a folder of frames
    remarks: tuple[str, ...] = ()  # how the file's frames and classes were read

    def stamp(self, frame: int) -> int:
        """A frame's time in ns."""
        return START + round(frame * self.recording.frame_time * 1e9)

    def frames(
        self, *, objects: bool = False
    ) -> Iterator[list[Camera | Transform | BoxTracks | GroundTracks]]:
        """What a stage ingests for each frame, with the tracks last: boxes, or the 3D objects."""
        recording = self.recording
        for frame, present in enumerate(recording.by_frame()):
            stamp = self.stamp(frame)
            values: list[Camera | Transform | BoxTracks | GroundTracks] = []
            if frame == 0 and self.mounting is not None:
                values.append(
                    replace(
                        _transform(Transform, stamp, BASE_FRAME, CAMERA_FRAME, self.mounting), static=True
                    )
                )
            if self.poses is not None:
                values.append(_transform(Odometry, stamp, ODOMETRY_FRAME, BASE_FRAME, self.poses[frame]))
            values.append(self.camera or Camera(CAMERA_FRAME, recording.picture, None))
            if objects and self.objects is not None:
                yield [*values, replace(self.objects[frame], stamp=stamp)]
                continue
            tracks = BoxTracks(
                stamp=stamp,
                frame=CAMERA_FRAME,
                ids=[track.id for track, _ in present],
                labels=[track.label for track, _ in present],
                scores=np.array([1.0 if track.scores is None else track.scores[at] for track, at in present]),
                boxes=np.array([track.boxes[at] for track, at in present], float).reshape(-1, 4),
                picture=recording.picture,
            )
            yield [*values, tracks]


def _transform(kind: type[_Transform], stamp: int, parent: str, child: str, pose: Floats) -> _Transform:
    rotation = Rotation.from_matrix(pose[:3, :3]).as_quat()
    return kind(stamp, parent, child, tuple(pose[:3, 3].tolist()), tuple(rotation.tolist()))
