"""JAAD and PIE behind one name."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from tqdm import tqdm

from traj_predictor.datasets import jaad, pie
from traj_predictor.datasets.scenes.recording import Recording

READERS = {"jaad": jaad, "pie": pie}


def read_split(
    data_set: str, root: Path, split: str, only: Sequence[str] = (), *, need_clips: bool = False
) -> list[Recording]:
    """The videos of a split, or those of them that `only` names. With `need_clips`, only the filmed ones."""
    reader = READERS[data_set]
    names = [name for name in reader.split_names(root, split) if not only or name in only]
    names = [name for name in names if not need_clips or reader.find_clip(root, name)]
    progress = tqdm(names, f"reading {data_set} {split}", leave=False, disable=None)
    return [replace(reader.read_video(root, name), clip=reader.find_clip(root, name)) for name in progress]
