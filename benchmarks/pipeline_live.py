"""Latency over DDS from the street scene's tracks to the trajectories, the heatmaps and the risk."""

import sys
import time
from collections import defaultdict
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
from rclpy.serialization import serialize_message

from benchmarks.release import ROOT, environment_of
from benchmarks.ros_harness import Probe, probing, running
from benchmarks.street import RATE, street_messages
from traj_predictor.core.arrays import Floats
from traj_predictor.core.plans import Plan
from traj_predictor.io._plan_messages import path_message
from traj_predictor.nodes.messages import message_class, to_message
from traj_predictor.pipeline import setup
from traj_predictor.pipeline.outputs import OUTPUT_TOPICS

_WARM_UP = 30  # frames
_ANSWERS = {
    "agent": ("trajectories", setup.TRAJECTORIES_TOPIC),
    "risk": ("risk", setup.RISK_TOPIC),
    "heatmap": ("heatmaps", setup.HEATMAPS_TOPIC),
}
_ROAD = np.linspace((-60, -1.75, 0), (60, -1.75, 0), 120)  # m: the ego vehicle's lane
_PATIENT = ("input_timeout:=60.0", "risk.tracks_timeout:=5.0", "risk.speed:=10.0")


def latencies(trees: dict[str, Path], town: Path, agents: int, frames: int) -> dict[str, dict[str, Floats]]:
    """Seconds by version and output. Each frame goes to one group of nodes after the other, so none competes.

    Only the present version has a risk node, which takes its agent node's trajectories.
    """
    groups = {
        f"/{version}_{stages[0]}": (version, stages)
        for version, tree in trees.items()
        for stages in (("agent", "risk") if tree == ROOT else ("agent",), ("heatmap",))
    }
    found: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    with ExitStack() as stack:
        for namespace, (version, stages) in groups.items():
            for stage in stages:
                command = _command(stage, namespace, town, present=trees[version] == ROOT)
                stack.enter_context(running(command, environment_of(trees[version])))
        street = _Street(
            stack.enter_context(probing()), {name: each[1] for name, each in groups.items()}, agents, frames
        )
        for frame in range(_WARM_UP + frames):
            for namespace, (version, _) in groups.items():
                for stage, seconds in street.answers(namespace, frame).items():
                    found[version][_ANSWERS[stage][0]].append(seconds)
    return {
        version: {name: np.array(each[_WARM_UP:]) for name, each in own.items()}
        for version, own in found.items()
    }


def _command(stage: str, namespace: str, town: Path, *, present: bool) -> list[str]:
    code = f"import sys; from traj_predictor.nodes.{stage}_predictor import main; sys.exit(main())"
    remapped = [f"__ns:={namespace}", f"/tf:={namespace}/tf"]
    parameters = [f"map.file:={town}", *(_PATIENT if present else _PATIENT[:1])]
    options = [
        part
        for flag, values in (("-r", remapped), ("-p", parameters))
        for each in values
        for part in (flag, each)
    ]
    return [sys.executable, "-c", code, "--ros-args", *options]


class _Street:
    """Plays the scene into each namespace. The probe handles only bytes, so it adds little time."""

    def __init__(self, probe: Probe, stages: dict[str, tuple[str, ...]], agents: int, frames: int) -> None:
        self._probe, self._stages = probe, stages
        self._arrivals: dict[tuple[str, str], tuple[bytes, float]] = {}
        by_stamp, types = defaultdict(list), {}
        for stamp, topic, message in street_messages(agents, _WARM_UP + frames):
            by_stamp[stamp].append((topic, serialize_message(to_message(message))))
            types[topic] = message.type
        self._frames = list(by_stamp.items())
        for namespace, own in stages.items():
            for topic, kind in types.items():
                probe.advertise(namespace + topic, kind)
            for stage in own:
                topic, note = _ANSWERS[stage][1], partial(self._note, namespace, stage)
                probe.node.create_subscription(
                    message_class(OUTPUT_TOPICS[topic].type), f"{namespace}/{topic}", note, 10, raw=True
                )
            if "risk" in own:
                probe.advertise(f"{namespace}/plan", "nav_msgs/msg/Path")
                probe.wait_for_subscribers(f"{namespace}/plan")
        probe.wait_for_subscribers(*(namespace + topic for namespace in stages for topic in types))

    def answers(self, namespace: str, frame: int) -> dict[str, float]:
        """Send one frame, and give each stage's seconds."""
        probe, (stamp, (*poses, (topic, tracks))) = self._probe, self._frames[frame]
        stages, own = self._stages[namespace], tracks[4:12]  # the stamp follows the name of the encoding
        if "risk" in stages and frame % RATE == 0:
            probe.publish(f"{namespace}/plan", path_message(Plan(stamp, "odom", _ROAD)))
        for name, data in poses:
            probe.publish(namespace + name, data)
        probe.wait_until(time.monotonic() + 0.01)
        sent = time.monotonic()
        probe.publish(namespace + topic, tracks)
        probe.wait_for(
            lambda: all(self._arrivals.get((namespace, stage), (b"",))[0] == own for stage in stages),
            f"{namespace}'s answers",
        )
        return {stage: self._arrivals[namespace, stage][1] - sent for stage in stages}

    def _note(self, namespace: str, stage: str, data: bytes) -> None:
        self._arrivals[namespace, stage] = data[4:12], time.monotonic()
