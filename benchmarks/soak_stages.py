"""The long soak: a day of frames through the four stages in one process, as fast as they go."""

import math
import tempfile
import time
from collections.abc import Iterator
from itertools import count, cycle
from pathlib import Path

import psutil
from tqdm import tqdm

from benchmarks.soak_faults import FAULTS, Fault
from benchmarks.soak_results import Results, is_finite
from benchmarks.soak_scene import LIFE, RATE, START, STATIC, Frame, Scene, plan_at, write_ring_map
from traj_predictor.core._memory import release_freed_memory
from traj_predictor.core.errors import MessageError
from traj_predictor.core.health import Health
from traj_predictor.core.schema import updated
from traj_predictor.io.bags.writer import build
from traj_predictor.io.definitions import typestore
from traj_predictor.io.maps.load import MapSettings, load_lanes
from traj_predictor.pipeline.inputs import read_values
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import STAGE_INPUTS, open_stage
from traj_predictor.stages.stage import Value

_PEOPLE, _CARS = 4, 2
_PREDICTED_ONE_IN = 97  # frames; a prime, so that it meets every phase of the scene
_FAULT_FRAMES, _RECOVERY_FRAMES, _LONGEST_TURN = 2 * RATE, 3 * RATE, 300 * RATE
_FAULTS = [fault for fault in FAULTS if not fault.live_only]
_PROCESS = "all four stages"


def soak_stages(hours: float, settings: Settings | None = None) -> Results:
    """Faults take turns, the first round being the warm-up. Its times are those of the stamps."""
    frames = round(hours * 3600 * RATE)
    turn_length = max(min(frames // (3 * len(_FAULTS)), _LONGEST_TURN), _FAULT_FRAMES + _RECOVERY_FRAMES)
    turns = math.ceil(frames / turn_length)
    results = Results(
        f"Stages: {turns * turn_length:,} frames ({hours:g} hours at {RATE} Hz) of odometry, camera_info, "
        f"boxes and objects, with {_PEOPLE} people and {_CARS} cars, each id lasting {LIFE} s. "
        f"All are ingested; one in {_PREDICTED_ONE_IN} is predicted, and every one during a fault."
    )
    driver, process, start = _Driver(settings or Settings(), results), psutil.Process(), time.process_time()
    for turn, fault in zip(tqdm(range(1, turns + 1), "soak", leave=False, disable=None), cycle(_FAULTS)):
        for _ in range(turn_length - _FAULT_FRAMES - _RECOVERY_FRAMES):
            driver.step()
        driver.try_fault(fault)
        release_freed_memory()  # as a node does
        if turn >= len(_FAULTS):
            results.memory.setdefault(_PROCESS, []).append(process.memory_info().rss / 2**20)
    results.loads[_PROCESS] = f"{(time.process_time() - start) / 60:.1f} minutes"
    return results


class _Driver:
    def __init__(self, settings: Settings, results: Results) -> None:
        self._settings, self._results = settings, results
        self._scene, self._numbers = Scene(_PEOPLE, _CARS), count()
        with tempfile.TemporaryDirectory() as folder:
            lanes = load_lanes(MapSettings(str(write_ring_map(Path(folder, "ring.osm")))))
        self._stages = {name: open_stage(name, settings, Health(), lanes)[0] for name in STAGE_INPUTS}
        self._risk = open_stage("risk", updated(settings, {"risk.speed": 5.0}), Health())[0]
        self._due: set[str] = set()  # the stages that predict for their next tracks
        for stage in (*self._stages.values(), self._risk):
            for transform in STATIC:
                stage.ingest(transform)

    def step(self, fault: Fault | None = None, into_fault: int = 0) -> None:
        number = next(self._numbers)
        frame, received = self._scene.frame(number), START + number * 10**9 // RATE
        values: list[Value] = [*frame.odometry, frame.camera, *frame.boxes, *frame.objects]
        if fault:
            values = list(self._as_received(fault.applied(frame, into_fault)))
        if fault or number % _PREDICTED_ONE_IN == 0:
            self._due = set(self._stages)
        for value in [*values, *([plan_at(number)] if self._due else [])]:
            self._risk.ingest(value, received)
        for name, stage in self._stages.items():
            if sum(stage.ingest(value, received) for value in values) and name in self._due:
                self._predict(name, received)

    def try_fault(self, fault: Fault) -> None:
        """Inject a fault, recover, and record how the stages reported it."""
        names = {name: fault.box if name == "box" else fault.ground for name in self._stages}
        counted = [(self._stages[stage].health.counts, name) for stage, name in names.items() if name]
        reports: list[list[int]] = [[] for _ in counted]  # the steps at which each stage reported it
        for step in range(_FAULT_FRAMES + _RECOVERY_FRAMES):
            before = [counts[name] for counts, name in counted]
            if step == _FAULT_FRAMES + _RECOVERY_FRAMES // 2:
                self._due = set(self._stages)
            self.step(fault if step < _FAULT_FRAMES else None, step)
            for steps, (counts, name), earlier in zip(reports, counted, before, strict=True):
                steps += [step] * (counts[name] > earlier)
        self._results.problems += [f"the {name} stage did not go on after {fault.what}" for name in self._due]
        if not reports:  # blank ids are repaired, and are no fault
            return
        first = max(min(steps, default=math.inf) for steps in reports)
        lasted = max(max(steps, default=0) for steps in reports) + 1 - _FAULT_FRAMES
        cleared = max(lasted, 0) / RATE if lasted < _RECOVERY_FRAMES else math.inf
        self._results.add_fault(fault.what, first / RATE, cleared)

    def _predict(self, name: str, received: int) -> None:
        stage = self._stages[name]
        if (predictions := stage.predict()) is None:
            return
        self._due.remove(name)
        outputs = {name: predictions}
        if name == "box":
            outputs["lift"] = stage.lift()
        elif name == "heatmap":
            outputs["occupancy"] = stage.occupancy(predictions)
        elif self._risk.ingest(predictions, received):
            outputs["risk"] = self._risk.predict()
            outputs["risk grid"] = self._risk.grid(outputs["risk"])
        self._results.outputs.update(list(outputs))
        self._results.not_finite.update(key for key, output in outputs.items() if not is_finite(output))

    def _as_received(self, frame: Frame) -> Iterator[Value]:
        """Through the message readers, which catch some of the faults."""
        for topic, outgoing in frame.messages(image=False):
            assert isinstance(outgoing.fields, dict)
            message = build(typestore(outgoing.type), outgoing.type, outgoing.fields)
            try:
                yield from read_values(topic[1:], outgoing.type, message, self._settings)
            except MessageError as error:
                for stage in self._stages.values():
                    stage.health.report(f"bad_{topic[1:]}", str(error))
