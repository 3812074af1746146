"""JAAD and PIE behind one name."""

from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from traj_predictor.datasets import jaad, pie
from traj_predictor.datasets.recording import Recording

READERS = {"jaad": jaad, "pie": pie}


def read_split(data_set: str, root: Path, split: str, only: Sequence[str] = ()) -> list[Recording]:
    """The videos of a split, or those of them that `only` names."""
    reader = READERS[data_set]
    names = [name for name in reader.split_names(root, split) if not only or name in only]
    progress = tqdm(names, f"reading {data_set} {split}", leave=False, disable=None)
    return [reader.read_video(root, name) for name in progress]
