"""Windows of boxes to IA-PTP's input tensors, and its outputs back to pixels."""

import math
from dataclasses import dataclass

import numpy as np

from traj_predictor.core._kernels import (
    Bools1,
    Floats1,
    Floats2,
    Floats3,
    Floats4,
    Ints1,
    Ints2,
    Singles2,
    helper,
    kernel,
    unchecked_helper,
)
from traj_predictor.core._scalars import Real, clipped, put
from traj_predictor.core.arrays import Floats, Tensors
from traj_predictor.core.boxes import to_centred
from traj_predictor.features.iaptp.windows import CONTEXT_CLASSES, FUTURE_STEPS, STEP, BoxFeatures, BoxWindows

REFERENCE_WIDTH = 1920  # px: the unit `pixel` and the loss are for an image this wide
PLACE_SIZE = 9
RELATION_SIZE = 8
OBJECT_SIZE = 8
EMBEDDING_SIZE = 512

_MIN_HEIGHT = 0.005  # image widths: a smaller box would turn jitter into huge speeds
_CLASS_COUNT = len(CONTEXT_CLASSES)


@dataclass(frozen=True)
class BoxScale:
    """How each target's boxes were normalised."""

    origin: Floats  # (N, 4) centre and size in pixels
    unit: Floats  # (N,) pixels

    def normalised(self, corners: Floats) -> Floats:
        """(N, T, 4) corners in pixels to offsets of centre and size, in units."""
        return (to_centred(corners) - self.origin[:, None]) / self.unit[:, None, None]

    def in_pixels(self, offsets: Floats) -> Floats:
        """The inverse of `normalised`, for (N, ..., 4). No box shrinks to nothing."""
        return _in_pixels(
            offsets.reshape(len(offsets), math.prod(offsets.shape[1:])), self.origin, self.unit
        ).reshape(offsets.shape)


def input_shapes(features: BoxFeatures) -> dict[str, tuple[int, ...]]:
    """The shape of each tensor from `box_tensors`, after its first axis (the targets)."""
    graph = (features.graph_frames, features.context_size)
    shapes: dict[str, tuple[int, ...]] = {
        "history": (features.history_steps, 4),
        "observed": (features.history_steps,),
        "place": (PLACE_SIZE,),
        "relations": (*graph, RELATION_SIZE),
        "objects": (*graph, OBJECT_SIZE),
        "classes": (*graph, len(CONTEXT_CLASSES)),
    }
    if features.ego_input:
        shapes["ego"] = (FUTURE_STEPS, 2)
    if features.patch_size:
        shapes["appearance"] = (features.graph_frames, EMBEDDING_SIZE)
        shapes["union_masks"] = (*graph, EMBEDDING_SIZE)
    return shapes


def box_tensors(windows: BoxWindows, features: BoxFeatures) -> tuple[Tensors, BoxScale]:
    """The network's inputs, and the scale that takes its outputs back to pixels."""
    width = windows.picture[:, 0]
    last = to_centred(windows.history[:, -1])
    height = np.maximum(last[:, 3], _MIN_HEIGHT * width)
    if features.unit == "height":
        scale = BoxScale(last, height)
    else:
        scale = BoxScale(to_centred(windows.history[:, 0]), features.pixels * width / REFERENCE_WIDTH)
    optional = {"ego": windows.ego, "appearance": windows.appearance, "union_masks": windows.union_masks}
    tensors: dict[str, Floats | None] = {
        "history": scale.normalised(windows.history),
        "observed": (np.arange(features.history_steps, 0, -1) <= windows.lengths[:, None]) * 1.0,
        "place": _place(windows.history[:, -1], windows.picture, height, windows.steady),
        **_graph(windows, features, scale.unit, height),
        **optional,
    }
    inputs: Tensors = {}
    for name, shape in input_shapes(features).items():
        tensor = tensors[name]
        absent = np.zeros((len(last), *shape), np.float32) if tensor is None else tensor
        inputs[name] = np.ascontiguousarray(absent, np.float32)
    return inputs, scale


@kernel
def _in_pixels(offsets: Singles2, origins: Floats2, units: Floats1) -> Floats:
    corners = np.empty(offsets.shape, np.float32)
    for row in range(len(offsets)):
        _fill_corners(corners[row], offsets[row], origins[row], np.float32(units[row]))
    return corners


@unchecked_helper
def _fill_corners(corners: Floats, offsets: Floats, origin: Floats, unit: Real) -> None:
    for axis in range(2):
        middle, size = np.float32(origin[axis]), np.float32(origin[axis + 2])
        for box in range(len(offsets) // 4):
            centre, grown = middle + unit * offsets[4 * box + axis], size + unit * offsets[4 * box + axis + 2]
            half = np.float32(0.5) * clipped(grown, np.float32(0.1) * size, np.float32(math.inf))
            corners[4 * box + axis], corners[4 * box + axis + 2] = centre - half, centre + half


@kernel
def _place(boxes: Floats2, pictures: Floats2, heights: Floats1, steady: Bools1) -> Floats:
    """(N, 9): position, size and shape, nearness to each edge, and whether boxes are ego-compensated."""
    place = np.empty((len(boxes), PLACE_SIZE), np.float32)
    for row, box in enumerate(boxes):
        width = pictures[row, 0]
        for axis in range(2):
            place[row, axis] = clipped(
                2 * (box[axis] + box[axis + 2] - pictures[row, axis]) / width, -2.5, 2.5
            )
            for column, margin in ((4, box[axis]), (6, pictures[row, axis] - box[axis + 2])):
                place[row, column + axis] = math.exp(-max(margin / width, 0.0) / 0.01)
        place[row, 2] = math.log(heights[row] / width / 0.08)
        place[row, 3], place[row, 8] = (
            clipped(2.5 * (box[2] - box[0]) / heights[row] - 1, -1.0, 2.0),
            steady[row],
        )
    return place


def _graph(windows: BoxWindows, features: BoxFeatures, unit: Floats, height: Floats) -> Tensors:
    """Per graph and slot: the spatial relation (equation 3.3), the object's motion, and its class."""
    own = windows.history, windows.lengths, windows.picture[:, 0], unit, height
    others = windows.context, windows.context_lengths, windows.context_classes
    relations, objects, classes = _edges(*own, *others, features.graph_ages, features.graph_stride)
    if features.unit == "height":
        relations = np.arcsinh(relations) / 2
    return {"relations": relations, "objects": np.arcsinh(objects), "classes": classes}


@kernel
def _edges(
    history: Floats3,
    lengths: Ints1,
    widths: Floats1,
    units: Floats1,
    heights: Floats1,
    others: Floats4,
    other_lengths: Ints2,
    other_classes: Ints2,
    ages: Ints1,
    stride: int,
) -> tuple[Floats, Floats, Floats]:
    shape = len(history), len(ages) - 1, others.shape[1]
    relations, objects = (
        np.zeros((*shape, RELATION_SIZE), np.float32),
        np.zeros((*shape, OBJECT_SIZE), np.float32),
    )
    classes = np.zeros((*shape, _CLASS_COUNT), np.float32)
    for row in range(len(history)):
        for graph, age in enumerate(ages[1:]):
            for slot, length in enumerate(other_lengths[row]):
                if age < min(length, lengths[row]):
                    before, now = others[row, slot, graph], others[row, slot, graph + 1]
                    steps = max(min(ages[graph], length - 1) - age, 0)
                    _relate(relations[row, graph, slot], history[row, -1 - age], now, units[row])
                    _describe(
                        objects[row, graph, slot],
                        before,
                        now,
                        STEP * max(steps, 1),
                        widths[row],
                        heights[row],
                    )
                    objects[row, graph, slot, -1] = steps / stride
                    classes[row, graph, slot, other_classes[row, slot]] = 1
    return relations, objects, classes


@helper
def _relate(relation: Floats, own: Floats, other: Floats, unit: float) -> None:
    for axis in range(2):
        low, high = (other[axis] - own[axis]) / unit, (other[axis + 2] - own[axis + 2]) / unit
        relation[axis], relation[axis + 2], relation[axis + 4] = low, high, (low + high) / 2
        relation[axis + 6] = (max(other[axis + 2], own[axis + 2]) - min(other[axis], own[axis])) / unit


@helper
def _describe(
    features: Floats, before: Floats, now: Floats, seconds: float, width: float, height: float
) -> None:
    """For an object's box, in an image of that width, beside a target of that height."""
    own_height = max(now[3] - now[1], _MIN_HEIGHT * width)
    x, y = (
        (now[0] - before[0] + now[2] - before[2]) / 2 / seconds,
        (now[1] - before[1] + now[3] - before[3]) / 2 / seconds,
    )
    values = (
        x / height,
        y / height,
        x / own_height,
        x / width * 10,  # a turning camera moves everything at the same rate
        (now[3] - before[3] - now[1] + before[1]) / seconds / own_height * 3,
        math.log(own_height / height),
        (now[0] + now[2]) / width * 2 - 2,
    )
    put(features, 0, values)
