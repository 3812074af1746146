"""ETH and UCY, in the leave-one-out splits of Social GAN (Gupta et al., CVPR 2018)."""

from pathlib import Path

from traj_predictor.datasets.scenes.people import GroundScene, read_track_file, track_files

FOLDS = ("eth", "hotel", "univ", "zara1", "zara2")
"""Each is named after the scene that it tests on, and has the other scenes in `train` and `val`."""

MIN_COMPANY = 2
"""The protocol takes a window only where this many people are present throughout."""

_FRAMES_PER_STEP = 10
_LAYOUT = f"{', '.join(FOLDS)}, each with train/, val/ and test/"


def read_split(root: Path, fold: str, split: str) -> list[GroundScene]:
    """The recordings of `train`, `val` or `test` in one fold. The fold `all` joins the five."""
    folders = [root / name / split for name in (FOLDS if fold == "all" else [fold])]
    paths = {path.name: path for folder in folders for path in track_files(folder, _LAYOUT)}
    return [read_track_file(paths[name], _FRAMES_PER_STEP) for name in sorted(paths)]
