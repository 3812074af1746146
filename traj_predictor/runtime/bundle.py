"""A bundle: the folder that holds a trained model's graphs, weights and description."""

import hashlib
import json
import math
import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from traj_predictor.core.arrays import Tensors
from traj_predictor.core.errors import InputError
from traj_predictor.core.files import parse_json, read_text
from traj_predictor.core.schema import updated

FORMAT_VERSION = 1
MANIFEST = "bundle.json"
WEIGHTS = "weights.safetensors"
CARD = "README.md"
MAIN_GRAPH = "model"
SHIPPED = Path(__file__).parents[1] / "bundles"

# The key under which a tensor names a file, after the last byte of its length, however that is encoded.
_EXTERNAL_DATA = re.compile(rb"location(?<=[\x08\x00]location)")

Shape = tuple[int | str, ...]
"""A tensor's sizes. A name stands for an axis that varies from call to call."""

_Features = TypeVar("_Features")


@dataclass(frozen=True)
class Graph:
    """One ONNX file of a bundle. Every tensor is float32."""

    path: Path
    sha256: str
    inputs: dict[str, Shape]
    outputs: dict[str, Shape]
    limits: dict[str, int]  # the largest size of each named axis

    def sample_inputs(self, size: int, seed: int = 0) -> Tensors:
        """Inputs on which two back ends can be compared; see `sample_inputs`."""
        return sample_inputs(self.inputs, {axis: min(size, most) for axis, most in self.limits.items()}, seed)


@dataclass(frozen=True)
class Bundle:
    """What `bundle.json` says."""

    folder: Path
    name: str  # given as the `model` of its predictions
    family: str  # the architecture, which decides the stage that can use it
    step: float  # s
    horizon: float  # s
    classes: tuple[str, ...]
    data_licence: str
    config: dict[str, Any]
    graphs: dict[str, Graph]

    def features(self, defaults: _Features, family: str, subject: str) -> _Features:
        """The inputs that it was trained on, for a stage that needs this family to predict its `subject`."""
        if self.family != family:
            raise InputError(
                f"the bundle '{self.name}' is of the family {self.family}, which does not predict "
                f"{subject}: give one of the family {family}"
            )
        try:
            return updated(defaults, self.config["features"])
        except (KeyError, AttributeError, InputError) as error:
            raise damaged(self.folder, f"config.features: {error}") from error

    def write_manifest(self) -> None:
        """Write `bundle.json` into the folder."""
        content = {"format_version": FORMAT_VERSION, **asdict(self)}
        del content["folder"]
        for graph in content["graphs"].values():
            graph["file"] = graph.pop("path").name
        (self.folder / MANIFEST).write_text(json.dumps(content, indent=1) + "\n")


def shipped_names() -> list[str]:
    """The bundles that come with the package."""
    return sorted(path.parent.name for path in SHIPPED.glob(f"*/{MANIFEST}"))


def open_bundle(name_or_path: str | Path) -> Bundle:
    """Open a shipped bundle by its name, or any by its folder, and check that it is whole."""
    shipped = str(name_or_path) in shipped_names()
    folder = SHIPPED / name_or_path if shipped else Path(name_or_path).expanduser()
    if not (folder / MANIFEST).is_file():
        raise InputError(
            f"'{name_or_path}' is not a bundle: give a folder with a {MANIFEST}, as `export` writes "
            f"it, or a shipped name ({', '.join(shipped_names())})"
        )
    try:
        return _parsed(folder, parse_json(read_text(folder / MANIFEST)))
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, OSError) as error:
        cause = f"{MANIFEST} lacks {error}" if isinstance(error, KeyError) else str(error)
        cause = f"{MANIFEST} is not JSON: {cause}" if isinstance(error, json.JSONDecodeError) else cause
        raise damaged(folder, cause) from error


def damaged(folder: Path, cause: str) -> InputError:
    """The refusal of a bundle that is not as `export` wrote it."""
    return InputError(f"the bundle {folder} is damaged ({cause}): export or install it again")


def file_hash(path: Path) -> str:
    """The file's SHA-256, in hex."""
    return hashlib.sha256(path.read_bytes()).hexdigest()


def sample_inputs(shapes: dict[str, Shape], sizes: dict[str, int], seed: int = 0) -> Tensors:
    """Seeded values from 0 to 1, which every graph must take without overflowing."""
    rng = np.random.default_rng(seed)
    return {
        name: rng.random([sizes[axis] if isinstance(axis, str) else axis for axis in shape], np.float32)
        for name, shape in shapes.items()
    }


def _parsed(folder: Path, content: dict[str, Any]) -> Bundle:
    if content["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"the bundle {folder} has format version {content['format_version']}, and this release "
            f"reads up to {FORMAT_VERSION}: upgrade traj_predictor"
        )
    graphs = {name: _graph(folder, entry) for name, entry in content["graphs"].items()}
    if MAIN_GRAPH not in graphs:
        raise KeyError(f"graphs.{MAIN_GRAPH}")
    return Bundle(
        folder=folder,
        name=str(content["name"]),
        family=str(content["family"]),
        step=_seconds(content, "step"),
        horizon=_seconds(content, "horizon"),
        classes=tuple(map(str, content["classes"])),
        data_licence=str(content["data_licence"]),
        config=dict(content["config"]),
        graphs=graphs,
    )


def _seconds(content: dict[str, Any], key: str) -> float:
    seconds = float(content[key])
    if not 0 < seconds < math.inf:
        raise ValueError(f"its {key} is {seconds} s")
    return seconds


def _graph(folder: Path, entry: dict[str, Any]) -> Graph:
    path = folder / Path(entry["file"]).name
    if not path.is_file():
        raise ValueError(f"{path.name} is missing")
    content = path.read_bytes()
    if hashlib.sha256(content).hexdigest() != entry["sha256"]:
        raise ValueError(f"{path.name} does not match its checksum")
    if _EXTERNAL_DATA.search(content):
        raise ValueError(f"{path.name} keeps tensors in other files, which are never read")
    inputs, outputs = (
        {name: tuple(shape) for name, shape in entry[side].items()} for side in ("inputs", "outputs")
    )
    limits = {axis: int(most) for axis, most in entry["limits"].items()}
    for axis in (axis for shape in (inputs | outputs).values() for axis in shape):
        if isinstance(axis, str) and limits.get(axis, 0) < 1:
            raise ValueError(f"the axis '{axis}' of {path.name} has no limit of 1 or more")
    return Graph(path, entry["sha256"], inputs, outputs, limits)
