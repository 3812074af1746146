"""An endless drive round a ring road, among people and cars that come and go under ever new ids."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.camera import Camera, Lens
from traj_predictor.core.labels import PEDESTRIAN, USUAL_SIZES
from traj_predictor.core.plans import Plan
from traj_predictor.core.poses import Odometry, Transform, quaternion
from traj_predictor.core.tracks import BoxTracks, GroundTracks
from traj_predictor.io.box_messages import TRACKED_BOXES, box_tracks_message
from traj_predictor.io.fields import Outgoing
from traj_predictor.io.images import IMAGE, image_message
from traj_predictor.io.object_messages import ground_tracks_message
from traj_predictor.io.sensor_messages import camera_info_message, transform_message

RATE = 10  # Hz
LIFE = 6  # s of one id
START = 1_700_000_000 * 10**9  # ns

_RADIUS, _LANE_WIDTH, _SPEED, _ELEVATION = 200.0, 3.5, 5.0, 1.5  # m, and m/s
_PLAN_LENGTH = 60  # m
_LANELETS = 32  # of each of the two lanes
_IMAGE_SIZE, _FOCAL = (640, 360), 450.0  # px
_CAMERA = Camera("camera", _IMAGE_SIZE, Lens((_FOCAL, _FOCAL), (320.0, 180.0)))

STATIC = (
    Transform(START, "base_link", "camera", (0.0, 0.0, _ELEVATION), (-0.5, 0.5, -0.5, 0.5), static=True),
    Transform(START, "map", "odom", (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0), static=True),
)


@dataclass(frozen=True)
class Frame:
    """What the vehicle publishes at one moment. Each list has one value, unless a fault is at work."""

    stamp: int  # ns
    camera: Camera
    odometry: list[Odometry]
    boxes: list[BoxTracks]
    objects: list[GroundTracks]
    encoding: str = "rgb8"  # that the image claims

    def messages(self, box_type: str = TRACKED_BOXES, *, image: bool = True) -> list[tuple[str, Outgoing]]:
        """With their topics, in the order in which they are sent."""
        messages = [("/odom", transform_message(each)) for each in self.odometry]
        messages.append(("/camera_info", camera_info_message(self.camera, self.stamp)))
        if image:
            # Halved: a larger one would overrun the shared memory through which the tracks are sent too.
            grey = np.full((self.camera.size[1] // 2, self.camera.size[0] // 2, 3), 128, np.uint8)
            fields = image_message(grey, self.stamp, self.camera.frame).fields
            assert isinstance(fields, dict)
            messages.append(("/image", Outgoing(IMAGE, {**fields, "encoding": self.encoding})))
        messages += [("/boxes", box_tracks_message(each, box_type)) for each in self.boxes]
        return messages + [("/objects", ground_tracks_message(each)) for each in self.objects]


def static_message() -> Outgoing:
    """Both static transforms in one message, since a latched topic may keep only its last."""
    parts = [transform_message(each) for each in STATIC]
    transforms = [part.fields["transforms"][0] for part in parts if isinstance(part.fields, dict)]
    return Outgoing(parts[0].type, {"transforms": transforms})


class Scene:
    """Seen from the vehicle it repeats every `LIFE` seconds, so a frame costs next to nothing."""

    def __init__(self, people: int, cars: int) -> None:
        rng, count = np.random.default_rng(0), people + cars
        self._births = (np.arange(count) * LIFE * RATE // count).tolist()  # in frames
        labels = [PEDESTRIAN] * people + ["car"] * cars
        sizes = np.array([USUAL_SIZES[label] for label in labels])
        starts = np.append(rng.uniform(52, 58, people), 12 + 9 * np.arange(cars))
        speeds = np.append(rng.uniform(-1.5, 1.5, people), rng.uniform(6, 7, cars))
        sides = np.append(np.resize([7.0, -3.5], people), np.resize([0, _LANE_WIDTH], cars))
        self._cycle = []
        for step in range(LIFE * RATE):
            ages = (step + np.array(self._births)) % (LIFE * RATE) / RATE
            angles = (starts + (speeds - _SPEED) * ages) / _RADIUS
            places = _on_ring(angles, sides) + rng.normal(0, 0.02, (count, 2))
            objects = GroundTracks(
                0,
                "base_link",
                [],
                labels,
                np.ones(count),
                positions=np.pad(places, ((0, 0), (0, 1))),
                headings=angles + np.pi * (speeds < 0),
                extents=sizes,
                covariances=np.zeros((count, 2, 2)),
                velocities=np.full((count, 2), np.nan),
            )
            boxes = BoxTracks(0, "camera", [], labels, np.ones(count), _seen(places, sizes))
            self._cycle.append((boxes, objects))

    def frame(self, number: int) -> Frame:
        stamp, angle = START + number * 10**9 // RATE, _SPEED * number / RATE / _RADIUS
        place = (_RADIUS * math.sin(angle), _RADIUS * (1 - math.cos(angle)), 0.0)
        odometry = Odometry(stamp, "odom", "base_link", place, quaternion(0, 0, angle))
        ids = [f"{slot}-{(number + birth) // (LIFE * RATE)}" for slot, birth in enumerate(self._births)]
        boxes, objects = self._cycle[number % (LIFE * RATE)]
        return Frame(
            stamp,
            _CAMERA,
            [odometry],
            [replace(boxes, stamp=stamp, ids=ids)],
            [replace(objects, stamp=stamp, ids=ids)],
        )


def plan_at(number: int) -> Plan:
    """The vehicle's lane from where it is in that frame."""
    angles = (_SPEED * number / RATE + np.arange(_PLAN_LENGTH)) / _RADIUS
    return Plan(
        START + number * 10**9 // RATE, "odom", np.pad(_on_ring(angles, 0 * angles), ((0, 0), (0, 1)))
    )


def write_ring_map(path: Path) -> Path:
    """The road as a Lanelet2 file."""
    steps = 8  # of each lanelet's border
    count, lines = _LANELETS * steps, ["<osm>"]
    for border in range(3):
        points = _on_ring(np.arange(count) * 2 * np.pi / count, np.array((border - 0.5) * _LANE_WIDTH))
        for number, (x, y) in enumerate(points, border * count + 1):
            lines.append(f'<node id="{number}"><tag k="local_x" v="{x}"/><tag k="local_y" v="{y}"/></node>')
    for way in range(3 * _LANELETS):
        border, part = divmod(way, _LANELETS)
        nodes = (border * count + (part * steps + step) % count + 1 for step in range(steps + 1))
        lines.append(f'<way id="{way + 1}">' + "".join(f'<nd ref="{node}"/>' for node in nodes) + "</way>")
    for way in range(1, 2 * _LANELETS + 1):
        sides = {"right": way, "left": way + _LANELETS}
        members = "".join(f'<member type="way" role="{role}" ref="{ref}"/>' for role, ref in sides.items())
        lines.append(f'<relation id="{way}">{members}<tag k="type" v="lanelet"/></relation>')
    path.write_text("\n".join([*lines, "</osm>\n"]))
    return path


def _on_ring(angles: Floats, left: Floats) -> Floats:
    """(N, 2) metres, from (N,) angles round the ring and metres to the left of the vehicle's lane."""
    return np.stack([(_RADIUS - left) * np.sin(angles), _RADIUS - (_RADIUS - left) * np.cos(angles)], 1)


def _seen(places: Floats, sizes: Floats) -> Floats:
    """(N, 4) corners in pixels, of things with (N, 3) sizes at (N, 2) metres from the vehicle."""
    (ahead, left), (_, width, height) = places.T, sizes.T
    metres = np.stack([-left - width / 2, _ELEVATION - height, -left + width / 2, 0 * left + _ELEVATION], 1)
    return _FOCAL * metres / ahead[:, None] + np.tile(_IMAGE_SIZE, 2) / 2
