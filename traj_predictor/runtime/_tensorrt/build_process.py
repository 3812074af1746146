"""Building in a process of its own.

A build can then be stopped at once, gives all its memory back, never holds the node's GIL, and cannot
take the node with it if it crashes.
"""

import json
import os
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

from traj_predictor.runtime._tensorrt.errors import EngineError
from traj_predictor.runtime.bundle import Graph

_TYPICAL_SIZE = 32  # of a named axis: kernels are chosen for it
_POLL = 0.02  # s
_MESSAGE_LENGTH = 400


def shape_profile(graph: Graph) -> dict[str, list[list[int]]]:
    """The smallest, the typical and the largest shape of each input."""
    typical = {axis: min(_TYPICAL_SIZE, most) for axis, most in graph.limits.items()}
    return {
        name: [
            [sizes[axis] if isinstance(axis, str) else axis for axis in shape]
            for sizes in (dict.fromkeys(graph.limits, 1), typical, graph.limits)
        ]
        for name, shape in graph.inputs.items()
    }


def build_plan(graph: Graph, precision: str, stop: threading.Event) -> bytes:
    """A serialised engine. Setting `stop` ends the build."""
    with tempfile.TemporaryDirectory(prefix="traj_predictor-") as folder:
        plan, log = Path(folder, "plan"), Path(folder, "log")
        request = {
            "graph": str(graph.path.resolve()),
            "precision": precision,
            "profile": shape_profile(graph),
            "plan": str(plan),
        }
        with log.open("wb") as output:
            process = subprocess.Popen(
                [sys.executable, "-m", "traj_predictor.runtime._tensorrt.builder", json.dumps(request)],
                cwd=folder,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
            )
        try:
            while process.poll() is None:
                if stop.wait(_POLL):
                    raise EngineError("the build was stopped")
        finally:
            process.kill()
            process.communicate()
        if process.returncode:
            raise EngineError(_cause(process.returncode, log.read_text(errors="replace")))
        return plan.read_bytes()


def _cause(status: int, log: str) -> str:
    if status < 0:
        return f"its builder died of signal {-status}, perhaps because memory ran out"
    *earlier, last = log.strip().splitlines() or [f"its builder ended with status {status}"]
    errors = [line.partition("[E]")[2].strip() for line in earlier if "[E]" in line]
    # The parser's own message has all that its log has.
    detailed = f"{last}: {errors[0]}" if errors and ":" not in last else last
    return detailed[:_MESSAGE_LENGTH]
