"""The small images behind IA-PTP's nodes (thesis section 3.3.1), and their embeddings."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import cv2
import numpy as np

from traj_predictor.core.arrays import Floats, Ints, Pixels, Tensors
from traj_predictor.features.iaptp.tensors import EMBEDDING_SIZE

BACKBONE_GRAPH = "backbone"
"""The graph from `patches` (N, 3, S, S), RGB from 0 to 1, to `embeddings` (N, 512)."""
MAX_PATCHES = 64
"""The most that the backbone is given at once."""

Backbone = Callable[[Tensors], Tensors]

_FRACTION_BITS = 4  # OpenCV draws from fixed-point coordinates


@dataclass(frozen=True)
class Scene:
    """One frame and its A objects."""

    pixels: Pixels  # (height, width, 3) RGB, at any scale
    picture: tuple[int, int]  # width and height of the frame that boxes and outlines are in
    boxes: Floats  # (A, 4) corners in pixels
    outlines: Sequence[Floats] | None = None  # each (P, 2) in pixels; P is 0 where there is none


def embed_scene(
    backbone: Backbone, size: int, scene: Scene, targets: Ints, pairs: Ints
) -> tuple[Floats, Floats]:
    """The (N, 512) appearance of (N,) objects, and the (M, 512) union masks of (M, 2) pairs.

    A pair is a pedestrian's row and an object's row. An appearance outside the image is zero.
    """
    crops = [crop(scene, row, size) for row in targets]
    masks = (union_mask(scene, target, other, size) for target, other in pairs)
    embeddings = _embed(backbone, chain((each for each in crops if each is not None), masks))
    visible = np.array([each is not None for each in crops], bool)
    appearance = np.zeros((len(targets), EMBEDDING_SIZE), np.float32)
    appearance[visible] = embeddings[: visible.sum()]
    return appearance, embeddings[visible.sum() :]


def crop(scene: Scene, row: int, size: int) -> Pixels | None:
    """(size, size, 3): what the image shows of one box, stretched to a square; None if nothing."""
    shape = np.array(scene.pixels.shape[1::-1])
    corners = np.clip(scene.boxes[row].reshape(2, 2) / scene.picture, 0, 1) * shape
    (left, top), (right, bottom) = np.rint(corners).astype(int)
    if right <= left or bottom <= top:
        return None
    stretched = cv2.resize(scene.pixels[top:bottom, left:right], (size, size), interpolation=cv2.INTER_LINEAR)
    return np.asarray(stretched, np.uint8)


def union_mask(scene: Scene, target: int, other: int, size: int) -> Pixels:
    """(size, size, 3): the target's box and the other's outline or box, white on black.

    The patch spans the smallest box around both (figure 3.2).
    """
    corners = scene.boxes[[target, other]].reshape(4, 2).astype(float)
    low, extent = corners.min(0), np.maximum(np.ptp(corners, axis=0), 1e-6)
    outline = np.zeros((0, 2)) if scene.outlines is None else scene.outlines[other]
    if len(outline) < 3 or not np.isfinite(outline).all():
        outline = _box_outline(scene.boxes[other])
    mask = np.zeros((size, size, 3), np.uint8)
    # One at a time, since OpenCV leaves the overlap of two polygons empty.
    for shape in (_box_outline(scene.boxes[target]), outline):
        points = np.clip((shape - low) / extent, -1, 2) * (size - 1) * 2**_FRACTION_BITS
        cv2.fillPoly(mask, [np.rint(points).astype(np.int32)], (255, 255, 255), shift=_FRACTION_BITS)
    return mask


def _box_outline(box: Floats) -> Floats:
    return box[[0, 1, 2, 1, 2, 3, 0, 3]].reshape(4, 2)


def _embed(backbone: Backbone, patches: Iterator[Pixels]) -> Floats:
    parts: list[Floats] = [np.zeros((0, EMBEDDING_SIZE), np.float32)]
    while batch := list(islice(patches, MAX_PATCHES)):
        planes = np.ascontiguousarray(np.stack(batch).transpose(0, 3, 1, 2), np.float32)
        parts.append(backbone({"patches": planes / np.float32(255)})["embeddings"])
    return np.concatenate(parts)
