"""Seconds per frame of the parts that need no ROS."""

import os
import tempfile
import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from benchmarks.crowd import crowd_drive
from traj_predictor.core._memory import tune_for_speed
from traj_predictor.core.arrays import Floats
from traj_predictor.core.health import Health
from traj_predictor.core.predictions import BoxPredictions
from traj_predictor.datasets.scenes.to_bag import write_drive
from traj_predictor.evaluation.replay_outputs import bag_output
from traj_predictor.io.bags.reader import BagReader
from traj_predictor.io.box_messages import VISION_BOXES
from traj_predictor.pipeline.replay import Replay
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import open_stage
from traj_predictor.runtime.bundle import MAIN_GRAPH, sample_inputs
from traj_predictor.runtime.model import Model
from traj_predictor.training.config import load_task

_WARM_UP = 30  # frames, in which the histories fill
_PAPER_CALLS = 6


def bare_model(model: Model, agents: int, frames: int) -> Floats:
    """The graph alone."""
    inputs = model.bundle.graphs[MAIN_GRAPH].sample_inputs(agents)
    return _timed([partial(model.run, inputs)] * (_WARM_UP + frames))[_WARM_UP:]


def paper(agents: int) -> tuple[Floats, Floats]:
    """The `paper` config in eager torch on all cores: without its ResNet, and its three GRUs alone."""
    task = load_task("iaptp-paper")
    network = task.network().eval()
    inputs = network.tensors(sample_inputs(task.graphs(network)[MAIN_GRAPH].inputs, {"agents": agents}))
    nodes = torch.rand(agents, task.config.features.graph_frames, task.config.network.node_size)
    encoder, temporal, decoder = map(network.get_submodule, ("encoder", "interaction.temporal", "decoder"))

    def core() -> None:
        decoder(torch.cat([temporal(nodes)[0][:, -1], encoder(inputs)], -1), inputs)

    torch.set_num_threads(os.cpu_count() or 1)
    with torch.inference_mode():
        whole, alone = (_timed([call] * (1 + _PAPER_CALLS))[1:] for call in (partial(network, inputs), core))
    time.sleep(0.5)  # torch's threads spin on for a moment
    return whole, alone


def stage(name: str, settings: Settings, agents: int, frames: int) -> Floats:
    """Ingesting a frame's pose and tracks, and predicting."""
    built = open_stage(name, settings, Health())[0]

    def step(values: list[Any]) -> None:
        for value in values:
            built.ingest(value)
        built.predict()

    drive = crowd_drive(agents, _WARM_UP + frames)
    return _timed([partial(step, values) for values in drive.frames(objects=name == "agent")])[_WARM_UP:]


def replay(settings: Settings, agents: int, frames: int, *, geometry: bool) -> Floats:
    """`replay --stages box --out` on a vision_msgs bag. With `geometry` it has odometry and a calibration.

    Closing the output bag is shared out over the frames.
    """
    tune_for_speed()  # as the command does
    unused = {} if geometry else dict.fromkeys(("odom", "camera_info", "tf_static"), "")
    with tempfile.TemporaryDirectory() as scratch:
        write_drive(crowd_drive(agents, _WARM_UP + frames), Path(scratch) / "in", box_type=VISION_BOXES)
        moments = []
        with BagReader(Path(scratch) / "in") as bag:
            replayed = Replay(bag, settings, ["box"], unused)
            with bag_output(Path(scratch) / "out", bag.storage, replayed) as write:
                for recorded, event in replayed.events(lifted=True):
                    write(recorded, event)
                    if isinstance(event, BoxPredictions):
                        moments.append(time.perf_counter())
        closing = time.perf_counter() - moments[-1]
    return np.diff(moments[_WARM_UP - 1 :]) + closing / len(moments)


def _timed(calls: Iterable[Callable[[], object]]) -> Floats:
    seconds = []
    for call in calls:
        start = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - start)
    return np.array(seconds)
