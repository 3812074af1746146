from dataclasses import replace

import numpy as np
import pytest

from support.boxes import CAMERA, PINHOLE, feed, mounting, new_stage, person_box, stamp, tracks_of
from traj_predictor.core.poses import Odometry, Transform, planar_poses, quaternion, yaw_of

HEIGHT = {"camera.position": "0, 0, 1.5"}
BARREL = replace(PINHOLE, distortion=(-0.35, 0.12, 0.001, -0.001, 0))
PEOPLE = np.array([(24.0, -3.0), (28.0, 6.0), (30.0, 1.0)])


def turning(seconds):
    yaw = 0.1 * seconds
    return planar_poses(*np.array([[50 * np.sin(yaw)], [50 * (1 - np.cos(yaw))], [yaw]]))[0]


def braking(seconds):
    seconds = min(seconds, 1.5)
    return planar_poses(np.array([4.5 * seconds - 1.5 * seconds**2]), np.zeros(1), np.zeros(1))[0]


def boxes_at(seconds, path, lens=PINHOLE):
    return np.array([person_box(person, path(seconds) @ mounting(), lens) for person in PEOPLE])


def drive(path, lens=PINHOLE, world=None, odometry_until=1.0):
    """One second past people who stand."""
    yield replace(CAMERA, lens=lens)
    for seconds in np.arange(31) / 30:
        pose = path(seconds) if world is None else world @ path(seconds)
        if seconds <= odometry_until:
            yield Odometry(
                stamp(seconds), "odom", "base_link", tuple(pose[:3, 3]), quaternion(0, 0, yaw_of(pose))
            )
        yield tracks_of(seconds, boxes_at(seconds, path, lens))


@pytest.mark.parametrize("lens", [PINHOLE, BARREL])
@pytest.mark.parametrize("path", [turning, braking])
def test_the_vehicles_motion_is_put_back_into_the_future(path, lens):
    truth = boxes_at(2.5, path, lens)
    steadied = feed(new_stage(HEIGHT, model=None), drive(path, lens))
    plain = feed(new_stage({**HEIGHT, "box.ego_motion": False}, model=None), drive(path, lens))
    assert steadied.missing_inputs == ()
    assert np.abs(steadied.best[:, -1] - truth).max() < 3
    assert np.abs(plain.best[:, -1] - truth).max() > 12


def test_the_network_is_steadied_too():
    predictions = feed(new_stage(HEIGHT), drive(turning))
    assert predictions.models == ["iaptp"] * 3
    assert np.abs(predictions.best[:, -1] - boxes_at(2.5, turning)).max() < 10


@pytest.mark.parametrize("seed", range(3))
def test_the_odometry_frames_origin_and_heading_do_not_matter(seed):
    world = planar_poses(*np.random.default_rng(seed).uniform(-8e4, 8e4, (3, 1)))[0]
    here, there = (feed(new_stage(HEIGHT), drive(turning, world=each)) for each in (None, world))
    assert np.allclose(here.points, there.points, atol=0.02)


def test_stale_odometry_is_reported_and_done_without():
    stage = new_stage(HEIGHT)
    predictions = feed(stage, drive(turning, odometry_until=0.5))
    assert predictions.missing_inputs == ("odom",)
    assert "0.50 s older" in stage.health.advice["stale_odometry"]
    assert np.array_equal(predictions.best, feed(new_stage(HEIGHT), drive(turning, odometry_until=-1)).best)


def test_a_jump_of_the_odometry_does_not_fling_the_boxes():
    stage = new_stage(HEIGHT, model=None)
    values = [
        replace(value, translation=(value.translation[0] + 40, *value.translation[1:]))
        if isinstance(value, Odometry) and value.stamp > stamp(0.4)
        else value
        for value in drive(turning)
    ]
    assert np.abs(feed(stage, values).best[:, -1] - boxes_at(2.5, turning)).max() < 5
    assert stage.health.counts["odometry_jump"] == 1


@pytest.mark.parametrize("rotation", [quaternion(-np.pi / 2, 0, -np.pi / 2), quaternion(0, 0, 0)])
def test_the_mounting_comes_from_tf_for_an_optical_frame_or_a_body_frame(rotation):
    link = Transform(0, "base_link", "camera", (0, 0, 1.5), rotation, static=True)
    from_tf, from_settings = (
        feed(new_stage(), [link, *drive(turning)]),
        feed(new_stage(HEIGHT), drive(turning)),
    )
    assert np.allclose(from_tf.points, from_settings.points, atol=0.01)


def test_an_unknown_mounting_is_said():
    predictions = feed(new_stage(model=None), drive(turning))
    assert predictions.missing_inputs == ("mounting",)
    assert np.abs(predictions.best[:, -1] - boxes_at(2.5, turning)).max() < 3


def test_someone_whom_the_vehicle_passes_ends_at_the_pictures_edge():
    def fast(seconds):
        return planar_poses(np.array([15 * seconds]), np.zeros(1), np.zeros(1))[0]

    last = feed(new_stage(HEIGHT), drive(fast)).best[0, -1]
    assert (last[0], last[2]) == (1919, 1920)


def test_tf_serves_where_there_is_no_odometry_topic():
    as_tf = [Transform(**vars(value)) if isinstance(value, Odometry) else value for value in drive(turning)]
    assert np.array_equal(
        feed(new_stage(HEIGHT), as_tf).points, feed(new_stage(HEIGHT), drive(turning)).points
    )


def test_a_camera_in_a_fixed_frame_is_steady():
    stage = new_stage({**HEIGHT, "frames.base": "map"})
    assert feed(stage, drive(lambda _: np.eye(4), odometry_until=-1)).missing_inputs == ()
    assert stage.lift().frame == "map"


@pytest.mark.parametrize("seed", range(12))
def test_any_boxes_and_any_mounting_give_finite_numbers(seed):
    rng = np.random.default_rng(seed)
    settings = {
        "camera.position": (0, 0, rng.choice([0, 0.1, 30])),
        "camera.rotation": tuple(rng.uniform(-3, 3, 3)),
    }
    stage = new_stage(settings)
    stage.ingest(replace(CAMERA, lens=[PINHOLE, BARREL, replace(PINHOLE, model="equidistant")][seed % 3]))
    corners = rng.normal(500, 10 ** rng.uniform(0, 5, (12, 1)), (12, 2))
    for step in range(8):
        boxes = np.hstack([corners, corners + 10 ** rng.uniform(-2, 5, (12, 2))])
        pose = Odometry(
            stamp(step / 10), "odom", "base_link", (step, 0, 0), quaternion(0, 0, rng.normal(0, 0.1))
        )
        with np.errstate(all="raise", under="ignore"):
            predictions = feed(
                stage, [pose, tracks_of(step / 10, boxes, labels=["pedestrian", "car", "dog"] * 4)]
            )
            lifted = stage.lift()
        arrays = (
            predictions.points,
            predictions.best,
            predictions.spread,
            lifted.positions,
            lifted.covariances,
        )
        assert all(np.isfinite(array).all() for array in arrays)
        assert (predictions.best[..., 2:] >= predictions.best[..., :2]).all()
