"""The ranges of lifted boxes, measured with a depth image and weighed against their geometry."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.camera import DepthImage
from traj_predictor.core.errors import MessageError
from traj_predictor.core.health import Health
from traj_predictor.core.history import Histories
from traj_predictor.core.tracks import BoxTracks
from traj_predictor.core.transforms import TransformBuffer
from traj_predictor.stages.box._surfaces import Samples, own_surfaces
from traj_predictor.stages.box.camera import CameraSettings, CameraView
from traj_predictor.stages.box.lift import Sighting
from traj_predictor.stages.stage import Moment

_CAPACITY = 30  # images: a detector's boxes come well after their depth
_MOST_APART = 0.12  # s between the stamps of boxes and their depth
_SAME_CAMERA, _SAME_SHAPE = 0.005, 0.02  # m between two optical frames; share of width over height
_MOST_BOXES = 64  # the largest, since depth is of little use for the others
_STEEPEST = 0.5  # least cosine of a line of sight's slope: from above, a range along the ground says little

_SIZES = (0.2, 1.45)  # an object's height over its class's, from a toddler who sits to the tallest
_LEAST_SPREAD = 0.12  # of the geometry's range, when a surface is judged by it
_EXACT = 0.04  # m: what even a near object's measured range is off by
_AGEING = 0.5  # m/s by which a measured range gets worse
_TRUSTED = 1.5  # s for which it decides which surface is the object's
_PATIENCE = 30  # frames in a row with a near box, and no surface in any
_NEAR = 0.1  # of the image's height


class DepthRanges:
    """Keeps the last depth images, and for each track what depth has shown of it."""

    def __init__(
        self, settings: CameraSettings, max_gap: float, transforms: TransformBuffer, health: Health
    ) -> None:
        self._settings, self._transforms, self._health = settings, transforms, health
        self._images: deque[DepthImage] = deque(maxlen=_CAPACITY)
        # The last range over the geometry's, that range and its deviation in m, and its age in s.
        self._known = Histories(4, max_gap, max_gap)
        self._fruitless = 0

    def add(self, image: DepthImage) -> None:
        """Take the next image."""
        self._images.append(image)

    def clear(self) -> None:
        """Forget every track."""
        self._known.clear()

    def measured(
        self, sighting: Sighting, moment: Moment[BoxTracks], restart: Sequence[int], view: CameraView
    ) -> Sighting:
        """The same boxes at better ranges. The rows in `restart` forget their past."""
        if not self._images or not len(moment.keys):
            return sighting
        known, ages = self._known.latest(moment.time, moment.keys)
        known[list(restart)] = np.nan
        known[:, 3] += ages
        ranges, deviations = self._ranges(sighting, moment.tracks, view, known)
        # Where the two differ, the geometry has misjudged the body, and its own deviation is too low.
        doubts = np.maximum(sighting.deviations**2, (2 * (ranges - sighting.ranges)) ** 2)
        gains = doubts / (doubts + deviations**2)
        ranges = sighting.ranges + gains * (ranges - sighting.ranges)
        news = np.column_stack([ranges / sighting.ranges, ranges, np.sqrt(gains) * deviations, 0 * ranges])
        found = np.isfinite(ranges)
        # A hole must not look like a leap back to the geometry's range, so the last ratio holds.
        known[found] = news[found]
        self._known.add(moment.time, moment.keys, known, restart)
        ratios = np.nan_to_num(known[:, 0], nan=1.0)
        held = np.fmin(known[:, 2] + _AGEING * known[:, 3], np.maximum(sighting.deviations, known[:, 2]))
        return sighting.at_ranges(ratios, np.where(np.isfinite(held), held, sighting.deviations), found)

    def _ranges(
        self, sighting: Sighting, tracks: BoxTracks, view: CameraView, known: Floats
    ) -> tuple[Floats, Floats]:
        """(N,) m to each object's middle by depth alone, and the deviations; NaN where it shows none."""
        assert view.lens is not None and sighting.sized_ranges is not None
        ranges, heights = np.full(len(tracks), np.nan), tracks.boxes[:, 3] - tracks.boxes[:, 1]
        rays = np.column_stack([(sighting.sides[:, :2] + sighting.sides[:, 2:]) / 2, np.ones(len(tracks))])
        level = np.hypot(*(rays @ view.mounting[:2, :3].T).T) > _STEEPEST * np.linalg.norm(rays, axis=1)
        rows = np.flatnonzero(level)[np.argsort(-heights[level], kind="stable")[:_MOST_BOXES]]
        if not len(rows) or (usable := self._depth_for(tracks, view)) is None:
            return ranges, ranges
        (depth, lag), boxes, noise = usable, tracks.boxes[rows], self._settings.depth_noise
        samples = Samples.of(depth, boxes, view.picture, view.lens, view.mounting, view.elevation)
        insets = _insets(sighting, sighting.ranges)
        plausible = _plausible(samples.candidates + insets[rows, None], sighting.take(rows), known[rows])
        ranges[rows] = own_surfaces(samples, boxes, plausible, insets[rows], noise)
        ranges += _insets(sighting, ranges)
        self._check_yield(np.isfinite(ranges).any(), heights.max() > _NEAR * view.picture[1])
        return ranges, np.sqrt(_EXACT**2 + (insets / 3) ** 2 + (noise * ranges**2) ** 2 + lag**2)

    def _depth_for(self, tracks: BoxTracks, view: CameraView) -> tuple[Floats, float] | None:
        """The (height, width) metres of the boxes' time, and the seconds by which they are off."""
        image = min(reversed(self._images), key=lambda image: abs(image.stamp - tracks.stamp))
        if abs(lag := (image.stamp - tracks.stamp) * 1e-9) > _MOST_APART:
            advice = (
                f"lifting without depth, since the nearest is {lag:+.2f} s off: check its rate and stamps"
            )
            self._health.report("stale_depth", advice)
            return None
        try:
            depth = image.decode()
        except MessageError as error:
            self._health.report("bad_depth", f"dropped a depth image: {error}")
            return None
        if cause := self._misalignment(image, depth.shape, tracks, view):
            advice = (
                f"lifting without depth, since {cause}: use the depth that is aligned to the colour image"
            )
            self._health.report("depth_alignment", f"{advice}, or if this is, set camera.depth_aligned")
            return None
        return depth, lag

    def _misalignment(
        self, image: DepthImage, shape: tuple[int, ...], tracks: BoxTracks, view: CameraView
    ) -> str:
        if self._settings.depth_aligned:
            return ""
        (height, width), (wide, high) = shape, view.picture
        if abs(width * high / (height * wide) - 1) > _SAME_SHAPE:
            return f"it is {width} x {height}, and the colour image {wide} x {high}"
        if image.frame and tracks.frame and image.frame != tracks.frame:
            pose = self._transforms.newest(tracks.frame, image.frame)
            if pose is None or np.linalg.norm(pose[:3, 3]) > _SAME_CAMERA:
                return f"its frame is '{image.frame}', and the boxes' '{tracks.frame}'"
        return ""

    def _check_yield(self, found: bool, near: bool) -> None:
        self._fruitless = 0 if found else self._fruitless + near
        if self._fruitless >= _PATIENCE:
            self._health.notes["depth"] = (
                "depth shows none of the objects, so they are lifted without it: if they are within its "
                "range, check that 16UC1 is in millimetres and 32FC1 in metres"
            )
        else:
            self._health.notes.pop("depth", None)


def _insets(sighting: Sighting, ranges: Floats) -> Floats:
    """(N,) m from the near side to the middle, at (N,) ranges. A person is thinner than wide."""
    footprints = (sighting.sizes[:, 0] + sighting.sizes[:, 1]) / 4
    widths = np.diff(np.arctan(sighting.sides[:, ::2]))[:, 0] * ranges
    return np.where(footprints > 0.5, 0.8 * footprints, np.minimum(0.22 * widths, footprints / 2))


def _plausible(candidates: Floats, sighting: Sighting, known: Floats) -> Floats:
    """(N, C) from 0 to 1 for ranges in metres: by the size that they imply, and by what was expected."""
    assert sighting.sized_ranges is not None
    ratios, last, deviations, ages = known.T
    # Since the last measurement, the range has changed by at most what the box suggests.
    recent, change = ages < _TRUSTED, ratios * sighting.ranges - last
    expected = np.where(recent, last + change / 2, sighting.ranges)[:, None]
    spreads = np.where(
        recent,
        np.hypot(2 * deviations, change / 2),
        np.maximum(sighting.deviations, _LEAST_SPREAD * sighting.ranges),
    )[:, None]
    sizes = candidates / sighting.sized_ranges[:, None]
    # The geometry of an odd body may be far off, but a track that was just measured cannot be.
    odds = (1 + ((candidates - expected) / spreads) ** 2 / 4) ** -np.where(recent, 2.0, 1.0)[:, None]
    return np.where((sizes > _SIZES[0]) & (sizes < _SIZES[1]), odds, 0)
