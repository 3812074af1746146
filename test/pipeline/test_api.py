"""`Predictor`: the same stages, driven by plain lists."""

import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from support.boxes import feed, new_stage, tracks_of, walkers
from support.maps import write_map
from traj_predictor.api import BoxPredictions, GroundPredictions, InputError, Predictor

ROOT = Path(__file__).parents[2]
ONE = {"ids": [7], "labels": ["person"]}


@pytest.fixture
def predictor():
    return Predictor()


@pytest.mark.parametrize("label", ["person", "Pedestrian", 0, 0.0, np.int64(0)])
def test_a_walker_gets_the_model_under_any_of_its_names(predictor, label):
    for time in np.arange(30) / 10:
        paths = predictor.predict(time, ids=[7], labels=[label], positions=[[1.2 * time, 2.0]])
    assert isinstance(paths, GroundPredictions)
    assert (paths.ids, paths.labels, paths.models) == (["7"], ["pedestrian"], ["social-stage"])
    assert paths.points[0, 0, round(3 / paths.step) - 1] == pytest.approx((1.2 * 5.9, 2), abs=0.3)
    assert not predictor.health.counts


def test_boxes_are_those_of_the_stage(predictor):
    times = np.arange(20) / 30
    for time in times:
        rows = np.column_stack([walkers(time), np.arange(5), np.zeros(5)])  # as SORT and YOLO give them
        boxes = predictor.predict_boxes(time, rows[:, 4], rows[:, 5], rows[:, :4], size=(1920, 1080))
    expected = feed(new_stage(), [tracks_of(time, walkers(time)) for time in times])
    assert isinstance(boxes, BoxPredictions)
    assert (boxes.ids, boxes.models) == (expected.ids, ["iaptp"] * 5)
    assert np.array_equal(boxes.points, expected.points)


@pytest.mark.parametrize("frame", ["map", "site"])
def test_settings_and_a_map_are_used(tmp_path, frame):
    predictor = Predictor({"agent.step": 0.1, "map": {"frame": frame}}, map=write_map(tmp_path))
    paths = predictor.predict(5, ["a"], ["car"], [[10, 0]], headings=[0], velocities=[[8, 0]])
    assert (paths.step, paths.frame, paths.models, paths.missing_inputs) == (0.1, frame, ["frm"], ())
    assert paths.points[0, 0, 9] == pytest.approx((18, 0), abs=1)


def test_the_longest_step_works():
    predictor = Predictor({"agent.step": 1.2})
    for time in np.arange(20) / 2.5:
        paths = predictor.predict(time, **ONE, positions=[[time, 0]])
    assert paths.points[0, 0, 1] == pytest.approx((time + 2.4, 0), abs=0.3)


def test_an_empty_frame_has_no_predictions(predictor):
    assert len(predictor.predict(0, [], [], [])) == len(predictor.predict_boxes(0, [], [], [])) == 0


def test_the_caller_may_reuse_its_array(predictor):
    positions = np.array([[1.0, 2.0, 0.0]])
    paths = predictor.predict(0, **ONE, positions=positions)
    positions += 5
    assert paths.positions.tolist() == [[1, 2, 0]]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"positions": [1, 2]}, r"positions must have the shape \(1, 2\) or \(1, 3\).*not \(2,\)"),
        ({"positions": [[1, 2], [3, 4]]}, r"not \(2, 2\)"),
        ({"positions": [[1, [2]]]}, "not an array of numbers"),
        ({"positions": []}, r"not \(0,\)"),
        ({"velocities": [1, 0]}, "velocities must have the shape"),
        ({"headings": 0.5}, "headings must have the shape"),
        ({"labels": "person"}, "labels must be a list"),
        ({"labels": ["person", "car"]}, "each of the 1 ids, not 2"),
        ({"ids": 7}, "ids must be a list"),
        ({"ids": [[7]]}, "strings or numbers"),
        ({"ids": [None]}, "strings or numbers"),
        ({"time": float("nan")}, "number of seconds"),
        ({"time": 1_700_000_000 * 10**9}, "number of seconds"),
        ({"time": "now"}, "number of seconds"),
    ],
)
def test_a_bad_argument_is_named_and_changes_nothing(predictor, arguments, words):
    good = {"time": 1.0, **ONE, "positions": [[1, 2]]}
    with pytest.raises(InputError, match=words):
        predictor.predict(**good | arguments)
    assert predictor.predict(**good).ids == ["7"]


@pytest.mark.parametrize("size", [1920, (1920,), (0, 1080), (1080, 1920, 3), "big", (np.inf, 5)])
def test_a_bad_size_is_named(predictor, size):
    with pytest.raises(InputError, match="width, height"):
        predictor.predict_boxes(0, **ONE, boxes=[[1, 2, 30, 40]], size=size)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"settings": {"agent.stepp": 0.1}}, "did you mean agent.step"),
        ({"settings": {"agent.step": -1}}, "0.02 to 1.2 s"),
        ({"settings": "params.yaml"}, "must be a dict"),
        ({"map": "absent.osm"}, "absent.osm"),
    ],
)
def test_a_bad_setting_is_named(arguments, words):
    with pytest.raises(InputError, match=words):
        Predictor(**arguments)


@pytest.mark.parametrize("times", [(0, 0), (5, 5), (5, 4.5)])
def test_time_must_rise(predictor, times):
    predictor.predict(times[0], **ONE, positions=[[1, 2]])
    with pytest.raises(InputError, match="time must rise"):
        predictor.predict(times[1], **ONE, positions=[[1, 2]])


def test_a_bad_track_and_an_unknown_label_are_logged_once(predictor, caplog):
    for time in range(3):
        paths = predictor.predict(time, [1, 2], ["walker", "person"], [[0, 0], [np.nan, 0]])
    assert (paths.ids, predictor.health.counts["bad_position"]) == (["1"], 3)
    assert caplog.text.count("not finite") == caplog.text.count("unknown classes (walker)") == 1


@pytest.mark.parametrize("page", ["README.md", "docs/api.md"])
def test_the_examples_run_without_ros_or_torch(page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    script = "\n".join(["import sys", "sys.modules.update(torch=None, rclpy=None)", *blocks])
    assert "social-stage" in subprocess.check_output([sys.executable, "-c", script], text=True)


def test_every_documented_name_exists():
    rows = re.findall(r"^\| `(traj_predictor[\w.]+)` \| (.*?) \|", (ROOT / "docs/api.md").read_text(), re.M)
    assert len(rows) > 8
    for module, names in rows:
        if ".training" not in module:
            assert all(hasattr(import_module(module), name) for name in re.findall(r"`(\w+)`", names)), module
