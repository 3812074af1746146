"""Every field that holds a size, an angle, a position or a header is read, or named as a fault."""

import math

import numpy as np
import pytest

from support.autoware import tracked, tracked_objects
from support.boxes import START, mounting, new_stage
from support.messages import VISION_OBJECTS, as_bytes, point, read
from traj_predictor.core.health import Health
from traj_predictor.core.labels import LabelTable
from traj_predictor.io.box_messages import VISION_BOXES, YOLO_BOXES
from traj_predictor.io.fields import Outgoing, header
from traj_predictor.io.vision_cdr import read_vision_bytes
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import agent_stage

PERSON = (0.5, 0.6, 1.7)


def boxes(message_type, fields):
    """As the slow reader gives them, after a check that the fast one agrees."""
    tracks = read("boxes", Outgoing(message_type, fields))
    if message_type == VISION_BOXES:
        fast = read_vision_bytes(as_bytes(Outgoing(message_type, fields)), LabelTable())
        np.testing.assert_equal(vars(fast), vars(tracks))
    return tracks


def turned(message_type, theta, width, height):
    size = (
        {"size_x": width, "size_y": height}
        if message_type == VISION_BOXES
        else {"size": point(width, height)}
    )
    box = {"center": {"position": point(300, 400), "theta": theta}, **size}
    return boxes(message_type, {"detections": [{"id": "1", "bbox": box}]})


def detection(centre=(0, 0, 0), size=(0, 0, 0), place=(0, 0, 0), **fields):
    pose = {"pose": {"position": point(*place)}, "covariance": np.eye(6).ravel() * 0.04}
    return {
        "id": "1",
        "results": [{"hypothesis": {"class_id": "person", "score": 0.9}, "pose": pose}],
        "bbox": {"center": {"position": point(*centre)}, "size": point(*size)},
        **fields,
    }


def objects(*detections, **fields):
    return read("objects", Outgoing(VISION_OBJECTS, {"detections": list(detections), **fields}))


@pytest.mark.parametrize("message_type", [VISION_BOXES, YOLO_BOXES])
@pytest.mark.parametrize(
    ("theta", "size"),
    [
        (0.0, (130, 50)),
        (math.pi / 2, (50, 130)),
        (-math.pi / 2, (50, 130)),
        (math.pi, (130, 50)),
        (math.pi / 4, (127.28, 127.28)),
    ],
)
def test_a_turned_box_becomes_the_upright_one_around_it(message_type, theta, size):
    tracks = turned(message_type, theta, 130.0, 50.0)
    half = np.divide(size, 2)
    assert tracks.boxes[0] == pytest.approx(
        [*np.subtract((300, 400), half), *np.add((300, 400), half)], abs=0.01
    )
    assert not tracks.faults


@pytest.mark.parametrize("theta", [90.0, math.nan, math.inf])
def test_an_angle_that_is_not_in_radians_is_named(theta):
    stage = new_stage(model=None)
    stage.ingest(turned(VISION_BOXES, theta, 50.0, 130.0))
    assert stage.predict().boxes.tolist() == [[275, 335, 325, 465]]
    assert stage.health.counts == {"box_angle": 1}


def test_turning_gives_no_size_to_a_box_without_one():
    stage = new_stage(model=None)
    stage.ingest(turned(VISION_BOXES, 0.5, 0.0, 130.0))
    assert stage.health.counts == {"box_without_size": 1}


@pytest.mark.parametrize("kind", ["2D", "3D"])
@pytest.mark.parametrize(
    ("array", "own", "expected", "faults"),
    [
        ((0, ""), [(START, "/lidar"), (START + 5, "lidar")], (START + 5, "lidar"), []),
        ((START, ""), [(START - 9, "lidar"), (0, "")], (START, "lidar"), []),
        ((0, "lidar"), [(START, "")], (START, "lidar"), []),
        ((START, "lidar"), [(0, "")], (START, "lidar"), []),
        ((START, "lidar"), [(START, "radar")], (START, "lidar"), ["detection_frame"]),
        ((0, ""), [(START, "lidar"), (START, "radar")], (START, ""), ["detection_frame"]),
    ],
)
def test_the_detections_headers_fill_in_the_arrays(kind, array, own, expected, faults):
    fields = {"header": header(*array), "detections": [{"header": header(*each)} for each in own]}
    tracks = boxes(VISION_BOXES, fields) if kind == "2D" else objects(**fields)
    assert (tracks.stamp, tracks.frame) == expected
    assert [name for name, _ in tracks.faults] == faults


def test_frames_without_detections_and_so_without_a_header_cost_no_history():
    stage, counts = agent_stage(None, Settings(), Health()), []
    for frame in range(20):
        walker = detection((10, 0.12 * frame, 0.85), PERSON, header=header(START + frame * 10**8, "odom"))
        stage.ingest(objects() if frame in (0, 1, 17, 18) else objects(walker), START + frame * 10**8 + 999)
        counts.append(len(stage.predict() or ()))
    assert counts == [0, 0, *[1] * 15, 0, 0, 1]
    assert not stage.health.counts
    assert stage.predict().points[0, 0, 4, 1] == pytest.approx(0.12 * 19 + 1.2, abs=0.2)


def test_tracks_without_any_header_get_advice_that_helps():
    stage = agent_stage(None, Settings(), Health())
    for frame in range(3):
        stage.ingest(objects(detection((10, 0, 0.85), PERSON)), START + frame * 10**8)
    assert set(stage.health.counts) == {"zero_stamp", "no_fixed_frame"}
    assert "set header.frame_id" in stage.health.advice["no_fixed_frame"]


@pytest.mark.parametrize(
    ("given", "centre", "size"),
    [
        (detection((640, 380, 0), (50, 155, 0.01), (1, 0.3, 9)), (1, 0.3, 9), (0, 0, 0)),
        (detection((640, 380, 0), (50, 155, 0), (1, 0.3, 9)), (1, 0.3, 9), (0, 0, 0)),
        (detection((0.5, 0.5, 0), (0.04, 0.2, 0.01), (1, 0.3, 9)), (1, 0.3, 9), (0, 0, 0)),
        (detection(place=(1, 0.3, 9)), (1, 0.3, 9), (0, 0, 0)),
        (detection(size=PERSON, place=(1, 0.3, 9)), (1, 0.3, 9), PERSON),
        (detection((4, 5, 1), PERSON, (4.1, 5, 0)), (4, 5, 1), PERSON),
        (detection((4, 5, 0), (0.5, 0.6, 0)), (4, 5, 0), (0.5, 0.6, 0)),
        (detection((4, 5, 0), (0.5, 0.6, 0), (4, 5, 0.9)), (4, 5, 0), (0.5, 0.6, 0)),
        (detection((4, 5, 1), (-0.5, 0.6, -1.7)), (4, 5, 1), PERSON),
    ],
)
def test_the_position_is_taken_from_the_field_that_holds_metres(given, centre, size):
    tracks = objects(given)
    assert tracks.extents[0] == pytest.approx(size)
    assert tracks.positions[0] + (0, 0, size[2] / 2) == pytest.approx(centre)


def test_an_orientation_that_was_never_set_is_no_heading():
    zeroed = detection((1, 2, 3), PERSON)
    zeroed["bbox"]["center"]["orientation"] = {"w": 0.0}
    assert np.isnan(objects(zeroed, detection(place=(1, 2, 3))).headings).all()


def test_a_results_covariance_comes_with_its_position():
    tracks = objects(detection(place=(1, 2, 3)), detection((1, 2, 3), PERSON))
    assert tracks.packed_covariances.tolist() == [[0.04, 0, 0.04], [0, 0, 0]]


@pytest.mark.parametrize("given", [detection(), detection((640, 380, 0), (50, 155, 0.01))])
def test_a_detection_without_any_position_is_dropped(given):
    stage = agent_stage(None, Settings(), Health())
    stage.ingest(objects(given, header=header(START, "odom")))
    assert (len(stage.predict()), stage.health.counts) == (0, {"bad_position": 1})


@pytest.mark.parametrize(("size", "upright"), [((0.5, 1.7, 0.6), (0.6, 0.5, 1.7)), (PERSON, PERSON)])
def test_a_size_in_an_optical_frame_stands_upright(size, upright):
    tracks = objects(detection((0, 0.65, 8), size)).moved(mounting(1.5), "base_link")
    assert tracks.extents[0] == pytest.approx(upright)
    assert tracks.positions[0] == pytest.approx((8, 0, 0))


def outline(*corners):
    return {"points": [point(x, y, 0) for x, y in corners]}


@pytest.mark.parametrize(
    ("shape", "size"),
    [
        ({"type": 2, "footprint": outline((-3, -2), (3, -2), (0, 2))}, (6, 4)),
        ({"type": 2, "footprint": outline((-1, -2), (3, -2), (0, 1))}, (6, 4)),
        ({"type": 2, "footprint": outline((900, 500), (901, 500), (900, 502))}, (2, 4)),
        ({"type": 2, "footprint": outline((-3, -2), (3, 2)), "dimensions": point(1, 1, 2)}, (6, 4)),
        ({"type": 2, "dimensions": point(1, 3, 2)}, (1, 3)),
        ({"type": 0, "footprint": outline((-3, -2), (3, 2))}, (6, 4)),
        ({"type": 0, "footprint": outline((-3, -2), (3, 2)), "dimensions": point(4, 2, 2)}, (4, 2)),
        ({"type": 1, "dimensions": point(0.8, 0, 2)}, (0.8, 0.8)),
    ],
)
def test_autowares_shapes_have_their_size(shape, size):
    tracks = read("objects", tracked_objects(0, [tracked(1, 8, 3, label=0, shape=shape)]))
    assert tracks.extents[0, :2] == pytest.approx(size)
    assert tracks.positions[0, :2] == pytest.approx((8, 3))


def test_a_polygon_keeps_the_yaw_that_it_is_drawn_in():
    polygon = tracked(1, 8, 3, 1.0, label=0, shape={"type": 2, "footprint": outline((-3, -1), (3, 1))})
    polygon["kinematics"]["orientation_availability"] = 0
    assert read("objects", tracked_objects(0, [polygon])).headings[0] == pytest.approx(1)


def test_yolo_3d_boxes_in_a_second_frame_are_named():
    detections = [{"id": frame, "bbox3d": {"frame_id": frame}} for frame in ("base_link", "map")]
    tracks = read("objects", Outgoing(YOLO_BOXES, {"detections": detections}))
    assert (tracks.ids, tracks.faults[0][0]) == (["base_link"], "detection_frame")
