"""The one transform buffer, fed by /tf, /tf_static and odometry."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from traj_predictor.core._link import MAX_GAP, Jump, Link
from traj_predictor.core._link import TIME_JUMP as TIME_JUMP
from traj_predictor.core.arrays import Floats
from traj_predictor.core.errors import TransformError
from traj_predictor.core.poses import Odometry, Transform, inverted, pose_matrix, quaternion

_MAX_FRAMES = 4096
_UPRIGHT = 0.7  # least cosine of a vehicle's tilt
_IDENTITY = np.eye(4)
_ODOMETRY_FRAME, _FOOTPRINT = "odom", "base_footprint"  # REP 105 and REP 120
_LEVEL = "{}_level"  # a frame of our own, at a tilted sensor and with z up

_Chain = list[tuple[str, Link]]  # each link with the frame from which it is entered


class TransformBuffer:
    """Connects frames through any chain of links, whichever way each link points.

    After a jump of a link, its earlier poses are moved too: differences between poses are always motion.
    """

    def __init__(
        self,
        max_extrapolation: float,
        base: str = "base_link",
        fixed: Sequence[str] = ("map", "odom", "world"),
    ) -> None:
        """Poses are extended at most `max_extrapolation` seconds past the newest one.

        `base` is the vehicle's frame, and `fixed` are those that do not move with it.
        """
        self._reach = round(max_extrapolation * 1e9)
        self._base, self._fixed = base, fixed
        self._links: dict[str, dict[str, Link]] = {}  # under both of their frames
        self._chains: dict[tuple[str, str], _Chain | None] = {}  # kept until the links change
        self._placing: set[Link] | None = None  # likewise
        self.odometry: Odometry | None = None  # the newest

    def add(self, transform: Transform) -> Jump | None:
        """Store a pose, and return the jump to it if there is one.

        Where odometry and TF give the same link, odometry wins for as long as it comes.
        """
        link = self._link(transform)
        if isinstance(transform, Odometry):
            self._note_odometry(transform)
        elif link is not None and self._yields_to_odometry(link, transform):
            return None
        if link is None and len(self._links) >= _MAX_FRAMES:
            return None
        jump = None
        if link is None or not _continues(link, transform):
            link = self._connect(transform)
        elif transform.static:
            jump = link.correction(transform, self._vehicle_in(link.child))
            link = self._connect(transform)
        elif link in self._placing_links() and (jump := self._jump(link, transform)):
            link.follow(jump)
        link.add(transform)
        if isinstance(transform, Odometry):
            self._level(transform)
        else:
            self._replace_parents(link, transform)
        return jump

    def jumps(self, transform: Transform) -> bool:
        """Whether no vehicle could have reached this pose from the last ones, as after relocalising."""
        link = self._link(transform)
        if link is None or transform.static or not _continues(link, transform):
            return False
        if link.odometry_stamp is not None and not isinstance(transform, Odometry):
            return False
        return link.discontinuity(transform, learn=False) is not None

    def step_in(self, target: str, source: str, jump: Jump) -> Floats | None:
        """(4, 4) in `target`: how a jump moved whatever is attached to `source`. None if it did not."""
        chain = self._find_chain(target, source) or []
        for index, (frame, link) in enumerate(chain):
            if (link.parent, link.child) == (jump.parent, jump.child):
                forwards = frame == link.parent
                parent = _newest(chain[: index if forwards else index + 1])
                return parent @ (jump.step if forwards else inverted(jump.step)) @ inverted(parent)
        return None

    def step_at_vehicle(self, frame: str, jump: Jump) -> Floats | None:
        """`step_in` for the vehicle. If its pose is unknown, it is taken to move with a fixed child frame."""
        vehicle = self.vehicle_frame(self._base)
        unplaced = self._is_fixed(jump.child) and not self.connects(frame, vehicle)
        return self.step_in(frame, jump.child if unplaced else vehicle, jump)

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
        self._links_changed()

    def connects(self, first: str, second: str) -> bool:
        """Whether links lead from one frame to the other, however old their poses are."""
        return self._find_chain(first, second) is not None

    def other_parent(self, transform: Transform) -> str | None:
        """The parent that TF has given its child so far, if this transform is the first to name another."""
        if isinstance(transform, Odometry) or self._link(transform) is not None:
            return None
        return next((link.parent for link in self._parents(transform.child)), None)

    def vehicle_frame(self, base: str) -> str:
        """`base`, or if TF does not link the odometry's child frame to it, that frame, made level."""
        child = self.odometry.child if self.odometry else base
        if self.connects(child, base):
            return base
        return _LEVEL.format(child) if self.connects(child, _LEVEL.format(child)) else child

    def footprint_height(self, base: str) -> float:
        """The z in metres of `base_footprint`, which is on the ground, in `base`; 0 if it is not in TF."""
        prefix, slash, _ = base.rpartition("/")
        chain = self._find_chain(base, prefix + slash + _FOOTPRINT)
        return float(_newest(chain)[2, 3]) if chain else 0.0

    def fixed_pose(self, source: str, stamp: int, fixed: Sequence[str]) -> tuple[str, Floats]:
        """The frame to predict in, and the (4, 4) pose of `source` in it at a stamp in ns.

        That is `source` if it is fixed, else the odometry's, else one that TF reaches. Raises
        `TransformError` if there is none.
        """
        if source in fixed:
            return source, _IDENTITY.copy()
        # A localiser keeps correcting `map`, so `odom` is tried before it.
        targets = sorted(fixed, key=lambda frame: frame != _ODOMETRY_FRAME) or [_ODOMETRY_FRAME]
        errors = []
        for target in [self.odometry.parent, *targets] if self.odometry else targets:
            try:
                return target, self.lookup(target, source, stamp)
            except TransformError as error:
                errors.append(error)
        raise errors[0]

    def newest(self, target: str, source: str) -> Floats | None:
        """`find` with each link's newest pose, however old it is."""
        chain = self._find_chain(target, source)
        return None if chain is None else _newest(chain)

    def find(self, target: str, source: str, stamp: int) -> Floats | None:
        """`lookup`, with None where it would raise."""
        try:
            return self.lookup(target, source, stamp)
        except TransformError:
            return None

    def lookup(self, target: str, source: str, stamp: int) -> Floats:
        """The (4, 4) pose that takes points from `source` to `target` at a stamp in ns."""
        pose = None
        try:
            if (chain := self._find_chain(target, source)) is None:
                raise TransformError("neither odometry nor /tf nor /tf_static links them")
            for frame, link in chain:
                step = link.at(stamp, self._reach)
                step = step if link.parent == frame else inverted(step)
                pose = step.copy() if pose is None else pose @ step
        except TransformError as error:
            raise TransformError(f"cannot connect the frames '{source}' and '{target}': {error}") from None
        return _IDENTITY.copy() if pose is None else pose

    def find_each(self, target: str, source: str, stamps: Sequence[int]) -> Floats:
        """(S, 4, 4): `lookup` for as many of the first stamps as it can answer."""
        chain = self._find_chain(target, source)
        poses = np.broadcast_to(_IDENTITY, (0 if chain is None else len(stamps), 4, 4))
        for frame, link in chain or ():
            steps = link.at_each(stamps[: len(poses)], self._reach)
            poses = poses[: len(steps)] @ (steps if link.parent == frame else inverted(steps))
        return poses

    def _link(self, transform: Transform) -> Link | None:
        return self._links.get(transform.parent, {}).get(transform.child)

    def _parents(self, child: str) -> list[Link]:
        """The links by which TF attaches a frame."""
        links = [link for frame, link in self._links.get(child, {}).items() if frame != _LEVEL.format(child)]
        return [link for link in links if link.child == child and link.odometry_stamp is None]

    def _note_odometry(self, odometry: Odometry) -> None:
        last = self.odometry
        if last is None or not 0 < last.stamp - odometry.stamp <= TIME_JUMP:
            self.odometry = odometry
            if last is None or (last.parent, last.child) != (odometry.parent, odometry.child):
                self._links_changed()

    def _yields_to_odometry(self, link: Link, transform: Transform) -> bool:
        if link.odometry_stamp is None:
            return False
        return (
            transform.static
            or link.parent != transform.parent
            or transform.stamp <= link.odometry_stamp + self._reach
        )

    def _jump(self, link: Link, transform: Transform) -> Jump | None:
        if self._is_fixed(link.parent) and self._is_fixed(link.child):
            return link.correction(transform, self._vehicle_in(link.child))
        return link.discontinuity(transform)

    def _is_fixed(self, frame: str) -> bool:
        """Also under a prefix, such as `robot1/map`."""
        odometry = self.odometry
        if odometry is not None and frame in (odometry.parent, odometry.child):
            return frame == odometry.parent
        return frame in self._fixed or frame.rpartition("/")[2] in self._fixed

    def _vehicle_in(self, frame: str) -> Floats:
        """(3,) m; the origin if the vehicle's position is unknown."""
        return _newest(self._find_chain(frame, self.vehicle_frame(self._base)) or [])[:3, 3]

    def _placing_links(self) -> set[Link]:
        """Those from a fixed frame to the vehicle or to another fixed frame. Joints may move freely."""
        if self._placing is None:
            ends = [frame for frame in self._links if self._is_fixed(frame)]
            vehicle = self.odometry.child if self.odometry else self._base
            chains = [self._find_chain(end, to) or [] for end in ends for to in (vehicle, self._base)]
            self._placing = {link for chain in chains for _, link in chain}
            self._placing |= {
                link for end in ends for other, link in self._links[end].items() if other in ends
            }
        return self._placing

    def _level(self, odometry: Odometry) -> None:
        """Visual odometry may give an optical frame's pose, with no vehicle in TF: a level one is added."""
        child, level = odometry.child, _LEVEL.format(odometry.child)
        if self.connects(child, self._base):
            return
        pose = pose_matrix((0, 0, 0), odometry.rotation)
        if pose[2, 2] >= _UPRIGHT and not self.connects(child, level):
            return
        # An optical frame's x axis points to the right, however far the camera looks down.
        ahead = math.atan2(pose[0, 0], -pose[1, 0])
        tilt = inverted(pose_matrix((0, 0, 0), quaternion(0, 0, ahead))) @ pose
        x, y, z, w = Rotation.from_matrix(tilt[:3, :3]).as_quat().tolist()
        mounting = Transform(odometry.stamp, level, child, (0.0, 0.0, 0.0), (x, y, z, w))
        (self._link(mounting) or self._connect(mounting)).add(mounting)

    def _replace_parents(self, link: Link, transform: Transform) -> None:
        """In tf2 a frame has one parent: the newest. Two that both keep coming are both used."""
        changed, link.replaced = link.replaced, False
        for other in self._parents(link.child):
            if other is not link and not other.replaced:
                stamps = other.stamps
                wait = max(self._reach, 2 * (stamps[-1] - stamps[-2])) if len(stamps) > 1 else MAX_GAP
                if transform.static or other.fixed is not None or transform.stamp > stamps[-1] + wait:
                    changed = other.replaced = True
        if changed:
            self._links_changed()

    def _connect(self, transform: Transform) -> Link:
        link = Link(transform)
        self._links.setdefault(link.parent, {})[link.child] = link
        self._links.setdefault(link.child, {})[link.parent] = link
        self._links_changed()
        return link

    def _links_changed(self) -> None:
        self._chains, self._placing = {}, None

    def _find_chain(self, start: str, end: str) -> _Chain | None:
        """The fewest links from `start` to `end`. A replaced one is used only if there is no other way."""
        if (start, end) not in self._chains:
            if len(self._chains) > _MAX_FRAMES:
                self._chains.clear()
            chain = self._search(start, end, replaced=False)
            self._chains[start, end] = self._search(start, end, replaced=True) if chain is None else chain
        return self._chains[start, end]

    def _search(self, start: str, end: str, *, replaced: bool) -> _Chain | None:
        chains: dict[str, _Chain] = {start: []}
        queue = [start]
        for frame in queue:
            if frame == end:
                return chains[frame]
            for other, link in self._links.get(frame, {}).items():
                if other not in chains and (replaced or not link.replaced):
                    chains[other] = [*chains[frame], (frame, link)]
                    queue.append(other)
        return None


def _continues(link: Link, transform: Transform) -> bool:
    """Whether a pose is of the same kind and direction as the link's. Odometry takes a link over from TF."""
    if isinstance(transform, Odometry) and link.odometry_stamp is None:
        return False
    return link.parent == transform.parent and transform.static == (link.fixed is not None)


def _newest(chain: _Chain) -> Floats:
    pose = _IDENTITY.copy()
    for frame, link in chain:
        pose = pose @ (link.newest if link.parent == frame else inverted(link.newest))
    return pose
