"""Semantic extraction (thesis section 3.2): the objects in every frame, linked and stored for training."""

import json
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from traj_predictor.core.arrays import Pixels
from traj_predictor.core.errors import InputError, MessageError
from traj_predictor.core.files import check_outputs
from traj_predictor.core.labels import KNOWN_LABELS, LabelTable
from traj_predictor.core.schema import setting
from traj_predictor.datasets.context.coco import read_coco
from traj_predictor.datasets.context.file import (
    SUFFIX,
    ContextFrame,
    Detection,
    frame_line,
    header_line,
    read_context,
    write_context,
)
from traj_predictor.datasets.context.tracks import linked
from traj_predictor.features.iaptp.windows import CONTEXT_CLASSES, BoxFeatures
from traj_predictor.runtime.bundle import file_hash
from traj_predictor.training.extract.sources import Source, find_sources

_log = logging.getLogger(__name__)
_SMALLEST = 1.0  # px
_MAPILLARY_NAMES = {
    "cyclist": ("bicyclist", "other rider"),
    "motorcycle": ("motorcyclist",),
    "truck": ("caravan", "other vehicle"),
    "bus": ("on rails",),
    "sign": ("traffic sign (front)",),
    "crosswalk": ("crosswalk - plain", "lane marking - crosswalk"),
}
_LABELS = LabelTable(
    **{label: getattr(LabelTable(), label) + more for label, more in _MAPILLARY_NAMES.items()}
)

_Detect = Callable[[Pixels], list[Detection]]


@dataclass(frozen=True)
class ExtractionSettings:
    """What `extract` looks at, and what it keeps."""

    model: str = setting(
        "facebook/detr-resnet-50", "A detector or segmenter: a name on huggingface.co, or a folder"
    )
    threshold: float = setting(0.7, "The lowest confidence that is kept", low=0, high=1)
    every: int = setting(1, "Detect on every Nth frame; the boxes between are interpolated", low=1)
    topic: str = setting("", "A bag's image topic; empty takes the only one")
    videos: tuple[str, ...] = setting((), "Only these videos of a data set; empty takes all")
    first_number: int = setting(0, "The number in an imported image's name that means the first frame", low=0)
    labels: LabelTable = _LABELS


def extract(paths: Sequence[Path], out: Path, settings: ExtractionSettings) -> Iterator[Path]:
    """Write a context file per video into the folder `out`, and yield each. Earlier work is kept."""
    sources = [source for path in paths for source in find_sources(path, settings.videos, settings.topic)]
    targets = [out / f"{source.name}{SUFFIX}" for source in sources]
    if twice := [target for target in targets if targets.count(target) > 1]:
        raise InputError(f"two sources would both become {twice[0]}: give each its own --out")
    for source, target in zip(sources, targets, strict=True):
        check_outputs([target], [source.path])

    @cache
    def detector() -> _Detect:
        from traj_predictor.training.extract.detector import Detector  # an import needs no torch

        return Detector(settings.model, settings.threshold)

    for source, target in zip(tqdm(sources, "videos", leave=False, disable=None), targets, strict=True):
        origin, progress = _origin(source, settings), target.with_name(f"{target.name}.partial")
        if target.exists():
            _read_own(target, origin)
            _log.info("%s is already finished", target)
        else:
            frames = (
                _imported(source.path, settings)
                if source.is_import
                else _detected(source, progress, origin, detector(), settings)
            )
            if not any(frame.objects for frame in frames):
                _log.warning(
                    "%s: no object was kept; check the threshold, and `labels` for its names", source.path
                )
            write_context(target, origin, linked(frames))
        progress.unlink(missing_ok=True)
        yield target


def _origin(source: Source, settings: ExtractionSettings) -> dict[str, Any]:
    """Everything that the result depends on, as it reads back from JSON."""
    origin: dict[str, Any] = {
        "source": source.path.resolve().name,
        "threshold": settings.threshold,
        # The files of 0.1.0 hold only the lists of names, and must still match.
        "labels": {
            name: value
            for name, value in asdict(settings.labels).items()
            if name in KNOWN_LABELS or value != getattr(_LABELS, name)
        },
    }
    if source.is_import:
        origin |= {
            "labelled_by": "import",
            "sha256": file_hash(source.path),
            "first_number": settings.first_number,
        }
    else:
        files = source.path.iterdir() if source.path.is_dir() else [source.path]
        size = sum(file.stat().st_size for file in files)
        origin |= {"labelled_by": "model", "model": settings.model, "every": settings.every}
        origin |= {"source_size": size, "topic": source.topic}
    return json.loads(json.dumps(origin))


def _read_own(path: Path, origin: dict[str, Any]) -> list[ContextFrame]:
    """The frames of an earlier run, which must have done the same job."""
    earlier, frames = read_context(path)
    if changed := [key for key in origin if earlier.get(key) != origin[key]]:
        raise InputError(
            f"{path} was extracted with another {changed[0]}: remove it, or choose another --out"
        )
    return frames


def _imported(path: Path, settings: ExtractionSettings) -> list[ContextFrame]:
    frames = read_coco(path, settings.first_number)
    names = sorted({each.label for frame in frames for each in frame.objects})
    kinds = BoxFeatures().classes_of([settings.labels.label_of(name) for name in names])
    if foreign := [name for name, kind in zip(names, kinds, strict=True) if kind < 0]:
        _log.warning("%s: left out %s; --set labels.CLASS=NAME makes a name known", path, foreign)
    return [_kept(frame, settings) for frame in frames]


def _detected(
    source: Source, progress: Path, origin: dict[str, Any], detect: _Detect, settings: ExtractionSettings
) -> list[ContextFrame]:
    """Append each frame that `progress` lacks to it, and return all that it then holds."""
    whole_lines = progress.read_bytes().rfind(b"\n") + 1 if progress.exists() else 0
    progress.parent.mkdir(parents=True, exist_ok=True)
    with progress.open("a", encoding="utf-8", buffering=1) as stream:
        stream.truncate(whole_lines)  # a kill can leave half a line
        if not whole_lines:
            stream.write(header_line(origin))
        done = max((frame.index for frame in _read_own(progress, origin)), default=-1)
        if done >= 0:
            _log.info("%s: resuming after frame %d", source.name, done)
        shown = tqdm(source.frames(), source.name, source.count(), leave=False, unit="frame", disable=None)
        for index, load in enumerate(shown):
            if index <= done or index % settings.every:
                continue
            try:
                pixels, stamp = load()
            except MessageError as error:
                _log.warning("%s: skipped frame %d: %s", source.name, index, error)
                continue
            image_size = pixels.shape[1], pixels.shape[0]
            stream.write(frame_line(_kept(ContextFrame(index, stamp, image_size, detect(pixels)), settings)))
    frames = _read_own(progress, origin)
    if not frames:
        progress.unlink()
        raise InputError(f"{source.path} has no frame that can be read: check the video or the topic")
    return frames


def _kept(frame: ContextFrame, settings: ExtractionSettings) -> ContextFrame:
    """The confident objects of a context class, with our labels, cut at the image's edge."""
    limit = np.tile(frame.picture, 2)
    objects = [
        replace(each, label=settings.labels.label_of(each.label), box=np.clip(each.box, 0, limit))
        for each in frame.objects
        if each.score >= settings.threshold
    ]
    return replace(frame, objects=[each for each in objects if _is_context(each, frame.picture)])


def _is_context(found: Detection, image_size: tuple[int, int]) -> bool:
    kind = BoxFeatures().classes_of([found.label])[0]
    if kind < 0 or min(found.box[2:] - found.box[:2]) < _SMALLEST:
        return False
    # Detectors take the bonnet of the camera's own vehicle for a car: a low strip across the whole image.
    left, top, right, _ = found.box / np.tile(image_size, 2)
    return not (CONTEXT_CLASSES[kind] == "vehicle" and right - left > 0.9 and top > 0.5)
