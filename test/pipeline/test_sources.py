"""Several sources of tracks in one scene."""

import json
from dataclasses import replace

import numpy as np
import pytest

from support.autoware import tracked, tracked_objects
from support.bags import write_bag
from support.ground import START, after, agent_stage, ground_tracks, stamp
from support.sources import SENSORS, arrivals, people, write_sources
from traj_predictor.core.health import Health
from traj_predictor.core.poses import Odometry, Transform
from traj_predictor.datasets.scenes.to_bag import write_drive
from traj_predictor.datasets.synthetic import synthetic_drive
from traj_predictor.io.autoware_messages import read_predicted_objects
from traj_predictor.io.bags.reader import BagReader
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import fusion_of


def predicted(values, topics=tuple(SENSORS)):
    stage = agent_stage()
    fusion, found = fusion_of(topics, Settings(), stage.health), []
    for value in values:
        found += [stage.predict() for each in fusion.passed_on(value, 0) if stage.ingest(each)]
    return found, stage.health


def seen_by(topic, *arguments, **options):
    return replace(ground_tracks(*arguments, **options), source=topic)


@pytest.mark.parametrize("bare", [False, True])
def test_each_person_is_one_agent_with_one_id_and_the_right_velocity(bare):
    found, health = predicted(tracks for _, tracks in arrivals(6, bare=bare))
    names = set()
    for each in found[40:]:
        seconds = (each.stamp - START) * 1e-9
        apart = np.linalg.norm(people(seconds)[:, None] - each.positions[:, :2], axis=2)
        rows = apart.argmin(1)
        assert len(each) == len(set(rows)) == 5 and apart.min(1).max() < 0.4
        names.add(tuple(each.ids[row] for row in rows))
        steps = each.points[rows, 0, 4] - each.positions[rows, :2]
        np.testing.assert_allclose(steps, people(seconds + 1) - people(seconds), atol=0.15)
    assert len(names) == 1 and not health.counts
    assert len(found) == pytest.approx(180, abs=5)


def test_the_most_exact_source_places_an_agent():
    last = predicted(tracks for _, tracks in arrivals(1))[0][-1]
    assert np.linalg.norm(last.positions[:, :2] - (2, 0), axis=1).min() < 0.06


@pytest.mark.parametrize(
    ("place", "label", "count"),
    [(0.5, "pedestrian", 1), (0.5, "unknown", 1), (1.1, "pedestrian", 2), (0.5, "car", 2)],
)
def test_who_is_the_same(place, label, count):
    frames = [
        (seen_by("/b", time, [[place, 0]], label=label), seen_by("/a", time, [[0, 0]]))
        for time in (0, 0.1, 0.2)
    ]
    last = predicted([each for pair in frames for each in pair], ("/a", "/b"))[0][-1]
    assert len(set(last.ids)) == count and "pedestrian" in last.labels


def test_two_who_were_taken_for_one_are_parted():
    frames = [
        (seen_by("/a", time, [[0, 0]]), seen_by("/b", time, [[0, time**2]])) for time in np.arange(20) / 10
    ]
    found, _ = predicted([each for pair in frames for each in pair], ("/a", "/b"))
    assert found[2].ids == ["0"] and found[-1].ids == ["0", "0@2"]


def test_sources_in_different_frames_meet_in_the_map():
    values = [Transform(0, "map", "odom", (100, 0, 0), (0, 0, 0, 1), static=True)]
    for time in np.arange(10) / 10:
        values.append(Odometry(stamp(time), "odom", "base_link", (5 * time, 0, 0), (0, 0, 0, 1)))
        values += [
            seen_by("/a", time, [[9 - 5 * time, 2]], frame="base_link"),
            seen_by("/b", time, [[109, 2]]),
        ]
    last = predicted(values, ("/a", "/b"))[0][-1]
    assert last.frame == "map" and last.points[:, 0, -1].round(2).tolist() == [[109, 2]]


def test_a_source_that_stops_is_named_and_its_agents_leave():
    values = [each for time, each in arrivals(3) if each.source != "/left" or time < stamp(1)]
    found, health = predicted(values)
    assert len(found[-1]) == 4 and found[-1].stamp > stamp(2.9) and "/left" in health.advice["silent_source"]


def test_a_bag_that_loops_gives_the_same_again():
    once = [tracks for _, tracks in arrivals(2)]
    first, twice = predicted(once)[0][-1], predicted(once * 2)[0][-1]
    assert first.ids == twice.ids
    np.testing.assert_allclose(first.points, twice.points, atol=1e-3)


@pytest.mark.parametrize("differing", ["ids", "frame"])
def test_two_sources_on_one_topic_are_named(differing):
    stage, own = agent_stage(), {"ids": (["1"], ["2"]), "frame": ("map", "odom")}[differing]
    after(
        stage, [ground_tracks(step / 20, [[step % 2, 0]], **{differing: own[step % 2]}) for step in range(12)]
    )
    assert "objects:=/first,/second" in stage.health.advice["two_sources"]


@pytest.mark.parametrize(
    "options",
    [["--topic", "objects=/left,right, /lidar"], ["--set", "object_topics=[/left, /right, /lidar]"]],
)
def test_replay_takes_a_list_of_topics(cli, tmp_path, options):
    bag, out = write_sources(tmp_path / "bag", 0.4), tmp_path / "out.jsonl"
    assert cli("replay", bag, "--jsonl", out, *options).output
    lines = [json.loads(line) for line in out.read_text().splitlines()][-10:]
    ids = [[line["id"] for line in lines if line["stage"] == stage] for stage in ("agent", "heatmap")]
    assert ids[0] == ids[1] and len(set(ids[0])) == 5


def test_replay_says_how_to_list_them(cli, caplog, tmp_path):
    bag = write_sources(tmp_path / "bag", 0.1)
    assert "objects=/FIRST,/SECOND" in cli("replay", bag).refusal
    assert "need boxes" in cli("replay", bag, "--topic", "objects=predictions/ground_tracks").refusal
    assert "no messages on /radar" in cli("replay", bag, "--topic", "objects=/left,/radar").refusal
    assert cli("replay", bag, "--topic", "objects=/left", "--topic", "objects=/right").output
    assert "objects=/left,/right" in caplog.text


def test_the_lifted_boxes_can_be_a_source(cli, tmp_path):
    drive = synthetic_drive(0.5)
    unseen = [ground_tracks(0, [[-9, 0]], frame="odom")] * drive.recording.frame_count
    write_drive(replace(drive, objects=unseen), tmp_path / "bag", objects=True)
    counts = [
        cli(
            "replay", tmp_path / "bag", "--stages", "box,agent", "--topic", f"objects={topics}"
        ).output.split()
        for topics in ("", "/objects", "/objects,predictions/ground_tracks")
    ]
    lifted, alone, both = (int(words[words.index("agent:") + 1]) for words in counts)
    assert both == pytest.approx(lifted + alone, abs=1)


def test_autoware_s_uuids_stay_whichever_source_starts_the_scene(cli, tmp_path):
    found = [
        (topic, stamp(time), tracked_objects(time, [tracked(number, 9 * number, 0)]))
        for step in range(4)
        for number, (topic, time) in enumerate([("/a", step / 10), ("/b", step / 10 + 0.01)], 1)
    ]
    options = "--topic", "objects=/a,/b", "--stages", "agent", "--out", tmp_path / "out"
    assert cli("replay", write_bag(tmp_path / "bag", found), *options).output
    with BagReader(tmp_path / "out") as bag:
        *_, last = (read_predicted_objects(each.message()) for each in bag.messages(["/predictions/objects"]))
    assert last.ids == ["01" * 16, "02" * 16]


def test_one_topic_is_not_fused():
    assert fusion_of(["/objects"], Settings(), Health()) is None
