"""Classes that the user declares, and the default class."""

import numpy as np
import pytest

from support.boxes import CAMERA, feed, mounting, new_stage, person_box, tracks_of
from support.ground import ground_tracks
from support.messages import read
from traj_predictor.api import InputError, Predictor
from traj_predictor.core.health import Health
from traj_predictor.io.box_messages import VISION_BOXES, box_tracks_message
from traj_predictor.pipeline.settings import load_settings
from traj_predictor.pipeline.setup import open_stage
from traj_predictor.training.bags.config import reading_settings

CLASSES = {
    "Forklift": {"size": [2.5, 1.2, 2.1], "model": "frm", "names": ["7", "Lift Truck"]},
    "dog": {"size": [0.9, 0.3, 0.6], "model": "social-stage"},
    "scooter": {"size": [1.1, 0.5, 1.8], "model": "cyclist"},
    "van": {"size": [5, 2, 2]},
}
SETTINGS = {"labels": {"classes": CLASSES}}


def test_each_keeps_its_name_and_gets_its_size_and_model():
    predictor, names = Predictor(SETTINGS), ["forklift", "7", "lift truck", "Dog", "scooter", "van", "person"]
    for time in np.arange(12) / 10:
        paths = predictor.predict(time, range(7), names, [[time, 9 * row] for row in range(7)])
    assert paths.labels == ["forklift"] * 3 + ["dog", "scooter", "van", "pedestrian"]
    assert paths.models == ["frm"] * 3 + ["social-stage"] * 2 + ["kalman", "social-stage"]
    assert paths.extents[2:6].tolist() == [each["size"] for each in CLASSES.values()]
    assert "labels" not in predictor.health.notes


def test_heatmaps_come_from_the_model_and_keep_a_measured_size():
    stage = open_stage("heatmap", load_settings(overrides=SETTINGS), Health())[0]
    maps = feed(stage, [ground_tracks(step / 10, [[step / 10, 0]], label="dog") for step in range(12)])
    assert (maps.labels, maps.models, maps.extents.tolist()) == (["dog"], ["gre"], [[1, 1, 1]])


@pytest.mark.parametrize("height", [1.5, 0])
def test_a_box_is_lifted_by_its_declared_size(height):
    stage = new_stage(SETTINGS | {"camera.position": [0, 0, height]})
    box = person_box((9, 1), mounting(), height=0.7, width=0.6)
    feed(stage, [CAMERA, tracks_of(0, [box, box + 300], labels=["dog", "cat"])])
    lifted = stage.lift()
    assert lifted.labels == ["dog"] and lifted.positions[0, :2] == pytest.approx([9, 1], rel=0.08)
    assert "(cat)" in stage.health.notes["labels"]


@pytest.mark.parametrize(
    ("default", "label"), [("unknown", "unknown"), ("Person", "pedestrian"), ("dog", "dog")]
)
def test_the_default_class(default, label):
    message = box_tracks_message(
        tracks_of(0, [(0, 0, 9, 9)] * 4, labels=["", "unknown", "x", "car"]), VISION_BOXES
    )
    message.fields["detections"][2]["results"] = []
    assert read("boxes", message, SETTINGS | {"labels.default": default}).labels == [label] * 3 + ["car"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"labels.classes.dog.model": "frm"}, r"labels.classes.dog.size must be its length"),
        ({"labels.classes.dog.size": [1, 2]}, r"labels.classes.dog.size takes 3 values"),
        ({"labels.classes.dog.model": "gre"}, r"must be one of kalman, social-stage, frm"),
        ({"labels.classes.dog.sise": [1, 1, 1]}, r"did you mean labels.classes.NAME.size"),
        ({"labels.classes.Car.size": [1, 1, 1]}, r"built in"),
    ],
)
def test_a_bad_declaration_is_named(settings, words):
    with pytest.raises(InputError, match=words):
        Predictor(settings)


def test_they_reach_training_on_bags():
    settings = load_settings(overrides=SETTINGS)
    assert load_settings(overrides=dict(each.split("=") for each in reading_settings(settings))) == settings
