"""What IA-PTP is shown: each target's past boxes, and those of the objects around it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from traj_predictor.core._kernels import Ints1, Points1, kernel
from traj_predictor.core._scalars import copy_to, dot, empty_ranking, keep_least, norm
from traj_predictor.core.arrays import Bools, Floats, Ints, as_points
from traj_predictor.core.boxes import centres
from traj_predictor.core.errors import InputError
from traj_predictor.core.schema import setting

STEP = 1 / 30  # s
FUTURE_STEPS = 45
FUTURE_TIMES = STEP * np.arange(1, FUTURE_STEPS + 1)

CONTEXT_CLASSES = ("person", "vehicle", "traffic_light", "crosswalk", "sign")
_CONTEXT_CLASS_OF = {
    "pedestrian": "person",
    **dict.fromkeys(("cyclist", "motorcycle", "car", "truck", "bus"), "vehicle"),
    **{name: name for name in ("traffic_light", "crosswalk", "sign")},
}


@dataclass(frozen=True)
class BoxFeatures:
    """The layout of IA-PTP's inputs. A bundle stores it, so the stage builds what was trained."""

    history_steps: int = setting(30, "Observed boxes, 1/30 s apart", low=2, high=60)
    context_size: int = setting(6, "Nearest objects in a target's graph", low=1, high=64)
    context_classes: tuple[str, ...] = setting(
        CONTEXT_CLASSES, "Classes that may enter the graph", choices=CONTEXT_CLASSES
    )
    graph_frames: int = setting(3, "Observed frames that get a graph", low=1, high=60)
    graph_stride: int = setting(5, "Steps from one graph to the next", low=1, high=30)
    unit: str = setting(
        "height",
        "Boxes are relative to the last box, in box heights, or to the first box, in pixels",
        choices=("height", "pixel"),
    )
    ego_input: bool = setting(False, "Feed future speed and yaw rate, instead of using geometry")
    patch_size: int = setting(0, "Side of crops and union masks; 0 uses no images", "px", low=0, high=512)
    pixels: float = setting(1.0, "With the unit `pixel`: how many the network counts as one", "px", low=1)

    @property
    def history_times(self) -> Floats:
        """(T,): seconds from the present, oldest first."""
        return STEP * np.arange(1 - self.history_steps, 1)

    @property
    def graph_ages(self) -> Ints:
        """(G + 1,): steps before the present of each graph, led by one more for the first's motion."""
        if self.graph_stride * (self.graph_frames - 1) >= self.history_steps:
            raise InputError("features.graph_frames at this graph_stride reach beyond history_steps")
        ages = self.graph_stride * np.arange(self.graph_frames, -1, -1)
        return np.minimum(ages, self.history_steps - 1)

    def classes_of(self, labels: Sequence[str]) -> Ints:
        """(N,): each label's index in `CONTEXT_CLASSES`, or -1 if it stays out of the graph."""
        indices = {
            label: CONTEXT_CLASSES.index(name)
            for label, name in _CONTEXT_CLASS_OF.items()
            if name in self.context_classes
        }
        return np.array([indices.get(label, -1) for label in labels], np.intp)


@dataclass(frozen=True)
class BoxWindows:
    """N targets with K context slots. Boxes are corners in pixels, oldest first."""

    history: Floats  # (N, T, 4); steps before a track began repeat its oldest box
    lengths: Ints  # (N,) steps that were observed
    picture: Floats  # (N, 2) width and height
    steady: Bools  # (N,) the camera stands still, or its motion has been taken out
    context: Floats  # (N, K, G + 1, 4) at `BoxFeatures.graph_ages`
    context_lengths: Ints  # (N, K); 0 marks an empty slot
    context_classes: Ints  # (N, K) indices in `CONTEXT_CLASSES`
    ego: Floats | None = None  # (N, F, 2) future speed in m/s and yaw rate in rad/s
    appearance: Floats | None = None  # (N, G, 512) encoded crops; zero where there is none
    union_masks: Floats | None = None  # (N, G, K, 512) encoded union masks; likewise


def nearest_context(boxes: Floats, classes: Ints, targets: Ints, size: int) -> Ints:
    """(N, size): for each target among one frame's (A, 4) boxes, the nearest others; then -1."""
    return _nearest(as_points(centres(boxes)), classes, targets, size)


@kernel
def _nearest(points: Points1, classes: Ints1, targets: Ints1, size: int) -> Ints:
    nearest = np.empty((len(targets), size), np.int64)
    for row, target in enumerate(targets):
        distances, found = empty_ranking(size, math.inf)
        for other, point in enumerate(points):
            if other != target and classes[other] >= 0:
                # Ties must not depend on the order of the boxes.
                keep_least(distances, found, norm(point - points[target]) + dot(point, 1e-6 + 1e-8j), other)
        copy_to(nearest[row], found)
    return nearest


def frame_windows(
    history: Floats,
    lengths: Ints,
    labels: Sequence[str],
    targets: Ints,
    picture: tuple[int, int],
    steady: bool,
    features: BoxFeatures,
) -> tuple[BoxWindows, Ints]:
    """The windows of (N,) targets among one frame's (A, T, 4) histories, and their (N, K) context rows."""
    classes = features.classes_of(labels)
    context = nearest_context(history[:, -1], classes, targets, features.context_size)
    others = np.where(context >= 0, context, targets[:, None])
    windows = BoxWindows(
        history=history[targets],
        lengths=lengths[targets],
        picture=np.full((len(targets), 2), picture, float),
        steady=np.full(len(targets), steady),
        context=history[:, -1 - features.graph_ages][others],
        context_lengths=lengths[others] * (context >= 0),
        context_classes=np.maximum(classes[others], 0),
    )
    return windows, context
