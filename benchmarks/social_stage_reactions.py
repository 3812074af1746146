"""How often Social-STAGE's likeliest path avoids an oncoming walker or a parked car, in generated cases."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from traj_predictor.cli.tables import table
from traj_predictor.core.arrays import Bools, Floats, Points
from traj_predictor.core.health import Health
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.runtime.bundle import open_bundle
from traj_predictor.runtime.model import Model
from traj_predictor.runtime.settings import RuntimeSettings
from traj_predictor.stages.agent.social_stage import PeoplePredictor
from traj_predictor.stages.agent.stage import AgentSettings, AgentStage
from traj_predictor.stages.ground.history import SAMPLE_TIMES
from traj_predictor.stages.stage import FrameSettings

_CASES = 120
_APART = 200j * np.arange(_CASES)  # m: all cases run in one frame, out of each other's sight
_CAR = (4.5, 1.8, 1.5)  # m
_PASSING = 0.35  # m
_SETTINGS = AgentSettings(step=0.05)


@dataclass(frozen=True)
class Cases:
    """Pairs of an agent and what is in its way. The arrays are (2, N), in complex metres and seconds."""

    labels: tuple[str, str]
    places: Points
    velocities: Points
    headings: Floats
    clear: Callable[[Points], Bools]  # for (2, N, T) paths


def head_on(rng: np.random.Generator) -> Cases:
    """Two walkers who would meet in 1 to 4 s, up to 0.25 m beside each other."""
    velocities = rng.uniform(0.9, 1.6, (2, _CASES)) * [[1], [-1]] + 0j
    places = -velocities * rng.uniform(1, 4, _CASES)
    places[1] += 1j * rng.uniform(-0.25, 0.25, _CASES) * rng.integers(0, 2, _CASES)

    def clear(paths: Points) -> Bools:
        return np.greater_equal(np.abs(paths[0] - paths[1]).min(1), _PASSING)

    return Cases(("pedestrian", "pedestrian"), places, velocities, np.full((2, _CASES), np.nan), clear)


def parked(label: str, speeds: tuple[float, float], rng: np.random.Generator) -> Cases:
    """Someone who would reach a parked car in 1.5 to 4 s. It stands at any angle, up to 0.9 m aside."""
    speed, heading = rng.uniform(*speeds, _CASES), rng.uniform(0, np.pi, _CASES)
    depth = (_CAR[0] * np.abs(np.cos(heading)) + _CAR[1] * np.sin(heading)) / 2
    car = speed * rng.uniform(1.5, 4, _CASES) + depth + 1j * rng.uniform(-0.9, 0.9, _CASES)

    def clear(paths: Points) -> Bools:
        inside = (paths[0] - car[:, None]) * np.exp(-1j * heading[:, None])
        return np.all((np.abs(inside.real) > _CAR[0] / 2) | (np.abs(inside.imag) > _CAR[1] / 2), axis=1)

    places, velocities = np.stack([0 * car, car]), np.stack([speed + 0j, 0 * car])
    return Cases((label, "car"), places, velocities, np.stack([np.nan * heading, heading]), clear)


def shares_clear(model: Model, cases: Cases, noise: float, rng: np.random.Generator) -> tuple[float, float]:
    """For the network alone, and for the stage with its joint choice."""
    count, labels = 2 * _CASES, np.repeat(cases.labels, _CASES)
    samples = (cases.places + _APART).reshape(-1, 1) + cases.velocities.reshape(-1, 1) * SAMPLE_TIMES
    points = np.stack([samples.real, samples.imag], -1) + rng.normal(0, noise, (*samples.shape, 2))
    stage = AgentStage(model, _SETTINGS, FrameSettings(), Health())
    for index, seconds in enumerate(SAMPLE_TIMES + 10):
        tracks = GroundTracks(
            stamp=round(seconds * 1e9),
            frame="map",
            ids=list(map(str, range(count))),
            labels=labels.tolist(),
            scores=np.ones(count),
            positions=np.pad(points[:, index], ((0, 0), (0, 1))),
            headings=cases.headings.ravel(),
            extents=np.where(labels[:, None] == "car", _CAR, 0.0),
            covariances=np.zeros((count, 2, 2)),
            velocities=np.full((count, 2), np.nan),
        )
        stage.ingest(tracks)
    together = stage.predict()
    assert together is not None
    times = together.step * np.arange(1, together.points.shape[2] + 1)
    people = PeoplePredictor(model, times, _SETTINGS.merge_distance, Health())
    answer = people.predict(tracks, points, np.full(count, len(SAMPLE_TIMES)))
    assert answer is not None
    alone = together.points[:, 0].copy()
    alone[answer.rows] = answer.modes.points[:, 0]
    first, second = (
        float(cases.clear((paths @ (1, 1j)).reshape(2, _CASES, -1) - _APART[:, None]).mean())
        for paths in (alone, together.points[:, 0])
    )
    return first, second


def all_cases(rng: np.random.Generator) -> dict[str, Cases]:
    """By name."""
    return {
        "two walkers head-on": head_on(rng),
        "a walker and a parked car": parked("pedestrian", (0.9, 1.6), rng),
        "a cyclist and a parked car": parked("cyclist", (3, 6), rng),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="social-stage", help="a bundle's name or folder")
    parser.add_argument("--noise", type=float, default=0.0, help="metres on each axis of every position")
    arguments, rng = parser.parse_args(), np.random.default_rng(0)
    model = Model(open_bundle(arguments.model), RuntimeSettings())
    rows = [
        [name, *(f"{share:.0%}" for share in shares_clear(model, cases, arguments.noise, rng))]
        for name, cases in all_cases(rng).items()
    ]
    print(table(["case", "network alone", "stage"], rows))


if __name__ == "__main__":
    main()
