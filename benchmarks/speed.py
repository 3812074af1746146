"""Time the pipeline beside release 0.1.0, and the boxes beside the paper's model and an echo node."""

import argparse
import json
import logging
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as in the nodes and the command

import numpy as np
from matplotlib.figure import Figure

from benchmarks import frm_timing, gre_timing, offline_timing, pipeline
from benchmarks.release import RELEASE
from traj_predictor.cli.tables import table
from traj_predictor.core.arrays import Floats
from traj_predictor.core.files import whole_output
from traj_predictor.pipeline.settings import Settings
from traj_predictor.runtime.bundle import open_bundle
from traj_predictor.runtime.model import Model

_PAPER, _MODEL, _REPLAY = "paper's recurrent core, torch", "bare model", "replay, with odometry"
_ECHO, _NODE = "echo node, DDS", "box_predictor, DDS"
_HEADLINE = 32  # agents
_MOST_BOXES = 128  # as many as the network takes
_ROUNDS = 3  # of which each part's fastest counts, since a shared core changes its speed
_BLOCKS = (5, 30)  # along a side of the small map and of the city's
_OVERLOAD = 5  # times the rate, with the largest crowd


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--agents", type=int, nargs="+", default=[1, 12, 32, 64, 128, 256])
    parser.add_argument("--frames", type=int, default=105, help="frames timed for each measurement")
    parser.add_argument(
        "--scene-frames", type=int, default=600, help="and for the scene of 30 people and 20 cars"
    )
    parser.add_argument("--against", default=RELEASE, metavar="REVISION", help="the version to compare with")
    parser.add_argument("--only", choices=("pipeline", "boxes"), help="one of the two parts")
    parser.add_argument(
        "--out", type=Path, default=Path("out"), help="the folder for speed.json and speed.png"
    )
    parser.add_argument("--no-ros", action="store_true", help="leave the nodes out")
    arguments = parser.parse_args()
    logging.basicConfig(format="%(message)s")
    result: dict[str, Any] = {}
    ros = not arguments.no_ros
    if arguments.only != "boxes":
        result["pipeline"] = pipeline.measure(
            arguments.against, arguments.agents, arguments.frames, arguments.scene_frames, ros
        )
        print(pipeline.describe(result["pipeline"]), end="\n\n", flush=True)
    if arguments.only != "pipeline":
        result |= measure(
            [count for count in arguments.agents if count <= _MOST_BOXES], arguments.frames, ros
        )
        plot(result["milliseconds"], arguments.out / "speed.png")
        print(describe(result))
    with whole_output(arguments.out / "speed.json") as draft:
        draft.write_text(json.dumps(result, indent=1))


def measure(counts: list[int], frames: int, ros: bool, blocks: tuple[int, ...] = _BLOCKS) -> dict[str, Any]:
    """p50 and p99 by part and agent count, and the node's resource use. `blocks` are the maps' sides."""
    settings, bundle = Settings(), open_bundle("iaptp")
    model, on_cpu = Model(bundle, settings), Model(bundle, replace(settings, backend="onnxruntime"))
    result: dict[str, Any] = {"backend": model.backend, "cores": os.cpu_count(), "milliseconds": {}}
    for agents in counts:
        rounds = [
            _round(model, on_cpu, settings, agents, frames, result if ros else None) for _ in range(_ROUNDS)
        ]
        for name in rounds[0]:
            fastest = min((each[name] for each in rounds), key=np.median)
            result["milliseconds"].setdefault(name, {})[agents] = _percentiles(fastest)
    result["scenes"] = {name: _percentiles(each) for name, each in _scenes(settings, frames, blocks).items()}
    if ros:
        from benchmarks.live_timing import live

        overloaded = live("box_predictor", max(counts), frames * _OVERLOAD, speed_up=_OVERLOAD)
        halves = np.array_split(overloaded.latencies, 2)
        result["overload"] = {
            "agents": max(counts),
            "skipped": overloaded.unanswered,
            "answered": len(overloaded.latencies),
            "halves": [_percentiles(half) for half in halves],
        }
    return result


def describe(result: dict[str, Any]) -> str:
    """A table, then the ratios that do not depend on the machine's speed."""
    times = result["milliseconds"]
    counts = list(times[_MODEL])
    rows = [
        [name, *("{p50:.2f} / {p99:.2f}".format(**row[n]) for n in counts)] for name, row in times.items()
    ]
    lines = [
        f"{result['cores']} cores, {result['backend']}",
        "",
        table(["ms, p50 / p99", *map(str, counts)], rows),
        "",
        table(
            ["ms", "p50", "p99"],
            [[name, *(f"{each:.1f}" for each in row.values())] for name, row in result["scenes"].items()],
        ),
        "",
    ]
    at = _HEADLINE if _HEADLINE in counts else counts[-1]
    p50 = {name: row[at]["p50"] for name, row in times.items()}
    lines += [
        f"{at} agents: {name} is {p50[_PAPER] / p50[name]:.0f} x as fast as the paper core"
        for name in p50
        if "replay" in name
    ]
    if fewer := [count for count in counts if 10 * count <= counts[-1]]:
        growth = max(
            row[counts[-1]]["p50"] / row[fewer[-1]]["p50"]
            for name, row in times.items()
            if "torch" not in name and name != _ECHO
        )
        lines.append(f"{counts[-1] / fewer[-1]:.1f} x the agents cost at most {growth:.1f} x the time")
    if _NODE in p50:
        node, overload = result["node"][at], result["overload"]
        first, second = (half["p50"] for half in overload["halves"])
        budget = 2 * p50[_ECHO] + p50[_MODEL]
        echoes = ", ".join(
            f"{times[_NODE][each]['p50'] / times[_ECHO][each]['p50']:.2f} for {each}" for each in counts
        )
        lines += [
            f"the node's latency as a multiple of the echo node's: {echoes}",
            f"{at} agents: the node's latency is {p50[_NODE]:.1f} ms, {p50[_NODE] / budget:.2f} of its "
            f"budget (2 x echo node + bare model = {budget:.1f} ms)",
            f"{at} agents: {node['unanswered']} frames unanswered, {node['megabytes']:.0f} MB, "
            f"{100 * node['idle_share']:.1f} % of a core when idle",
            f"{overload['agents']} agents at {_OVERLOAD} x 30 Hz: {overload['answered']} answered, "
            f"{overload['skipped']} skipped; p50 {first:.0f} ms in the first half, then {second:.0f} ms",
        ]
    return "\n".join(lines)


def plot(times: dict[str, dict[int, dict[str, float]]], path: Path) -> None:
    """p50 as lines, shaded up to p99."""
    figure = Figure(figsize=(8.5, 4.5), layout="constrained")
    axes = figure.subplots()
    for name, row in times.items():
        p50, p99 = ([each[key] for each in row.values()] for key in ("p50", "p99"))
        (line,) = axes.loglog(list(row), p50, ".-", label=name)
        axes.fill_between(list(row), p50, p99, color=line.get_color(), alpha=0.1)
    counts = list(times[_MODEL])
    axes.set_xticks(counts, list(map(str, counts)))
    axes.set_xticks([], minor=True)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="agents", ylabel="ms per frame (p50, shaded to p99)")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper")
    with whole_output(path) as draft:
        figure.savefig(draft, dpi=100)


def _round(
    model: Model,
    on_cpu: Model,
    settings: Settings,
    agents: int,
    frames: int,
    live_facts: dict[str, Any] | None,
) -> dict[str, Floats]:
    """Each part's seconds, once."""
    whole, core = offline_timing.paper(agents)
    seconds = {
        "paper config, torch": whole,
        _PAPER: core,
        _MODEL: offline_timing.bare_model(model, agents, frames),
    }
    if model.backend.startswith("tensorrt"):
        seconds["bare model, ONNX Runtime"] = offline_timing.bare_model(on_cpu, agents, frames)
    seconds |= {
        "box stage, with odometry": offline_timing.stage("box", settings, agents, frames),
        "replay, boxes alone": offline_timing.replay(settings, agents, frames, geometry=False),
        _REPLAY: offline_timing.replay(settings, agents, frames, geometry=True),
        "agent stage": offline_timing.stage("agent", settings, agents, frames),
    }
    return seconds | ({} if live_facts is None else _measure_live(agents, frames, live_facts))


def _scenes(settings: Settings, frames: int, blocks: tuple[int, ...]) -> dict[str, Floats]:
    """The stages on the ground, at the loads that they are meant for."""
    vehicles = {
        f"agent stage, 50 vehicles, {len(frm_timing.town(side))} lanes": frm_timing.vehicle_stage(
            settings, 50, frames, side
        )
        for side in blocks
    }
    return vehicles | {
        f"heatmap stage and grid, {agents} agents": gre_timing.heatmap_stage(settings, agents, frames)
        for agents in (16, 64)
    }


def _measure_live(agents: int, frames: int, result: dict[str, Any]) -> dict[str, Floats]:
    from benchmarks.live_timing import live

    echo, node = live("echo", agents, frames), live("box_predictor", agents, frames, idle=True)
    facts = {"unanswered": node.unanswered, "megabytes": node.megabytes, "idle_share": node.idle_share}
    result.setdefault("node", {})[agents] = facts
    return {_ECHO: echo.latencies, _NODE: node.latencies}


def _percentiles(seconds: Floats) -> dict[str, float]:
    return {f"p{rank}": float(np.percentile(seconds, rank) * 1e3) for rank in (50, 99)}


if __name__ == "__main__":
    main()
