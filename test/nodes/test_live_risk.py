"""The risk node behind the agent node, each in its own process."""

import numpy as np
import pytest

from support.live import Status, advertise, node_command, play, probing, running
from support.risk import write_crossing
from traj_predictor.core.risk import Risk
from traj_predictor.io.bags.reader import BagReader
from traj_predictor.io.heatmap_messages import OCCUPANCY_GRID
from traj_predictor.io.risk_messages import CONTACT_RISK, SPEED_LIMIT, read_risk
from traj_predictor.pipeline.replay import Replay
from traj_predictor.pipeline.settings import load_settings
from traj_predictor.viz.markers import MARKER_ARRAY


def test_the_node_agrees_with_replay_and_leaves_a_low_limit_behind(tmp_path):
    path = write_crossing(tmp_path / "bag", 28)
    patient = ("risk.speed:=1.0", "risk.tracks_timeout:=600.0", "input_timeout:=600.0")
    with (
        running(node_command("agent_predictor")),
        running(node_command("risk_predictor", *patient)) as node,
        running(node_command("visualizer")),
        probing() as probe,
    ):
        answers = probe.listen("/predictions/risk", CONTACT_RISK)
        limits = probe.listen("/predictions/speed_limit", SPEED_LIMIT)
        grids = probe.listen("/predictions/risk_grid", OCCUPANCY_GRID, latched=True)
        markers = probe.listen("/predictions/markers", MARKER_ARRAY)
        advertise(probe, path)
        for topic, count in (("trajectories", 2), ("risk", 2)):
            name = f"/predictions/{topic}"
            probe.wait_for(lambda name=name, count=count: probe.node.count_subscribers(name) >= count, name)
        probe.wait_for_subscribers("/odom", count=2)
        probe.wait_for_subscribers("/plan", "/objects")
        play(probe, path, [answers, limits, grids], trigger="/objects")
        probe.wait_for(lambda: any(each.ns == "risk" for sent in markers for each in sent.markers), "markers")
        assert node.stop() == 0
        probe.wait_for(lambda: len(answers) == len(limits) == len(grids) == 29, "the last word")
    with BagReader(path) as bag:
        replay = Replay(bag, load_settings(overrides={"risk.speed": 1}), ["agent", "risk"])
        expected = [event for _, event in replay.events() if isinstance(event, Risk)]
    for ours, theirs, limit in zip(map(read_risk, answers[:-1]), expected, limits[:-1], strict=True):
        assert ours.probabilities == pytest.approx(theirs.probabilities, abs=1e-3)
        assert (ours.id, ours.speed_limit) == (theirs.id, pytest.approx(theirs.speed_limit))
        assert limit.speed_limit == pytest.approx(theirs.speed_limit * theirs.limited)
    assert expected[-1].id == "0"
    assert (answers[-1].unknown, np.isnan(answers[-1].probability)) == ("stopped", True)
    assert 0 < limits[-1].speed_limit <= 0.1
    assert max(grids[-2].data) > 80 > 0 == max(grids[-1].data)


def test_without_tracks_the_node_keeps_saying_that_the_risk_is_unknown():
    with running(node_command("risk_predictor", "risk.tracks_timeout:=0.2")), probing() as probe:
        status = Status(probe, "risk_predictor")
        limits = probe.listen("/predictions/speed_limit", SPEED_LIMIT)
        probe.wait_for(lambda: len(limits) > 2, "limits")
        status.wait_for("message", "the risk is unknown")
    assert {each.speed_limit for each in limits} == {0.1}
