"""How MOT and KITTI files number their frames and classes is found, said, and can be set."""

import pytest

from traj_predictor.core.errors import InputError
from traj_predictor.datasets import kitti, mot, sdd

PEOPLE = ["pedestrian"] * 3
ROTATION = "1 0 0 0 0 1 0 0 0 0 1 0"


def mot_file(folder, ends, frames=(1, 2), names=None):
    """A track for each of the `ends`, which are the columns from the score on."""
    rows = [
        f"{frame},{track},{50 * track},20,30,40,{end}" for frame in frames for track, end in enumerate(ends)
    ]
    (folder / "gt.txt").write_text("\n".join(rows))
    if names:
        (folder / "labels.txt").write_text(names)
    return folder / "gt.txt"


def read_mot(path, **options):
    return mot.read_drive(path, rate=10, picture=(640, 480), **options)


def read_kitti(folder, types, frames=(0, 1), ids=None, **options):
    """A tracker's file for a sequence of three frames."""
    calibration = f"P2: 721 0 600 0 0 721 170 0 0 0 1 0\nR_rect 1 0 0 0 1 0 0 0 1\nTr_velo_cam {ROTATION}\n"
    for name, text in (("calib", f"{calibration}Tr_imu_velo {ROTATION}"), ("oxts", "49 8 100 0 0 0\n" * 3)):
        (folder / name).mkdir()
        (folder / name / "0000.txt").write_text(text)
    rows = [
        f"{frame} {ids[row] if ids else row} {kind} 0 0 0 {50 * row} 5 200 50 1 1 4 1 1 9 0 0.5"
        for frame in frames
        for row, kind in enumerate(types)
    ]
    (folder / "tracks.txt").write_text("\n".join(rows))
    return kitti.read_drive(folder, "0", folder / "tracks.txt", **options)


def labels_of(drive):
    return [track.label for track in drive.recording.tracks]


@pytest.mark.parametrize(
    ("ends", "names", "classes", "labels", "guessed"),
    [
        (["1,1,1", "1,3,1", "0,8,0.5"], None, None, ["pedestrian", "car", "unknown"], False),
        (["1,1,1", "1,2,1", "1,3,1"], "car\nperson\nbicycle", None, ["car", "pedestrian", "cyclist"], False),
        (["1,1,1", "1,2,1"], "Static Person\r\n\r\nforklift\r\n", None, ["pedestrian", "forklift"], False),
        (["1,0,1", "1,1,1"], "car\nperson", None, ["car", "pedestrian"], False),
        (["1,1,1", "1,3,1"], "bus\nbus\nbus", "mot", ["pedestrian", "car"], False),
        (["0.9,-1,-1,-1"] * 3, "car", None, PEOPLE, False),
        (["1,-4.2,7.5,0", "1,3,2,0", "1,2,2,0"], None, None, PEOPLE, False),
        (["0.9,0,4"] * 3, None, None, PEOPLE, False),
        (["0.9,0,4", "0.8,2,5"], None, None, ["pedestrian", "car"], True),
        (["0.9,0,-1,-1", "0.8,7,-1,-1"], None, None, ["pedestrian", "truck"], True),
        (["0.9,0", "0.8,2.0"], None, None, ["pedestrian", "car"], True),
        (["0.9,2,4", "0.8,3,5"], None, None, ["cyclist", "car"], True),
        (["0.9,2,4", "0.8,3,5"], None, "coco_from_0", ["car", "motorcycle"], False),
        (["0.9,1,4", "0.8,3,5"], None, "COCO_from_1", ["pedestrian", "car"], False),
        (["0.9,15,4", "0.8,7,5"], None, "voc", ["pedestrian", "car"], False),
        (["1,1,0,0", "1,4,0,1", "1,9,1,0"], None, None, PEOPLE, True),
        (["1,1,0,0", "1,4,0,1", "1,9,1,0"], None, "visdrone", ["pedestrian", "car", "bus"], False),
        (["1,1,1", "1,3,1", "1,0.5,1"], None, "pedestrian", PEOPLE, False),
        (["0.9,person,1", "0.8,Car.,1"], None, None, ["pedestrian", "car"], False),
    ],
)
def test_mot_classes(tmp_path, caplog, ends, names, classes, labels, guessed):
    assert labels_of(read_mot(mot_file(tmp_path, ends, names=names), classes=classes)) == labels
    assert ("--classes" in caplog.text) == guessed


@pytest.mark.parametrize(
    ("ends", "options", "words"),
    [
        (["1,1,1", "1,3,1"], {}, "line 2: the class 3 is not among the 2 of"),
        (["1,1,1"], {"classes": "imagenet"}, "--classes takes one of mot, visdrone"),
        (["1"], {"classes": "mot"}, "has no class in column 8"),
        (["1,1.5,1"], {"classes": "mot"}, "line 1: column 8 must be a class's name or whole number"),
        (["1,1,1"], {"first_frame": 1}, "line 1: frame and id must be whole numbers, with frames from 1"),
    ],
)
def test_a_numbering_that_does_not_fit_is_refused(tmp_path, ends, options, words):
    with pytest.raises(InputError, match=words):
        read_mot(mot_file(tmp_path, ends, (0, 1), "car\nperson"), **options)


@pytest.mark.parametrize(
    ("frames", "first", "read", "words"),
    [
        ((0, 1), None, [0, 1], "counted from 0 (the file has 0 to 1)"),
        ((1, 2), None, [0, 1], "give --first-frame 0"),
        ((1, 2), 0, [1, 2], "counted from 0"),
    ],
)
def test_mot_frames(tmp_path, frames, first, read, words):
    drive = read_mot(mot_file(tmp_path, ["1"], frames), first_frame=first)
    assert drive.recording.tracks[0].frames.tolist() == read
    assert words in drive.remarks[0]


@pytest.mark.parametrize(
    ("frames", "first", "read", "words"),
    [
        ((0, 2), None, [0, 2], "counted from 0"),
        ((1, 3), None, [0, 2], "counted from 1"),
        ((1, 2), None, [1, 2], "give --first-frame 1"),
        ((1, 2), 1, [0, 1], "counted from 1"),
    ],
)
def test_kitti_frames(tmp_path, frames, first, read, words):
    drive = read_kitti(tmp_path, ["Car"], frames, first_frame=first)
    assert drive.recording.tracks[0].frames.tolist() == read
    assert words in drive.remarks[0]


@pytest.mark.parametrize(
    ("types", "classes", "labels", "guessed"),
    [
        (["Pedestrian", "Person", "DontCare"], None, ["pedestrian", "sitting_person"], False),
        (["person", "Person_sitting", "Van."], None, ["pedestrian", "sitting_person", "car"], False),
        (["0", "2"], None, ["pedestrian", "car"], True),
        (["1", "3"], "coco_from_1", ["pedestrian", "car"], False),
        (["1", "2", "3"], "names.txt", ["pedestrian", "car", "cyclist"], False),
    ],
)
def test_kitti_classes(tmp_path, caplog, monkeypatch, types, classes, labels, guessed):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "names.txt").write_text("Pedestrian\nCar\nCyclist\n")
    drive = read_kitti(tmp_path, types, classes=classes)
    assert labels_of(drive) == labels
    assert all(label in drive.remarks[1] for label in labels)
    assert ("--classes" in caplog.text) == guessed


def test_boxes_with_the_id_minus_one_are_each_on_their_own(tmp_path):
    drive = read_kitti(tmp_path, ["Car"] * 3, ids=[4, -1, -1])
    assert [values[-1].ids for values in drive.frames()] == [["4", "-1", "-1"]] * 2 + [[]]


def test_a_detectors_file_is_read(tmp_path):
    assert next(read_kitti(tmp_path, ["Car"] * 2, ids=[-1, -1]).frames())[-1].ids == ["-1", "-1"]


def test_convert_says_how_it_read_the_file(cli, tmp_path):
    path = mot_file(tmp_path, ["0.9,1,1", "0.9,3,1"])
    options = ("--rate", 10, "--size", 640, 480, "--classes", "coco_from_0", "--first-frame", 0)
    said = cli("convert", "mot", path, *options, "--out", tmp_path / "bag").err
    assert "frames are counted from 0 (the file has 1 to 2)\n" in said
    assert "numbered as in coco_from_0: 1 = cyclist, 3 = motorcycle" in said


def test_no_label_of_sdd_is_dropped_silently(tmp_path):
    path = tmp_path / "annotations.txt"
    path.write_text('1 0 0 2 2 0 0 0 0 "Pedestrian."\n2 0 0 2 2 0 0 0 0 "Car."\n')
    assert sdd._read_annotations(path, 1)[2].tolist() == ["pedestrian", "car"]
    path.write_text('1 0 0 2 2 0 0 0 0 "Pedestrain"\n')
    with pytest.raises(InputError, match=r"line 1: label must be one of pedestrian, .*, not 'pedestrain'"):
        sdd._read_annotations(path, 1)
