"""Past a limit comes a quick refusal, or the nearest agents. Nothing that is loaded names other files."""

import struct
import warnings
import zlib
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import cv2
import numpy as np
import onnx
import onnxruntime
import pytest

from support.bags import SCENE
from support.boxes import feed, new_stage, tracks_of
from support.toy_bundle import toy_bundle, write_bundle
from traj_predictor.core.errors import InputError, MessageError
from traj_predictor.core.files import parse_json, read_xml, read_yaml
from traj_predictor.core.health import Health
from traj_predictor.core.history import Histories
from traj_predictor.core.limits import MAX_AGENTS, MAX_HISTORIES, MAX_NESTING
from traj_predictor.core.poses import Odometry
from traj_predictor.io.images import read_image
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import agent_stage
from traj_predictor.runtime.bundle import file_hash
from traj_predictor.runtime.model import Model
from traj_predictor.runtime.settings import RuntimeSettings

ORDER = np.random.default_rng(0).permutation(MAX_AGENTS + 50)  # each agent's rank in distance
NEAREST = [str(row) for row in np.flatnonzero(ORDER < MAX_AGENTS)]


def test_of_too_many_boxes_the_tallest_are_predicted():
    stage = new_stage(model=None)
    assert feed(stage, [tracks_of(0, [(9, 9, 19, 600 - rank / 2) for rank in ORDER])]).ids == NEAREST
    assert stage.health.counts == {"too_many_agents": 50}


def test_of_too_many_objects_the_nearest_to_the_vehicle_are_predicted():
    many = SCENE.frame(0).objects[0].take(0 * ORDER)
    ids = list(map(str, range(len(ORDER))))
    many = replace(many, frame="odom", ids=ids, positions=(5000 - ORDER[:, None]) * (1.0, 0, 0))
    vehicle = Odometry(many.stamp, "odom", "base_link", (5000, 0, 0), (0, 0, 0, 1))
    assert feed(agent_stage(None, Settings(), Health()), [vehicle, many]).ids == NEAREST


def test_histories_stay_bounded_if_ids_churn_while_time_crawls():
    histories = Histories(1, 2.0, 1.0)
    for frame in range(12):
        histories.add(frame, ["steady", *(f"{frame}-{row}" for row in range(999))], np.full((1000, 1), frame))
    assert len(histories) <= MAX_HISTORIES + MAX_AGENTS
    assert histories.resampled(11, ["steady"], np.array([-1.0]))[0].item() == 0


def compressed(data):
    header = SimpleNamespace(stamp=SimpleNamespace(sec=0, nanosec=0), frame_id="camera")
    return SimpleNamespace(header=header, format="", data=bytes(data))


@pytest.mark.parametrize(
    ("suffix", "options"),
    [(".jpg", []), (".png", []), (".tiff", []), (".bmp", []), (".webp", []), (".webp", [64, 80])],
)
def test_every_formats_size_is_read_from_its_head(suffix, options):
    image = read_image(compressed(cv2.imencode(suffix, np.zeros((30, 52, 3), np.uint8), options)[1]))
    assert image.size == image.decode().shape[1::-1] == (52, 30)


def claiming(suffix, width, height):
    """A small image whose header gives another size."""
    data = bytearray(cv2.imencode(suffix, np.zeros((30, 52, 3), np.uint8))[1])
    if suffix == ".png":
        struct.pack_into(">II", data, 16, width, height)
        struct.pack_into(">I", data, 29, zlib.crc32(data[12:29]))
    elif suffix == ".jpg":
        struct.pack_into(">HH", data, data.index(b"\xff\xc0") + 5, height, width)
    elif suffix == ".bmp":
        struct.pack_into("<ii", data, 18, width, -height)
    elif suffix == ".webp":
        struct.pack_into("<I", data, 21, width - 1 | (height - 1) << 14)
    else:
        for tag, old, new in ((256, 52, width), (257, 30, height)):
            data = data.replace(*(struct.pack("<HHII", tag, 3, 1, side) for side in (old, new)))
    return data


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tiff", ".bmp", ".webp"])
def test_the_pixel_limit_is_ours_and_is_checked_before_decoding(suffix):
    assert read_image(compressed(claiming(suffix, 10_000, 10_000))).size == (10_000, 10_000)
    for side, words in ((10_001, "10001 x 10001 .*too large"), (16_000, "too large")):
        with pytest.raises(MessageError, match=words):
            read_image(compressed(claiming(suffix, side, side)))


@pytest.mark.parametrize(
    ("data", "words"),
    [(claiming(".bmp", 70_000, 1), "65535 pixels a side"), (b"P6 30000 30000 255 ", "not a JPEG")],
    ids=["wide", "ppm"],
)
def test_a_very_wide_image_or_another_format_is_refused(data, words):
    with pytest.raises(MessageError, match=words):
        read_image(compressed(data))


def test_damaged_metadata_is_ignored_without_a_warning(recwarn):
    jpeg, exif = claiming(".jpg", 52, 30), b"Exif\0\0II*\0\x08\0\0\0\x05\0"
    filters = list(warnings.filters)
    image = read_image(
        compressed(jpeg[:2] + b"\xff\xe1" + struct.pack(">H", len(exif) + 2) + exif + jpeg[2:])
    )
    assert (image.size, list(recwarn), warnings.filters) == ((52, 30), [], filters)


def aliases(levels, width):
    lines = (f"a{level + 1}: &a{level + 1} [{f'*a{level}, ' * width}]" for level in range(levels))
    return "\n".join(["a0: &a0 [x]", *lines])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a: " + "[" * 500, "nested more than 32"),
        (aliases(40, 1), "nested more than 32"),
        ("a: &a {b: *a}", "nested more than 32"),
        (aliases(12, 9), "aliases expanded"),
        ("a: !!python/object/apply:os.getcwd []", "could not determine a constructor"),
        ("a: !!bool maybe", "not valid YAML"),
    ],
    ids=["deep", "deep aliases", "loop", "multiplying", "code", "bad tag"],
)
def test_yaml_that_unfolds_too_far_or_names_code_is_refused(tmp_path, text, words):
    (tmp_path / "file.yaml").write_text(text)
    with pytest.raises(InputError, match=words):
        read_yaml(tmp_path / "file.yaml")


def test_usual_aliases_work_and_an_endless_file_is_refused(tmp_path):
    (tmp_path / "file.yaml").write_text("a: &shared {x: [1]}\nb: {<<: *shared, y: 2}")
    assert read_yaml(tmp_path / "file.yaml")["b"] == {"x": [1], "y": 2}
    with pytest.raises(InputError, match="larger than 8 MB"):
        read_yaml(Path("/dev/zero"))


def test_json_nests_as_far_as_the_limit():
    assert parse_json("[" * MAX_NESTING + "1" + "]" * MAX_NESTING)
    for levels in (MAX_NESTING + 1, 100_000):
        with pytest.raises(ValueError, match="nested more than 32"):
            parse_json("[" * levels + "]" * levels)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("<a>" * 40 + "</a>" * 40, "nested more than 32"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "declares an entity"),
        ('<!DOCTYPE a [<!ENTITY b SYSTEM "file.xml">]><a>&b;</a>', "declares an entity"),
    ],
)
def test_deep_xml_and_entities_are_refused(tmp_path, text, words, encoding):
    (tmp_path / "file.xml").write_text(text, encoding)
    with pytest.raises(InputError, match=words):
        read_xml(tmp_path / "file.xml")


def test_a_graph_that_names_another_file_is_refused(tmp_path):
    graph = toy_bundle(tmp_path).graphs["model"]
    onnx.save(
        onnx.load(graph.path), graph.path, save_as_external_data=True, location="data", size_threshold=0
    )
    with pytest.raises(InputError, match="keeps tensors in other files"):
        write_bundle(tmp_path, {"model": replace(graph, sha256=file_hash(graph.path))})


def test_onnx_runtime_gets_one_thread_that_does_not_spin(tmp_path, monkeypatch):
    given, real = [], onnxruntime.InferenceSession
    monkeypatch.setattr(onnxruntime, "InferenceSession", lambda *all: given.append(all[1]) or real(*all))
    Model(toy_bundle(tmp_path), RuntimeSettings(backend="onnxruntime"))
    assert (given[0].intra_op_num_threads, given[0].inter_op_num_threads) == (1, 1)
    assert given[0].get_session_config_entry("session.intra_op.allow_spinning") == "0"
