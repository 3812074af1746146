"""One frame's poses in another over time, and the jumps among them."""

import math
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from traj_predictor.core._kernels import Floats2, kernel
from traj_predictor.core._scalars import put
from traj_predictor.core.arrays import Floats
from traj_predictor.core.errors import TransformError
from traj_predictor.core.poses import Odometry, Transform, _pose_entries, inverted, moved, pose_matrix

TIME_JUMP = 1_000_000_000  # ns back in time that count as a new start
MAX_GAP = 1_500_000_000  # ns between two poses that are interpolated

_SPAN = 10_000_000_000  # ns kept of a moving frame
_MIN_BASELINE = 50_000_000  # ns between the two poses that an extrapolation rests on
_JITTER = 20_000_000  # ns

# Pairs are for the position in m and for the orientation in rad.
_SMALL_CORRECTION = (0.04, 0.005)  # between fixed frames: less is ignored
_LARGE_CORRECTION = (0.25, 0.035)  # more is reported
_POSE_NOISE = (0.12, 0.026)  # of a moving frame
_SUDDEN_SPEED = (1.5, 1.2)  # per s: a simulated or light robot changes its speed by this much at once
_ACCELERATION = (12.0, 6.0)  # per s²: more than tyres allow
_STAMP_NOISE, _MOST_STAMP_NOISE = 0.01, 0.05  # s; between the two, half the time from pose to pose
_LAG = 15_000_000  # ns: at a high rate, a jump is spread over several poses
_BASELINE = 150_000_000  # ns over which a velocity is measured
_SETTLING = 60_000_000  # ns after a jump in which any further step is a part of it
_NOISE_SPAN, _NOISE_COUNT = 1_000_000_000, 8  # ns, and at least so many poses
_NOISE_RANK, _NOISE_FACTOR = 3, 2.5  # an error that came so often is usual, and so is this multiple of it

_Pose = tuple[float, ...]  # translation, then quaternion


@dataclass(frozen=True)
class Jump:
    """A change of `child`'s pose in `parent` that is not motion."""

    parent: str
    child: str
    before: int  # ns: the last stamp of the old poses; 0 for a static link
    stamp: int  # ns: the first of the new ones; 0 for a static link
    step: Floats  # (4, 4) in `parent`: takes an old pose to the new one
    distance: float  # m by which it moves the vehicle
    angle: float  # rad
    large: bool  # False for a localiser's routine correction, and for the rest of a jump that has begun

    @property
    def stamps(self) -> tuple[int, int] | None:
        """`before` and `stamp`; None for a static link, which changes when its message arrives."""
        return (self.before, self.stamp) if self.stamp else None


class Link:
    """One frame's poses in another, in the order of their stamps."""

    def __init__(self, first: Transform) -> None:
        self.parent, self.child = first.parent, first.child
        self.fixed = pose_matrix(first.translation, first.rotation) if first.static else None
        self.odometry_stamp: int | None = None  # of the newest pose that came as odometry
        self.replaced = False  # TF has since given the child another parent
        self.stamps: list[int] = []
        self._poses: list[_Pose] = []
        self._errors: deque[tuple[int, float, float]] = deque()  # ns, m and rad by which poses were off
        self._jumped = -math.inf  # ns

    @property
    def newest(self) -> Floats:
        """(4, 4), however old it is."""
        return _matrix(self._poses[-1])

    def add(self, transform: Transform) -> None:
        """Store a pose."""
        if self.stamps and transform.stamp < self.stamps[-1] - TIME_JUMP:
            self.stamps, self._poses, self.odometry_stamp, self._jumped = [], [], None, -math.inf
            self._errors.clear()
        if isinstance(transform, Odometry):
            self.odometry_stamp = max(transform.stamp, self.odometry_stamp or 0)
        index = bisect_left(self.stamps, transform.stamp)
        if self.stamps[index : index + 1] != [transform.stamp]:
            self.stamps.insert(index, transform.stamp)
            self._poses.insert(index, (*transform.translation, *transform.rotation))
        if self.stamps[-1] - self.stamps[0] > 2 * _SPAN:
            old = bisect_left(self.stamps, self.stamps[-1] - _SPAN)
            del self.stamps[:old], self._poses[:old]

    def at(self, stamp: int, reach: int) -> Floats:
        """(4, 4) at a stamp in ns, which may be `reach` ns past the newest pose."""
        return _matrix(self._pose_at(stamp, reach)) if self.fixed is None else self.fixed

    def at_each(self, stamps: Sequence[int], reach: int) -> Floats:
        """(S, 4, 4): `at` for as many of the first stamps as it knows."""
        if self.fixed is not None:
            return np.broadcast_to(self.fixed, (len(stamps), 4, 4))
        poses: list[_Pose] = []
        with suppress(TransformError):
            for stamp in stamps:
                poses.append(self._pose_at(stamp, reach))
        return _matrices(np.reshape(poses, (-1, 7)))

    def _pose_at(self, stamp: int, reach: int) -> _Pose:
        stamps = self.stamps
        after = bisect_left(stamps, stamp)
        if 0 < after < len(stamps) and stamps[after] - stamps[after - 1] <= MAX_GAP:
            return self._poses[after] if stamps[after] == stamp else self._along(after - 1, after, stamp)
        nearest = min(stamps[max(after - 1, 0) : after + 1], key=lambda other: abs(other - stamp))
        # Before its first pose a frame's motion is unknown, so only a stamp's jitter is bridged there.
        if abs(nearest - stamp) > (reach if after else min(reach, _JITTER)):
            raise TransformError(
                f"the nearest pose of {self.child} in {self.parent} is {abs(nearest - stamp) * 1e-9:.2f} s "
                f"{'older' if nearest < stamp else 'newer'}"
            )
        if after == len(stamps):
            first, second = max(bisect_left(stamps, nearest - _MIN_BASELINE) - 1, 0), after - 1
        else:
            first, second = max(after - 1, 0), after
        return self._along(first, second, stamp)

    def correction(self, transform: Transform, vehicle: Floats) -> Jump | None:
        """The jump to a new pose, for a link that should not move. `vehicle` (3,) is in the child frame.

        Distances are measured at the vehicle: a slight turn about it moves a far origin by metres.
        """
        old, new = self._poses[-1], (*transform.translation, *transform.rotation)
        if not transform.static and transform.stamp <= self.stamps[-1]:
            return None
        if old == new:
            self._note_errors(transform.stamp, (0.0, 0.0))
            return None
        errors = math.dist(moved(_matrix(old), vehicle), moved(_matrix(new), vehicle)), _angle(old, new)
        large = _exceeds(errors, _LARGE_CORRECTION)
        jumped = large or self._stands_out(errors, _SMALL_CORRECTION)
        self._note_errors(transform.stamp, errors)
        if not jumped:
            return None
        stamps = (0, 0) if transform.static else (self.stamps[-1], transform.stamp)
        step = _matrix(new) @ inverted(_matrix(old))
        return Jump(self.parent, self.child, *stamps, step, *errors, large)

    def discontinuity(self, transform: Transform, *, learn: bool = True) -> Jump | None:
        """The jump to a new pose, if no vehicle could have reached it. `learn` counts its error as noise."""
        stamps, stamp, new = self.stamps, transform.stamp, (*transform.translation, *transform.rotation)
        last = self._before(stamp - _LAG)
        first = self._before(stamps[last] - _BASELINE)
        if stamp <= stamps[-1] or stamps[last] - stamps[first] < _LAG:
            return None
        seconds, baseline = (stamp - stamps[last]) * 1e-9, (stamps[last] - stamps[first]) * 1e-9
        expected = self._along(first, last, stamp)
        start, end = self._poses[first], self._poses[last]
        settling = stamp - self._jumped <= _SETTLING
        # Until the publisher's real noise is known, more is assumed.
        late = _STAMP_NOISE * (1 if len(self._errors) >= _NOISE_COUNT else 3)
        late = 0.0 if settling else max(late, min(seconds / 2, _MOST_STAMP_NOISE))
        errors = (
            _off_the_way(start, end, expected, new, late / baseline),
            max(_angle(expected, new) - _angle(start, end) * late / baseline, 0),
        )
        limits = [
            noise * (not settling) + max(sudden * seconds, acceleration * seconds * (seconds + baseline) / 2)
            for noise, sudden, acceleration in zip(_POSE_NOISE, _SUDDEN_SPEED, _ACCELERATION, strict=True)
        ]
        if len(self._errors) < _NOISE_RANK and not settling:
            limits = [_NOISE_FACTOR * limit for limit in limits]
        jumped = self._stands_out(errors, limits)
        if learn and not settling:
            self._note_errors(stamp, errors)
        if not jumped:
            return None
        old = self._curved(first, last, stamp)
        step, size = _matrix(new) @ inverted(_matrix(old)), (math.dist(old[:3], new[:3]), _angle(old, new))
        return Jump(self.parent, self.child, stamps[last], stamp, step, *size, not settling)

    def follow(self, jump: Jump) -> None:
        """Move the earlier poses with the jump, so that they lead up to the new one."""
        count = bisect_right(self.stamps, jump.before)
        poses = np.array(self._poses[:count])
        rotations = Rotation.from_matrix(jump.step[:3, :3]) * Rotation.from_quat(poses[:, 3:])
        poses = np.hstack([moved(jump.step, poses[:, :3]), rotations.as_quat()])
        self.stamps, self._poses = self.stamps[:count], list(map(tuple, poses.tolist()))
        if jump.large:
            self._jumped = jump.stamp

    def _before(self, stamp: int) -> int:
        """The index of the last pose up to a stamp, or else of the first."""
        return max(bisect_right(self.stamps, stamp) - 1, 0)

    def _along(self, first: int, second: int, stamp: int) -> _Pose:
        """The pose at a stamp, on the line through two stored ones."""
        stamps = self.stamps
        share = (stamp - stamps[first]) / (stamps[second] - stamps[first]) if first != second else 0.0
        return _blend(self._poses[first], self._poses[second], share)

    def _curved(self, first: int, second: int, stamp: int) -> _Pose:
        """`_along` on a parabola through one more pose, so that braking or a bend is not part of a step."""
        stamps, line = self.stamps, self._along(first, second, stamp)
        earlier = self._before(stamps[first] - _BASELINE)
        if stamps[first] - stamps[earlier] < max(_BASELINE, (stamp - stamps[second]) / 2):
            return line
        share = (stamp - stamps[earlier]) / (stamps[second] - stamps[earlier])
        return _blend(self._along(earlier, first, stamp), line, share)

    def _stands_out(self, errors: Sequence[float], limits: Sequence[float]) -> bool:
        """Whether an error is above its limit, and above what is usual for this publisher."""
        if not _exceeds(errors, limits):
            return False
        if len(self._errors) < _NOISE_RANK:
            return True
        usual = np.sort([each[1:] for each in self._errors], axis=0)[-_NOISE_RANK]
        return _exceeds(errors, np.maximum(limits, _NOISE_FACTOR * usual).tolist())

    def _note_errors(self, stamp: int, errors: tuple[float, float]) -> None:
        self._errors.append((stamp, *errors))
        while len(self._errors) > _NOISE_COUNT and not 0 < stamp - self._errors[0][0] < _NOISE_SPAN:
            self._errors.popleft()


def _exceeds(errors: Sequence[float], limits: Sequence[float]) -> bool:
    return errors[0] > limits[0] or errors[1] > limits[1]


def _off_the_way(start: _Pose, end: _Pose, expected: _Pose, new: _Pose, slack: float) -> float:
    """Metres from `expected` to `new`. A wrong stamp excuses `slack` times the way from `start` to `end`."""
    way = [end[axis] - start[axis] for axis in range(3)]
    error = [new[axis] - expected[axis] for axis in range(3)]
    along = sum(a * b for a, b in zip(way, error, strict=True)) / max(math.hypot(*way) ** 2, 1e-12)
    along = min(max(along, -slack), slack)
    return math.dist(error, [along * part for part in way])


def _matrix(pose: _Pose) -> Floats:
    return pose_matrix(pose[:3], pose[3:])


@kernel
def _matrices(poses: Floats2) -> Floats:
    matrices = np.empty((len(poses), 4, 4))
    for row, pose in enumerate(poses):
        put(matrices[row].ravel(), 0, _pose_entries(pose[:3], pose[3:]))
    return matrices


def _blend(start: _Pose, end: _Pose, share: float) -> _Pose:
    if _alignment(start, end) < 0:
        end = (*end[:3], *(-part for part in end[3:]))  # the same rotation, the short way round
    return tuple([a + share * (b - a) for a, b in zip(start, end, strict=True)])


def _angle(first: _Pose, second: _Pose) -> float:
    """In rad, between two orientations."""
    lengths = math.hypot(*first[3:]) * math.hypot(*second[3:])
    return 2 * math.acos(min(abs(_alignment(first, second)) / lengths, 1))


def _alignment(first: _Pose, second: _Pose) -> float:
    """The dot product of two poses' quaternions: the cosine of half the angle between them."""
    return first[3] * second[3] + first[4] * second[4] + first[5] * second[5] + first[6] * second[6]
