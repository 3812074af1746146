import shutil

import numpy as np
import pytest

from traj_predictor.core.errors import InputError
from traj_predictor.datasets import kitti, mot
from traj_predictor.io.bags.reader import BagReader
from traj_predictor.io.box_messages import read_tracked_boxes
from traj_predictor.io.fields import stamp_of

MOT = "1,7,10.5,20,30,40,0.9,-1,-1,-1\n2,7,11.5,20,30,40,0.9,-1,-1,-1\n"


def read_mot(tmp_path, text, encoding="utf-8"):
    (tmp_path / "tracks.txt").write_bytes(text.encode(encoding))
    return mot.read_drive(tmp_path / "tracks.txt", rate=10, picture=(640, 480)).recording.tracks


def box_messages(path):
    with BagReader(path) as bag:
        return {name: topic.count for name, topic in bag.topics.items()}, [
            each.message() for each in bag.messages(["/boxes"])
        ]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (MOT, "utf-8-sig"),
        (MOT.replace("\n", "\r\n"), "utf-16"),
        (MOT.replace(",", ", "), "utf-8"),
        (MOT.replace(",", "\t"), "utf-8"),
        (MOT.replace(",", ";").replace(".", ","), "utf-8"),
        (f"frame,id,left,top,width,height\n\n# a comment\n{MOT},,,\n", "utf-8"),
        ("".join(reversed(MOT.splitlines(True))), "utf-8"),
    ],
)
def test_mot_text_as_people_save_it(tmp_path, text, encoding):
    (track,) = read_mot(tmp_path, text, encoding)
    assert (track.id, track.label, track.frames.tolist()) == ("7", "pedestrian", [0, 1])
    assert track.boxes.tolist() == [[10.5, 20, 40.5, 60], [11.5, 20, 41.5, 60]]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("3,7,1,2", "line 3: expected at least 6"),
        ("3,7,x,2,3,4", "line 3: column 3"),
        ('3,7,"1,110.5",2,3,4', "not '1,110.5'"),
        ("3,7,nan,2,3,4", "line 3: column 3"),
        ("-1,7,1,2,3,4", "frames from 0"),
        ("2,7,1,2,3,4", "two boxes in one frame"),
    ],
)
def test_a_bad_line_is_named(tmp_path, line, words):
    with pytest.raises(InputError, match=words):
        read_mot(tmp_path, MOT + line)


def test_a_damaged_first_row_is_not_taken_for_a_heading(tmp_path):
    with pytest.raises(InputError, match="line 1: column 3"):
        read_mot(tmp_path, MOT.replace("10.5", "about 10.5"))


def test_mot_without_seqinfo_asks_for_what_it_lacks(cli, tmp_path):
    (tmp_path / "tracks.txt").write_text(MOT)
    assert (
        "--rate and --size"
        in cli("convert", "mot", tmp_path / "tracks.txt", "--out", tmp_path / "bag").refusal
    )


def test_convert_mot(cli, data, tmp_path):
    assert cli("convert", "mot", data / "mot/KITTI-17/tracker/sort.txt", "--out", tmp_path / "bag").output
    _, messages = box_messages(tmp_path / "bag")
    assert (len(messages), sum(len(each.ids) for each in messages)) == (145, 496)
    assert stamp_of(messages[1]) - stamp_of(messages[0]) == 10**8
    assert read_tracked_boxes(messages[0]).picture == (1224, 370)


def test_convert_jaad_takes_the_rate_from_the_clip(cli, data, tmp_path):
    assert cli("convert", "jaad", data / "jaad", "28", "--out", tmp_path / "bag", "--no-images").output
    _, messages = box_messages(tmp_path / "bag")
    assert 1e9 / (stamp_of(messages[1]) - stamp_of(messages[0])) == pytest.approx(59.94, abs=0.01)


def test_convert_kitti_and_replay_it(cli, data, tmp_path):
    assert cli("convert", "kitti", data / "kitti", "17", "--objects", "--out", tmp_path / "bag").output
    counts, _ = box_messages(tmp_path / "bag")
    assert counts == {
        "/tf_static": 1,
        **dict.fromkeys(("/image", "/odom", "/camera_info", "/boxes", "/objects"), 145),
    }
    assert "agent: 883 predictions" in cli("replay", tmp_path / "bag").output


def test_kitti_labels_project_into_their_boxes_and_parked_cars_stay(data):
    drive = kitti.read_drive(data / "kitti", "0001")
    car = max(drive.recording.tracks[:8], key=lambda track: len(track.frames))
    places = np.array(
        [[*drive.objects[f].positions[drive.objects[f].ids.index(car.id)], 1] for f in car.frames]
    )
    assert np.ptp((drive.poses[car.frames] @ places[..., None])[:, :2, 0], axis=0).max() < 1
    seen = np.linalg.inv(drive.mounting) @ places[0]
    x, y = drive.camera.lens.pixels(seen[:2] / seen[2])
    assert car.boxes[0, 0] < x < car.boxes[0, 2]
    assert abs(y - car.boxes[0, 3]) < 0.25 * (car.boxes[0, 3] - car.boxes[0, 1])


def test_both_spellings_of_kittis_calibration(data, tmp_path):
    for folder in ("calib", "oxts", "label_02"):
        text = (data / "kitti/training" / folder / "0012.txt").read_text()
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "0012.txt").write_text(
            text.replace("R0_rect:", "R_rect").replace("_to_cam:", "_cam").replace("_to_velo:", "_velo")
        )
    assert np.array_equal(
        kitti.read_drive(tmp_path, "12").mounting, kitti.read_drive(data / "kitti", "12").mounting
    )


def test_pictures_of_every_third_frame_keep_their_time(cli, data, tmp_path):
    clip = tmp_path / "img1"
    clip.mkdir()
    for name in ("000001.jpg", "000004.jpg", "000007.jpg"):
        shutil.copy(data / "clips" / "pets09" / "img1" / name, clip)
    assert cli("convert", "mot", data / "clips" / "pets09", "--clip", clip, "--out", tmp_path / "bag").output
    with BagReader(tmp_path / "bag") as bag:
        images, boxes = (
            [stamp_of(each.message()) for each in bag.messages([topic])] for topic in ("/image", "/boxes")
        )
    assert images == boxes[:7:3]
