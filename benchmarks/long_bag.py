"""The memory and CPU time that `evaluate` needs for a short bag and for a long one. Linux only."""

import argparse
import json
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from benchmarks.crowd import crowd_drive
from traj_predictor.cli.tables import table
from traj_predictor.datasets.scenes.recording import BoxTrack
from traj_predictor.datasets.scenes.to_bag import write_drive

_RATE = 10  # Hz
_AGENTS = 3
_LIFE = 100  # frames, after which an agent gets a new id

# The child measures its own peak: the value that a parent reads includes the parent's memory.
_MEASURED = """
import re, sys, time
from traj_predictor.cli.main import main
status = main()
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1], time.process_time())
sys.exit(status)
"""


def write_bag(path: Path, minutes: float, storage: str) -> None:
    """Boxes, calibration and odometry of a drive behind a few people, whose ids keep changing."""
    frames = round(minutes * 60 * _RATE)
    drive = crowd_drive(_AGENTS, frames)
    tracks = [
        BoxTrack(f"{track.id}.{start}", track.label, track.frames[part], track.boxes[part])
        for track in drive.recording.tracks
        for start in range(0, frames, _LIFE)
        for part in [slice(start, start + _LIFE)]
    ]
    recording = replace(drive.recording, frame_time=1 / _RATE, tracks=tracks)
    write_drive(replace(drive, recording=recording), path, storage=storage)


def measure(bag: Path, stages: str) -> tuple[int, float, float]:
    """Score in a child process. Returns the prediction count, peak memory in MB, and CPU seconds."""
    command = [sys.executable, "-c", _MEASURED, "evaluate", str(bag), "--json", "--stages", stages]
    summary, cost = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.splitlines()
    kilobytes, seconds = map(float, cost.split())
    return sum(stage["windows"] for stage in json.loads(summary).values()), kilobytes / 1024, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, nargs=2, default=(6, 60), metavar=("SHORT", "LONG"))
    parser.add_argument("--stages", default="box,agent")
    parser.add_argument("--storage", choices=("sqlite3", "mcap"), default="mcap")
    arguments, results = parser.parse_args(), []
    for minutes in arguments.minutes:
        with tempfile.TemporaryDirectory() as scratch:
            write_bag(Path(scratch) / "bag", minutes, arguments.storage)
            results.append(measure(Path(scratch) / "bag", arguments.stages))
    rows = [
        [f"{minutes:g} min", *(f"{value:.0f}" for value in result)]
        for minutes, result in zip(arguments.minutes, results, strict=True)
    ]
    rows.append(["Ratio", *(f"{long / short:.2f}" for short, long in zip(*results, strict=True))])
    print(table(["Bag", "Scored", "Peak memory [MB]", "CPU time [s]"], rows))


if __name__ == "__main__":
    main()
