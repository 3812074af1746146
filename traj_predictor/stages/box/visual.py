"""The box stage's memory of what people and their surroundings looked like."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.core.camera import Image
from traj_predictor.core.errors import InputError
from traj_predictor.core.tracks import BoxTracks
from traj_predictor.features.iaptp.patches import BACKBONE_GRAPH, Scene, embed_scene
from traj_predictor.features.iaptp.tensors import EMBEDDING_SIZE
from traj_predictor.features.iaptp.windows import STEP, BoxFeatures
from traj_predictor.runtime.model import Model
from traj_predictor.stages.stage import Moment

_MAX_OFFSET = 0.1  # s between a graph's time and the frame that stands in for it
_STAMP_TOLERANCE = 2e-3  # s


@dataclass
class _Frame:
    """The (512,) embeddings of one frame."""

    appearance: dict[str, Floats] = field(default_factory=dict)  # by the target's key
    union_masks: dict[tuple[str, str], Floats] = field(default_factory=dict)  # and by the object's


class VisualStream:
    """Encodes each frame's crops and union masks once, and looks those of earlier frames up."""

    def __init__(self, model: Model, features: BoxFeatures) -> None:
        if BACKBONE_GRAPH not in model.bundle.graphs:
            raise InputError(
                f"the bundle {model.bundle.folder} uses images but has no backbone: export it again"
            )
        self._backbone = partial(model.run, graph=BACKBONE_GRAPH)
        self._size = features.patch_size
        self._ages = STEP * features.graph_ages[1:]  # (G,) s, oldest first
        self._frames: dict[int, _Frame] = {}  # by time in ns

    def clear(self) -> None:
        """Forget every frame."""
        self._frames.clear()

    def embeddings(
        self,
        moment: Moment[BoxTracks],
        image: Image | None,
        picture: tuple[int, int],
        targets: Ints,
        context: Ints,
    ) -> tuple[Floats, Floats]:
        """`appearance` (N, G, 512) and `union_masks` (N, G, K, 512), zero where there is none.

        `targets` (N,) and their `context` (N, K) are rows of the moment's tracks, or -1 for an empty slot.
        `picture` is the size of the frame that the boxes are in. A frame without an image has neither kind.
        """
        span = (self._ages[0] + _MAX_OFFSET) * 1e9
        self._frames = {time: each for time, each in self._frames.items() if 0 <= moment.time - time <= span}
        present = self._frames.setdefault(moment.time, _Frame())
        if image is not None:
            self._encode(present, moment, image, picture, targets, context)

        keys = moment.keys
        appearance = np.zeros((len(targets), len(self._ages), EMBEDDING_SIZE), np.float32)
        union_masks = np.zeros((*appearance.shape[:2], context.shape[1], EMBEDDING_SIZE), np.float32)
        for graph, age in enumerate(self._ages):
            frame = self._frame_at(moment.time, age)
            for index, target in enumerate(targets):
                appearance[index, graph] = frame.appearance.get(keys[target], 0)
            for index, slot in np.argwhere(context >= 0):
                pair = keys[targets[index]], keys[context[index, slot]]
                union_masks[index, graph, slot] = frame.union_masks.get(pair, 0)
        return appearance, union_masks

    def _encode(
        self,
        frame: _Frame,
        moment: Moment[BoxTracks],
        image: Image,
        image_size: tuple[int, int],
        targets: Ints,
        context: Ints,
    ) -> None:
        """Add the targets that the frame does not hold yet."""
        keys, tracks = moment.keys, moment.tracks
        new = np.array([keys[target] not in frame.appearance for target in targets], bool)
        if not new.any():
            return
        targets, context = targets[new], context[new]
        pairs = np.stack(np.broadcast_arrays(targets[:, None], context), -1)[context >= 0]
        scene = Scene(image.decode(), image_size, tracks.boxes, tracks.masks)
        appearance, union_masks = embed_scene(self._backbone, self._size, scene, targets, pairs)
        frame.appearance.update(zip((keys[row] for row in targets), appearance, strict=True))
        frame.union_masks.update(
            zip(((keys[one], keys[two]) for one, two in pairs), union_masks, strict=True)
        )

    def _frame_at(self, now: int, age: float) -> _Frame:
        """The frame nearest to `age` seconds ago; an empty one before the first frame and in a gap."""
        offsets = {time: (time - now) * 1e-9 + age for time in self._frames}
        nearest = min(offsets, key=lambda time: abs(offsets[time]))
        covered = min(offsets.values()) <= _STAMP_TOLERANCE and abs(offsets[nearest]) <= _MAX_OFFSET
        return self._frames[nearest] if covered else _Frame()
