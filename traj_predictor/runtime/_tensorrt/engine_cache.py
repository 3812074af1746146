"""Engines on disk. Each is a plain TensorRT plan, with a JSON file that says what it was built for."""

import fcntl
import hashlib
import json
import os
import re
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from traj_predictor.core.files import whole_output
from traj_predictor.runtime._tensorrt.errors import EngineError

_LOCK_POLL = 0.2  # s


@dataclass(frozen=True)
class EngineKey:
    """All that an engine depends on."""

    model: str  # the ONNX file's SHA-256
    tensorrt: str
    gpu: str
    precision: str
    profile: dict[str, list[list[int]]]
    recipe: int = 1  # raised when the same graph is to be built differently


class CacheEntry:
    """The place of one engine. Other keys have other places, so machines can share a folder."""

    def __init__(self, folder: Path, label: str, key: EngineKey) -> None:
        self._key = asdict(key)
        self._stem = re.sub(r"[^\w-]", "_", label)[:100]
        digest = hashlib.sha256(json.dumps(self._key, sort_keys=True).encode()).hexdigest()
        self.path = folder / f"{self._stem}.{key.precision}.{digest[:12]}.engine"

    def read(self) -> bytes | None:
        """The plan, if it is there and whole. TensorRT may crash on one that is not."""
        with suppress(OSError):
            plan = self.path.read_bytes()
            if _record(self.path) == {**self._key, "sha256": hashlib.sha256(plan).hexdigest()}:
                return plan
        return None

    def write(self, plan: bytes) -> None:
        """Store the plan, whole or not at all."""
        record = {**self._key, "sha256": hashlib.sha256(plan).hexdigest()}
        with whole_output(self.path) as engine, whole_output(self.path.with_suffix(".json")) as description:
            engine.write_bytes(plan)
            description.write_text(json.dumps(record) + "\n")

    def why_missing(self) -> str:
        """Why `read` has nothing."""
        with suppress(OSError):
            if self.path.exists():
                return "the cached engine is damaged"
            others = filter(None, map(_record, self.path.parent.glob(f"{self._stem}.*.engine")))
            changes = [
                [name for name, value in self._key.items() if other.get(name) != value] for other in others
            ]
            if ranked := sorted(filter(None, changes), key=len):
                return f"the cached engine differs in: {', '.join(ranked[0])}"
        return "no engine is cached"

    @contextmanager
    def turn_to_build(self, stop: threading.Event) -> Iterator[None]:
        """Wait for other builds into this folder: side by side, they would time kernels on a busy GPU."""
        with ExitStack() as stack:
            with suppress(OSError):  # a folder that is read-only or has no locks must not prevent the build
                self.path.parent.mkdir(parents=True, exist_ok=True)
                folder = os.open(self.path.parent, os.O_RDONLY)
                stack.callback(os.close, folder)
                while not _try_lock(folder):
                    if stop.wait(_LOCK_POLL):
                        raise EngineError("the build was stopped")
            yield


def _try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _record(engine: Path) -> dict[str, object]:
    try:
        record = json.loads(engine.with_suffix(".json").read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) else {}
