"""The pedestrians and cyclists of a `Scene`, as the ETH/UCY and SDD protocols take them."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Ints
from traj_predictor.core.errors import InputError
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.datasets._text_table import read_rows
from traj_predictor.datasets.scenes._scene import Scene
from traj_predictor.features.social_stage.windows import CLASSES, CYCLIST, STEP

_LARGEST = 1e9  # of any number in a file


@dataclass(frozen=True)
class Tracked:
    """What the agent stage makes of a tracker's output, for the R rows of a scene."""

    histories: Floats  # (R, 8, 2) m, with the noise evened out
    covariances: Floats  # (R, 2, 2) m²
    seen: Bools  # (R,) the others are interpolated, so that no window may end at them


@dataclass(frozen=True)
class GroundScene:
    """One recording, sampled every 0.4 s: R rows, each for one agent at one step."""

    name: str
    steps: Ints  # (R,)
    ids: Ints  # (R,)
    positions: Floats  # (R, 2) m in a fixed frame
    cyclists: Bools  # (R,)
    pixel: float = 1.0  # m: the size of a pixel, where a benchmark counts in them
    tracked: Tracked | None = None  # None for labels, which are exact

    @classmethod
    def of(cls, scene: Scene, start: float = 0.0) -> "GroundScene":
        """A scene's pedestrians and cyclists, every 0.4 s from `start` seconds."""
        own = scene.resampled(STEP, start)
        own = own.take(np.isin(own.labels, CLASSES))
        return cls(own.name, own.steps, own.ids, own.positions, own.labels == CYCLIST, own.pixel)

    def as_scene(self) -> Scene:
        """The same rows. A gap starts a new track."""
        labels = np.where(self.cyclists, CYCLIST, PEDESTRIAN)
        stated = {"covariances": self.tracked.covariances, "seen": self.tracked.seen} if self.tracked else {}
        scene = Scene.from_rows(
            self.name, STEP, self.steps, self.ids, labels, self.positions, lanes=None, longest_gap=0, **stated
        )
        return replace(scene, pixel=self.pixel)

    def backwards(self) -> "GroundScene":
        """The recording played in reverse."""
        return replace(self, steps=-self.steps, tracked=None)


def read_track_file(path: Path, frames_per_step: int) -> GroundScene:
    """Pedestrians from lines of `frame id x y` in metres, as ETH/UCY and TrajNet have them."""
    rows = list(read_rows(path, 4, ("frame", "id", "x", "y")))
    if not rows:
        raise InputError(f"{path} has no rows: expected lines of `frame id x y`")
    values = np.array([row.numbers(0, 4) for row in rows])
    steps, ids = (values[:, 0] - values[:, 0].min()) / frames_per_step, values[:, 1]
    repeated = np.ones(len(rows), bool)
    repeated[np.unique(values[:, :2], axis=0, return_index=True)[1]] = False
    faults = {
        "expected the 4 columns `frame id x y`, and no more": np.array([any(row.cells[4:]) for row in rows]),
        f"no number may exceed {_LARGEST:g}": (np.abs(values) > _LARGEST).any(1),
        f"frames must be a multiple of {frames_per_step} (0.4 s) apart": steps % 1 != 0,
        "an id must be a whole number": ids % 1 != 0,
        "this id is already in this frame: remove one of the two lines": repeated,
    }
    for fault, wrong in faults.items():
        if wrong.any():
            raise rows[wrong.argmax()].fault(fault)
    return GroundScene(path.stem, steps.astype(int), ids.astype(int), values[:, 2:], np.zeros(len(ids), bool))


def track_files(folder: Path, layout: str) -> list[Path]:
    """The text files of one split. `layout` says what the data set's folder should hold."""
    paths = sorted(path for path in folder.glob("*.txt") if not path.name.startswith("."))
    if not paths:
        raise InputError(f"{folder} has no .txt files: give the folder that holds {layout}")
    return paths
