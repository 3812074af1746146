from dataclasses import replace

import numpy as np
import pytest

from support.boxes import CAMERA, PICTURE, PINHOLE, feed, mounting, new_stage, person_box, stamp, tracks_of
from traj_predictor.core.poses import OPTICAL_TO_BODY, Odometry, pose_matrix, quaternion


def lifted(boxes, height=1.5, before=(), lens=PINHOLE, **options):
    stage = new_stage({"camera.position": (0, 0, height)}, model=None)
    feed(stage, [replace(CAMERA, lens=lens), *before, tracks_of(0, boxes, **options)])
    return stage.lift()


def miss(tracks, position):
    """In metres. A box shows a person's near side, and the lift gives the middle, 0.3 m behind."""
    return np.linalg.norm(tracks.positions[0, :2] - np.multiply(position, 1 + 0.3 / np.hypot(*position)))


@pytest.mark.parametrize("lens", [PINHOLE, replace(PINHOLE, distortion=(-0.3, 0.1, 0, 0, 0))])
@pytest.mark.parametrize("position", [(5, 1), (12, -7), (40, 10)])
def test_a_usual_person_is_placed_exactly(position, lens):
    tracks = lifted([person_box(position, mounting(), lens)], lens=lens)
    assert tracks.frame == "base_link"
    assert miss(tracks, position) < 0.01 * np.hypot(*position)


def test_two_degrees_of_pitch_do_not_throw_it():
    pitched = pose_matrix((0, 0, 1.5), quaternion(0, 0.035, 0)) @ OPTICAL_TO_BODY
    assert miss(lifted([person_box((20, 0), pitched)]), (20, 0)) < 2  # by the feet alone: 17 m


def test_the_feet_correct_for_a_child():
    assert miss(lifted([person_box((6, 0), mounting(), height=1.2, width=0.45)]), (6, 0)) < 1  # by size: 2.6


def test_hidden_legs_do_not_throw_it():
    box = person_box((12, 2), mounting())
    box[3] = box[1] + 0.45 * (box[3] - box[1])
    assert miss(lifted([box]), (12, 2)) < 2.4  # by height: 15 m


@pytest.mark.parametrize("height", [0.3, 0.6])
def test_a_low_camera_that_cuts_off_the_head(height):
    box = np.clip(person_box((2, 0.3), mounting(height)), 0, PICTURE * 2)
    assert box[1] == 0
    assert miss(lifted([box], height), (2, 0.3)) < 0.15


def test_a_person_cut_at_both_ends_is_ranged_by_width():
    box = np.clip(person_box((1.4, 0), mounting(0.9)), 0, PICTURE * 2)
    assert (box[1], box[3]) == (0, 1080)
    # Its width is that of the middle of the body, not of the near side.
    assert lifted([box], 0.9).positions[0, :2] == pytest.approx((1.4, 0), abs=0.15)


def test_someone_who_leaves_by_a_corner_does_not_leap_away():
    box = np.clip(person_box((3.2, -2.5), mounting(1.7)), 0, PICTURE * 2)
    assert (box[2], box[3]) == PICTURE
    assert miss(lifted([box], 1.7), (3.2, -2.5)) < 0.9


def test_tracks_are_in_the_odometry_frame_and_least_certain_along_the_ray():
    pose = Odometry(stamp(0), "odom", "base_link", (100, 50, 3), quaternion(0, 0, np.pi / 2))
    tracks = lifted([person_box((20, 0), mounting())], before=[pose])
    assert tracks.frame == "odom"
    assert tracks.positions[0] == pytest.approx((100, 70.3, 3), abs=0.05)
    across, along = np.sqrt(np.diag(tracks.covariances[0]))
    assert across < 0.2 < 0.8 < along < 2


def test_only_what_moves_on_the_ground_is_lifted():
    boxes = [person_box((20, y), mounting()) for y in (0, 2, 4)]
    assert lifted(boxes, labels=["pedestrian", "traffic_light", "car"]).ids == ["0", "2"]


def test_a_measured_position_is_preferred():
    boxes = [person_box((20, y), mounting()) for y in (0, 2)]
    measured = replace(lifted(boxes).take([1]), positions=np.array([[17.0, 2, 0]]))
    assert lifted(boxes, measured=replace(measured, positions=measured.positions * np.nan)).ids == ["0", "1"]
    assert lifted(boxes, labels=["pedestrian", "dog"], measured=measured).ids == ["0", "1"]
    assert lifted(boxes, measured=measured).positions[:, 0] == pytest.approx([20.3, 17], abs=0.05)
