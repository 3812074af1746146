"""A bag's boxes as IA-PTP's windows, taken from the box stage itself.

With odometry the stage shows the network a camera that stands still, and puts the vehicle's predicted motion
into its output. So a window's target is the output that the stage would turn into the track's later boxes.
"""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Ints
from traj_predictor.core.boxes import centres
from traj_predictor.core.camera import Lens
from traj_predictor.core.health import Health
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.core.poses import inverted
from traj_predictor.evaluation.bag_tracks import TrackNumbers, feed
from traj_predictor.features.iaptp.windows import FUTURE_STEPS, FUTURE_TIMES, BoxWindows
from traj_predictor.io.bags.reader import BagReader
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import box_stage
from traj_predictor.runtime.model import Model
from traj_predictor.stages.box.ego_motion import EgoMotion, ego_variance, placed, steadied
from traj_predictor.stages.box.lift import Sighting, box_through, cut_sides, side_points
from traj_predictor.stages.box.stage import BoxStage
from traj_predictor.stages.stage import Stage

_SPACING = 0.09  # s between windows at least: closer ones add memory and nothing else
_DRIVEN = 0.5  # m within the horizon, from which the vehicle counts as moving


@dataclass(frozen=True)
class BoxSamples:
    """N windows of pedestrians whose whole future was seen."""

    windows: BoxWindows
    future: Floats  # (N, 45, 4) corners in pixels; ego-compensated where the window is
    zoom: Floats  # (N,) pixels of the real future per pixel of that one
    doubt: Floats  # (N, 45, 2) variance that the stage adds for ego-motion, in present box heights squared
    seconds: Floats  # (N,) since the bag began
    tracks: Ints  # (N,)

    def take(self, rows: Ints | Bools | slice) -> "BoxSamples":
        """The windows at these indices."""
        return _combined([self], rows)


@dataclass(frozen=True)
class BagBoxes:
    """What one bag gives."""

    labels: list[str]  # of each track
    samples: BoxSamples | None


def joined(parts: list[BoxSamples]) -> BoxSamples:
    """The windows of all parts."""
    return _combined(parts, slice(None))


def read_boxes(
    path: Path, settings: Settings, topics: dict[str, str], model: Model | None
) -> tuple[BagBoxes, list[str]]:
    """The windows that the stage would show `model`, and a line on each thing that was wrong with the bag."""
    recorder = _BoxRecorder()
    with BagReader(path) as bag:
        stage = box_stage(model, replace(settings, adapt=False), Health())
        faults = feed(bag, settings, topics, {"box": stage}, recorder.record)
    return recorder.boxes(), faults


@dataclass(frozen=True)
class _Camera:
    """What takes N real future boxes to ego-compensated ones."""

    sighting: Sighting  # of those boxes now
    lens: Lens
    mounting: Floats  # (4, 4)
    motion: EgoMotion

    def steadied(self, future: Floats) -> tuple[Floats, float]:
        """The inverse of `unsteadied` for (N, F, 4) corners, and the metres that the vehicle will drive."""
        now, poses = self.sighting, self.motion.poses(FUTURE_TIMES)
        sides = box_through(self.lens.rays(side_points(future.reshape(-1, 4))))
        metres = (now.depths * (now.sides[:, 3] - now.sides[:, 1])).repeat(FUTURE_STEPS)
        later = replace(now, sides=sides, depths=metres / (sides[:, 3] - sides[:, 1]))
        boxes = placed(later, np.eye(4)).reshape(len(future), FUTURE_STEPS, -1)
        cameras = inverted(self.mounting) @ poses @ self.mounting
        boxes[..., :3] = np.einsum("fij,nfj->nfi", cameras[:, :3, :3], boxes[..., :3]) + cameras[:, :3, 3]
        return steadied(boxes, now.depths, np.eye(4), self.lens), float(np.hypot(*poses[-1, :2, 3]))


class _BoxRecorder:
    """Keeps what a box stage would show the network, and the boxes that follow."""

    def __init__(self) -> None:
        self._numbers = TrackNumbers()
        self._labels: dict[int, str] = {}
        self._paths: dict[int, list[tuple[float, ...]]] = {}  # seconds and corners
        self._kept: list[tuple[float, Ints, BoxWindows, _Camera | None]] = []

    def boxes(self) -> BagBoxes:
        """The windows so far, each with its future."""
        paths = {number: np.array(path).T for number, path in self._paths.items()}
        parts = [part for kept in self._kept if (part := _with_future(*kept, paths))]
        return BagBoxes(list(self._labels.values()), joined(parts) if parts else None)

    def record(self, stage: Stage[Any, Any]) -> None:
        """Keep the stage's newest frame."""
        assert isinstance(stage, BoxStage) and stage.moment is not None
        tracks = stage.moment.tracks
        numbers, seconds = self._numbers.follow(stage.moment, stage.histories), self._numbers.seconds
        for number, label, box in zip(numbers.tolist(), tracks.labels, tracks.boxes.tolist(), strict=True):
            self._labels[number] = label
            if label == PEDESTRIAN or number in self._paths:
                self._paths.setdefault(number, []).append((seconds, *box))
        due = not self._kept or seconds - self._kept[-1][0] >= _SPACING
        # The visual stream remembers earlier frames, so it must see them all.
        if PEDESTRIAN not in tracks.labels or not (due or stage.needs_pixels):
            return
        inputs = stage.model_inputs([PEDESTRIAN])
        if not due or (windows := inputs.windows) is None:
            return
        history, context = (each.astype(np.float32) for each in (windows.history, windows.context))
        windows, view, camera = replace(windows, history=history, context=context), inputs.view, None
        if inputs.sighting is not None and view.lens is not None:
            camera = _Camera(inputs.sighting.take(inputs.targets), view.lens, view.mounting, inputs.motion)
        self._kept.append((seconds, numbers[inputs.targets], windows, camera))


def _with_future(
    seconds: float, numbers: Ints, windows: BoxWindows, camera: _Camera | None, paths: dict[int, Floats]
) -> BoxSamples | None:
    """One frame's windows, as far as their tracks last."""
    times, own = seconds + FUTURE_TIMES, [paths[number] for number in numbers.tolist()]
    usable = np.array([path[0, -1] >= times[-1] - 2e-3 for path in own])
    if not usable.any():
        return None
    real = np.array([[np.interp(times, path[0], side) for side in path[1:]] for path in own]).swapaxes(1, 2)
    future, zoom, doubt = real, np.ones(len(real)), np.zeros((len(real), FUTURE_STEPS, 2), np.float32)
    if camera is not None:
        future, driven = camera.steadied(real)
        # Errors grow with time, so the late steps decide how much they are magnified.
        heights = (real[..., 3] - real[..., 1]) / (future[..., 3] - future[..., 1])
        zoom = np.average(heights, 1, FUTURE_TIMES**2)
        units = heights * (windows.history[:, -1, 3:] - windows.history[:, -1, 1:2])
        variance = ego_variance(centres(real - future), camera.motion, camera.lens, FUTURE_TIMES)
        doubt[:] = variance / units[..., None] ** 2
        if driven > _DRIVEN:
            # The stage cuts such boxes itself. The network, which sees no motion, cannot foresee it.
            usable &= ~cut_sides(real, windows.picture[0]).any((1, 2))
    return BoxSamples(
        windows, future.astype(np.float32), zoom, doubt, np.full(len(real), seconds), numbers
    ).take(usable)


def _combined(parts: list[Any], rows: Ints | Bools | slice) -> Any:
    """Some rows of all the parts, which are arrays, or like dataclasses of them."""
    first = parts[0]
    if first is None or isinstance(first, np.ndarray):
        return None if first is None else (first if len(parts) == 1 else np.concatenate(parts))[rows]
    names = [field.name for field in fields(first)]
    return replace(
        first, **{name: _combined([getattr(each, name) for each in parts], rows) for name in names}
    )
