"""From boxes in the image to positions on the ground.

The slopes of the rays to the feet and to the head, and the box's angular width, are all proportional to
the inverse range. They are combined by least squares, in which an error of pitch moves feet and head alike.
"""

from dataclasses import dataclass

import numpy as np

from traj_predictor.core.arrays import Bools, Floats
from traj_predictor.core.camera import Lens
from traj_predictor.core.labels import PEDESTRIAN, USUAL_SIZES
from traj_predictor.core.poses import moved
from traj_predictor.core.tracks import BoxTracks, GroundTracks
from traj_predictor.stages.box.camera import CameraView

_OTHER_SIZE = (0.6, 0.6, 1.0)  # m; for ego compensation, in which the scale of a still object hardly matters
_RANGES = (0.3, 300.0)  # m
_EDGE_MARGIN = 0.004  # of the image size: a box this near the edge may be cut by it

# Standard deviations.
_PITCH = 0.018  # rad, with the slope of the ground
_STEP = 0.07  # of the camera's elevation: kerbs and camber
_HEIGHT = 0.07  # of the usual height
_CHILD = 0.3  # the same, for someone who is clearly smaller
_WIDTH = 0.3  # of the usual width
_EDGE = 1.5  # px, of one side of a box
_UNSEEN = 30.0  # rad: a cue that says nothing

# Width over height of a person's box: up to the first the feet count as seen, and from the second as hidden.
_SQUAT = (0.6, 0.72)
_SURPRISING = (2.0, 3.0)  # deviations between feet and size, over which someone becomes a child


@dataclass(frozen=True)
class Sighting:
    """N boxes as the camera sees them."""

    sides: Floats  # (N, 4) left, top, right and bottom as rays: x / z and y / z in the optical frame
    sizes: Floats  # (N, 3) the class's usual length, width and height in m
    bearings: Floats  # (N, 2) unit vectors along the ground, in the vehicle's frame
    ranges: Floats  # (N,) m along the ground, from the camera to the object's near side
    deviations: Floats  # (N,) m, of the ranges
    depths: Floats  # (N,) m along the optical axis


def side_points(boxes: Floats) -> Floats:
    """(..., 4, 2): the middles of the left, top, right and bottom sides of (..., 4) boxes."""
    points = np.repeat((boxes[..., None, :2] + boxes[..., None, 2:]) / 2, 4, -2)
    points[..., 0::2, 0], points[..., 1::2, 1] = boxes[..., 0::2], boxes[..., 1::2]
    return points


def box_through(points: Floats) -> Floats:
    """The inverse of `side_points`."""
    return points[..., [0, 1, 2, 3], [0, 1, 0, 1]]


def sight(tracks: BoxTracks, lens: Lens, view: CameraView) -> Sighting:
    """Estimate the range of every box."""
    rays = lens.rays(side_points(tracks.boxes))
    x, y, z = (rays @ view.mounting[:3, :2].T + view.mounting[:3, 2]).transpose(2, 0, 1)  # each (N, 4)
    level = np.maximum(np.hypot(x, y), 1e-6)
    slopes, directions = z / level, (x + 1j * y) / level
    sizes = np.array([USUAL_SIZES.get(label, _OTHER_SIZE) for label in tracks.labels]).reshape(-1, 3)
    margin = _EDGE_MARGIN * np.array(view.picture)
    # A box that reaches well past the edge was not cut by it.
    cut = np.abs(tracks.boxes - (0, 0, *view.picture)) <= np.tile(margin, 2) + 1
    top, bottom = (1, 3) if view.mounting[2, 1] <= 0 else (3, 1)  # the camera may hang upside down
    head, foot, width = slopes[:, top], slopes[:, bottom], np.abs(directions[:, 0] - directions[:, 2])

    grounded = np.array([label in USUAL_SIZES for label in tracks.labels], bool)
    people = np.array([label == PEDESTRIAN for label in tracks.labels], bool)
    squat = np.interp(width / np.maximum(head - foot, 1e-6), _SQUAT, (0, 1)) * (people & ~cut[:, top])
    noise = _EDGE / lens.focal[1]
    inverse, deviation = _inverse_range(
        cues=np.stack([foot, head, width]),
        noise=noise
        + np.stack(
            [
                np.maximum(cut[:, bottom] * _UNSEEN, squat * (head - foot)),
                cut[:, top] * _UNSEEN,
                (cut[:, 0] | cut[:, 2]) * _UNSEEN,
            ]
        ),
        sizes=sizes,
        elevation=view.elevation,
        grounded=grounded,
    )
    ranges = 1 / np.clip(inverse, 1 / _RANGES[1], 1 / _RANGES[0])
    ahead = directions[:, 0] + directions[:, 2]
    ahead /= np.maximum(np.abs(ahead), 1e-9)
    return Sighting(
        sides=box_through(rays),
        sizes=sizes,
        bearings=np.stack([ahead.real, ahead.imag], -1),
        ranges=ranges,
        deviations=np.minimum(deviation * ranges, 1) * ranges,
        depths=ranges / level.mean(1),
    )


def ground_tracks(
    tracks: BoxTracks, sighting: Sighting, view: CameraView, ground_height: float
) -> GroundTracks:
    """The objects that move on the ground: in the odometry frame, or without odometry in the vehicle's."""
    depth = (sighting.sizes[:, 0] + sighting.sizes[:, 1]) / 4  # from the near side to the middle
    positions = np.full((len(tracks), 3), ground_height, float)
    positions[:, :2] = view.mounting[:2, 3] + sighting.bearings * (sighting.ranges + depth)[:, None]
    pose, frame = (
        (np.eye(4), view.base_frame) if view.vehicle is None else (view.vehicle, view.odometry_frame)
    )
    along = sighting.bearings @ pose[:2, :2].T
    across = (depth / 3) ** 2 + (0.003 * sighting.ranges) ** 2
    covariances = along[:, :, None] * along[:, None] * (sighting.deviations**2)[:, None, None]
    everything = GroundTracks(
        stamp=tracks.stamp,
        frame=frame,
        ids=tracks.ids,
        labels=tracks.labels,
        scores=tracks.scores,
        positions=moved(pose, positions),
        headings=np.full(len(tracks), np.nan),
        extents=sighting.sizes,
        covariances=covariances + across[:, None, None] * np.eye(2),
        velocities=np.full((len(tracks), 2), np.nan),
    )
    rows = [row for row, label in enumerate(tracks.labels) if label in USUAL_SIZES]
    return everything if len(rows) == len(tracks) else everything.take(rows)


def _inverse_range(
    cues: Floats, noise: Floats, sizes: Floats, elevation: float | None, grounded: Bools
) -> tuple[Floats, Floats]:
    """(N,) estimates and their deviations in 1/m, from (3, N) foot, head and width cues and their noise."""
    foot, head, width = cues
    height, breadth = sizes[:, 2], (sizes[:, 0] + sizes[:, 1]) / 2
    above = elevation or 1.0
    pitch = np.where(grounded & (elevation is not None), _PITCH, _UNSEEN)
    # A cut or hidden part only makes a box smaller, so the larger guess is the safer one.
    guess = np.maximum((head - foot) / height, np.where(noise[:2].sum(0) > _UNSEEN, width / breadth, 0))

    shared = pitch**2 + (_STEP * above * guess) ** 2
    own_foot = noise[0] ** 2
    # Feet far nearer than the size suggests are a child's, to whom the usual height does not apply.
    surprise = (-foot - above * guess) / np.sqrt(shared + own_foot + (_HEIGHT * above * guess) ** 2)
    own_head = noise[1] ** 2 + (np.interp(surprise, _SURPRISING, (_HEIGHT, _CHILD)) * height * guess) ** 2
    determinant = shared * (own_foot + own_head) + own_foot * own_head
    foot_weight = -(shared * height + own_head * above) / determinant
    head_weight = (shared * height + own_foot * (height - above)) / determinant
    width_weight = breadth / (noise[2] ** 2 + (_WIDTH * breadth * guess) ** 2)
    precision = head_weight * (height - above) - foot_weight * above + width_weight * breadth
    estimate = (foot_weight * foot + head_weight * head + width_weight * width) / precision
    # A box that is cut or hidden belongs to someone at least as near as its height says.
    least = np.where(noise[:2].sum(0) > _UNSEEN, 1.0, 0.6) * (head - foot) / height
    return np.maximum(estimate, least), precision**-0.5
