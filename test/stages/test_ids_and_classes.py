"""Ids that name no object or several, and classes that cannot be what they are read as."""

from dataclasses import replace

import numpy as np
import pytest

from support.autoware import CAR, tracked, tracked_objects
from support.boxes import CAMERA, feed, mounting, new_stage, person_box, tracks_of, walkers
from support.ground import ground_tracks
from support.messages import read
from traj_predictor.core.health import Health
from traj_predictor.core.labels import LabelTable
from traj_predictor.core.poses import Transform
from traj_predictor.io.fields import class_fields
from traj_predictor.pipeline.settings import Settings, load_settings
from traj_predictor.pipeline.setup import agent_stage

TALL, WIDE = (300, 400, 350, 530), (1000, 400, 1200, 520)
PERSON, CAR_SIZE, BICYCLE = (0.5, 0.6, 1.7), (4.4, 1.8, 1.5), (1.8, 0.5, 1.1)


def ground_stage():
    return agent_stage(None, Settings(), Health())


def classed(tracks, names, settings=None):
    return replace(tracks, **class_fields(names, load_settings(overrides=settings).labels))


def sized(frame, names, sizes, settings=None):
    tracks = ground_tracks(frame / 10, [[5 * row, 3] for row in range(len(names))])
    return classed(replace(tracks, extents=np.array(sizes, float)), names, settings)


@pytest.mark.parametrize("track", ["-1", "-1.0", "4294967295", "18446744073709551615", "None", "nan"])
def test_a_placeholder_id_is_blank(track):
    stage = new_stage({"associate": False}, model=None)
    predictions = feed(stage, [tracks_of(t, walkers(t, 2), [track, "7"]) for t in (0, 0.1, 0.2)])
    assert predictions.ids == ["", "7"]
    assert np.allclose(predictions.best[0], predictions.boxes[0])
    assert not np.allclose(predictions.best[1], predictions.boxes[1])
    assert stage.health.counts == {"blank_id": 3}


@pytest.mark.parametrize(("count", "predicted"), [(2, [1, 1, 2, 2]), (3, [3, 3, 3, 3])])
def test_an_id_that_every_object_has_is_a_placeholder(count, predicted):
    stage, places = (
        agent_stage(None, Settings(associate=False), Health()),
        [[4 * row, 0] for row in range(count)],
    )
    found = [len(feed(stage, [ground_tracks(t / 10, places, ids=["9"] * count)])) for t in range(4)]
    assert found == predicted
    assert feed(stage, [ground_tracks(1, places[:1], ids=["9"])]).ids == [""]
    feed(stage, [ground_tracks(12, places[:1], ids=["5"])])
    assert feed(stage, [ground_tracks(13, places[:1], ids=["9"])]).ids == ["9"]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("first", "ids"), [("pedestrian", ["1", "1/car"]), ("car", ["1/pedestrian", "1"])])
def test_ids_that_are_counted_per_class_keep_their_own_histories(first, ids, order):
    stage = ground_stage()
    for frame in range(20):
        places = {"pedestrian": (0.1 * frame, 0), "car": (20 - frame, 9)}
        labels = [first] if frame < 3 else list(places)[::order] if frame < 18 else ["car"]
        now = ground_tracks(
            frame / 10, [places[each] for each in labels], ids=["1"] * len(labels), label=labels
        )
        predictions = feed(stage, [now])
        assert predictions.ids == [ids[label == "car"] for label in labels]
    assert predictions.points[0, 0, 4] == pytest.approx((-9, 9), abs=0.5)
    assert not stage.health.counts
    assert "per class" in stage.health.notes["ids"]


def test_one_object_with_two_classes_is_one_object():
    stage = new_stage(model=None)
    assert feed(stage, [tracks_of(0, [WIDE, np.add(WIDE, 3)], ["1", "1"], ["car", "truck"])]).ids == ["1"]
    assert feed(stage, [tracks_of(0.1, [WIDE], ["1"], ["truck"])]).ids == ["1"]
    assert stage.health.counts == {"repeated_id": 1}


@pytest.mark.parametrize(
    ("numbering", "names"),
    [
        ("coco_from_0", ["0", "1.0", "2", "3", "7"]),
        ("coco_from_1", ["1", "2", "03", "4", "8"]),
        ("voc", ["15", "2", "7", "14", "Truck."]),
    ],
)
def test_each_numbering(numbering, names):
    labels = LabelTable(numbering=numbering)
    assert list(map(labels.label_of, names)) == ["pedestrian", "cyclist", "car", "motorcycle", "truck"]
    assert replace(labels, bus=(names[0],)).label_of(names[0]) == "bus"


@pytest.mark.parametrize(
    ("names", "boxes", "sizes", "words"),
    [
        (["1"], [TALL], [PERSON], "labels.numbering to coco_from_1"),
        (["2"], [TALL], [PERSON], "the class 2 is read as car"),
        (["0"], [WIDE], [CAR_SIZE], "the class 0 is read as pedestrian"),
        (["0", "2"], [TALL, WIDE], [PERSON, CAR_SIZE], None),
        (["1"], [WIDE], [BICYCLE], None),
        (
            ["0", "1"],
            [TALL, np.add(TALL, 200)],
            [PERSON, PERSON],
            None,
        ),  # a rider, and the bicycle from behind
        (["Cyclist"], [TALL], [PERSON], None),
        (["2"], [(0, 400, 40, 520)], [(1, 1, 1)], None),  # cut by the edge; a tracker of points
    ],
)
def test_a_class_against_its_size(names, boxes, sizes, words):
    flat, solid = new_stage(model=None), ground_stage()
    feed(flat, [classed(tracks_of(frame / 10, boxes), names) for frame in range(12)])
    feed(solid, [sized(frame, names, sizes) for frame in range(12)])
    for stage in (flat, solid):
        assert set(stage.health.counts) == ({"class_size"} if words else set())
        assert not words or words in stage.health.advice["class_size"]


def test_the_advised_numbering_mends_it():
    stage, settings = ground_stage(), {"labels.numbering": "coco_from_1"}
    predictions = feed(stage, [sized(frame, ["1", "3"], [PERSON, CAR_SIZE], settings) for frame in range(12)])
    assert (predictions.labels, stage.health.counts) == (["pedestrian", "car"], {})


def test_one_odd_object_among_others_is_no_fault():
    stage = ground_stage()
    feed(stage, [sized(frame, ["person"] * 2, [PERSON, CAR_SIZE]) for frame in range(30)])
    assert not stage.health.counts


@pytest.mark.parametrize("size", [(50, 155, 0), (50, 60, 170), (500, 600, 1700)])
def test_an_impossible_size_is_not_believed(size):
    stage = ground_stage()
    given = replace(
        sized(0, ["person"], [size]), positions=np.array([[5, 3, 0.8 - size[2] / 2]]), from_centres=True
    )
    predictions = feed(stage, [given])
    assert predictions.extents.tolist() == [[0, 0, 0]]
    assert predictions.positions[0] == pytest.approx((5, 3, 0.8))
    assert stage.health.counts == {"object_size": 1}


def test_an_unknown_class_in_metres_is_noted():
    stage = ground_stage()
    feed(stage, [sized(0, ["walker", "15"], [PERSON, PERSON])])
    assert stage.health.notes["labels"] == (
        "unknown classes (15, walker) get the Kalman filter: if they are people, add their names to "
        "labels.pedestrian, or set labels.numbering. Else see labels.classes"
    )


def test_kittis_other_classes_are_not_noted_beside_known_ones():
    stage = ground_stage()
    feed(stage, [sized(0, ["pedestrian", "misc", "sitting_person"], [PERSON] * 3)])
    assert not stage.health.summary()


def test_autowares_unknown_objects_are_noted_only_while_there_is_no_other():
    stage, bush = ground_stage(), tracked(1, 8, 3, label=0)
    feed(stage, [read("objects", tracked_objects(0, [bush]))])
    assert "(unknown)" in stage.health.notes["labels"]
    for seconds, objects in ((0.1, [bush, tracked(2, 20, 3, label=CAR)]), (0.2, [bush])):
        feed(stage, [read("objects", tracked_objects(seconds, objects))])
        assert not stage.health.summary()


@pytest.mark.parametrize("track", ["4", "-1"])
@pytest.mark.parametrize(
    ("place", "believed"),
    [
        ((9, 2.2), True),
        ((5, 1.25), True),
        ((24, 6), False),
        ((8000, 2000), False),
        ((0.01, 0), False),
        ((8, -2), False),
        ((-8, -2), False),
    ],
)
def test_a_3d_box_against_its_2d_box(place, believed, track):
    stage = new_stage(model=None)
    link = Transform(0, "base_link", "camera", (0, 0, 1.5), (-0.5, 0.5, -0.5, 0.5), True)
    measured = replace(ground_tracks(0, [place], ids=[track], frame="base_link"), extents=np.array([PERSON]))
    feed(stage, [link, CAMERA, tracks_of(0, [person_box((8, 2), mounting())], [track], measured=measured)])
    (position,) = stage.lift().positions
    assert position[:2] == pytest.approx(place if believed else (8, 2), abs=1e-6 if believed else 0.6)
    assert ("measured_box" not in stage.health.counts) == believed
