"""The risk stage as users run it: on bags, through `replay` and `evaluate`."""

import json

import numpy as np
import pytest

from support.bags import contents, write_bag
from support.ground import stamp
from support.risk import people_at, plan, write_crossing
from traj_predictor.io._plan_messages import AUTOWARE_TRAJECTORY, PATH, path_message
from traj_predictor.io.bags.reader import BagReader
from traj_predictor.io.fields import Outgoing, header
from traj_predictor.io.object_messages import ground_tracks_message

ROBOT = ("--stages", "agent,risk", "--set", "risk.speed=1")


@pytest.fixture
def risks(cli, tmp_path):
    def replayed(bag, *options):
        result = cli("replay", bag, *ROBOT, "--jsonl", tmp_path / "lines", *options)
        assert result.status == 0, result.err
        lines = map(json.loads, (tmp_path / "lines").read_text().splitlines())
        return [line for line in lines if line["stage"] == "risk"], result.err

    return replayed


def messages(path, topic):
    with BagReader(path) as bag:
        return [each.message() for each in bag.messages([topic])]


def autoware_plan(speed, timed):
    points = [
        {
            "time_from_start": header(round(1e9 * x / speed * timed), "")["stamp"],
            "pose": {"position": {"x": float(x)}, "orientation": {"w": 1.0}},
            "longitudinal_velocity_mps": 9.0 if timed else speed,
        }
        for x in range(20)
    ]
    return Outgoing(AUTOWARE_TRAJECTORY, {"header": header(stamp(0), "odom"), "points": points})


def test_a_crosser_is_named_and_nav2_gets_a_limit(risks, tmp_path):
    lines, _ = risks(write_crossing(tmp_path / "bag", 56), "--out", tmp_path / "out")
    assert [line["stamp"] for line in lines] == [stamp(frame / 10) for frame in range(56)]
    assert (lines[25]["id"], lines[25]["time"]) == ("0", pytest.approx(1.1, abs=0.25))
    assert lines[25]["probability"] > 0.8
    assert lines[-1]["probability"] < 0.01
    limits = messages(tmp_path / "out", "/predictions/speed_limit")
    assert 0 < round(limits[25].speed_limit, 4) == lines[25]["speed_limit"] < 0.7
    assert (limits[-1].speed_limit, limits[-1].percentage, lines[-1]["speed_limit"]) == (0, False, 1)
    assert messages(tmp_path / "out", "/predictions/risk")[25].ids == ["0", "1"]
    assert messages(tmp_path / "out", "/predictions/risk_grid")[25].data.max() > 80
    drawn = [each for sent in messages(tmp_path / "out", "/predictions/markers") for each in sent.markers]
    assert any(each.ns == "risk" and "id 0 in" in each.text for each in drawn)


def test_the_other_stages_say_the_same_and_a_plan_alone_starts_nothing(cli, tmp_path):
    bag = write_crossing(tmp_path / "bag", 8)
    for name, stages in (("with", ["--stages", "agent,heatmap,risk"]), ("without", [])):
        assert cli("replay", bag, *stages, "--no-drawings", "--out", tmp_path / name).status == 0
    ours = ("/predictions/risk", "/predictions/speed_limit")
    assert [each for each in contents(tmp_path / "with")[0] if not each[0].startswith(ours)] == contents(
        tmp_path / "without"
    )[0]


@pytest.mark.parametrize(("stages", "kept"), [("agent,heatmap,risk", True), ("agent,heatmap", False)])
def test_beside_the_risk_stage_the_occupancy_grid_keeps_a_missed_agent(cli, tmp_path, stages, kept):
    frames = [people_at(frame / 10).take([0] if frame < 10 else []) for frame in range(22)]
    bag = write_bag(
        tmp_path / "bag", [("/objects", each.stamp, ground_tracks_message(each)) for each in frames]
    )
    assert cli("replay", bag, "--stages", stages, "--no-drawings", "--out", tmp_path / "out").status == 0
    covered = [(grid.data > 5).sum() for grid in messages(tmp_path / "out", "/predictions/occupancy")]
    assert covered[17] > covered[10] >= covered[9] > 0 if kept else covered[10] == 0
    assert covered[-1] == 0


@pytest.mark.parametrize("timed", [True, False])
def test_autoware_s_trajectory_gives_the_speed(risks, tmp_path, timed):
    for speed, low, high in ((1.0, 0.7, 1), (0.25, 0, 0.15)):
        plans = [("/planning/trajectory", autoware_plan(speed, timed)), ("/other", path_message(plan(0, -9)))]
        lines, _ = risks(write_crossing(tmp_path / str(speed), 21, plans=plans), "--set", "risk.speed=5")
        assert low <= lines[-1]["probability"] <= high


def test_of_several_paths_nav2_s_is_taken_and_else_none(risks, tmp_path):
    away = path_message(plan(0, -9))
    lines, _ = risks(
        write_crossing(
            tmp_path / "nav2", 25, plans=[("/a/plan", away), ("/a/local_plan", path_message(plan()))]
        )
    )
    assert (lines[-1]["id"], lines[-1]["missing_inputs"]) == (None, [])
    lines, log = risks(write_crossing(tmp_path / "other", 25, plans=[("/one", away), ("/two", away)]))
    assert (lines[-1]["id"], lines[-1]["missing_inputs"]) == ("0", ["plan"])
    assert "--topic plan=/NAME" in log


@pytest.mark.parametrize(
    ("poses", "cause"),
    [
        ([], "the plan is empty"),
        ([{"pose": {"position": {"x": np.nan}}}], "position of the plan is not finite"),
        ([{"pose": {"orientation": {"z": np.inf}}}] * 2, "orientation of the plan is not finite"),
    ],
)
def test_a_bad_plan_is_named_and_the_last_good_one_holds(risks, tmp_path, poses, cause):
    bad = Outgoing(PATH, {"header": header(stamp(0), "odom"), "poses": poses})
    lines, log = risks(
        write_crossing(tmp_path / "bag", 2, plans=[("/plan", path_message(plan())), ("/plan", bad)])
    )
    assert "bad_plan (1 x)" in log
    assert cause in log
    assert lines[-1]["missing_inputs"] == []


def test_when_the_tracks_stop_the_risk_is_unknown(risks, tmp_path):
    lines, log = risks(write_crossing(tmp_path / "bag", 30, lambda frame: not 3 <= frame < 25))
    unknown = [line for line in lines if line["probability"] is None]
    assert {(line["unknown"], line["speed_limit"]) for line in unknown} == {("stale_tracks", 0.1)}
    assert stamp(1.2) <= unknown[0]["stamp"] <= stamp(1.3)
    assert lines[-1]["probability"] is not None
    assert "stale_tracks" in log


def test_the_risk_stage_alone_is_refused(cli, tmp_path):
    result = cli("replay", write_crossing(tmp_path / "bag", 1), "--stages", "risk")
    assert result.status == 2
    assert "agent,risk" in result.err


def test_evaluate_scores_the_risk_against_what_happened(cli, tmp_path):
    bag = write_crossing(tmp_path / "bag", 90)
    options = (
        "--json",
        "--cache",
        tmp_path / "cache",
        "--report",
        tmp_path / "page.html",
        "--max",
        "risk.brier=0.1",
    )
    risk = json.loads(cli("evaluate", bag, *ROBOT, *options).output)["risk"]
    # They touch from 3.62 to 4.38 s, which the frames from 0.7 to 4.3 s have within their 3 s.
    assert (risk["cases"], risk["contacts"], risk["unscored"], risk["unknown"]) == (60, 37, 30, 0)
    assert risk["mean_risk"] == pytest.approx(risk["share_hit"], rel=0.2)
    assert "Reliability of the risk" in (tmp_path / "page.html").read_text()
