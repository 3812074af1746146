"""Bags of other writers and options: topics that we do not use, indexes, parts, and causes of refusals."""

import shutil
import sqlite3
from contextlib import closing

import pytest
from mcap.writer import CompressionType, IndexType, Writer

from support.bags import SCENE, contents, edit_database, records, write_bag
from traj_predictor.core.errors import InputError
from traj_predictor.io._zstd import zstd
from traj_predictor.io.bags.reader import BagReader

RECORDS = records(map(SCENE.frame, range(6)))


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return write_bag(tmp_path_factory.mktemp("plain") / "bag.db3", RECORDS)


def rewritten(plain, path, *, profile="ros2", schema="ros2msg", encoding="cdr", other=None, **options):
    """The bag as the MCAP library writes it. `other` is one more topic's schema, encoding and metadata."""
    with BagReader(plain) as bag, path.open("wb") as file:
        writer = Writer(file, **{"chunk_size": 2000} | options)
        writer.start(profile)
        channels = {}
        for each in bag.messages(bag.topics):
            if each.topic not in channels:
                text = each.store.generate_msgdef(each.type, ros_version=2)[0] if schema == "ros2msg" else ""
                name = each.type if profile == "ros2" else each.type.replace("/msg/", "/")
                number = writer.register_schema(name, schema, text.encode())
                channels[each.topic] = writer.register_channel(each.topic, encoding, number)
            writer.add_message(channels[each.topic], each.time, each.data, each.time)
        if other:
            number = writer.register_schema(*other[0]) if other[0] else 0
            writer.add_message(writer.register_channel("/other", other[1], number, other[2]), 5, b"{}", 5)
        writer.add_attachment(0, 0, "calibration.yaml", "text/yaml", b"fx: 900")
        writer.add_metadata("rosbag2", {"serialized_metadata": "{"})
        writer.finish()
    return path


def used_messages(path):
    with BagReader(path) as bag:
        found = list(bag.messages(set(bag.topics) - {"/other"}))
        assert all(each.message() for each in found)
        assert sum(topic.count for name, topic in bag.topics.items() if name != "/other") == len(found)
        return [(each.topic, each.time, each.data) for each in found], bag.damage


@pytest.mark.parametrize(
    "options",
    [
        *({"compression": each} for each in CompressionType),
        *({"index_types": each} for each in (IndexType.NONE, IndexType.CHUNK, IndexType.MESSAGE)),
        *({name: False} for name in ("use_chunking", "use_statistics", "use_summary_offsets", "enable_crcs")),
        *({name: False} for name in ("repeat_channels", "repeat_schemas")),
        {"index_types": IndexType.CHUNK, "use_statistics": False},
        dict.fromkeys(("use_chunking", "use_statistics", "repeat_channels", "repeat_schemas"), False),
        {"profile": ""},
        {"schema": "unknown"},
        {"schema": ""},
    ],
    ids=str,
)
def test_no_option_of_an_mcap_writer_matters(tmp_path, plain, options):
    assert used_messages(rewritten(plain, tmp_path / "bag.mcap", **options)) == contents(plain)


@pytest.mark.parametrize("chunked", [True, False])
@pytest.mark.parametrize(
    "other",
    [
        (("nav2_msgs/action/Go_FeedbackMessage", "unknown", b""), "cdr", {}),
        (("foxglove.Log", "protobuf", b"\xff\xfe\x00"), "protobuf", {}),
        (("sensor_msgs/msg/Image", "jsonschema", b"{}"), "json", {}),
        (("std_msgs/String", "ros1msg", b"string data"), "ros1", {}),
        (("my_msgs/msg/Odd", "ros2msg", b"wstring \xe4 = ["), "cdr", {}),
        (
            ("std_msgs/msg/String", "ros2msg", b"string data"),
            "cdr",
            {"offered_qos_profiles": "- {history: ["},
        ),
        (None, "json", {}),
    ],
    ids=["unknown", "protobuf", "json", "ros1", "broken", "qos", "schemaless"],
)
def test_an_unused_mcap_channel_does_not_matter(tmp_path, plain, other, chunked):
    path = rewritten(plain, tmp_path / "bag.mcap", other=other, use_chunking=chunked)
    assert used_messages(path) == contents(plain)
    with BagReader(path) as bag:
        assert bag.topics["/other"].type.endswith(f" in {other[1]}") == (other[1] != "cdr")


@pytest.mark.parametrize(
    "statements",
    [
        "UPDATE message_definitions SET encoding = 'unknown', encoded_message_definition = ''",
        "UPDATE message_definitions SET encoding = '', encoded_message_definition = ''",
        "UPDATE topics SET offered_qos_profiles = '- {history: ['",
        "INSERT INTO topics VALUES (99, '/other', 'a/msg/B', 'protobuf', '', '');"
        "INSERT INTO message_definitions VALUES (99, 'a/msg/B', 'protobuf', CAST(x'fffe' AS TEXT), '');"
        "INSERT INTO messages VALUES (999, 99, 5, x'00')",
        "DROP TABLE message_definitions; UPDATE schema SET schema_version = 3",
        "DROP TABLE message_definitions; DROP TABLE schema; ALTER TABLE topics DROP offered_qos_profiles",
    ],
    ids=["unknown", "blank", "qos", "protobuf", "humble", "dashing"],
)
def test_what_we_do_not_need_of_a_database_does_not_matter(tmp_path, plain, statements):
    with closing(sqlite3.connect(shutil.copy(plain, tmp_path / "bag.db3"))) as database:
        database.executescript(statements)
    assert used_messages(tmp_path / "bag.db3") == contents(plain)


def test_a_damaged_summary_or_a_wrong_suffix_loses_nothing(tmp_path, plain):
    data = rewritten(plain, tmp_path / "bag.mcap").read_bytes()
    (tmp_path / "bag.db3").write_bytes(data[:-400] + b"\xff" * 392 + data[-8:])
    assert contents(tmp_path / "bag.db3") == contents(plain)


@pytest.mark.parametrize("chunked", [True, False])
def test_a_file_that_ends_anywhere_gives_only_whole_messages(tmp_path, plain, chunked):
    data, whole = (
        rewritten(plain, tmp_path / "bag.mcap", use_chunking=chunked).read_bytes(),
        contents(plain)[0],
    )
    counts = []
    for end in range(len(data) // 3, len(data), 211):
        (tmp_path / "cut.mcap").write_bytes(data[:end])
        found, damage = contents(tmp_path / "cut.mcap")
        assert (found, damage) == (whole[: len(found)], ["cut.mcap was cut off"])
        counts.append(len(found))
    assert counts == sorted(counts)
    assert counts[0] < counts[-1] == len(whole)


def test_a_packed_file_that_was_cut_off_is_partial(tmp_path, plain):
    data = rewritten(plain, tmp_path / "bag.mcap", use_chunking=False).read_bytes()
    half = len(data) * 2 // 3
    (tmp_path / "cut.mcap.zstd").write_bytes(zstd.compress(data[:half]) + zstd.compress(data[half:])[:20])
    found, damage = contents(tmp_path / "cut.mcap.zstd")
    assert 0 < len(found) < len(RECORDS)
    assert damage == ["cut.mcap.zstd was cut off"]


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("a.mcap", b"", "it is empty"),
        ("a.db3", b"x,y\n1,2\n", "it is neither an MCAP nor a SQLite file"),
        ("a.mcap", b"#ROSBAG V2.0\n", "it is a ROS 1 bag: convert it with `rosbags-convert`"),
        (
            "a.db3",
            b"version https://git-lfs.github.com/spec/v1\n",
            "it is a Git LFS pointer: run `git lfs pull`",
        ),
        ("a.db3.zstd", b"some text", "it is no intact zstd file"),
    ],
)
def test_a_file_that_is_no_bag_is_not_called_damaged(tmp_path, name, data, cause):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=f"{name}: {cause}"):
        contents(tmp_path / name)


def test_other_refusals_give_their_cause(tmp_path, plain, monkeypatch):
    def refusal(path):
        with pytest.raises(InputError) as raised:
            contents(path)
        return str(raised.value)

    path = rewritten(plain, tmp_path / "a.mcap", profile="ros1", schema="ros1msg", encoding="ros1")
    assert "encoded as ros1, not as ROS 2's CDR: convert" in refusal(path)
    path.write_bytes(rewritten(plain, path).read_bytes().replace(b"zstd", b"brot"))
    assert "compressed with 'brot'" in refusal(path)
    data = rewritten(plain, path, compression=CompressionType.NONE).read_bytes()
    path.write_bytes(data.replace(b"base_link", b"base_lynx"))
    assert "it is damaged (crc validation failed" in refusal(path)
    (tmp_path / "cut.db3").write_bytes(plain.read_bytes()[:9000])
    assert "it is damaged (database disk image is malformed): try `sqlite3" in refusal(tmp_path / "cut.db3")
    edit_database(tmp_path / "other.db3", "CREATE TABLE people (name)")
    assert "not one of rosbag2" in refusal(tmp_path / "other.db3")
    (tmp_path / "folder").mkdir()
    (tmp_path / "folder" / "metadata.yaml").touch()
    assert "has a metadata.yaml, but no .mcap or .db3 file" in refusal(tmp_path / "folder")

    def forbidden(*_):  # file modes do not bind root
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(type(path), "open", forbidden)
    assert refusal(path).endswith("a.mcap: Permission denied")


@pytest.mark.parametrize("pattern", ["run_{0}.mcap", "run_{0}.db3", "{0}_run_2026_01_31-12_00_0{0}.mcap"])
@pytest.mark.parametrize(
    ("present", "listed", "lost"),
    [
        ("0123", "0", ""),
        ("0123", "03", ""),
        ("0123", "", ""),
        ("23", "23", ""),
        ("013", "", "what lies between {1} and {3} is missing"),
        ("03", "03", "what lies between {0} and {3} is missing"),
        ("023", "0", "what lies between {0} and {2} is missing"),
        ("023", "01", "{1} is missing"),
        ("23", "", "what lies before {2} is missing"),
    ],
)
def test_a_split_bag_is_read_whole_or_called_partial(tmp_path, plain, pattern, present, listed, lost):
    folder, names, whole = tmp_path / "run", [pattern.format(part) for part in range(4)], contents(plain)[0]
    folder.mkdir()
    expected = []
    for part in map(int, present):
        write_bag(folder / names[part], RECORDS[5 * part : 5 * part + 5])
        expected += whole[5 * part : 5 * part + 5]
    if listed:
        paths = [names[int(part)] for part in listed]
        (folder / "metadata.yaml").write_text(
            f"rosbag2_bagfile_information: {{relative_file_paths: {paths}}}"
        )
        shutil.copy(plain, folder / "another_1.db3")
    assert contents(folder) == (expected, [lost.format(*names)] if lost else [])


@pytest.mark.parametrize(
    ("stated", "lost"),
    [(15, ["metadata.yaml counts 15 messages, and the files hold 10"]), (10, []), (5, []), ("many", [])],
)
def test_an_unlisted_last_part_is_missed_by_the_count_of_messages(tmp_path, plain, stated, lost):
    for part in range(2):
        write_bag(tmp_path / f"run_{part}.mcap", RECORDS[5 * part : 5 * part + 5])
    (tmp_path / "metadata.yaml").write_text(
        f"rosbag2_bagfile_information: {{relative_file_paths: [run_0.mcap], message_count: {stated}}}"
    )
    assert contents(tmp_path) == (contents(plain)[0][:10], lost)
    assert contents(tmp_path / "run_0.mcap")[1] == []


def test_a_part_that_was_unpacked_by_hand_is_read_once(tmp_path, plain):
    (tmp_path / "metadata.yaml").write_text(
        "rosbag2_bagfile_information: {relative_file_paths: [a_0.db3.zstd]}"
    )
    shutil.copy(plain, tmp_path / "a_0.db3")
    assert contents(tmp_path) == contents(plain)
    (tmp_path / "a_0.db3.zstd").write_bytes(zstd.compress(plain.read_bytes()))
    assert contents(tmp_path) == contents(plain)
