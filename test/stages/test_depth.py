"""Lifting boxes with a depth image."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.depth_lift import range_errors
from benchmarks.depth_scenes import (
    CAMERA,
    CHILD,
    CROUCHING,
    STANDING,
    Person,
    as_measured,
    mounting,
    rendered,
)
from support.boxes import feed, new_stage, stamp, tracks_of
from traj_predictor.core.camera import DepthImage
from traj_predictor.core.errors import MessageError
from traj_predictor.core.poses import Transform

POSE = mounting(1.0, 0.1)
EXACT, BOXES = rendered([Person(CHILD, 3, 0.5)], POSE, wall=4.7)  # the wall is where an adult would be


def depth_of(metres, seconds=0, frame="camera"):
    return DepthImage(stamp(seconds), frame, lambda: metres)


def stage_with(settings=None):
    stage = new_stage({"camera.rotation": [0, 0.1, 0]} | (settings or {}), model=None)
    stage.ingest(CAMERA)
    return stage


def lifted_x(stage, depths, seconds=0, boxes=BOXES):
    feed(stage, [*depths, tracks_of(seconds, boxes)])
    return stage.lift().positions[0, 0]


@pytest.mark.parametrize("body", [CHILD, CROUCHING], ids=["child", "crouching"])
@pytest.mark.parametrize("scene", ["near a wall", "half holes", "someone in front", "height unknown"])
def test_small_bodies_are_placed_within_5_percent(body, scene):
    random = np.random.default_rng(0)
    assert max(range_errors(body, scene, random)[0] for _ in range(3)) < 0.05


@pytest.mark.parametrize("scale", [1, 2])
def test_depth_narrows_the_covariance_at_any_resolution(scale):
    stage, blind = stage_with(), stage_with()
    assert lifted_x(stage, [depth_of(EXACT[::scale, ::scale])]) == pytest.approx(3, rel=0.02)
    assert lifted_x(blind, []) > 4
    assert stage.lift().covariances[0, 0, 0] < 0.15**2 < blind.lift().covariances[0, 0, 0]


@pytest.mark.parametrize("hole", [0, np.nan, np.inf, -np.inf])
def test_the_wall_is_not_taken_for_someone_who_is_all_holes(hole):
    only_wall = np.where(rendered([], POSE, 4.7)[0] > EXACT, hole, rendered([], POSE, 5.5)[0])
    assert lifted_x(stage_with(), [depth_of(only_wall)]) == lifted_x(stage_with(), [])


@pytest.mark.parametrize("detected", [True, False])
def test_someone_who_passes_in_front_and_lost_depth_do_not_move_a_track(detected):
    stage, random, found = stage_with(), np.random.default_rng(0), []
    for step, y in enumerate([0.9, 0.7, 0.5, 0.4, 0.33, 0.2, 0]):
        depth, boxes = rendered([Person(CHILD, 3, 0.5), Person(STANDING, 2, y)], POSE, 4.7)
        metres = as_measured(depth, random) / 1000
        found.append(lifted_x(stage, [depth_of(metres, step / 10)], step / 10, boxes[: 1 + detected]))
    found += [lifted_x(stage, [], step / 10) for step in range(7, 20)]
    assert found == pytest.approx([3] * 20, rel=0.05)
    assert "stale_depth" in stage.health.counts


def test_far_depth_counts_less_than_the_geometry():
    depth, boxes = rendered([Person(STANDING, 20, 0)], POSE, wall=60)
    settings = {"camera.position": [0, 0, 1.0], "camera.depth_noise": 0.02}
    alone = lifted_x(stage_with(settings), [], boxes=boxes)
    weighed = lifted_x(stage_with(settings), [depth_of(depth * 1.15)], boxes=boxes)
    assert abs(weighed - alone) < abs(weighed - 23)


def broken():
    raise MessageError("its data is cut")


@pytest.mark.parametrize(
    ("values", "fault"),
    [
        ([depth_of(EXACT, frame="depth_camera")], "depth_alignment"),
        (
            [
                Transform(0, "camera", "left", (0.015, 0, 0), (0, 0, 0, 1), static=True),
                depth_of(EXACT, frame="left"),
            ],
            "depth_alignment",
        ),
        ([depth_of(EXACT[:, :320])], "depth_alignment"),
        ([depth_of(EXACT, -0.5)], "stale_depth"),
        ([replace(depth_of(EXACT), decode=broken)], "bad_depth"),
    ],
)
def test_depth_that_cannot_be_used_is_named_and_changes_nothing(values, fault):
    stage = stage_with()
    assert lifted_x(stage, values) == lifted_x(stage_with(), [])
    assert stage.health.counts[fault] == 1


def test_another_frame_is_accepted_if_tf_or_the_user_says_that_it_is_the_same():
    same = Transform(0, "camera", "depth", (0, 0, 0), (0, 0, 0, 1), static=True)
    for stage, before in ((stage_with(), [same]), (stage_with({"camera.depth_aligned": True}), [])):
        assert lifted_x(stage, [*before, depth_of(EXACT, frame="depth")]) == pytest.approx(3, rel=0.02)


def test_depth_in_the_wrong_unit_is_noted():
    stage = stage_with()
    found = [lifted_x(stage, [depth_of(EXACT * 1000, step / 10)], step / 10) for step in range(31)]
    assert max(found) < 6 and "millimetres" in stage.health.notes["depth"]
