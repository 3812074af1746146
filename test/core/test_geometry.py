import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from traj_predictor.core.camera import Lens
from traj_predictor.core.errors import TransformError
from traj_predictor.core.history import Histories, resample
from traj_predictor.core.kalman import KalmanFilter
from traj_predictor.core.poses import Odometry, Transform, inverted, pose_matrix, quaternion, yaw_of
from traj_predictor.core.transforms import TransformBuffer

SECOND = 10**9
LENSES = {
    "plumb_bob": (-0.3, 0.1, 0.002, -0.001, -0.01),
    "rational_polynomial": (0.4, -0.1, 0.001, 0.002, 0.01, 0.7, -0.05, 0.02),
    "equidistant": (-0.05, 0.02, -0.01, 0.002),
}


def pose_at(seconds, kind=Odometry, parent="odom", child="base_link", x=None):
    position = (2 * seconds if x is None else x, 0, 0)
    return kind(round(seconds * SECOND), parent, child, position, quaternion(0, 0, 0.1 * seconds))


def buffer_with(*transforms):
    buffer = TransformBuffer(max_extrapolation=0.2)
    for transform in transforms:
        buffer.add(transform)
    return buffer


@pytest.mark.parametrize("model", LENSES)
def test_lens_agrees_with_opencv_and_inverts(model):
    lens = Lens((800.0, 820.0), (640.0, 360.0), model, LENSES[model])
    rays = np.random.default_rng(0).uniform(-0.7, 0.7, (200, 2))
    project = cv2.fisheye.projectPoints if model == "equidistant" else cv2.projectPoints
    points, matrix = np.c_[rays, np.ones(200)][:, None], np.array([[800.0, 0, 640], [0, 820, 360], [0, 0, 1]])
    expected = project(points, np.zeros(3), np.zeros(3), matrix, np.array(LENSES[model]))[0][:, 0]
    assert np.abs(lens.pixels(rays) - expected).max() < 0.02
    assert np.abs(lens.rays(expected) - rays).max() < 1e-4


def test_a_lens_does_not_fold_far_rays_back_into_the_picture():
    lens = Lens((800.0, 800.0), (0.0, 0.0), "plumb_bob", (-0.4, 0, 0, 0, 0))
    assert (np.diff(lens.pixels(np.c_[np.linspace(0, 5, 50), np.zeros(50)])[:, 0]) > 0).all()


@pytest.mark.parametrize("seed", range(5))
def test_poses_agree_with_scipy(seed):
    angles, translation = np.random.default_rng(seed).uniform(-3, 3, (2, 3))
    pose = pose_matrix(translation, quaternion(*angles))
    assert np.allclose(pose[:3, :3], Rotation.from_euler("xyz", angles).as_matrix())
    assert np.allclose(inverted(pose), np.linalg.inv(pose))


def test_frames_connect_through_links_in_either_direction():
    camera = Transform(0, "base_link", "camera", (1, 0, 2), quaternion(0, 0, 0), static=True)
    world = Transform(0, "map", "odom", (100, 0, 0), quaternion(0, 0, np.pi / 2), static=True)
    buffer = buffer_with(pose_at(1), pose_at(-1), pose_at(0.5), pose_at(-0.5), camera, world)
    assert np.allclose(buffer.lookup("map", "camera", 0)[:3, 3], (100, 1, 2))
    assert np.allclose(buffer.lookup("camera", "map", 0), inverted(buffer.lookup("map", "camera", 0)))


@pytest.mark.parametrize("seconds", [1.0, 1.23, 2.0, 2.15])
def test_poses_are_interpolated_and_briefly_extrapolated(seconds):
    pose = buffer_with(*map(pose_at, np.arange(1, 2.01, 0.1))).lookup(
        "odom", "base_link", round(seconds * SECOND)
    )
    assert (pose[0, 3], yaw_of(pose)) == pytest.approx((2 * seconds, 0.1 * seconds), abs=1e-5)


def test_a_stale_or_missing_link_names_both_frames():
    buffer = buffer_with(pose_at(1), pose_at(2))
    with pytest.raises(TransformError, match=r"'base_link' and 'odom'.*0.50 s older"):
        buffer.lookup("odom", "base_link", round(2.5 * SECOND))
    with pytest.raises(TransformError, match="'lidar' and 'odom'"):
        buffer.lookup("odom", "lidar", SECOND)


def test_odometry_wins_over_tf_and_a_reset_keeps_static_links():
    camera = Transform(0, "base_link", "camera", (1, 0, 2), quaternion(0, 0, 0), static=True)
    buffer = buffer_with(pose_at(1, Transform, x=50), pose_at(1), pose_at(1.1, Transform, x=50), camera)
    assert buffer.lookup("odom", "base_link", SECOND)[0, 3] == 2
    buffer.clear()
    assert buffer.lookup("base_link", "camera", 0)[2, 3] == 2
    with pytest.raises(TransformError):
        buffer.lookup("odom", "base_link", SECOND)


def test_only_an_impossible_pose_is_a_jump():
    buffer = buffer_with(pose_at(1, x=30), pose_at(1.1, x=33))
    assert not buffer.jumps(pose_at(1.2, x=36))
    assert buffer.jumps(pose_at(1.2, x=60))


@pytest.mark.parametrize("seed", range(5))
def test_resampling_is_linear_interpolation(seed):
    rng = np.random.default_rng(seed)
    times, values, wanted = (
        np.sort(rng.uniform(-2, 0, (4, 9))),
        rng.normal(size=(4, 9, 1)),
        np.linspace(-2, 0, 13),
    )
    resampled, lengths = resample(times, values, wanted)
    for row in range(4):
        assert np.allclose(resampled[row, :, 0], np.interp(wanted, times[row], values[row, :, 0]))
        assert lengths[row] == (wanted >= times[row, 0] - 2e-3).sum()


@pytest.mark.parametrize("rate", [5, 30, 500])
def test_histories_span_their_time_at_any_rate(rate):
    histories, times = Histories(1, span=1.0, max_gap=0.5), np.linspace(-0.95, 0, 20)
    for frame in range(2 * rate + 1):
        histories.add(frame * SECOND // rate, ["a"], np.array([[frame / rate]]))
    values, lengths = histories.resampled(2 * SECOND, ["a"], times)
    assert lengths[0] == 20
    assert np.allclose(values[0, :, 0], 2 + times)


def test_kalman_weights_equal_the_recursive_filter():
    samples, step = np.random.default_rng(0).normal(size=7), 0.1
    motion, drift = (
        np.array([[1, step], [0, 1]]),
        0.5**2 * np.array([[step**3 / 3, step**2 / 2], [step**2 / 2, step]]),
    )
    state, covariance = np.array([samples[0], 0]), np.diag([0.2**2, 2.0**2])
    for sample in samples[1:]:
        state, covariance = motion @ state, motion @ covariance @ motion.T + drift
        gain = covariance[:, 0] / (covariance[0, 0] + 0.2**2)
        state, covariance = state + gain * (sample - state[0]), covariance - np.outer(gain, covariance[0])
    kalman = KalmanFilter(step, 10, np.array([1.0]), noise=0.2, acceleration=0.5, speed=2.0)
    history = np.r_[np.full(3, 99.0), samples][None, :, None]
    assert kalman.predict(history, np.array([7])).item() == pytest.approx(state.sum())
