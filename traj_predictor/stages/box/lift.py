"""From boxes in the image to positions on the ground."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Ints
from traj_predictor.core.camera import Lens
from traj_predictor.core.labels import PEDESTRIAN, USUAL_SIZES, Size
from traj_predictor.core.poses import moved
from traj_predictor.core.tracks import BoxTracks, GroundTracks
from traj_predictor.stages.box._body_fit import fit_bodies
from traj_predictor.stages.box._heights import Recall, place_bodies
from traj_predictor.stages.box.camera import CameraView

_OTHER_SIZE = (0.6, 0.6, 1.0)  # m; only for ego-compensation, in which a still object's scale hardly matters
_NEAREST, _FARTHEST = 0.1, 300.0  # m from the camera
_EDGE_MARGIN = 0.004  # of the image's size: a box this near the edge may be cut by it


@dataclass(frozen=True)
class Sighting:
    """N boxes as the camera sees them."""

    sides: Floats  # (N, 4) left, top, right and bottom as rays: x / z and y / z in the optical frame
    sizes: Floats  # (N, 3) the class's usual length, width and height in m
    bearings: Floats  # (N, 2) unit vectors along the ground, in the vehicle's frame
    ranges: Floats  # (N,) m along the ground, from the camera to the object's middle
    deviations: Floats  # (N,) m, of the ranges
    depths: Floats  # (N,) m along the optical axis
    covariances: Floats | None = None  # (N, 2, 2) m², in the vehicle's frame
    possible: Bools | None = None  # (N,) false where no body on the ground can have this box
    sized_ranges: Floats | None = None  # (N,) m: the ranges if each had the usual height of its class

    def at_ranges(self, ratios: Floats, deviations: Floats, measured: Bools) -> "Sighting":
        """Each box at (N,) times its range, with (N,) deviations in metres. `measured` ones are real."""
        assert self.covariances is not None and self.possible is not None
        along = self.bearings[:, :, None] * self.bearings[:, None]
        scaling = (
            ratios[:, None, None] * (np.eye(2) - along)
            + (deviations / self.deviations)[:, None, None] * along
        )
        return replace(
            self,
            ranges=ratios * self.ranges,
            deviations=deviations,
            depths=ratios * self.depths,
            covariances=scaling @ self.covariances @ scaling,
            possible=self.possible | measured,
        )

    def take(self, rows: Ints) -> "Sighting":
        """The boxes at these indices."""
        return replace(self, **{name: each[rows] for name, each in vars(self).items() if each is not None})


def side_points(boxes: Floats) -> Floats:
    """(..., 4, 2): the middles of the left, top, right and bottom sides of (..., 4) boxes."""
    points = np.repeat((boxes[..., None, :2] + boxes[..., None, 2:]) / 2, 4, -2)
    points[..., 0::2, 0], points[..., 1::2, 1] = boxes[..., 0::2], boxes[..., 1::2]
    return points


def box_through(points: Floats) -> Floats:
    """The inverse of `side_points`."""
    return points[..., [0, 1, 2, 3], [0, 1, 0, 1]]


def cut_sides(boxes: Floats, size: tuple[int, int] | Floats) -> Bools:
    """(..., 4): the sides on the edge of an image of this size. A box that reaches well past it is whole."""
    extent = np.concatenate([size, size], -1)
    return np.abs(boxes - extent * (0, 0, 1, 1)) <= _EDGE_MARGIN * extent + 1


def sight(
    tracks: BoxTracks,
    lens: Lens,
    view: CameraView,
    recall: Recall | None = None,
    classes: Mapping[str, Size] = USUAL_SIZES,
) -> Sighting:
    """Range every box: from this frame alone, or with what is recalled of each track's height.

    `classes` are those that move on the ground.
    """
    sides = box_through(lens.rays(side_points(tracks.boxes)))
    sizes = np.array([classes.get(label, _OTHER_SIZE) for label in tracks.labels]).reshape(-1, 3)
    grounded = np.array([label in classes for label in tracks.labels], bool)
    people = np.array([label in (PEDESTRIAN, "cyclist") for label in tracks.labels], bool)
    rotation = view.mounting[:3, :3]
    fit = fit_bodies(sides, cut_sides(tracks.boxes, view.picture), sizes, rotation, lens.focal[1])
    elevations = np.where(grounded, view.elevation or np.nan, np.nan)
    placement = place_bodies(fit, sizes[:, 2], people, elevations, recall)
    ranges, depths = np.hypot(*placement.middles.T[:2]), placement.middles @ rotation[:, 2]
    bearings = placement.middles[:, :2] / np.maximum(ranges, 1e-9)[:, None]
    # A vehicle's box is that of its near side, and a person's is nearly that of the middle.
    inset = (sizes[:, 0] + sizes[:, 1]) / 4 * np.where(people, 0.5, 1)
    return Sighting(
        sides=sides,
        sizes=sizes,
        bearings=bearings,
        ranges=ranges,
        deviations=np.sqrt(np.einsum("ni,nij,nj->n", bearings, placement.covariances, bearings)),
        depths=np.clip(np.maximum(depths - inset, depths / 2), _NEAREST, _FARTHEST),
        covariances=placement.covariances,
        possible=placement.possible & (depths > 0) & (ranges < _FARTHEST),
        sized_ranges=np.hypot(*(fit.thin + fit.per_radius).T[:2]),
    )


def ground_tracks(
    tracks: BoxTracks,
    sighting: Sighting,
    view: CameraView,
    ground_height: float,
    classes: Collection[str] = USUAL_SIZES,
) -> GroundTracks:
    """The objects that move on the ground: in the odometry frame, or without odometry in the vehicle's."""
    assert sighting.covariances is not None and sighting.possible is not None
    positions = np.full((len(tracks), 3), ground_height, float)
    positions[:, :2] = view.mounting[:2, 3] + sighting.bearings * sighting.ranges[:, None]
    pose, frame = (
        (np.eye(4), view.base_frame) if view.vehicle is None else (view.vehicle, view.odometry_frame)
    )
    # A body is not quite centred in its box, and the camera's yaw is not exact.
    sideways = ((sighting.sizes[:, 0] + sighting.sizes[:, 1]) / 12) ** 2 + (0.003 * sighting.ranges) ** 2
    everything = GroundTracks(
        stamp=tracks.stamp,
        frame=frame,
        ids=tracks.ids,
        labels=tracks.labels,
        scores=tracks.scores,
        positions=moved(pose, positions),
        headings=np.full(len(tracks), np.nan),
        extents=sighting.sizes,
        covariances=pose[:2, :2] @ sighting.covariances @ pose[:2, :2].T
        + sideways[:, None, None] * np.eye(2),
        velocities=np.full((len(tracks), 2), np.nan),
    )
    rows = np.flatnonzero(sighting.possible & np.isin(tracks.labels, list(classes)))
    return everything if len(rows) == len(tracks) else everything.take(rows)
