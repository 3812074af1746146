"""How well people are placed with generated depth, and without. Run: python -m benchmarks.depth_lift"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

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
from traj_predictor.cli.tables import table
from traj_predictor.core.arrays import Floats
from traj_predictor.core.boxes import overlap, to_centred
from traj_predictor.core.camera import DepthImage
from traj_predictor.core.health import Health
from traj_predictor.core.tracks import BoxTracks
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import box_stage

BODIES = {"adult": STANDING, "child": CHILD, "crouching": CROUCHING}
SCENES = ("free", "near a wall", "half holes", "someone in front", "undetected in front", "height unknown")


def range_errors(body: Floats, scene: str, random: np.random.Generator) -> tuple[float, float]:
    """One random first frame: the error over the range, with depth and without."""
    height, pitch, x = random.uniform(0.4, 1.3), random.uniform(0, 0.15), random.uniform(2, 6)
    target = Person(body, x, x * random.uniform(-0.35, 0.35), random.uniform(0, 2 * np.pi))
    wall = x + (random.uniform(0.5, 1) if scene == "near a wall" else random.uniform(1.5, 8))
    pose = mounting(height, pitch)
    depth, boxes = rendered([target], pose, wall)
    if "in front" in scene:
        depth, boxes = next(_partly_hidden(target, pose, wall, random))
    boxes = boxes[: 1 if scene == "undetected in front" else 2]
    boxes = boxes + np.tile(to_centred(boxes)[:, 2:], 2) * random.normal(0, 0.03, boxes.shape)
    metres = as_measured(depth, random, 0.5 if scene == "half holes" else 0.2) / 1000
    # The mounting is known only to about a degree.
    position, rotation = (0, 0, height * (scene != "height unknown")), (0, pitch + random.normal(0, 0.015), 0)
    settings = Settings(camera=replace(Settings().camera, position=position, rotation=rotation))
    ids = [str(row) for row in range(len(boxes))]
    tracks = BoxTracks(10**9, "camera", ids, ["pedestrian"] * len(ids), np.ones(len(ids)), boxes)
    errors = []
    for images in ([DepthImage(tracks.stamp, "camera", lambda: metres)], []):
        stage = box_stage(None, settings, Health())
        for value in (CAMERA, *images, tracks):
            stage.ingest(value)  # type: ignore[arg-type]
        lifted, truth = stage.lift(), np.array([target.x, target.y])
        place = lifted.positions[0, :2] if lifted and lifted.ids[0] == "0" else 2 * truth
        errors.append(float(np.linalg.norm(place - truth) / np.linalg.norm(truth)))
    return errors[0], errors[1]


def _partly_hidden(
    target: Person, pose: Floats, wall: float, random: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    """Scenes in which an adult's box covers 30 to 80 % of the target's."""
    while True:
        share = random.uniform(0.5, 0.8)
        other = Person(STANDING, share * target.x, share * target.y + random.uniform(-0.5, 0.5))
        depth, boxes = rendered([target, other], pose, wall)
        both, (own, theirs) = overlap(boxes, boxes)[0, 1], to_centred(boxes)[:, 2:].prod(1)
        if 0.3 < both * (own + theirs) / (1 + both) / own < 0.8:
            yield depth, boxes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=100, help="of each body in each scene")
    parser.add_argument("--seed", type=int, default=2)
    arguments, rows = parser.parse_args(), []
    random = np.random.default_rng(arguments.seed)
    for scene, (name, body) in product(SCENES, BODIES.items()):
        errors = 100 * np.array([range_errors(body, scene, random) for _ in range(arguments.cases)])
        figures = np.median(errors, 0), np.quantile(errors, 0.95, 0), 100 * (errors <= 5).mean(0)
        rows.append([scene, name, *(f"{ours:.1f} ({without:.1f})" for ours, without in figures)])
    print("Error over range in %, with depth (and without)")
    print(table(["Scene", "Body", "Median", "95th percentile", "Share within 5 %"], rows))


if __name__ == "__main__":
    main()
