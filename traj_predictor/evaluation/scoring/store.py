"""Bags' results as bytes and on disk, so that an interrupted run resumes."""

import hashlib
import io
import json
import logging
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from traj_predictor.core.errors import InputError
from traj_predictor.core.files import cache_folder, whole_output
from traj_predictor.evaluation.scoring.bag_scores import BagResult, Job
from traj_predictor.evaluation.scoring.results import StageResult
from traj_predictor.evaluation.scoring.tally import Sums, Tally
from traj_predictor.io.maps.load import load_lanes
from traj_predictor.runtime.bundle import MANIFEST, file_hash, open_bundle

FORMAT_VERSION = 2

_log = logging.getLogger(__name__)
_SCORING_PACKAGES = ("evaluation", "io", "pipeline", "stages", "features", "runtime", "core")
_DAMAGED = (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error)


def packed(result: BagResult) -> bytes:
    """A NumPy archive without pickles: the tables of sums, and all else as JSON."""
    tables: list[Any] = []
    stages = {}
    for stage, each in result.stages.items():
        slices = [(kind, *item) for kind, named in each.tally.slices.items() for item in named.items()]
        index = []
        for kind, name, sums in slices:
            index.append((kind, name, sums.columns, list(sums.histograms), len(tables)))
            tables += [sums.table, *sums.histograms.values()]
        stages[stage] = vars(each) | {"tally": index}
    content = json.dumps({"format_version": FORMAT_VERSION, **vars(result), "stages": stages})
    buffer = io.BytesIO()
    np.savez_compressed(buffer, *tables, content=np.frombuffer(content.encode(), np.uint8))
    return buffer.getvalue()


def unpacked(data: bytes) -> BagResult:
    """The inverse of `packed`."""
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        content = json.loads(archive["content"].tobytes())
        if content.pop("format_version") != FORMAT_VERSION:
            raise ValueError("another format")
        for stage, each in content["stages"].items():
            tally = Tally()
            for kind, name, columns, ranked, at in each["tally"]:
                histograms = {column: archive[f"arr_{place}"] for place, column in enumerate(ranked, at + 1)}
                tally.slices.setdefault(kind, {})[name] = Sums(columns, archive[f"arr_{at}"], histograms)
            counters = {name: Counter(each[name]) for name in ("unscored", "unmatched")}
            content["stages"][stage] = StageResult(**each | counters | {"tally": tally})
    return BagResult(**content)


@cache
def code_version() -> str:
    """A hash of the source that metrics depend on, which also tells two checkouts of one release apart."""
    package = Path(__file__).parents[2]
    sources = [path for name in _SCORING_PACKAGES for path in sorted((package / name).rglob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def default_folder() -> Path:
    """Beside the TensorRT engines."""
    return cache_folder() / "scores"


class Store:
    """A folder with one file for each bag, set of settings, bundles and version of the code."""

    def __init__(self, folder: Path, job: Job) -> None:
        self._folder = folder
        # A manifest holds the hashes of its graphs.
        bundles = [file_hash(open_bundle(model).folder / MANIFEST) for model in job.models]
        graph, lanes = load_lanes(job.settings.map), ""
        if graph is not None:
            arrays = (*graph.centrelines, graph.widths, graph.heights, *graph.edges.values())
            lanes = hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()
        self._terms = [FORMAT_VERSION, code_version(), asdict(job), bundles, lanes]

    def place(self, bag: Path) -> Path:
        """The file for a bag as it is now."""
        key = json.dumps([self._terms, list(_files(bag))], sort_keys=True)
        return self._folder / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.npz"


def load(place: Path) -> bytes | None:
    """A kept result; None if there is none, or it is damaged."""
    try:
        data = place.read_bytes()
        unpacked(data)
    except _DAMAGED:
        return None
    return data


def keep(place: Path, data: bytes) -> None:
    """Write a result. A run goes on without it if that fails."""
    try:
        with whole_output(place) as draft:
            draft.write_bytes(data)
    except (InputError, OSError) as error:
        _log.warning("cannot cache a result, so its bag will be scored again (%s): set --cache", error)


def _files(path: Path) -> Iterator[tuple[str, int, int]]:
    """The name, size and time of change of a file, or of those in a folder."""
    path = path.resolve()
    for file in sorted(path.glob("*")) if path.is_dir() else [path]:
        # Reading a database may touch its shared memory file.
        if file.is_file() and not file.name.endswith("-shm"):
            status = file.stat()
            yield str(file), status.st_size, status.st_mtime_ns
