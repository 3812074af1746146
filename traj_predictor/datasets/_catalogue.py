"""Every data set of tracks on the ground, by name: its reader, its terms, and its splits."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from traj_predictor.core.errors import InputError
from traj_predictor.core.schema import setting
from traj_predictor.datasets import credits
from traj_predictor.datasets._ground import benchmarks, dlr, hannover, munich, ngsim, petrack, sind, thor
from traj_predictor.datasets.credits import Credit
from traj_predictor.datasets.scenes._scene import Scene

SPLITS = ("train", "val", "test", "reserved")
"""`test` is a public benchmark's. `reserved` is kept from all training, as data that no model has seen."""

Shares = dict[str, tuple[float, float]]
"""The splits that a recording serves, each with where its part starts and ends as shares of the duration."""

_LAST_SIXTH: Shares = {"train": (0, 5 / 6), "val": (5 / 6, 1)}
_JUNCTION: Shares = {"train": (0, 8 / 15), "val": (8 / 15, 10 / 15), "reserved": (10 / 15, 1)}  # of 15 min
_THOR = {"exp1_run_4": "val", "exp2_run_4": "val", "exp2_run_5": "reserved", "exp3_run_4": "reserved"}
_SIND = {"xi'an": "val", "chongqing": "reserved"}
_ONE_IN = 6  # recordings or groups is for validation


@dataclass(frozen=True)
class Recordings:
    """A data set with one recording in each file."""

    pattern: str  # of the files, below the set's folder
    read: Callable[[Path], Scene]
    shares: Callable[[Path], Shares]

    def files(self, folder: Path) -> list[Path]:
        """There is at least one."""
        files = sorted(path for path in folder.glob(self.pattern) if not path.name.startswith("."))
        if not files:
            raise InputError(f"{folder} has no {self.pattern}: give the folder that holds the data set")
        return files

    def file(self, folder: Path, name: str | None) -> Path:
        """The one whose name or folder is `name`, in any case. The only one needs no name."""
        files = [folder] if folder.is_file() else self.files(folder)
        names = {path: {path.stem, *path.relative_to(folder).parts} for path in files}
        found = [path for path in files if name is None or name.lower() in map(str.lower, names[path])]
        if len(found) != 1:
            alike = len({path.stem for path in files}) < len(files)
            choices = ", ".join(path.parent.name if alike else path.stem for path in found or files)
            held = "several recordings" if found else f"no recording '{name}'"
            raise InputError(f"{folder} holds {held}: name one of {choices}")
        return found[0]

    def part(self, path: Path, *splits: str) -> Scene | None:
        """A recording from the start of its first part in these splits to the end of its last, if any."""
        parts = [part for split, part in self.shares(path).items() if split in splits]
        scene = _part(self.read(path), min(parts)[0], max(parts)[1]) if parts else None
        return scene if scene and len(scene.ids) else None

    def __call__(self, folder: Path, *splits: str) -> list[Scene]:
        return [scene for path in self.files(folder) if (scene := self.part(path, *splits))]


@dataclass(frozen=True)
class DataSet:
    """One entry of the catalogue."""

    folder: str  # below the data folder. Sets that share one come from the same place
    credits: tuple[Credit, ...]
    read: Callable[[Path, str], list[Scene]]  # one split, from the set's folder

    @property
    def commercial(self) -> bool:
        """Its licences allow commercial use."""
        return all(credit.commercial for credit in self.credits)


def _part(scene: Scene, start: float, stop: float) -> Scene:
    if (start, stop) == (0, 1) or not len(scene.ids):
        return scene
    first, count = scene.steps.min(), scene.steps.max() - scene.steps.min() + 1
    return scene.take(
        (scene.steps >= first + round(start * count)) & (scene.steps < first + round(stop * count))
    )


def _whole(split: str) -> Shares:
    return {split: (0, 1)}


def _by_number(number: int) -> Shares:
    return _whole("train" if number % _ONE_IN else "val")


def _by_name(path: Path) -> Shares:
    return _by_number(zlib.crc32(path.stem.encode()))


def _by_group(path: Path) -> Shares:
    groups = ngsim.read_groups(path.parents[1])
    if path.name.lower() not in groups:
        raise InputError(f"the groups.csv of {path.parents[1]} has no row for {path.name}: add one")
    return _by_number(groups[path.name.lower()])


def _madras(path: Path) -> Shares:
    return _whole("reserved") if path.stem.lower() == "topview_2f" else _LAST_SIXTH


def _thor(path: Path) -> Shares:
    return _whole(_THOR.get(path.stem.lower(), "train"))


def _sind(path: Path) -> Shares:
    return _whole(_SIND.get(path.parents[1].name.lower(), "train"))


def _in_files(
    folder: str,
    credit: Credit,
    pattern: str,
    read: Callable[[Path], Scene],
    shares: Shares | Callable[[Path], Shares],
) -> DataSet:
    return DataSet(
        folder, (credit,), Recordings(pattern, read, shares if callable(shares) else lambda _: shares)
    )


_DLR_FILES, _TAF_BW_FILES = "**/trajectories/*.csv", "**/vehicle_tracks_*.csv"
CATALOGUE = {
    "ethucy": DataSet("ethucy", (credits.ETH, credits.UCY), benchmarks.read_ethucy),
    "sdd": DataSet("sdd", (credits.SDD,), benchmarks.read_sdd),
    "sdd_original": DataSet("sdd", (credits.SDD,), benchmarks.read_sdd_original),
    "kitti": DataSet("kitti", (credits.KITTI,), benchmarks.read_kitti),
    "argoverse": DataSet("argoverse", (credits.ARGOVERSE,), benchmarks.read_argoverse),
    "taf_bw": _in_files("taf_bw", credits.TAF_BW, _TAF_BW_FILES, benchmarks.read_taf_bw, _by_name),
    "munich": _in_files("munich", credits.MUNICH, "*.sqlite", munich.read_scene, _LAST_SIXTH),
    "hannover": _in_files(
        "hannover", credits.HANNOVER, "**/trajectories.csv", hannover.read_scene, _LAST_SIXTH
    ),
    "madras": _in_files("madras", credits.MADRAS, "Topview_*.txt", petrack.read_madras, _madras),
    "thor": _in_files("thor", credits.THOR, "**/EXP*_RUN_*.csv", thor.read_run, _thor),
    "thor_magni": _in_files("thor", credits.THOR_MAGNI, "**/Scenario_*.csv", thor.read_magni, _LAST_SIXTH),
    "juelich": _in_files("juelich", credits.JUELICH, "*/*/*.txt", petrack.read_juelich, _by_name),
    "ngsim": _in_files("ngsim", credits.NGSIM, "2018b/*.xml", ngsim.read_scene, _by_group),
    "dlr_ut": _in_files("dlr_ut", credits.DLR_UT, _DLR_FILES, dlr.read_junction, _JUNCTION),
    "dlr_ht": _in_files("dlr_ht", credits.DLR_HT, _DLR_FILES, dlr.read_motorway, _LAST_SIXTH),
    "sind": _in_files("sind", credits.SIND, "**/Ped_smoothed_tracks.csv", sind.read_scene, _sind),
}


def read_set(root: Path, name: str, *splits: str) -> list[Scene]:
    """A data set's scenes in some of `SPLITS`, at its own rate. `root` is the data folder."""
    entry = CATALOGUE[name]
    if not splits or not set(splits) <= set(SPLITS):
        raise ValueError(f"the splits are {', '.join(SPLITS)}, not {splits}")
    if isinstance(entry.read, Recordings):
        scenes = entry.read(root / entry.folder, *splits)
    else:
        scenes = [
            each for split in splits if split != "reserved" for each in entry.read(root / entry.folder, split)
        ]
    return [replace(scene, source=name, credits=entry.credits) for scene in scenes]


def same_place(name: str) -> list[str]:
    """The sets that were recorded where this one was, itself included."""
    return [other for other, entry in CATALOGUE.items() if entry.folder == CATALOGUE[name].folder]


@dataclass(frozen=True)
class SceneSets:
    """The data sets that a model learns from."""

    names: tuple[str, ...] = setting((), "Data sets of the catalogue", choices=tuple(CATALOGUE))
    leave_out: tuple[str, ...] = setting(
        (), "Sets to do without, and with them all others from the same place", choices=tuple(CATALOGUE)
    )
    commercial: bool = setting(False, "Use only the sets whose licence allows commercial use")

    def chosen(self) -> list[str]:
        """The names that remain."""
        left_out = {other for name in self.leave_out for other in same_place(name)}
        names = [name for name in dict.fromkeys(self.names) if name not in left_out]
        return [name for name in names if CATALOGUE[name].commercial or not self.commercial]

    def read(self, root: Path, split: str) -> list[Scene]:
        """Their scenes of `train` or `val`: the other splits are never learned from."""
        if split not in SPLITS[:2]:
            raise ValueError(f"a model learns from train and val, not from {split}")
        return [scene for name in self.chosen() for scene in read_set(root, name, split)]

    def credits(self) -> list[Credit]:
        """For the model card."""
        return list(dict.fromkeys(credit for name in self.chosen() for credit in CATALOGUE[name].credits))
