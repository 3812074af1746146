"""A camera that stands still, and whose homography ties its pixels to the ground."""

from collections import deque

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.camera import Image
from traj_predictor.core.errors import InputError, MessageError
from traj_predictor.core.health import Health
from traj_predictor.core.labels import PEDESTRIAN, USUAL_SIZES
from traj_predictor.core.tracks import BoxTracks, GroundTracks
from traj_predictor.features.gre.raster import facing
from traj_predictor.features.gre.scenes import Footage

_SPACING = 100_000_000  # ns between the images that are kept
_CAPACITY = 48  # enough for a history, and for tracks that come late
_STALE = 1_000_000_000  # ns between the tracks and the nearest image


class FixedCamera:
    """Puts boxes on the ground, and keeps the recent images."""

    def __init__(self, homography: tuple[float, ...], health: Health) -> None:
        """The homography's nine numbers take (column, row, 1) to metres, row by row."""
        if len(homography) != 9:
            raise InputError(f"heatmap.homography takes 9 values, row by row, not {len(homography)}")
        self._homography = np.reshape(homography, (3, 3)).astype(float)
        scales = np.abs(self._homography).max(1, keepdims=True) + 1e-300
        if np.linalg.matrix_rank(self._homography / scales) < 3:
            raise InputError("heatmap.homography has no inverse: fit it to four points, no three in a line")
        self._health = health
        self._images: deque[Image] = deque(maxlen=_CAPACITY)

    def add(self, image: Image) -> None:
        """Take an image. One that is older than the last starts afresh."""
        images = self._images
        if images and image.stamp < images[-1].stamp - _STALE:
            images.clear()
        if len(images) > 1 and images[-1].stamp - images[-2].stamp < _SPACING:
            images.pop()
        images.append(image)

    def footage(self, stamp: int, ages: Floats) -> Footage | None:
        """The images nearest to (F,) seconds before a stamp in ns; None if `health` says why not."""
        stamps = np.array([image.stamp - stamp for image in self._images], float)
        if not (np.abs(stamps) <= _STALE).any():
            advice = "no image within 1 s of the tracks, so the Kalman filter was used: check the image topic"
            self._health.report("no_image", advice)
            return None
        images = [self._images[index] for index in np.abs(stamps + 1e9 * ages[:, None]).argmin(1)]
        try:
            return Footage([image.decode() for image in images], self._homography)
        except MessageError as error:
            self._health.report("bad_image", f"{error}, so the Kalman filter was used")
            return None

    def on_ground(self, tracks: BoxTracks, frame: str) -> GroundTracks:
        """Each box at the middle of its lower edge, in `frame`. Those above the horizon are dropped."""
        left, _, right, bottom = tracks.boxes.T
        image_size = tracks.picture or (self._images[-1].size if self._images else None)
        with np.errstate(all="ignore"):  # the stage drops and reports what is not finite
            feet = np.column_stack([(left + right) / 2, bottom, np.ones(len(tracks))])
            homography = facing(self._homography, image_size or (0, _lowest(bottom)))
            points = feet @ homography.T
            positions = points / np.where(points[:, 2:] > 0, points[:, 2:], np.nan) * (1, 1, 0)
        sizes = [USUAL_SIZES.get(label, USUAL_SIZES[PEDESTRIAN]) for label in tracks.labels]
        return GroundTracks(
            stamp=tracks.stamp,
            frame=frame,
            ids=tracks.ids,
            labels=tracks.labels,
            scores=tracks.scores,
            positions=positions,
            headings=np.full(len(tracks), np.nan),
            extents=np.reshape(sizes, (-1, 3)),
            covariances=np.zeros((len(tracks), 2, 2)),
            velocities=np.full((len(tracks), 2), np.nan),
        )


def _lowest(rows: Floats) -> float:
    return float(rows[np.isfinite(rows)].max(initial=0))
