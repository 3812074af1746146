"""The one transform buffer, fed by /tf, /tf_static and odometry."""

import math
from bisect import bisect_left

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.errors import TransformError
from traj_predictor.core.poses import Odometry, Transform, inverted, pose_matrix

TIME_JUMP = 1_000_000_000  # ns back in time that count as a new start

_SPAN = 10_000_000_000  # ns kept of a moving frame
_MAX_GAP = 1_500_000_000  # ns between two poses that are interpolated
_MIN_BASELINE = 50_000_000  # ns between the two poses that an extrapolation rests on
_JITTER = 20_000_000  # ns
_MAX_FRAMES = 4096
_IDENTITY = np.eye(4)


class _Link:
    """One frame's poses in another, in the order of their stamps."""

    def __init__(self, first: Transform) -> None:
        self.parent, self.child = first.parent, first.child
        self.fixed = pose_matrix(first.translation, first.rotation) if first.static else None
        self.odometry_stamp: int | None = None  # of the newest pose that came as odometry
        self.stamps: list[int] = []
        self.poses: list[tuple[float, ...]] = []  # translation, then quaternion

    def add(self, transform: Transform) -> None:
        if self.stamps and transform.stamp < self.stamps[-1] - TIME_JUMP:
            self.stamps, self.poses, self.odometry_stamp = [], [], None
        if isinstance(transform, Odometry):
            self.odometry_stamp = max(transform.stamp, self.odometry_stamp or 0)
        index = bisect_left(self.stamps, transform.stamp)
        if self.stamps[index : index + 1] != [transform.stamp]:
            self.stamps.insert(index, transform.stamp)
            self.poses.insert(index, (*transform.translation, *transform.rotation))
        if self.stamps[-1] - self.stamps[0] > 2 * _SPAN:
            old = bisect_left(self.stamps, self.stamps[-1] - _SPAN)
            del self.stamps[:old], self.poses[:old]

    def at(self, stamp: int, reach: int) -> Floats:
        if self.fixed is not None:
            return self.fixed
        stamps = self.stamps
        after = bisect_left(stamps, stamp)
        nearest = min(stamps[max(after - 1, 0) : after + 1], key=lambda other: abs(other - stamp))
        inside = 0 < after < len(stamps) and stamps[after] - stamps[after - 1] <= _MAX_GAP
        # Before its first pose a frame's motion is unknown, so only a stamp's jitter is bridged there.
        if not inside and abs(nearest - stamp) > (reach if after else min(reach, _JITTER)):
            raise TransformError(
                f"the nearest pose of {self.child} in {self.parent} is {abs(nearest - stamp) * 1e-9:.2f} s "
                f"{'older' if nearest < stamp else 'newer'}"
            )
        if after == len(stamps):
            first, second = max(bisect_left(stamps, nearest - _MIN_BASELINE) - 1, 0), after - 1
        else:
            first, second = max(after - 1, 0), after
        start, end = self.poses[first], self.poses[second]
        if _alignment(start[3:], end[3:]) < 0:
            end = (*end[:3], *(-part for part in end[3:]))  # the same rotation, the short way round
        share = (stamp - stamps[first]) / (stamps[second] - stamps[first]) if first != second else 0.0
        pose = [a + share * (b - a) for a, b in zip(start, end, strict=True)]
        return pose_matrix(pose[:3], pose[3:])


class TransformBuffer:
    """Connects frames through any chain of links, whichever way each link points."""

    def __init__(self, max_extrapolation: float) -> None:
        """Poses are extended at most `max_extrapolation` seconds past the newest one."""
        self._reach = round(max_extrapolation * 1e9)
        self._links: dict[str, dict[str, _Link]] = {}  # under both of their frames
        self.odometry: Odometry | None = None  # the newest

    def add(self, transform: Transform) -> None:
        """Store a pose. Where odometry and TF give the same link, odometry wins for as long as it comes."""
        link = self._links.get(transform.parent, {}).get(transform.child)
        if isinstance(transform, Odometry):
            if self.odometry is None or not 0 < self.odometry.stamp - transform.stamp <= TIME_JUMP:
                self.odometry = transform
        elif link is not None and self._yields_to_odometry(link, transform):
            return
        if link is None and len(self._links) >= _MAX_FRAMES:
            return
        taking_over = isinstance(transform, Odometry) and link is not None and link.odometry_stamp is None
        if (
            link is None
            or taking_over
            or transform.static
            or link.fixed is not None
            or link.parent != transform.parent
        ):
            link = self._connect(transform)
        link.add(transform)

    def jumps(self, transform: Transform) -> bool:
        """Whether no vehicle could have reached this pose from the last ones, as after relocalising."""
        link = self._links.get(transform.parent, {}).get(transform.child)
        if link is None or link.parent != transform.parent or len(link.stamps) < 2:
            return False
        if transform.stamp <= link.stamps[-1] or isinstance(transform, Odometry) != (
            link.odometry_stamp is not None
        ):
            return False
        (before, last), seconds = link.poses[-2:], (transform.stamp - link.stamps[-1]) * 1e-9
        steps = min(seconds / ((link.stamps[-1] - link.stamps[-2]) * 1e-9), 100)
        slip = math.dist(transform.translation, last[:3]) - 2 * steps * math.dist(last[:3], before[:3])
        turn = 2 * math.acos(min(abs(_alignment(transform.rotation, last[3:])), 1))
        return slip > 1 + 10 * seconds or turn > 0.3 + 6 * seconds

    def clear(self, after: float = -math.inf) -> None:
        """Forget the moving links, or those with a pose `after` a stamp. Static ones come once, and stay."""
        for frame, links in self._links.items():
            self._links[frame] = {
                other: link
                for other, link in links.items()
                if link.fixed is not None or link.stamps[-1] <= after
            }
        if self.odometry is not None and self.odometry.stamp > after:
            self.odometry = None

    def connects(self, first: str, second: str) -> bool:
        """Whether links lead from one frame to the other, however old their poses are."""
        try:
            self._chain(first, second)
        except TransformError:
            return False
        return True

    def vehicle_frame(self, base: str) -> str:
        """`base`, or the odometry's child frame if TF does not link the two."""
        child = self.odometry.child if self.odometry else base
        return base if self.connects(child, base) else child

    def find(self, target: str, source: str, stamp: int) -> Floats | None:
        """`lookup`, with None where it would raise."""
        try:
            return self.lookup(target, source, stamp)
        except TransformError:
            return None

    def lookup(self, target: str, source: str, stamp: int) -> Floats:
        """The (4, 4) pose that takes points from `source` to `target` at a stamp in ns."""
        pose = _IDENTITY.copy()
        try:
            for frame, link in self._chain(target, source):
                step = link.at(stamp, self._reach)
                pose = pose @ (step if link.parent == frame else inverted(step))
        except TransformError as error:
            raise TransformError(f"cannot connect the frames '{source}' and '{target}': {error}") from None
        return pose

    def _yields_to_odometry(self, link: _Link, transform: Transform) -> bool:
        if link.odometry_stamp is None:
            return False
        return (
            transform.static
            or link.parent != transform.parent
            or transform.stamp <= link.odometry_stamp + self._reach
        )

    def _connect(self, transform: Transform) -> _Link:
        link = _Link(transform)
        self._links.setdefault(link.parent, {})[link.child] = link
        self._links.setdefault(link.child, {})[link.parent] = link
        return link

    def _chain(self, start: str, end: str) -> list[tuple[str, _Link]]:
        """The fewest links from `start` to `end`, each with the frame from which it is entered."""
        chains: dict[str, list[tuple[str, _Link]]] = {start: []}
        queue = [start]
        for frame in queue:
            if frame == end:
                return chains[frame]
            for other, link in self._links.get(frame, {}).items():
                if other not in chains:
                    chains[other] = [*chains[frame], (frame, link)]
                    queue.append(other)
        raise TransformError("neither odometry nor /tf nor /tf_static links them")


def _alignment(first: tuple[float, ...], second: tuple[float, ...]) -> float:
    """The dot product of two quaternions: the cosine of half the angle between them."""
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2] + first[3] * second[3]
