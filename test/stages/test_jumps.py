"""A jump in the chain of frames is not motion: predictions equal those of the same drive without it."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest

from support.boxes import CAMERA, feed, mounting, new_stage, person_box, tracks_of
from support.ground import after, agent_stage, ground_tracks, stamp
from traj_predictor.core.health import Health
from traj_predictor.core.poses import Odometry, Transform, planar_poses, quaternion
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import open_stage

JUMP, END = 1.997, 3.0  # s
LABELS = ["pedestrian", "pedestrian", "car", "car"]


def link(kind, seconds, parent, child, turn, place, **more):
    rotation = quaternion(0, 0, np.angle(turn))
    return kind(stamp(seconds), parent, child, (place.real, place.imag, 0.0), rotation, **more)


@dataclass(frozen=True)
class Drive:
    """Points are complex. `odom` and `map` are the true world until one link jumps, about the vehicle."""

    jumps: str = "map"  # the parent frame of the link that does
    frame: str = "map"  # of the tracks
    shift: complex = 1.0
    turn: float = 0.0
    speed: float = 0.0
    yaw_rate: float = 0.0
    origin: complex = 0j
    pose_rate: float = 50
    map_rate: float = 10
    rate: float = 10
    delay: float = 0.0  # s after which the tracker applies the jump
    ramp: float = 1e-9  # s that it takes to
    latency: float = 0.0  # s by which tracks arrive late
    postdated: float = 0.0  # s by which the localiser stamps ahead, as AMCL does
    noise: float = 0.0
    count: int = 4
    kind: type = Odometry

    def vehicle(self, at):
        half = self.yaw_rate * at / 2
        return np.exp(2j * half), self.origin + self.speed * at * np.sinc(half / np.pi) * np.exp(1j * half)

    def agents(self, at):
        """One who stands, a walker, a parked car and one that drives."""
        return (self.origin + np.array([18 + 3j, 22 - 4j + 1.3j * at, 30 + 6j, 10 - 8j + 7 * at]))[
            : self.count
        ]

    def stepped(self, points):
        centre = self.vehicle(JUMP)[1]
        return centre + self.shift + np.exp(1j * self.turn) * (points - centre)

    def values(self):
        rng, timed, turn = np.random.default_rng(0), [], np.exp(1j * self.turn)
        for at in np.arange(0, END + 0.3, 1 / self.pose_rate):
            heading, place = self.vehicle(at)
            if self.jumps == "odom" and at > JUMP:
                heading, place = heading * turn, self.stepped(place)
            timed.append((at, link(self.kind, at, "odom", "base_link", heading, place)))
        for at in np.arange(-1, END + 1, 1 / self.map_rate):
            pose = (turn, self.stepped(0j)) if self.jumps == "map" and at > JUMP else (1, 0j)
            timed.append((at, link(Transform, at + self.postdated, "map", "odom", *pose)))
        for at in np.arange(round(END * self.rate) + 1) / self.rate:
            points = self.agents(at) + rng.normal(0, self.noise, (self.count, 2)) @ (1, 1j)
            if self.frame == "base_link":
                heading, place = self.vehicle(at)
                points = (points - place) / heading
            else:
                points += np.clip((at - JUMP - self.delay) / self.ramp, 0, 1) * (
                    self.stepped(points) - points
                )
            labels = LABELS[: self.count]
            tracks = ground_tracks(at, np.c_[points.real, points.imag], frame=self.frame, label=labels)
            timed.append((at + self.latency + 1e-6, tracks))
        return [value for _, value in sorted(timed, key=lambda each: each[0])]

    @property
    def calm(self):
        return replace(self, shift=0j, turn=0.0)


def travels(stage, drive):
    """By frame and track, the complex metres from its position to the end of its likeliest path."""
    frames = [stage.predict() for value in drive.values() if stage.ingest(value)]
    return np.array([(each.points[:, 0, -1] - each.positions[:, :2]) @ (1, 1j) for each in frames])


def worst_error(drive, since=0.0):
    """The faults, and the metres by which the length of any path differs from that without the jump."""
    stage = agent_stage()
    errors = np.abs(np.abs(travels(stage, drive)) - np.abs(travels(agent_stage(), drive.calm)))
    return dict(stage.health.counts), errors[round(since * drive.rate) :].max()


def random_drive(seed, **fixed):
    rng = np.random.default_rng(seed)
    options = {
        "shift": rng.choice([0.6, 1, 3, 40]) * np.exp(1j * rng.uniform(0, 7)),
        "turn": rng.choice([0, 0, 0.17, -0.6]),
        "speed": rng.choice([0, 1.5, 12]),
        "yaw_rate": rng.uniform(-0.3, 0.3),
        "origin": rng.choice([0, 8e4 + 7e4j]),
        "pose_rate": rng.choice([30, 50, 100]),
        "map_rate": rng.choice([10, 30]),
        "rate": rng.choice([5, 10, 30]),
        "count": rng.choice([1, 2, 4]),
        "kind": [Odometry, Transform][rng.integers(2)],
    }
    return Drive(**options | fixed)


@cache
def learned_stage(name):
    return open_stage(name, Settings(backend="onnxruntime"), Health())[0]


@pytest.mark.parametrize("name", ["agent", "heatmap"])
@pytest.mark.parametrize(
    "drive",
    [
        Drive(),
        Drive("odom", "base_link", shift=0.5),
        Drive("odom", "base_link", shift=0, turn=np.radians(10)),
    ],
)
def test_the_learned_models_go_on_as_if_nothing_had_happened(name, drive):
    stage, results = learned_stage(name), []
    for each in (drive.calm, drive):
        stage.health.counts.clear()
        results.append(after(stage, [value for value in each.values() if value.stamp <= stamp(2.1)]))
    calm, jumped = (np.linalg.norm(each.points[:, 0, -1] - each.positions[:, :2], axis=1) for each in results)
    assert results[1].models == results[0].models and "kalman" not in results[1].models[:2]
    assert jumped == pytest.approx(calm, abs=0.3)
    assert jumped[0] < 0.5 and jumped[1] > 3
    assert stage.health.counts["odometry_jump"] == 1


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    ("jumps", "frame"), [("map", "map"), ("odom", "map"), ("odom", "odom"), ("odom", "base_link")]
)
def test_no_frame_shows_a_jump_of_any_link(seed, jumps, frame):
    faults, error = worst_error(random_drive(seed, jumps=jumps, frame=frame, latency=0.05 * (seed % 3)))
    assert faults == {"odometry_jump": 1} and error < 0.15


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "tracker",
    [
        {"delay": 0.2},
        {"delay": 9},
        {"ramp": 0.3, "turn": 0},
        {"postdated": 1},
        {"postdated": 0.5, "delay": 0.5},
    ],
    ids=["later", "roadside", "filtered", "newest pose", "pose of its stamp"],
)
def test_the_tracks_show_whether_and_when_they_follow_the_localiser(seed, tracker):
    faults, error = worst_error(random_drive(seed, **tracker))
    # The first centimetres of a filtered step are within the noise that is allowed for.
    assert faults == {"odometry_jump": 1} and error < (0.5 if "ramp" in tracker else 0.15)


@pytest.mark.parametrize("seed", range(8))
def test_a_tracker_that_knows_first_keeps_its_histories(seed):
    drive = random_drive(seed, delay=-0.1)
    faults, error = worst_error(drive, since=0 if drive.count > 1 else 2.2)
    assert faults["odometry_jump"] == 1 and error < 0.15


@pytest.mark.parametrize("delay", [-0.1, 0, 0.1, 9])
def test_noisy_tracks_show_it_too(delay):
    assert worst_error(Drive(delay=delay, noise=0.08, speed=3), since=2.2)[1] < 0.3


@pytest.mark.parametrize("frame", ["odom", "base_link"])
def test_the_localiser_does_not_move_tracks_below_it(frame):
    assert worst_error(Drive("map", frame, delay=9))[1] == 0


def test_tracks_that_all_jump_need_no_tf():
    stage = agent_stage()
    result = after(stage, [each for each in Drive(turn=0.2).values() if not isinstance(each, Transform)][:23])
    assert np.abs(result.points[0, 0] - result.positions[0, :2]).max() < 0.01
    assert "tracks_jump" in stage.health.notes


@pytest.mark.parametrize(("deviation", "jumped"), [(0.1, True), (5.0, False)])
def test_a_common_step_within_the_tracks_deviations_is_no_jump(deviation, jumped):
    stage, covariances = agent_stage(), np.tile(deviation**2 * np.eye(2), (2, 1, 1))
    for frame in range(10):
        tracks = ground_tracks(frame / 10, np.add([[60, 3], [70, -4]], frame == 9), frame="map", label="car")
        stage.ingest(replace(tracks, covariances=covariances))
    assert ("tracks_jump" in stage.health.notes) == jumped


def test_a_routine_correction_is_followed_and_not_reported():
    faults, error = worst_error(Drive(shift=0.15, turn=0.01, origin=500))
    assert not faults and error < 0.01


@pytest.mark.parametrize("rate", [10, 50, 200])
@pytest.mark.parametrize(
    ("speed", "yaw_rate"),
    [
        (lambda at: np.maximum(25 - 10 * np.maximum(at - 1, 0), 0), np.zeros_like),
        (lambda at: 10 + 0 * at, lambda at: 0.9 * np.sin(4 * at)),
        (lambda at: 1.5 * (at > 1), lambda at: 1.2 * (at > 2)),
    ],
    ids=["emergency stop", "slalom", "simulated robot"],
)
def test_hard_driving_with_noisy_stamps_is_no_jump(rate, speed, yaw_rate):
    rng, times, stage = np.random.default_rng(rate), np.arange(0, 4, 1 / rate), agent_stage()
    turns = np.exp(1j * np.cumsum(yaw_rate(times)) / rate)
    places, drift = np.cumsum(speed(times) * turns) / rate, np.cumsum(rng.normal(0, 0.01, len(times)))
    for at, turn, place, x in zip(
        times + rng.uniform(0, 0.004, len(times)), turns, places, drift, strict=True
    ):
        stage.ingest(link(Odometry, at, "odom", "base_link", turn, place))
        stage.ingest(link(Transform, at, "map", "odom", 1, complex(x)))
    assert not stage.health.counts


@pytest.mark.parametrize("seed", range(6))
def test_boxes_and_their_lifted_tracks_stay(seed):
    drive, results = (
        random_drive(seed, jumps="odom", speed=1.5 * (seed % 2), yaw_rate=0.1 * (seed % 2), count=2),
        [],
    )
    for each in (drive.calm, drive):
        boxes, agents = new_stage({"camera.position": (0, 0, 1.5)}, model=None), agent_stage()
        feed(boxes, [CAMERA])
        for value in (value for value in each.values() if value.stamp <= stamp(2.2)):
            if not isinstance(value, Transform):
                at = (value.stamp - stamp(0)) * 1e-9
                turn, place = each.vehicle(at)
                camera = planar_poses(place.real, place.imag, np.angle([turn]))[0] @ mounting()
                seen = [person_box(np.array([point.real, point.imag]), camera) for point in each.agents(at)]
                value = tracks_of(at, seen)
            agents.ingest(boxes.lift() if boxes.ingest(value) else value)
        paths = agents.predict()
        results.append((boxes.predict().best, np.hypot(*(paths.points[:, 0, -1] - paths.positions[:, :2]).T)))
    assert np.abs(results[1][0] - results[0][0]).max() < 1
    assert results[1][1] == pytest.approx(results[0][1], abs=0.1)
    assert boxes.health.counts == agents.health.counts == {"odometry_jump": 1}


@pytest.mark.parametrize(
    ("label", "speed", "gap", "distance", "leaps"),
    [
        ("car", 0, 0.8, 50, 1),
        ("car", 0, 0.1, 5, 1),
        ("car", 10, 0.8, 30, 1),
        ("pedestrian", 0, 0.8, 8, 1),
        ("car", 0, 0.8, 3, 0),
        ("car", 55, 0.9, 52, 0),
        ("pedestrian", 1.3, 0.8, 4, 0),
    ],
)
def test_a_leap_is_judged_by_the_tracks_own_speed(label, speed, gap, distance, leaps):
    frames = [ground_tracks(at, [[speed * (at - 2), 0]], label=label) for at in np.arange(21) / 10]
    for stage in (agent_stage(), learned_stage("heatmap")):
        after(stage, frames)
        stage.health.counts.clear()
        result = after(stage, [ground_tracks(2 + gap, [[distance, 0]], label=label)])
        assert stage.health.counts["id_leap"] == leaps
        assert not leaps or np.abs(result.points[0, 0] - (distance, 0)).max() < 0.5
        stage.ingest(ground_tracks(10, np.zeros((0, 2))))
