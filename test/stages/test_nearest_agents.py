"""The agents that a robot acts on, in seeded scenes whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from support.boxes import CAMERA, feed, new_stage, tracks_of
from support.scenes import LENS, Body, Scene, driving, mounted
from traj_predictor.core.boxes import centres
from traj_predictor.core.poses import Transform, quaternion
from traj_predictor.evaluation.metrics import region_levels
from traj_predictor.features.iaptp.windows import FUTURE_TIMES

CHILD, CROUCHING, WHEELCHAIR = (0.4, 0.4, 1.15), (0.7, 0.7, 1.0), (0.9, 0.9, 1.3)


def predicted(scene, seconds=1.0, **options):
    return scene.played(new_stage(), seconds, **options).predict()


def placed(scene, seconds=1.0):
    """The first body's error as a share of its range, and in stated deviations."""
    tracks, truth = scene.played(new_stage(model=None), seconds, rate=10).lift(), scene.positions(seconds)[0]
    miss = tracks.positions[0, :2] - truth
    distance = np.hypot(*(truth - scene.vehicle(seconds)[:2, 3]))
    return np.hypot(*miss) / distance, np.sqrt(miss @ np.linalg.solve(tracks.covariances[0], miss))


def errors(scene, predictions, seconds=1.0):
    """Each body's MSE, ours and of constant velocity, while it is in view."""
    truth = np.stack([scene.boxes(seconds + time) for time in FUTURE_TIMES[4::5]], 1)
    before, now = scene.seen(seconds - 0.5), scene.seen(seconds)
    straight = now[:, None] + (now - before)[:, None] * 2 * FUTURE_TIMES[4::5, None]
    rows = [int(track) for track in predictions.ids]
    ours, straight = (each - truth[rows] for each in (predictions.best[:, 4::5], straight[rows]))
    known = np.isfinite(straight).all((1, 2))
    return (ours[known] ** 2).mean((1, 2)), (straight[known] ** 2).mean((1, 2))


@pytest.mark.parametrize("seconds", [0, 0.04, 1])
@pytest.mark.parametrize("lane", [0, 3.5])
def test_the_car_ahead_at_our_speed_stays(lane, seconds):
    scene = Scene([Body((15, lane), (12, 0), "car")], mounted(1.4), driving(12))
    assert np.abs(predicted(scene, seconds).best - scene.boxes(0)).max() < 1


def test_the_person_alongside_who_is_cut_by_a_corner_stays():
    scene = Scene([Body((1.7, -1.3), (1.3, 0))], mounted(1.6), driving(1.3))
    box = scene.boxes(0)[0]
    assert tuple(box[2:]) == (1920, 1080)
    assert np.abs(predicted(scene).best - box).max() < 0.06 * (box[3] - box[1])


@pytest.mark.parametrize("seed", range(20))
def test_whatever_keeps_its_place_in_the_image_keeps_it(seed):
    rng = np.random.default_rng(seed)
    label = ["car", "pedestrian", "cyclist", "truck", "dog"][seed % 5]
    distance = rng.uniform(2, 10) if label in ("pedestrian", "dog") else rng.uniform(6, 30)
    size = (0.9, 0.3, 0.6) if label == "dog" else None
    body = Body((distance, distance * rng.uniform(-0.8, 0.8)), label=label, size=size, with_us=True)
    speed = rng.uniform(1, 3) if label == "pedestrian" else rng.uniform(3, 30)
    vehicle = driving(speed, turn=rng.uniform(-0.2, 0.2) / speed, acceleration=rng.uniform(-0.1, 0.1) * speed)
    scene = Scene([body], mounted(rng.uniform(0.3, 2.5), pitch=rng.uniform(0, 10)), vehicle, jitter=0.3)
    box = scene.boxes(0)[0]
    assert np.abs(predicted(scene).best - box).max() < 5 + 0.1 * (box[3] - box[1])


@pytest.mark.parametrize("seed", range(8))
def test_odometry_never_makes_a_scene_worse(seed):
    rng = np.random.default_rng(seed)
    speed = rng.uniform(0.5, 2) if seed % 2 else rng.uniform(4, 10)

    def place():
        ahead = 2.5 * speed + rng.uniform(1, 25)
        return ahead, ahead * rng.uniform(-0.4, 0.4)

    sizes = [(0.6, 0.6, height) for height in rng.uniform(1.1, 1.9, 12)]
    people = [Body(place(), tuple(rng.normal(0, 0.8, 2)), size=size) for size in sizes]
    cars = [Body(np.add(place(), (6, 0)), (pace * speed, 0), "car") for pace in (0, 0, 0, 0.5, 1, 1, 1.3)]
    vehicle = driving(speed, turn=rng.uniform(-0.1, 0.1) / speed)
    for bodies in (people, cars):
        scene = Scene(bodies, mounted(rng.uniform(0.4, 2)), vehicle, jitter=0.5)
        ours, straight = errors(scene, predicted(scene, rate=10))
        without = errors(scene, predicted(scene, rate=10, odometry=False))[0]
        assert ours.mean() < 1.1 * min(without.mean(), straight.mean())


@pytest.mark.parametrize("known", ["everything", "boxes alone"])
@pytest.mark.parametrize(("height", "pitch"), [(6, 25), (7, 45), (9, 60)])
def test_from_above_we_beat_constant_velocity_and_the_spread_holds_the_truth(height, pitch, known):
    rng = np.random.default_rng(pitch)
    middle, stage = np.array([height / np.tan(np.radians(pitch)), 0]), new_stage()
    walkers = [
        Body(
            middle + rng.uniform(-0.3, 0.3, 2) * middle[0],
            tuple(rng.normal(0, 0.7, 2)),
            turn=rng.normal(0, 0.25),
        )
        for _ in range(40)
    ]
    scene = Scene(walkers, mounted(height, pitch), jitter=0.5)
    for _, values in scene.frames(1.0, rate=10):
        predictions = feed(stage, values if known == "everything" else values[-1:])
    ours, straight = errors(scene, predictions)
    ends = centres(scene.boxes(2.5)[[int(track) for track in predictions.ids]])
    seen = np.isfinite(ends[:, 0])
    mixture = centres(predictions.points[:, :, -1]), predictions.spread[:, :, -1], predictions.probabilities
    assert ours.mean() < straight.mean()
    assert np.mean(region_levels(*(each[seen] for each in mixture), ends[seen]) < 0.9) > 0.8
    assert set(predictions.models) == {"kalman"}
    assert "fine-tune" in stage.health.notes["viewpoint"]


@pytest.mark.parametrize("seed", range(30))
def test_a_child_within_15_m_is_placed_within_a_quarter_of_its_range(seed):
    rng = np.random.default_rng(seed)
    distance, height = rng.uniform(3, 15), rng.uniform(0.95, 1.45)
    child = Body(
        (distance, distance * rng.uniform(-0.5, 0.5)), tuple(rng.normal(0, 0.3, 2)), size=(0.4, 0.4, height)
    )
    adults = [Body((rng.uniform(5, 25), rng.uniform(-3, 3))) for _ in range(seed % 4)]
    camera = mounted(rng.choice([0.25, 0.6, 1.0, 1.4, 2.2, 5]), pitch=rng.uniform(0, 8))
    scene = Scene([child, *adults], camera, jitter=0.5)
    if camera[2, 3] > 2:
        scene = replace(
            scene, mounting=mounted(camera[2, 3], np.degrees(np.arctan2(camera[2, 3] - 0.6, distance)))
        )
    error, deviations = placed(scene)
    assert error < 0.25
    assert deviations < 2


@pytest.mark.parametrize(
    ("camera", "distance", "size"),
    [
        (1.4, 12, CHILD),
        *((low, *body) for low in (0.25, 0.6) for body in ((4, CHILD), (3, CROUCHING), (4, WHEELCHAIR))),
    ],
)
def test_short_people_are_not_placed_too_far(camera, distance, size):
    error, deviations = placed(Scene([Body((distance, 0), size=size)], mounted(camera)))
    assert error < 0.1
    assert deviations < 2


def test_a_group_of_children_is_not_taken_for_a_tilted_camera():
    assert placed(Scene([Body((12 - row, row - 2), size=CHILD) for row in range(6)], mounted(1.4)))[0] < 0.1


@pytest.mark.parametrize("camera", [0.25, 0.6, 1.4])
def test_someone_who_crouches_does_not_run_away(camera):
    def size(seconds):
        return 0.6, 0.6, np.interp(seconds, (2, 2.6), (1.72, 1.0))

    stage = new_stage(model=None)
    for _, values in Scene([Body((4, 0), size=size)], mounted(camera)).frames(3.5, rate=15):
        feed(stage, values)
        assert stage.lift().positions[0, 0] == pytest.approx(4, rel=0.25)  # by height alone: 6.9 m
    assert stage.lift().positions[0, 0] == pytest.approx(4, abs=0.2)


def test_a_child_s_height_is_remembered_when_its_feet_leave_the_image():
    scene = Scene([Body((7, 0), size=(0.6, 0.6, 1.0))], mounted(2.2), driving(1.5))
    assert scene.boxes(2.5)[0, 3] == 1080
    assert placed(scene, 2.5)[0] < 0.1


@pytest.mark.parametrize("degrees", [-2, 2])
def test_other_tracks_show_the_camera_s_pitch(degrees):
    cars = [Body((20 + 12 * row, -4), label="car") for row in range(3)]
    for size in (CHILD, None):
        assert placed(Scene([Body((9, 1), size=size), *cars], mounted(1.4), pitch_error=degrees))[0] < 0.12


@pytest.mark.parametrize("seed", range(20))
def test_any_mounting_places_a_person(seed):
    rng = np.random.default_rng(seed)
    height, pitch, yaw = rng.uniform(3, 12), rng.choice([20, 45, 70, 90]), rng.uniform(-180, 180)
    middle = (height - 0.9) / np.tan(np.radians(pitch)) * np.exp(1j * np.radians(yaw))
    body = Body((middle.real, middle.imag) + rng.uniform(-0.1, 0.1, 2) * height, size=(0.5, 0.5, 1.6))
    scene = Scene([body], mounted(height, pitch, yaw, roll=rng.choice([0, 20, 90, 180])))
    tracks = scene.played(new_stage(model=None), 0).lift()
    assert tracks.positions[0, :2] == pytest.approx(body.place, abs=0.15 + 0.02 * abs(middle))


@pytest.mark.parametrize(
    ("frame", "optical", "height", "pitch", "place"),
    [
        *(("camera", False, 6, pitch, (7, 1)) for pitch in (35, 40, 55)),
        ("camera_link", False, 4, 90, (-0.7, 0.5)),
        ("camera", True, 4, 90, (-0.7, 0.5)),
        ("camera", True, 6, 40, (7, 1)),
    ],
)
def test_a_high_camera_s_frame_may_be_its_body_or_its_optical_frame(frame, optical, height, pitch, place):
    scene = Scene([Body(place)], mounted(height, pitch))
    body = quaternion(0, np.radians(pitch), 0)
    rotation = tuple(Rotation.from_matrix(scene.mounting[:3, :3]).as_quat()) if optical else body
    link, stage = Transform(0, "base_link", frame, (0, 0, height), rotation, static=True), new_stage()
    feed(stage, [link, replace(CAMERA, lens=LENS), replace(tracks_of(0, scene.boxes(0)), frame=frame)])
    assert stage.lift().positions[0, :2] == pytest.approx(place, abs=0.1)


def test_an_impossible_box_is_a_fault_and_gets_no_position():
    stage = new_stage({"camera.position": (0, 0, 6)})
    on_the_ground = Scene([Body((20, 0))], mounted(6)).boxes(0)[0]
    predictions = feed(
        stage, [replace(CAMERA, lens=LENS), tracks_of(0, [(900, 100, 940, 200), on_the_ground])]
    )
    assert (predictions.ids, stage.lift().ids) == (["0", "1"], ["1"])
    assert "mounting" in stage.health.advice["impossible_position"]
