"""The live soak: every node in its own process, fed over DDS."""

import math
import signal
import tempfile
import time
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import count, cycle, islice
from pathlib import Path
from typing import Any

import psutil

from benchmarks.ros_harness import Probe, Process, node_command, probing, running
from benchmarks.soak_faults import FAULTS, Fault
from benchmarks.soak_results import Results, is_finite
from benchmarks.soak_scene import LIFE, RATE, Scene, plan_at, static_message, write_ring_map
from traj_predictor.io._plan_messages import PATH, path_message
from traj_predictor.io.box_messages import TRACKED_BOXES, VISION_BOXES
from traj_predictor.nodes.messages import from_bytes, message_class

NODES = ("box_predictor", "agent_predictor", "heatmap_predictor", "visualizer", "evaluator", "risk_predictor")

_PEOPLE, _CARS = 4, 2
_HEATMAP_RATE = 2  # Hz
_FAULT_TIME, _RECOVERY_TIME, _IDLE_TIME, _FILLING_TIME = 3, 7, 5, 10  # s
_EVERY_FRAME = ("/predictions/boxes", "/predictions/trajectories")
_STEADY_OUTPUTS = (*_EVERY_FRAME, "/predictions/heatmaps", "/predictions/risk")
_LEAST_ANSWERED = 0.8  # of the frames; some faults leave nothing to answer
_FLOOD = next(fault for fault in FAULTS if fault.box == "too_many_agents")
_RESTART = next(fault for fault in FAULTS if fault.box == "no_input")


def soak_live(minutes: float, nodes: tuple[str, ...] = NODES, *, floods: bool = False) -> Results:
    """Faults take turns until the time is over. The first round of them is the warm-up.

    A frame past the limit of objects comes last, after memory is measured, or with `floods` in every round.
    """
    turns = math.ceil(minutes * 60 / (_FAULT_TIME + _RECOVERY_TIME))
    crowd = f"{_PEOPLE} people and {_CARS} cars, each id lasting {LIFE} s"
    results = Results(f"Live: {minutes:g} minutes at {RATE} Hz with {crowd}.")
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        given = (
            f"map.file:={write_ring_map(Path(folder, 'ring.osm'))}",
            f"heatmap.rate:={_HEATMAP_RATE}",
            "risk.speed:=5.0",
        )
        processes = {name: stack.enter_context(running(node_command(name, *given))) for name in nodes}
        driver = _Driver(stack.enter_context(probing()), results, nodes)
        watched = {name: psutil.Process(each.handle.pid) for name, each in processes.items()}
        idle = _loads(watched, partial(driver.idle, _IDLE_TIME))
        busy = _loads(watched, partial(_take_turns, driver, turns, watched, processes, results, floods))
        results.loads = {name: f"{busy[name]:.1f} % of a core, {idle[name]:.1f} % idle" for name in nodes}
        for (name, process), how in zip(processes.items(), cycle((signal.SIGINT, signal.SIGTERM))):
            status = process.stop(how)
            if status or "Traceback" in process.log:
                results.problems.append(f"{name} ended with status {status}:\n{process.log[-2000:]}")
    frames = RATE * (_RECOVERY_TIME + turns * (_FAULT_TIME + _RECOVERY_TIME))
    for topic, seen in results.outputs.items():
        if seen <= _LEAST_ANSWERED * frames * (topic in _EVERY_FRAME):
            results.problems.append(f"{topic} had {seen} messages for {frames} frames")
    return results


class _Driver:
    """Plays the scene, and listens to every output and to /diagnostics."""

    def __init__(self, probe: Probe, results: Results, nodes: tuple[str, ...]) -> None:
        self._probe, self._results = probe, results
        self._scene, self._numbers = Scene(_PEOPLE, _CARS), count()
        self._box_type = TRACKED_BOXES
        self._shown: dict[str, list[tuple[float, set[str]]]] = {}  # by node: active faults, and when
        self._due = 0.0
        kind = message_class("diagnostic_msgs/msg/DiagnosticArray")
        probe.node.create_subscription(kind, "/diagnostics", self._note_status, 100)
        probe.wait_for(lambda: set(nodes) <= set(self._shown), f"the diagnostics of {nodes}", 180)
        for topic, (message_type, *_) in probe.node.get_topic_names_and_types():
            if topic.startswith("/predictions/") and probe.node.count_publishers(topic):
                results.outputs[topic] = 0
                check = partial(self._check_output, topic, message_type)
                probe.node.create_subscription(message_class(message_type), topic, check, 10, raw=True)
        for topic, message in [("/tf_static", static_message()), *self._scene.frame(0).messages()]:
            probe.advertise(topic, message.type)
        probe.advertise("/plan", PATH)
        probe.publish("/tf_static", static_message())

    def idle(self, seconds: float) -> None:
        self._probe.wait_until(time.monotonic() + seconds)

    def play(self, seconds: int, fault: Fault | None = None) -> None:
        self._due = max(self._due, time.monotonic())
        for step in range(seconds * RATE):
            frame = self._scene.frame(number := next(self._numbers))
            if step % RATE == 0:
                self._probe.publish("/plan", path_message(plan_at(number)))
            for topic, message in (fault.applied(frame, step) if fault else frame).messages(self._box_type):
                self._probe.publish(topic, message)
            self._due += 1 / RATE
            self._probe.executor.spin_once(timeout_sec=0)
            self._probe.wait_until(self._due)

    def try_fault(self, fault: Fault) -> None:
        """Inject a fault, recover, and record how the nodes reported it."""
        if fault is _FLOOD and self._box_type != TRACKED_BOXES:
            self.try_fault(_RESTART)  # back to reliable trackers: best effort may lose so large a message
        restarts, start = fault is _RESTART, time.monotonic()
        self._shown = {node: [] for node in self._shown}
        tracks = {topic: self._probe.withdraw(topic) for topic in ("/boxes", "/objects") if restarts}
        self.play(_FAULT_TIME, fault)
        if restarts:
            self._box_type = VISION_BOXES if self._box_type == TRACKED_BOXES else TRACKED_BOXES
            for topic, message_type in (tracks | {"/boxes": self._box_type}).items():
                self._probe.advertise(topic, message_type, reliable=self._box_type == TRACKED_BOXES)
        end = time.monotonic()
        self.play(_RECOVERY_TIME - 3)
        before = self._results.outputs.copy()
        self.play(3)
        for topic in _STEADY_OUTPUTS:
            if topic in before and self._results.outputs[topic] == before[topic]:
                self._results.problems.append(f"{topic} did not go on after {fault.what}")
        names = dict(zip(NODES, (fault.box, fault.ground, fault.ground, fault.visualizer), strict=False))
        spans = [self._span(node, name) for node, name in names.items() if name and node in self._shown]
        if spans:
            named, cleared = map(max, zip(*spans, strict=True))
            self._results.add_fault(fault.what, named - start, max(cleared - end, 0))

    def _span(self, node: str, name: str) -> tuple[float, float]:
        """When a node first showed a fault, and when it finally cleared."""
        shown = [at for at, active in self._shown[node] if name in active] or [math.inf]
        return shown[0], min((at for at, _ in self._shown[node] if at > shown[-1]), default=math.inf)

    def _note_status(self, message: Any) -> None:
        for status in message.status:
            values = {item.key: item.value for item in status.values}
            if "active_faults" in values:
                active = set(values["active_faults"].split(", "))
                self._shown.setdefault(status.name, []).append((time.monotonic(), active))

    def _check_output(self, topic: str, message_type: str, data: bytes) -> None:
        self._results.outputs[topic] += 1
        # Unpacking markers takes longer than making them, and they only show what is checked in full.
        sampled = "Marker" not in message_type or self._results.outputs[topic] % 10 == 1
        if sampled and not is_finite(from_bytes(message_type, data)):
            self._results.not_finite[topic] += 1


def _take_turns(
    driver: _Driver,
    turns: int,
    watched: dict[str, psutil.Process],
    processes: dict[str, Process],
    results: Results,
    floods: bool,
) -> None:
    driver.play(_RECOVERY_TIME)
    if floods:
        driver.play(_FILLING_TIME, replace(_FLOOD, once=False))
        driver.play(2 * _RECOVERY_TIME)
    one_round = [fault for fault in FAULTS if floods or fault is not _FLOOD]
    for turn, fault in enumerate([*islice(cycle(one_round), turns - 1), _FLOOD], 1):
        driver.try_fault(fault)
        if crashed := [name for name, each in processes.items() if each.handle.poll() is not None]:
            raise SystemExit(f"FAILED: {', '.join(crashed)} crashed with {fault.what}")
        measured = turn >= len(one_round) and (floods or turn < turns)
        for name, process in watched.items() if measured else ():
            results.memory.setdefault(name, []).append(process.memory_info().rss / 2**20)


def _loads(watched: dict[str, psutil.Process], work: Any) -> dict[str, float]:
    """Each process's percentage of a core while `work` runs."""
    for process in watched.values():
        process.cpu_percent()
    work()
    return {name: process.cpu_percent() for name, process in watched.items()}
