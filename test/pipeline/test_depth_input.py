"""Depth messages, and how `replay` finds them."""

import json
from dataclasses import replace

import numpy as np
import pytest

from support.depth import FORMS, depth_message, write_child
from support.messages import read
from traj_predictor.core.errors import MessageError
from traj_predictor.io.images import image_message

METRES = np.random.default_rng(0).uniform(0.3, 9, (12, 20)) * (np.arange(240).reshape(12, 20) % 7 < 5)
ALIGNED = "/camera/aligned_depth_to_color/image_raw"


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_metres(form):
    np.testing.assert_allclose(read("depth", depth_message(METRES, form)).decode(), METRES, atol=0.01)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("share", [0, 0.03, 0.5])
def test_cut_data_is_refused(form, share):
    message = depth_message(METRES, form)
    data = message.fields["data"]
    with pytest.raises(MessageError):
        read(
            "depth", replace(message, fields=message.fields | {"data": data[: int(share * len(data))]})
        ).decode()


@pytest.mark.parametrize("compressed", [False, True])
def test_colour_is_not_depth(compressed):
    with pytest.raises(MessageError, match="is not depth"):
        read("depth", image_message(np.zeros((8, 8, 3), np.uint8), 1, "camera", compressed=compressed))


@pytest.mark.parametrize(
    ("depths", "colour", "options", "used"),
    [
        ({"/a": "16UC1"}, True, [], True),
        ({"/a": "32FC1"}, False, [], True),
        ({"/a": "16UC1", "/a/compressedDepth": "16UC1; compressedDepth png"}, True, [], True),
        ({"/camera/depth/image_rect_raw": "16UC1", ALIGNED: "16UC1"}, True, [], True),
        ({"/a": "16UC1", "/b": "32FC1"}, True, [], False),
        ({"/a": "16UC1", "/b": "32FC1"}, True, ["--topic", "depth=/b"], True),
        ({"/a": "16UC1"}, True, ["--topic", "depth="], False),
    ],
)
def test_replay_tells_depth_by_its_encoding(cli, caplog, tmp_path, depths, colour, options, used):
    bag, lines = write_child(tmp_path / "bag", depths, colour=colour), tmp_path / "out.jsonl"
    still = ["--set", "frames.fixed=base_link", "--stages", "box,agent", "--set", "agent.model=kalman"]
    assert cli("replay", bag, "--jsonl", lines, *still, *options).output
    x = json.loads(lines.read_text().splitlines()[-1])["modes"][0]["points"][0][0]
    assert (abs(x - 3) < 0.1) == used
    assert ("so none is used" in caplog.text) == (not used and not options)
