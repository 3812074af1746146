"""Windows of boxes to IA-PTP's input tensors, and its outputs back to pixels."""

from dataclasses import dataclass

import numpy as np

from traj_predictor.core.arrays import Floats, Tensors
from traj_predictor.core.boxes import to_centred, to_corners
from traj_predictor.features.iaptp.windows import CONTEXT_CLASSES, FUTURE_STEPS, STEP, BoxFeatures, BoxWindows

REFERENCE_WIDTH = 1920  # px: the unit `pixel` and the loss are for an image this wide
PLACE_SIZE = 9
RELATION_SIZE = 8
OBJECT_SIZE = 8
EMBEDDING_SIZE = 512

_MIN_HEIGHT = 0.005  # image widths: a smaller box would turn jitter into huge speeds
_ONE_HOT = np.eye(len(CONTEXT_CLASSES), dtype=np.float32)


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
        count = len(offsets)
        unit, origin = self.unit.astype(np.float32)[:, None, None], self.origin.astype(np.float32)
        centred = offsets.reshape(count, -1, 4).transpose(0, 2, 1) * unit + origin[..., None]
        np.maximum(centred[:, 2:], 0.1 * origin[:, 2:, None], out=centred[:, 2:])
        return to_corners(centred.transpose(0, 2, 1)).reshape(offsets.shape)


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
        scale = BoxScale(to_centred(windows.history[:, 0]), width / REFERENCE_WIDTH)
    optional = {"ego": windows.ego, "appearance": windows.appearance, "union_masks": windows.union_masks}
    tensors: dict[str, Floats | None] = {
        "history": scale.normalised(windows.history),
        "observed": (np.arange(features.history_steps, 0, -1) <= windows.lengths[:, None]) * 1.0,
        "place": _place(windows, last, height),
        **_graph(windows, features, scale.unit, height),
        **optional,
    }
    inputs: Tensors = {}
    for name, shape in input_shapes(features).items():
        tensor = tensors[name]
        absent = np.zeros((len(last), *shape), np.float32) if tensor is None else tensor
        inputs[name] = np.ascontiguousarray(absent, np.float32)
    return inputs, scale


def _place(windows: BoxWindows, last: Floats, height: Floats) -> Floats:
    """(N, 9): position, size and shape, nearness to each edge, and whether boxes are ego-compensated."""
    image_size, corners = windows.picture, windows.history[:, -1]
    width = image_size[:, :1]
    margins = np.concatenate([corners[:, :2], image_size - corners[:, 2:]], 1) / width
    place = np.empty((len(last), PLACE_SIZE))
    place[:, :2] = np.clip(4 * (last[:, :2] - image_size / 2) / width, -2.5, 2.5)
    place[:, 2] = np.log(height / width[:, 0] / 0.08)
    place[:, 3] = np.clip(2.5 * last[:, 2] / height - 1, -1, 2)
    place[:, 4:8] = np.exp(-np.maximum(margins, 0) / 0.01)
    place[:, 8] = windows.steady
    return place


def _graph(windows: BoxWindows, features: BoxFeatures, unit: Floats, height: Floats) -> Tensors:
    """Per graph and slot: the spatial relation (equation 3.3), the object's motion, and its class."""
    ages = features.graph_ages
    # Coordinates come first, so that every operation below runs over contiguous memory.
    others = np.ascontiguousarray(windows.context.transpose(3, 0, 2, 1), np.float32)  # (4, N, G+1, K)
    target = windows.history[:, -1 - ages[1:]].transpose(2, 0, 1)[..., None].astype(np.float32)
    now, moved = others[:, :, 1:], others[:, :, 1:] - others[:, :, :-1]
    height, width, unit = (
        values.astype(np.float32)[:, None, None] for values in (height, windows.picture[:, 0], unit)
    )

    apart = now - target
    union = np.maximum(now[2:], target[2:]) - np.minimum(now[:2], target[:2])
    relations = np.concatenate([apart, (apart[:2] + apart[2:]) / 2, union]) / unit

    lengths = windows.context_lengths[:, None, :]
    steps = np.maximum(np.minimum(ages[:-1, None], lengths - 1) - ages[1:, None], 0)
    per_second = (1 / (STEP * np.maximum(steps, 1))).astype(np.float32)
    own_height = np.maximum(now[3] - now[1], np.float32(_MIN_HEIGHT) * width)
    velocity = (moved[:2] + moved[2:]) * (per_second / 2)
    objects = np.stack(
        [
            *(velocity / height),
            velocity[0] / own_height,
            velocity[0] / width * 10,  # a turning camera moves everything at the same rate
            (moved[3] - moved[1]) * per_second / own_height * 3,
            np.log(own_height / height),
            (now[0] + now[2]) / width * 2 - 2,
            (steps / features.graph_stride).astype(np.float32),
        ]
    )
    present = (ages[1:, None] < np.minimum(lengths, windows.lengths[:, None, None]))[..., None]
    if features.unit == "height":
        relations = np.arcsinh(relations) / 2
    return {
        "relations": relations.transpose(1, 2, 3, 0) * present,
        "objects": np.arcsinh(objects).transpose(1, 2, 3, 0) * present,
        "classes": _ONE_HOT[windows.context_classes][:, None] * present,
    }
