"""The user's bags as training and validation data, for any model."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.core.errors import InputError
from traj_predictor.evaluation.bag_tracks import SCENE_STEP, BagScene, read_scene
from traj_predictor.io.bags.reader import BagReader
from traj_predictor.io.maps.load import load_lanes
from traj_predictor.training.bags.settings import Bags, bag_name

_log = logging.getLogger(__name__)
_Data = TypeVar("_Data")
_LEAST = {"training": (100, 3), "validation": (20, 2)}  # windows, and the tracks that they are of
_FEW_TRACKS = 10


@dataclass(frozen=True)
class Windows:
    """N moments of one bag at which a track has a past and a whole future."""

    seconds: Floats  # (N,) since the bag began
    tracks: Ints  # (N,)


@dataclass(frozen=True)
class BagFormat(Generic[_Data]):
    """How a model reads bags."""

    classes: Sequence[str]
    horizon: float  # s
    read: Callable[[Path], tuple[_Data | None, list[str]]]  # a bag's data, and what was wrong with the bag
    labels: Callable[[_Data], list[str]]  # of each of its tracks
    windows: Callable[[_Data], Windows]
    cut: Callable[[_Data, float], tuple[_Data, _Data]]  # before and from a time, with no moment in common


def ground_scenes(
    bags: Bags, classes: Sequence[str], horizon: float, past: float = SCENE_STEP, *, mapped: bool = True
) -> tuple[list[BagScene], list[BagScene]]:
    """Training and validation scenes, with agents of every class.

    Refuses unless both have enough of `classes` with `past` and `horizon` seconds around them.
    Unless `mapped`, the lane map is left out.
    """
    settings = bags.replay_settings()
    lanes = load_lanes(settings.map) if mapped else None

    def windows(scene: BagScene) -> Windows:
        whole = (scene.before >= round(past / SCENE_STEP)) & (scene.after >= round(horizon / SCENE_STEP))
        rows = whole & scene.seen & np.isin(scene.labels, classes)
        return Windows(SCENE_STEP * scene.steps[rows], scene.ids[rows])

    def cut(scene: BagScene, seconds: float) -> tuple[BagScene, BagScene]:
        early = scene.steps < round((seconds - past) / SCENE_STEP)
        return scene.take(early), scene.take(~early)

    return read_bags(
        bags,
        BagFormat(
            classes=classes,
            horizon=horizon,
            read=lambda path: read_scene(path, settings, bags.replay_topics(), lanes),
            labels=lambda scene: scene.labels[scene.after == 0].tolist(),
            windows=windows,
            cut=cut,
        ),
    )


def read_bags(bags: Bags, form: BagFormat[_Data]) -> tuple[list[_Data], list[_Data]]:
    """The training and the validation data, each checked to be enough."""
    _check_paths([*bags.training, *bags.validation])
    training = _read(bags.training, form, "training")
    if bags.validation:
        validation = _read(bags.validation, form, "validation")
    else:
        training, validation = _held_out(training, form, bags.held_out)
    spare = "" if bags.validation else ", or --validation-bags so that none of these is held out"
    _check_size(training, form, "training", f"give more bags{spare}")
    _check_size(validation, form, "validation", "give more, or other, bags with --validation-bags")
    return training, validation


def _check_paths(paths: list[str]) -> None:
    """Check all paths first, so that a misspelt one fails before any bag is read."""
    found: list[Path] = []
    for path in paths:
        with BagReader(Path(path)) as bag:
            own = bag.path.resolve()
        if any(own.is_relative_to(other) or other.is_relative_to(own) for other in found):
            raise InputError(
                f"the bag {path} is given twice: give each bag once, for training or for validation"
            )
        found.append(own)


def _read(paths: Sequence[str], form: BagFormat[_Data], split: str) -> list[_Data]:
    parts: list[_Data] = []
    faults: list[str] = []
    for path in paths:
        try:
            data, own_faults = form.read(Path(path))
        except InputError as error:
            raise InputError(str(error) if path in str(error) else f"{path}: {error}") from error
        for fault in (each for each in own_faults if each not in faults):
            _log.warning("%s: %s", bag_name(path), fault)
        faults += own_faults
        parts += [] if data is None else [data]
    labels = Counter(label for part in parts for label in form.labels(part))
    wanted = " or ".join(form.classes)
    if not labels:
        cause = faults[-1] if faults else "check them with `replay`"
        raise InputError(f"the {split} bags gave no tracks that this model can use: {cause}")
    if not labels.keys() & set(form.classes):
        present = ", ".join(f"{count} of {label}" for label, count in labels.most_common(8))
        raise InputError(
            f"the {split} bags have no track of a {wanted}, only {present}: give other bags, or add your "
            f"tracker's name for the class to labels.{form.classes[0]}"
        )
    if not any(len(form.windows(part).tracks) for part in parts):
        raise InputError(
            f"no track of a {wanted} in the {split} bags lasts more than the {form.horizon:g} s that this "
            "model predicts: give other bags, or check that the tracker keeps its ids"
        )
    return parts


def _held_out(parts: list[_Data], form: BagFormat[_Data], share: float) -> tuple[list[_Data], list[_Data]]:
    """Split at one time. A split by track would leak, since people in a group walk the same way."""
    seconds = [np.sort(form.windows(part).seconds) for part in parts]
    homes = np.repeat(np.arange(len(parts)), [len(each) for each in seconds])
    first = int((1 - share) * len(homes))
    home = int(homes[first])
    early, late = form.cut(parts[home], float(np.concatenate(seconds)[first]))
    return [*parts[:home], early], [late, *parts[home + 1 :]]


def _check_size(parts: list[_Data], form: BagFormat[_Data], split: str, fix: str) -> None:
    each = [form.windows(part).tracks for part in parts]
    windows, tracks = sum(map(len, each)), sum(len(np.unique(ids)) for ids in each)
    least_windows, least_tracks = _LEAST[split]
    if windows < least_windows or tracks < least_tracks:
        raise InputError(
            f"too little {split} data: {windows} windows of {tracks} tracks of a {' or '.join(form.classes)} "
            f"have {form.horizon:g} s of future, but it needs {least_windows} of {least_tracks}: {fix}"
        )
    _log.info("%s: %d windows of %d tracks", split, windows, tracks)
    if tracks < _FEW_TRACKS:
        _log.warning("with so few %s tracks, a gain may be chance: evaluate on other bags", split)
