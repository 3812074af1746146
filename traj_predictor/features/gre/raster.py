"""GRE's frames: a square of ground seen from above, drawn from tracks or from a fixed camera's images.

Inside this module a point is a complex number, so that a rotation is one multiplication.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from traj_predictor.core.arrays import Floats, Ints, Points
from traj_predictor.features.gre.scenes import VEHICLE, Footage, HeatmapFeatures, HeatmapScenes
from traj_predictor.features.social_stage.windows import STEP

CHANNELS = {"tracks": 4, "camera": 3}
_STILL = 1.7e-4  # m: a shorter vector has no direction
_BRISK = 3.0  # m/s: faster agents are drawn with ever less of their speed
_CORNERS = np.array([0, 1, 1j, 1 + 1j])
_OVERSAMPLING = 3  # samples of an image along one side of a frame's pixel


@dataclass(frozen=True)
class Views:
    """The square that the frames of each of S moments show. Columns count along its axis, rows leftwards."""

    centres: Points  # (S,) m
    axes: Points  # (S,) of length 1
    directed: NDArray[np.bool_]  # (S,) False where nothing in the scene singles out an axis
    size: float  # m

    def places(self, points: Points, scenes: Ints) -> Points:
        """(N, P) points in metres as shares of the side, from 0 to 1, in the views of their (N,) scenes."""
        turn = self.axes.conj() / self.size
        return (points - self.centres[scenes, None]) * turn[scenes, None] + (0.5 + 0.5j)


def views_of(scenes: HeatmapScenes, features: HeatmapFeatures) -> Views:
    """Views that move and turn with the agents, so that the fixed frame's origin and heading do not show.

    The paper's views keep the fixed frame's heading, and a camera's stay on the middle of its image.
    """
    history, count = scenes.history @ (1, 1j), len(scenes.history)
    centres = (history[..., -1] * scenes.targets).sum(1) / scenes.targets.sum(1)
    if features.frame == "view":
        for scene, footage in enumerate(scenes.footage or ()):
            middle = footage.homography @ (*np.divide(footage.pictures[-1].shape[1::-1], 2), 1)
            centres[scene] = complex(*middle[:2] / middle[2])
        return Views(centres, np.ones(count, complex), np.ones(count, bool), features.size)
    travel = ((history[..., -1] - history[..., -2]) * scenes.targets).sum(1)
    choices = np.column_stack([travel, (history[..., -1] - centres[:, None]) * (scenes.lengths > 0)])
    usable = np.abs(choices) > _STILL
    axes = np.where(usable.any(1), choices[np.arange(count), usable.argmax(1)], 1)
    return Views(centres, np.exp(1j * np.angle(axes)), usable.any(1), features.size)


def frames_of(scenes: HeatmapScenes, views: Views, features: HeatmapFeatures) -> Floats:
    """(S, frames, channels, pixels, pixels) float32."""
    if features.source == "tracks":
        return _track_raster(scenes, views, features)
    assert scenes.footage is not None
    frames = np.stack(
        [_from_above(footage, views, scene, features) for scene, footage in enumerate(scenes.footage)]
    )
    empty = np.array([footage.empty for footage in scenes.footage])
    if empty.any():  # agents are dark spots, as most are from the air
        cover = np.minimum(_track_raster(scenes, views, features)[empty, :, :2].sum(2, keepdims=True), 1)
        frames[empty] *= 1 - cover
    return 4 * frames - 2


def _track_raster(scenes: HeatmapScenes, views: Views, features: HeatmapFeatures) -> Floats:
    """Four channels: people, vehicles, and their velocity along and across the view."""
    scene, slot = np.nonzero(scenes.lengths)
    history, ages, side = scenes.history[scene, slot] @ (1, 1j), features.ages, features.pixels
    seen = ages < scenes.lengths[scene, slot, None]
    moving = ages + 1 < scenes.lengths[scene, slot, None]
    velocity = np.diff(history, prepend=history[:, :1])[:, -1 - ages] * moving / STEP
    velocity *= views.axes.conj()[scene, None] / (1 + np.abs(velocity) / _BRISK)
    vehicles = (scenes.kinds[scene, slot] == VEHICLE)[:, None]
    values = np.stack([seen & ~vehicles, seen & vehicles, velocity.real, velocity.imag], -1)  # (N, F, 4)
    # Each agent is shared among four pixels, so that no small move changes the raster by much.
    places = views.places(history[:, -1 - ages], scene)[..., None] * side - (0.5 + 0.5j)
    columns, rows = np.floor(places.real) + _CORNERS.real, np.floor(places.imag) + _CORNERS.imag
    inside = (columns >= 0) & (columns < side) & (rows >= 0) & (rows < side)
    shares = (1 - np.abs(places.real - columns)) * (1 - np.abs(places.imag - rows)) * inside
    raster = np.zeros((len(scenes.history), len(ages), side, side, values.shape[-1]), np.float32)
    pixels = ((each * inside).astype(int) for each in (rows, columns))
    at = scene[:, None, None], np.arange(len(ages))[:, None], *pixels
    np.add.at(raster, at, (shares[..., None] * values[:, :, None]).astype(np.float32))
    return raster.transpose(0, 1, 4, 2, 3)


def _from_above(footage: Footage, views: Views, scene: int, features: HeatmapFeatures) -> Floats:
    """(frames, 3, pixels, pixels) from 0 to 1. Ground that the camera does not see is black."""
    side = features.pixels * _OVERSAMPLING
    step = views.axes[scene] * views.size / side
    corner = views.centres[scene] - step * (1 + 1j) * (side - 1) / 2
    to_ground = np.array(
        [[step.real, -step.imag, corner.real], [step.imag, step.real, corner.imag], [0, 0, 1]]
    )
    to_image = np.linalg.solve(facing(footage.homography, footage.pictures[-1].shape[1::-1]), to_ground)
    steps = np.arange(side)
    ahead = to_image[2, 0] * steps + to_image[2, 1] * steps[:, None] + to_image[2, 2] > 0
    frames = []
    for image in footage.pictures[-1:] if footage.empty else footage.pictures:
        fine = cv2.warpPerspective(
            image, to_image, (side, side), flags=cv2.WARP_INVERSE_MAP | cv2.INTER_LINEAR
        )
        fine[~ahead] = 0  # the ground behind the camera would show the sky
        frames.append(cv2.resize(fine, (features.pixels,) * 2, interpolation=cv2.INTER_AREA))
    stacked = np.stack(frames).transpose(0, 3, 1, 2) / np.float32(255)
    return np.broadcast_to(stacked, (features.frames, *stacked.shape[1:]))


def facing(homography: Floats, picture: tuple[float, ...]) -> Floats:
    """The (3, 3) homography, signed so that its third component is positive below the horizon.

    The middle of the lower edge of an image of that width and height is taken to show the ground.
    """
    return homography * (1 if homography[2] @ (picture[0] / 2, picture[1], 1) >= 0 else -1)
