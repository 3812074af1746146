"""A tracker's 3D boxes against its 2D boxes: a depth camera often measures the background instead."""

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.boxes import centres
from traj_predictor.core.health import Health
from traj_predictor.core.labels import USUAL_SIZES
from traj_predictor.core.poses import inverted, moved
from traj_predictor.core.tracks import BoxTracks, GroundTracks
from traj_predictor.stages.box.camera import CameraView

# The size that a 2D box has at the 3D box's distance, in the class's usual heights.
_TALLEST = 1.7  # for people; from above or from near by, a vehicle's box also spans its length
_SMALLEST = 0.1  # of the longer side, since most of an object may be hidden
_MOST_OFF = 0.15  # rad beyond the box: the two boxes' stamps and the mounting are not exact


def agreeing(
    measured: GroundTracks, tracks: BoxTracks, view: CameraView, to_base: Floats | None, health: Health
) -> GroundTracks:
    """The 3D boxes that can be those of their 2D boxes. `to_base` is (4, 4): their frame in the vehicle's."""
    if view.lens is None or to_base is None or not len(measured):
        return measured
    row_of = {track: row for row, track in enumerate(tracks.ids) if track}
    in_order = measured.ids == tracks.ids
    rows = np.array([row if in_order else row_of.get(track, -1) for row, track in enumerate(measured.ids)])
    if (rows < 0).all():
        return measured
    corners = view.lens.rays(tracks.boxes[rows].reshape(-1, 2, 2)).reshape(-1, 4)
    spans = np.abs(corners[:, 2:] - corners[:, :2])
    middles = measured.positions + measured.extents * (0, 0, 0.5)
    points = moved(inverted(view.mounting) @ to_base, middles)
    rays = np.column_stack([centres(corners), np.ones(len(rows))])
    distances, stretch = np.linalg.norm(points, axis=1), np.linalg.norm(rays, axis=1)
    sizes = spans * (distances / stretch)[:, None]  # m
    length, _, height = np.array([USUAL_SIZES.get(label, (np.nan,) * 3) for label in measured.labels]).T
    wrong = sizes[:, 1] > _TALLEST * np.maximum(height, np.hypot(length, height) * (length > 1))
    wrong |= sizes.max(1) < _SMALLEST * height
    if "mounting" not in view.missing:
        cosines = (points * rays).sum(1) / np.maximum(distances * stretch, 1e-9)
        wrong |= np.arccos(np.clip(cosines, -1, 1)) > np.hypot(*spans.T) / 2 + _MOST_OFF
    wrong &= rows >= 0
    if not wrong.any():
        return measured
    row = int(wrong.argmax())
    health.report(
        "measured_box",
        f"ignored the 3D box of the {measured.labels[row]} '{measured.ids[row]}', {distances[row]:.1f} m "
        "away, which does not fit its 2D box: check the depth image's units and alignment, and TF",
        int(wrong.sum()),
    )
    # Lifted boxes are replaced by id, so those without one are replaced all or not at all.
    blank = np.array([not track for track in measured.ids])
    return measured.take(np.flatnonzero(~(wrong | (blank & wrong[blank].any()))))
