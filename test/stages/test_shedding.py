"""Who keeps a model when a stage has a budget, and how a node finds that budget."""

import numpy as np
import pytest

from support.boxes import feed, new_stage, tracks_of, walkers
from support.ground import after, ground_tracks, stamp
from support.heatmaps import opened
from traj_predictor.core.health import Health
from traj_predictor.core.poses import Odometry
from traj_predictor.nodes._budget import LEAST_AGENTS, Budget
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import heatmap_stage, open_stage

# Each one's label, place in m and velocity in m/s. The vehicle stands at the origin.
STREET = {
    "beside": ("pedestrian", (0, 3), (1, 0)),
    "rushing in": ("car", (-35, 0.5), (10, 0)),
    "leaving": ("car", (20, -5), (10, 0)),
    "far": ("pedestrian", (25, 25), (1, 0)),
    "sign": ("sign", (1, 1), (0, 0)),
}


def street():
    labels, places, velocities = zip(*STREET.values(), strict=True)
    for seconds in np.arange(-1.2, 0.01, 0.1):
        yield Odometry(stamp(seconds), "map", "base_link", (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0))
        yield ground_tracks(seconds, places + seconds * np.array(velocities), ids=STREET, label=labels)


def test_the_nearest_and_the_one_that_rushes_in_keep_their_models_and_paths():
    whole, stage = (open_stage("agent", Settings(adapt=False), Health())[0] for _ in range(2))
    stage.budget = 2
    expected, predictions = after(whole, street()), after(stage, street())
    assert expected.models == ["social-stage", "frm", "frm", "social-stage", "kalman"]
    assert predictions.models == ["social-stage", "frm", "kalman", "kalman", "kalman"]
    assert np.allclose(predictions.points[:2, 0], expected.points[:2, 0], atol=1e-3)
    assert (stage.health.counts["overload"], whole.health.counts["overload"]) == (2, 0)
    assert "only 2 of 4 agents" in stage.health.advice["overload"]


def test_every_agent_still_gets_a_heatmap():
    stage = heatmap_stage(opened(), Settings(), Health())
    stage.budget = 1
    predictions = after(stage, street())
    assert predictions.models == ["gre", *["kalman"] * 4]
    assert np.allclose(predictions.maps.cells.sum((2, 3)), 1, atol=1e-3)


def test_of_boxes_the_tallest_and_the_one_that_grows_keep_the_model():
    def boxes(seconds):
        heights = np.array([300, 170 * 2**seconds, 200, 100])
        lefts = np.array([200, 600, 1000, 1400])
        return np.stack([lefts, 600 - 0.2 * heights, lefts + 0.4 * heights, 600 + 0.8 * heights], 1)

    stage = new_stage()
    stage.budget = 2
    predictions = feed(stage, [tracks_of(seconds, boxes(seconds)) for seconds in np.arange(-30, 1) / 30])
    assert predictions.models == ["iaptp", "iaptp", "kalman", "kalman"]


def test_a_budget_that_suffices_changes_nothing():
    stages, frames = (
        [new_stage(), new_stage()],
        [tracks_of(step / 30, walkers(step / 30)) for step in range(9)],
    )
    stages[0].budget = 5
    assert np.array_equal(*(feed(stage, frames).points for stage in stages))
    assert not stages[0].health.counts["overload"]


def driven(budget, tracks, seconds, period=0.1, start=0.0, fixed=0.01, each=0.002):
    """The budgets of a node whose work takes `fixed` seconds and `each` for an agent with a model."""
    now, taken, budgets = start, round(start / period), []
    while now < start + seconds:
        now = max(now, (taken + 1) * period)
        arrived = int(now / period + 1e-9)
        end = now + fixed + each * min(budget.agents or tracks, tracks)
        budget.add(now, end, arrived - taken, tracks)
        now, taken = end, arrived
        budgets.append(budget.agents)
    return budgets


def test_a_node_with_time_to_spare_has_no_budget():
    assert set(driven(Budget(), 40, 30)) == {None}


@pytest.mark.parametrize("tracks", [60, 200, 1000])
def test_a_node_that_is_too_slow_settles_at_what_it_has_time_for_and_recovers(tracks):
    budget = Budget()
    settled = driven(budget, tracks, 60)[-200:]
    assert 20 <= min(settled) <= max(settled) <= 45
    assert driven(budget, tracks, 20, start=61, each=1e-5)[-1] is None


def test_the_nearest_few_always_keep_their_models():
    assert driven(Budget(), 100, 30, fixed=0.3)[-1] == LEAST_AGENTS


def test_one_stall_cuts_nothing():
    budget = Budget()
    driven(budget, 30, 2)
    budget.add(2.1, 5.1, 1, 30)
    budget.add(5.1, 5.3, 30, 30)
    assert set(driven(budget, 30, 5, start=5.3)) == {None}


def test_a_growing_backlog_is_cut_at_once():
    budget = Budget()
    budget.add(0.0, 0.2, 25, 100)
    assert budget.agents is None
    budget.add(0.2, 0.5, 30, 100)
    assert budget.agents == 40
