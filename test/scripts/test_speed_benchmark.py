"""That the benchmark times the right work and derives the right numbers. No real clock is judged."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks import frm_timing, gre_timing, offline_timing, speed
from traj_predictor.pipeline.settings import Settings
from traj_predictor.runtime.bundle import open_bundle
from traj_predictor.runtime.model import Model

AGENTS, FRAMES = 3, 4
SETTINGS = Settings(backend="onnxruntime")


@pytest.fixture
def clock(monkeypatch):
    """A clock that moves by one second for each agent that a real network predicts, and by nothing else."""
    now, run = [0.0], Model.run

    def counted(*arguments, **options):
        outputs = run(*arguments, **options)
        now[0] += len(next(iter(outputs.values())))
        return outputs

    monkeypatch.setattr(Model, "run", counted)
    for module in (offline_timing, frm_timing):
        monkeypatch.setattr(module, "time", SimpleNamespace(perf_counter=lambda: now[0]))
    return lambda: now[0]


@pytest.mark.parametrize(
    "part",
    [
        lambda *sizes: offline_timing.bare_model(Model(open_bundle("iaptp"), SETTINGS), *sizes),
        partial(offline_timing.stage, "box", SETTINGS),
        partial(offline_timing.stage, "agent", SETTINGS),
        partial(offline_timing.replay, SETTINGS, geometry=False),
        partial(offline_timing.replay, SETTINGS, geometry=True),
        partial(frm_timing.vehicle_stage, SETTINGS, blocks=2),
    ],
    ids=["model", "box stage", "agent stage", "replay", "replay with odometry", "vehicles"],
)
def test_each_timed_frame_predicts_every_agent_once(clock, part):
    assert part(AGENTS, FRAMES).tolist() == [AGENTS] * FRAMES


def test_each_timed_heatmap_frame_predicts_every_agent_s_prior_and_maps_once(clock):
    assert gre_timing.heatmap_stage(SETTINGS, AGENTS, FRAMES, clock).tolist() == [2 * AGENTS] * FRAMES


def test_the_paper_s_network_and_its_core_are_timed_on_every_agent(monkeypatch):
    now = [0.0]

    def count(decoder, inputs, outputs):
        now[0] += len(inputs[0])

    task = offline_timing.load_task("iaptp-paper")
    network = task.network()
    network.get_submodule("decoder").register_forward_hook(count)
    monkeypatch.setattr(type(task), "network", lambda _: network)
    monkeypatch.setattr(offline_timing.torch, "set_num_threads", lambda _: None)
    monkeypatch.setattr(offline_timing, "time", SimpleNamespace(perf_counter=lambda: now[0], sleep=id))
    whole, core = offline_timing.paper(AGENTS)
    assert set(whole) == set(core) == {AGENTS}


@pytest.fixture
def result(monkeypatch):
    """Of parts with known durations: evenly from 0 to twice the median given here, in ms."""

    def lasting(median):
        return np.linspace(0, 2e-3 * median, 101)

    parts = {
        "paper": lambda agents: (lasting(900 * agents), lasting(30 * agents)),
        "bare_model": lambda model, agents, frames: lasting(1),
        "stage": lambda name, settings, agents, frames: lasting({"box": 2, "agent": 3}[name] + agents / 2),
        "replay": lambda settings, agents, frames, geometry: lasting(12 if geometry else 8),
    }
    for name, part in parts.items():
        monkeypatch.setattr(offline_timing, name, part)
    monkeypatch.setattr(frm_timing, "vehicle_stage", lambda settings, vehicles, frames, side: lasting(side))
    monkeypatch.setattr(gre_timing, "heatmap_stage", lambda settings, agents, frames: lasting(agents))
    monkeypatch.setattr(speed, "Settings", lambda: SETTINGS)
    return speed.measure([2, 32], frames=101, ros=False, blocks=(2,))


def test_known_durations_give_their_percentiles(result):
    medians = {
        "paper config, torch": 28_800,
        "paper's recurrent core, torch": 960,
        "bare model": 1,
        "box stage, with odometry": 18,
        "replay, boxes alone": 8,
        "replay, with odometry": 12,
        "agent stage": 19,
        "agent stage, 50 vehicles, 96 lanes": 2,
        "heatmap stage and grid, 16 agents": 16,
        "heatmap stage and grid, 64 agents": 64,
    }
    assert {name: row[32] for name, row in result["milliseconds"].items()} | result["scenes"] == {
        name: pytest.approx({"p50": median, "p99": 1.98 * median}) for name, median in medians.items()
    }


def test_known_durations_give_their_ratios(result):
    result["milliseconds"] |= {
        name: {agents: {"p50": median, "p99": 99} for agents in (2, 32)}
        for name, median in (("echo node, DDS", 4.5), ("box_predictor, DDS", 7.5))
    }
    result["node"] = {32: {"unanswered": 3, "megabytes": 150, "idle_share": 0.012}}
    result["overload"] = {"agents": 32, "skipped": 5, "answered": 95, "halves": [{"p50": 20}, {"p50": 21}]}
    lines = speed.describe(result).splitlines()
    assert "| agent stage | 4.00 / 7.92 | 19.00 / 37.62 |" in [" ".join(line.split()) for line in lines]
    assert lines[-7:] == [
        "32 agents: replay, boxes alone is 120 x as fast as the paper core",
        "32 agents: replay, with odometry is 80 x as fast as the paper core",
        "16.0 x the agents cost at most 6.0 x the time",
        "the node's latency as a multiple of the echo node's: 1.67 for 2, 1.67 for 32",
        "32 agents: the node's latency is 7.5 ms, 0.75 of its budget (2 x echo node + bare model = 10.0 ms)",
        "32 agents: 3 frames unanswered, 150 MB, 1.2 % of a core when idle",
        "32 agents at 5 x 30 Hz: 95 answered, 5 skipped; p50 20 ms in the first half, then 21 ms",
    ]


def test_the_plot_is_written(result, tmp_path):
    speed.plot(result["milliseconds"], tmp_path / "speed.png")
    assert (tmp_path / "speed.png").read_bytes().startswith(b"\x89PNG")
