"""Bags as recorders leave them: split, compressed, cut off, or with definitions that cannot be trusted."""

import shutil

import numpy as np
import pytest
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from support.bags import SCENE, contents, edit_database, records, write_bag
from traj_predictor.core.errors import InputError
from traj_predictor.io.bags.reader import BagReader
from traj_predictor.io.definitions import typestore
from traj_predictor.io.images import image_message

RECORDS = records(map(SCENE.frame, range(12)))


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return write_bag(tmp_path_factory.mktemp("plain") / "bag.db3", RECORDS)


@pytest.fixture(scope="module")
def chunked(tmp_path_factory):
    """An MCAP file of several chunks, as bytes, and its messages."""
    picture = image_message(np.full((400, 400, 3), 7, np.uint8), 0, "camera")
    pictures = [("/image", time + 1, picture) for topic, time, _ in RECORDS if topic == "/objects"]
    found = sorted(RECORDS + pictures, key=lambda each: each[1])
    path = write_bag(tmp_path_factory.mktemp("chunked") / "bag.mcap", found)
    return path.read_bytes(), contents(path)[0]


@pytest.mark.parametrize(
    ("storage", "mode"),
    [("SQLITE3", "FILE"), ("SQLITE3", "MESSAGE"), ("MCAP", "FILE"), ("MCAP", "MESSAGE"), ("MCAP", "STORAGE")],
)
def test_a_compressed_bag_reads_alike_with_or_without_its_metadata(tmp_path, plain, storage, mode):
    writer = Writer(tmp_path / "bag", version=8, storage_plugin=StoragePlugin[storage])
    writer.set_compression(CompressionMode[mode], CompressionFormat.ZSTD)
    with writer, BagReader(plain) as bag:
        connections = {
            name: writer.add_connection(name, topic.type, typestore=typestore(topic.type))
            for name, topic in bag.topics.items()
        }
        for each in bag.messages(bag.topics):
            writer.write(connections[each.topic], each.time, each.data)
    assert contents(tmp_path / "bag") == contents(plain)
    (tmp_path / "bag" / "metadata.yaml").unlink()
    assert contents(tmp_path / "bag") == contents(plain)


def test_a_split_bag_is_read_in_order_and_a_lost_part_makes_it_partial(tmp_path, plain):
    names = [f"bag_{part}.mcap" for part in range(12)]
    for part, name in enumerate(names):
        write_bag(tmp_path / name, RECORDS[4 * part + bool(part) : 4 * part + 5])
    whole = contents(plain)[0]
    assert contents(tmp_path) == (whole, [])
    (tmp_path / "metadata.yaml").write_text(f"rosbag2_bagfile_information: {{relative_file_paths: {names}}}")
    (tmp_path / names[1]).unlink()
    (tmp_path / names[-1]).write_bytes(b"")
    damage = ["bag_1.mcap is missing", "bag_11.mcap cannot be read"]
    assert contents(tmp_path) == (whole[:5] + whole[9:-4], damage)


@pytest.mark.parametrize(("share", "zeros"), [(0.4, 0), (0.7, 0), (0.7, 3_000_000), (0.99999, 0)])
def test_an_mcap_that_was_cut_off_gives_its_intact_messages(tmp_path, chunked, share, zeros):
    data, whole = chunked
    (tmp_path / "cut.mcap").write_bytes(data[: int(share * len(data))] + bytes(zeros))
    found, damage = contents(tmp_path / "cut.mcap")
    assert found == whole[: len(found)]
    assert share - 0.3 < len(found) / len(whole) <= share + 0.05
    assert damage == ["cut.mcap was cut off"]


def test_replay_says_that_a_bag_is_partial_or_that_nothing_is_left(cli, tmp_path, chunked):
    (tmp_path / "cut.mcap").write_bytes(chunked[0][:2_000_000])
    result = cli("replay", tmp_path / "cut.mcap", "--stages", "box", "--set", "box.model=kalman")
    assert "box: 12 predictions" in result.output
    assert "is partial (cut.mcap was cut off)" in result.err
    (tmp_path / "cut.mcap").write_bytes(chunked[0][:2000])
    assert "mcap recover" in cli("replay", tmp_path / "cut.mcap").refusal


def test_any_name_of_a_folder_will_do(tmp_path, plain):
    (tmp_path / "run #2? 50%25").mkdir()
    assert contents(shutil.copy(plain, tmp_path / "run #2? 50%25" / "bag.db3")) == contents(plain)


def with_definition(plain, folder, text):
    file = shutil.copy(plain, folder / "bag.db3")
    statement = (
        "UPDATE message_definitions SET encoded_message_definition = ? WHERE topic_type LIKE '%Odometry'"
    )
    edit_database(file, statement, text)
    return file


def nested(count, fields):
    parts = (f"MSG: nav_msgs/T{level}\n{fields.format(f'T{level + 1}')}\n" for level in range(count))
    return f"{'=' * 80}\n".join(["T0 first\n", *parts, f"MSG: nav_msgs/T{count}\nbool last\n"])


def test_an_embedded_definition_wins_and_its_constants_never_reach_the_generated_code(tmp_path, plain):
    with BagReader(with_definition(plain, tmp_path, "string NOTE=any text\nint32 seconds\n")) as bag:
        store = next(bag.messages(["/odom"])).store
    constants, fields = store.fielddefs["nav_msgs/msg/Odometry"]
    assert (constants, [name for name, _ in fields]) == ([], ["seconds"])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("int32 print(1)\n", "Could not parse"),
        ("Absent part\n", "lacks nav_msgs/msg/Absent"),
        ("Odometry itself\n", "nested more than 32"),
        (nested(40, "{} inner"), "nested more than 32"),
        (nested(20, "{0} one\n{0} two"), "more than 10000 fields"),
        ("string[2000000000] names\n", "more than 10000 fields"),
        ("#" * 300_000, "longer than 256 kB"),
    ],
    ids=["code", "absent", "loop", "deep", "doubling", "array", "long"],
)
def test_an_unusable_definition_is_refused_with_its_topic(tmp_path, plain, text, words):
    with pytest.raises(InputError, match=f"nav_msgs/msg/Odometry, the type of /odom: .*{words}"):
        contents(with_definition(plain, tmp_path, text))


def test_a_type_that_nobody_defines_is_named_with_its_topic(tmp_path, plain):
    file = shutil.copy(plain, tmp_path / "bag.db3")
    edit_database(file, "UPDATE topics SET type = 'other_msgs/msg/Pose' WHERE name = '/odom'")
    with pytest.raises(InputError, match="no definition of other_msgs/msg/Pose, the type of /odom"):
        contents(file)
