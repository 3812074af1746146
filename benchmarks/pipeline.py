"""The whole pipeline on the ground, offline and live, beside release 0.1.0. `benchmarks.speed` runs this."""

import tempfile
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.pipeline_offline import replayed
from benchmarks.release import ROOT, checked_out
from benchmarks.street import write_town
from traj_predictor.cli.tables import table

SCENE = 50  # agents: 30 people and 20 cars
BEFORE, NOW = "release", "present"


def measure(revision: str, counts: list[int], frames: int, scene_frames: int, ros: bool) -> dict[str, Any]:
    """By agent count and version. The headline scene is replayed for `scene_frames`."""
    result: dict[str, Any] = {"revision": revision, "scene_frames": scene_frames, "offline": {}, "live": {}}
    with tempfile.TemporaryDirectory() as scratch:
        trees = {BEFORE: checked_out(revision, Path(scratch) / "release"), NOW: ROOT}
        town = write_town(Path(scratch) / "town.osm")
        replayed(trees, town, SCENE, 0)  # so that neither has anything left to compile
        for agents in sorted({*counts, SCENE}):
            runs = replayed(trees, town, agents, scene_frames if agents == SCENE else frames)
            result["offline"][agents] = {version: vars(run) for version, run in runs.items()}
            if ros:
                from benchmarks.pipeline_live import latencies

                result["live"][agents] = {
                    version: {
                        name: np.percentile(1e3 * each, (50, 99)).tolist() for name, each in own.items()
                    }
                    for version, own in latencies(trees, town, agents, frames).items()
                }
    return result


def describe(result: dict[str, Any]) -> str:
    """Tables by agent count, the headline scene's parts, and its ratios."""
    offline, revision = result["offline"], result["revision"]
    names = {BEFORE: revision, NOW: "present"}
    totals = {version: [sum(row[version]["parts"].values()) for row in offline.values()] for version in names}
    rows = [
        [f"replay, {names[version]}", *(f"{each:.1f}" for each in own)] for version, own in totals.items()
    ]
    rows.append(["ratio", *(f"{old / new:.2f}" for old, new in zip(*totals.values(), strict=True))])
    lines = [table(["CPU ms per frame", *map(str, offline)], rows), ""]
    if live := result["live"]:
        rows = [
            [
                f"{output}, {names[version]}",
                *("{:.1f} / {:.1f}".format(*row[version][output]) for row in live.values()),
            ]
            for output in live[SCENE][NOW]
            for version in names
            if output in live[SCENE][version]
        ]
        lines += [table(["ms from the tracks, p50 / p99", *map(str, live)], rows), ""]
    before, now = (offline[SCENE][version] for version in names)
    rows = [[part, f"{before['parts'].get(part, 0):.1f}", f"{ms:.1f}"] for part, ms in now["parts"].items()]
    lines += [table([f"CPU ms per frame, {SCENE} agents", *names.values()], rows), ""]
    lines += [
        f"{names[version]}: {line}"
        for version in names
        for line in offline[SCENE][version]["summary"].splitlines()
        if "predictions" in line
    ]
    per_frame, seconds = (
        sum(before["parts"].values()) / sum(now["parts"].values()),
        (before["seconds"], now["seconds"]),
    )
    lines += [
        f"{SCENE} agents: {per_frame:.2f} x as fast as {revision} per frame",
        "the whole command, with its start: {:.1f} s and {:.1f} s, or {:.2f} x".format(
            *seconds, seconds[0] / seconds[1]
        ),
    ]
    steps = zip(pairwise(offline), pairwise(totals[NOW]), strict=True)
    growth = [(late / early / (more / fewer), fewer, more) for (fewer, more), (early, late) in steps]
    if growth:
        lines.append(
            "the time per agent changes by x {:.2f} at the most, from {} to {} agents".format(*max(growth))
        )
    return "\n".join(lines)
