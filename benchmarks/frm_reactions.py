"""Whether vehicles stop for one that stands in their lane, and pass one that stands in the next."""

import argparse
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from traj_predictor.core.arrays import Floats, Points, pairs
from traj_predictor.core.health import Health
from traj_predictor.core.labels import USUAL_SIZES
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.predictions import GroundPredictions
from traj_predictor.datasets.scenes._scene import Scene
from traj_predictor.pipeline.settings import Settings, load_settings
from traj_predictor.pipeline.setup import open_stage

SPEEDS = (1.5, 3, 6, 9, 13, 18, 24, 33)  # m/s
BRAKINGS = (2.5, 1.2)  # m/s² that stop the vehicle at the other's bumper
PAIRS = (("car", "car"), ("truck", "car"), ("car", "bus"), ("motorcycle", "motorcycle"))
BENDS = (0, 2, -1)  # m/s² to the left, on a radius of at least 25 m

_PAST = np.arange(-20, 1) / 10  # s
_APART, _LANE_WIDTH = 2000.0, 3.5  # m
_THREE_SECONDS = 14


@dataclass(frozen=True)
class Approaches:
    """C roads, far apart. On each a vehicle drives at a steady speed towards one that stands."""

    speeds: Floats  # (C,) m/s
    gaps: Floats  # (C,) m between the bumpers
    curvatures: Floats  # (C,) 1/m
    labels: list[str]  # (2 C,): each road's driving vehicle, and its standing one

    @staticmethod
    def of_all_kinds() -> "Approaches":
        """Every combination of the speeds, brakings, classes and bends."""
        speeds, brakings, classes, bends = zip(*product(SPEEDS, BRAKINGS, PAIRS, BENDS), strict=True)
        speed = np.array(speeds, float)
        curvatures = (np.array(bends) / speed**2).clip(-0.04, 0.04) + 1e-7
        return Approaches(
            speed, speed**2 / (2 * np.array(brakings)), curvatures, [*np.ravel(classes).tolist()]
        )

    @property
    def reach(self) -> Floats:
        """(C, 2) m: half of both lengths together, and half of both widths."""
        return np.array([USUAL_SIZES[label][:2] for label in self.labels]).reshape(-1, 2, 2).mean(1)

    def places(self, along: Floats, left: float = 0.0) -> Points:
        """(C, K) complex m, from (C, K) metres along each road."""
        radii = 1 / self.curvatures[:, None]
        return self._origins + 1j * (radii - (radii - left) * np.exp(1j * along / radii))

    def predicted(
        self, settings: Settings, mapped: bool, left: float = 0.0, noise: float = 0.0
    ) -> GroundPredictions:
        """With the standing vehicles `left` metres beside the lane's middle, and noise in metres."""
        ahead = (self.gaps + self.reach[:, 0])[:, None] + 0 * _PAST
        along = np.stack([self.speeds[:, None] * _PAST, ahead], 1)
        paths = np.stack([self.places(along[:, 0]), self.places(ahead, left)], 1).reshape(-1, len(_PAST))
        scene = Scene.from_paths("approaches", 0.1, self.labels, pairs(paths))
        scene = replace(scene, headings=(along * self.curvatures[:, None, None]).ravel())
        stage = open_stage("agent", settings, Health(), self._lanes() if mapped else None)[0]
        for _, tracks in scene.noisy(noise, np.random.default_rng(0)).frames():
            stage.ingest(tracks)
        predictions: GroundPredictions = stage.predict()
        return predictions

    def on_road(self, predictions: GroundPredictions) -> tuple[Floats, Floats]:
        """The driving vehicles' (C, M, T) metres along their roads, and left of them."""
        radii = 1 / self.curvatures[:, None, None]
        spokes = 1 + 1j * (predictions.points[::2] @ (1, 1j) - self._origins[..., None]) / radii
        return np.unwrap(np.angle(spokes)) * radii, (1 - np.abs(spokes)) * radii

    def crashing(self, predictions: GroundPredictions) -> Floats:
        """(C,): the probability of the modes that touch the vehicle in their lane, or pass through it."""
        along, left = self.on_road(predictions)
        (length, width), gaps = self.reach.T[..., None, None], self.gaps[:, None, None]
        before = np.pad(along, ((0, 0), (0, 0), (1, 0)))[..., :-1]
        touching = (along > gaps) & (before < gaps + 2 * length) & (np.abs(left) < width)
        return (predictions.probabilities[::2] * touching.any(-1)).sum(1)

    def progress(self, predictions: GroundPredictions) -> Floats:
        """(C,) m along the likeliest path in 3 s."""
        return self.on_road(predictions)[0][:, 0, _THREE_SECONDS]

    @property
    def _origins(self) -> Points:
        return 1j * _APART * np.arange(len(self.speeds))[:, None]

    def _lanes(self) -> LaneGraph:
        along = np.linspace(-2.5 * self.speeds - 5, 5 * self.speeds + 25, 60).T
        lines = np.vstack([self.places(along, left) for left in (0, _LANE_WIDTH)])
        return LaneGraph.connected("map", list(map(str, range(len(lines)))), list(pairs(lines)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="frm", help="default: frm")
    model = parser.parse_args().model
    settings = load_settings(overrides={"agent.model": "kalman", "agent.vehicle_model": model, "threads": 1})
    cases = Approaches.of_all_kinds()
    for mapped, noise in product((True, False), (0, 0.15)):
        crashing = cases.crashing(cases.predicted(settings, mapped, noise=noise))
        passing, alone = (
            cases.progress(cases.predicted(settings, mapped, left, noise)) for left in (_LANE_WIDTH, 500)
        )
        lost = (alone - passing) / (3 * cases.speeds)
        print(
            f"{'map' if mapped else 'no map'}, noise {noise} m: of {len(lost)} approaches, "
            f"{(crashing > 0.2).sum()} crash with a probability over 0.2 (mean {crashing.mean():.2f}, "
            f"most {crashing.max():.2f}). One in the next lane shortens the path by {lost.mean():.1%} "
            f"(most {lost.max():.1%})"
        )


if __name__ == "__main__":
    main()
