import json
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from support.ground import crowd, ground_tracks
from traj_predictor.core.health import Health
from traj_predictor.datasets.scenes.to_bag import write_drive
from traj_predictor.datasets.synthetic import synthetic_drive
from traj_predictor.io.bags.reader import BagReader
from traj_predictor.io.box_messages import VISION_BOXES
from traj_predictor.io.heatmap_messages import read_heatmaps
from traj_predictor.io.prediction_messages import read_box_predictions, read_trajectories
from traj_predictor.io.video import read_frames
from traj_predictor.pipeline.settings import load_settings
from traj_predictor.pipeline.setup import open_stage
from traj_predictor.runtime.bundle import SHIPPED
from traj_predictor.viz.street import street_pictures

FRAMES, AGENTS = 20, 7


@pytest.fixture
def bag(tmp_path):
    write_drive(synthetic_drive(FRAMES / 30), tmp_path / "bag", box_type=VISION_BOXES)
    return tmp_path / "bag"


@pytest.fixture
def lines(cli, tmp_path):
    def replay(bag, *options):
        assert cli("replay", bag, "--jsonl", tmp_path / "lines.jsonl", *options).output
        return [json.loads(line) for line in (tmp_path / "lines.jsonl").read_text().splitlines()]

    return replay


def edit_database(bag, *statements):
    """Change a bag behind its metadata's back, and remove that."""
    (bag / "metadata.yaml").unlink()
    with closing(sqlite3.connect(next(bag.glob("*.db3")))) as database, database:
        for statement in statements:
            database.execute(statement)


def test_json_lines_have_the_documented_form(bag, lines):
    found = lines(bag)
    assert len(found) == 3 * FRAMES * AGENTS
    box, agent, heatmap = (
        next(line for line in found[::-1] if line["stage"] == stage and line["id"] == "1")
        for stage in ("box", "agent", "heatmap")
    )
    assert (box["stamp"], box["frame"], box["model"], box["step"]) == (
        1700000000633333333,
        "camera",
        "iaptp",
        0.033333,
    )
    assert np.shape(box["points"]) == np.shape(box["modes"][0]["points"]) == (45, 4)
    assert (agent["stamp"], agent["frame"], agent["label"]) == (box["stamp"], "odom", "pedestrian")
    assert np.shape(agent["modes"][0]["points"]) == (round(4.8 / agent["step"]), 2)
    assert agent["position"] == pytest.approx((25, 7 - 1.4 * 19 / 30), abs=1)
    assert np.shape(heatmap["modes"][0]["points"]) == (round(4.8 / heatmap["step"]), 2)
    assert np.allclose(heatmap["modes"][0]["points"][0], agent["modes"][0]["points"][1], atol=0.5)
    for line in found:
        probabilities = [mode["probability"] for mode in line["modes"]]
        assert probabilities == sorted(probabilities, reverse=True)
        assert sum(probabilities) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("name", ["out", "out.mcap", "out.db3"])
def test_the_output_bag_holds_what_the_lines_do(bag, lines, tmp_path, name):
    last = {line["stage"]: line for line in lines(bag, "--out", tmp_path / name) if line["id"] == "1"}
    with BagReader(tmp_path / name) as out:
        assert {topic.removeprefix("/predictions/"): held.count for topic, held in out.topics.items()} == {
            **dict.fromkeys(("boxes", "ground_tracks", "trajectories", "heatmaps", "occupancy"), FRAMES),
            **dict.fromkeys(("markers", "heat_cloud"), 7),
        }
        messages = {each.topic: each.message() for each in out.messages(out.topics)}
    assert np.allclose(
        read_box_predictions(messages["/predictions/boxes"]).best[0], last["box"]["points"], atol=1e-3
    )
    paths = read_trajectories(messages["/predictions/trajectories"]).points
    assert np.allclose(paths[0, 0], last["agent"]["modes"][0]["points"], atol=1e-3)
    peaks = read_heatmaps(messages["/predictions/heatmaps"]).points
    assert np.allclose(peaks[0, 0], last["heatmap"]["modes"][0]["points"], atol=1e-3)


def test_heatmaps_keep_their_own_rate(bag, lines):
    stamps = {line["stamp"] for line in lines(bag, "--set", "heatmap.rate=10") if line["stage"] == "heatmap"}
    assert np.diff(sorted(stamps)) == pytest.approx(1e8)


@pytest.mark.parametrize(("storage", "boxes_as"), [("mcap", "yolo_msgs"), ("sqlite3", "traj_predictor")])
def test_storage_and_message_type_do_not_matter(cli, bag, lines, tmp_path, storage, boxes_as):
    options = ["--seconds", FRAMES / 30, "--no-images", "--storage", storage, "--boxes-as", boxes_as]
    assert cli("convert", "synthetic", "--out", tmp_path / "other", *options).output
    ours, theirs = (
        [line["points"] for line in lines(each, "--stages", "box")] for each in (bag, tmp_path / "other")
    )
    assert np.allclose(ours, theirs, atol=0.05)


def test_a_bag_without_metadata_or_definitions_reads_alike(bag, lines):
    whole = lines(bag)
    edit_database(bag, "DROP TABLE message_definitions", "UPDATE schema SET schema_version = 3")
    assert lines(bag) == lines(next(bag.glob("*.db3"))) == whole


def test_a_damaged_message_is_dropped_and_counted(cli, bag):
    edit_database(
        bag, "UPDATE messages SET data = substr(data, 1, 90) WHERE id = (SELECT max(id) FROM messages)"
    )
    result = cli("replay", bag, "--stages", "box")
    assert f"box: {(FRAMES - 1) * AGENTS} predictions" in result.output
    assert "bad_boxes (1 x): dropped a message on /boxes" in result.err


def test_several_fitting_topics_are_listed(cli, bag):
    edit_database(
        bag,
        "INSERT INTO topics SELECT 99, '/rear', type, serialization_format, offered_qos_profiles, "
        "type_description_hash FROM topics WHERE name = '/boxes'",
        "UPDATE messages SET topic_id = 99 WHERE id = (SELECT max(id) FROM messages)",
    )
    assert "boxes (/boxes, /rear): choose with --topic" in cli("replay", bag).refusal
    assert f"box: {AGENTS} predictions" in cli("replay", bag, "--topic", "boxes=rear").output


def test_an_input_can_be_left_out(bag, lines):
    assert lines(bag, "--topic", "odom=", "--stages", "box")[-1]["missing_inputs"] == ["odom"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--set", "box.modle=x"], "did you mean box.model"),
        (["--set", "box.model=nothing"], "is not a bundle"),
        (["--set", "box.model=social-stage"], "does not predict boxes: give one of the family iaptp"),
        (["--stages", "lanes"], "no stage 'lanes'"),
        (["--stages", "agent"], "add the box stage"),
        (["--topic", "boxes="], "no topic with tracked boxes"),
        (["--topic", "boxes=/odom"], "is a nav_msgs/msg/Odometry"),
        (["--topic", "boxes=/nowhere"], "no messages on /nowhere"),
        (["--topic", "lidar=/odom"], "no input 'lidar'"),
        (["--params", "absent.yaml"], "cannot read absent.yaml"),
        (["--video", "film.gif"], "must end in"),
    ],
)
def test_a_refusal_names_its_cause_and_writes_nothing(cli, bag, tmp_path, options, words):
    assert words in cli("replay", bag, "--jsonl", tmp_path / "a", "--out", tmp_path / "b", *options).refusal
    assert list(tmp_path.iterdir()) == [bag]


def test_missing_and_unreadable_bags(cli, bag, tmp_path):
    assert "there is no bag" in cli("replay", tmp_path / "absent").refusal
    assert "no ROS 2 bag" in cli("replay", tmp_path).refusal
    next(bag.glob("*.db3")).write_bytes(b"not a database" * 99)
    assert "cannot read the bag" in cli("replay", bag).refusal


def test_a_real_bag_without_boxes_lists_its_topics(cli, data):
    assert "/localization/kinematic_state" in cli("replay", data / "bags" / "bag_ego_trajectory").refusal


def test_a_damaged_bundle_is_refused(cli, bag, tmp_path):
    shutil.copytree(SHIPPED / "iaptp", tmp_path / "bundle")
    (tmp_path / "bundle" / "model.onnx").write_bytes(b"cut")
    assert "is damaged" in cli("replay", bag, "--set", f"box.model={tmp_path / 'bundle'}").refusal


def test_nothing_is_written_over_an_input_or_another_bag(cli, bag, tmp_path):
    shutil.copytree(bag, tmp_path / "other")
    assert "overwrite the input" in cli("replay", bag, "--out", bag).refusal
    assert "overwrite the input" in cli("replay", bag, "--jsonl", bag / "metadata.yaml").refusal
    assert "already exists" in cli("replay", bag, "--out", tmp_path / "other").refusal


@pytest.mark.parametrize("filmed", [True, False])
def test_the_video_has_a_frame_for_each_frame_of_tracks(cli, tmp_path, filmed):
    drive = synthetic_drive(0.2)
    write_drive(drive, tmp_path / "bag", street_pictures(drive) if filmed else ())
    assert cli("replay", tmp_path / "bag", "--video", tmp_path / "film.mp4").output
    frames = list(read_frames(tmp_path / "film.mp4"))
    assert np.shape(frames) == (6, 720, 1280 + 720, 3)
    assert all((frame[20, 640, 2] > 180) == filmed for frame in frames)  # the sky


def test_heatmaps_that_follow_the_agent_stage_are_those_of_a_stage_alone():
    settings = load_settings(overrides={"heatmap.rate": 5})
    agent = open_stage("agent", settings, Health())[0]
    follower, alone = (open_stage("heatmap", settings, Health(), agent=each)[0] for each in (agent, None))
    answered = 0
    for seconds in (*np.arange(10, 16, 0.1), *np.arange(0, 1, 0.1)):  # the time jumps back
        tracks = ground_tracks(seconds, crowd(0)(seconds))
        assert [stage.ingest(tracks) for stage in (agent, follower, alone)] == [True] * 3
        ours, theirs = follower.predict(), alone.predict()
        assert (ours is None) == (theirs is None)
        if ours is not None:
            answered += 1
            assert np.array_equal(ours.maps.cells, theirs.maps.cells)
    assert answered == 35
