"""The top-down protocol of ETH/UCY and SDD: 8 observed and 12 future steps of 0.4 s."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.core.errors import InputError
from traj_predictor.core.predictions import KALMAN
from traj_predictor.datasets.scenes.people import GroundScene
from traj_predictor.datasets.tables.social_stage import GroundTable
from traj_predictor.evaluation.benchmarks._fan import Fan, Motions
from traj_predictor.evaluation.metrics import (
    confidence_interval,
    constant_velocity,
    means,
    path_errors,
    ranking_figures,
)
from traj_predictor.features.social_stage.windows import (
    FUTURE_STEPS,
    FUTURE_TIMES,
    HISTORY_STEPS,
    STEP,
    GroundFeatures,
    GroundWindows,
)
from traj_predictor.runtime.model import Model
from traj_predictor.stages.agent._joint import Company, chosen_together
from traj_predictor.stages.agent.networks import AgentNetwork
from traj_predictor.stages.ground.kalman import walker_filter
from traj_predictor.stages.ground.modes import Modes

COLLISION = 0.2  # m between two people's middles


def ground_benchmark(
    model: Model | None,
    scenes: Sequence[GroundScene],
    company: int = 1,
    validation: Sequence[GroundScene] | None = None,
) -> dict[str, Any]:
    """The metrics of a bundle or of the Kalman filter, with two baselines' on the same windows.

    They are in each scene's `pixel`. A window counts if `company` agents are present throughout it. The fan
    has as many modes as the model, and is tuned on the `validation` scenes.
    """
    network = AgentNetwork(model) if model else None
    table = GroundTable(scenes, network.features if network else GroundFeatures())
    if not len(table.rows(company=company)):
        raise InputError(
            f"nothing to score in {', '.join(scene.name for scene in scenes)}: no {company} track(s) "
            f"last the same {HISTORY_STEPS + FUTURE_STEPS} steps of {STEP} s"
        )
    batches, parts = table.batches(table.rows(company=company)), []
    for rows in batches:
        windows = table.windows(rows)
        parts.append((*_predicted(network, windows), windows.history, table.future(rows)[0]))
    rows = np.concatenate(batches)
    probabilities, paths, history, truth = map(np.concatenate, zip(*parts, strict=True))
    moments = [np.argsort(rows)[np.searchsorted(np.sort(rows), own)] for own in table.by_moment(rows)]
    apart = _collision_rate(paths, probabilities, moments)
    if network:
        probabilities, paths = _chosen_together(probabilities, paths, history[:, -1], moments)
    collisions = {
        "likeliest": _collision_rate(paths, probabilities, moments),
        "chosen_apart": apart,
        "truth": _collision_rate(truth[:, None], np.ones((len(rows), 1)), moments),
    }
    pixel = np.array([scene.pixel for scene in scenes])[table.scenes[rows], None, None]
    scored = Motions(history, STEP, truth, FUTURE_TIMES)
    fan = Fan.tuned(probabilities.shape[1], _motions(validation) if validation else None, scored)
    paths, history, truth = paths / pixel[:, None], history / pixel, truth / pixel
    errors = path_errors(paths, probabilities, truth)
    straight = constant_velocity(history, STEP, 1, FUTURE_TIMES)
    baseline = means(path_errors(straight[:, None], np.ones((len(rows), 1)), truth))
    return {
        "model": network.name if network else KALMAN,
        "windows": len(rows),
        "observed": HISTORY_STEPS,
        "future": FUTURE_STEPS,
        "stride": 1,
        "modes": probabilities.shape[1],
        **means(errors),
        "min_ade_interval": confidence_interval(errors["min_ade"], table.tracks[rows]),
        "likeliest": means(ranking_figures(paths, probabilities, truth)),
        "collisions": collisions,
        "constant_velocity": {key: baseline[key] for key in ("ade", "fde")},
        "fan": fan.metrics(fan.paths(scored) / pixel[:, None], truth),
    }


def mean_of_scenes(results: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """The plain mean of `ground_benchmark`'s metrics, and the sum of the windows."""
    each = list(results.values())

    def mean(parts: list[dict[str, Any]]) -> dict[str, float]:
        return {
            key: float(np.mean([part[key] for part in parts]))
            for key, value in parts[0].items()
            if isinstance(value, float)
        }

    return {
        "model": ", ".join(dict.fromkeys(result["model"] for result in each)),
        "windows": sum(result["windows"] for result in each),
        **{key: max(result[key] for result in each) for key in ("observed", "future", "stride", "modes")},
        **mean(each),
        **{
            key: mean([result[key] for result in each])
            for key in ("likeliest", "collisions", "constant_velocity")
        },
        "fan": {
            "modes": max(result["fan"]["modes"] for result in each),
            "tuned_on": " and ".join(dict.fromkeys(result["fan"]["tuned_on"] for result in each)),
            **mean([result["fan"] for result in each]),
        },
        "scenes": results,
    }


def _chosen_together(
    probabilities: Floats, paths: Floats, positions: Floats, moments: Sequence[Ints]
) -> tuple[Floats, Floats]:
    """The ranked modes, after the agent stage's joint choice among the windows of each moment."""
    modes = Modes(probabilities, paths, np.zeros((*paths.shape[:2], 0, 3))).ranked()
    for own in moments:
        apart = Modes(*(values[own] for values in vars(modes).values()))
        chosen = chosen_together(apart, Company.of_people(positions[own]), FUTURE_TIMES)
        modes.probabilities[own], modes.points[own] = chosen.probabilities, chosen.points
    return modes.probabilities, modes.points


def _collision_rate(paths: Floats, probabilities: Floats, moments: Sequence[Ints]) -> float:
    """The share of likeliest paths that come within `COLLISION` of another of their moment, at a step."""
    likeliest, count = paths[np.arange(len(paths)), probabilities.argmax(1)] @ (1, 1j), 0
    for own in moments:
        near = (np.abs(likeliest[own, None] - likeliest[own]) < COLLISION).any(2)
        count += int((near.sum(1) > 1).sum())  # each is near itself
    return count / len(paths)


def _motions(scenes: Sequence[GroundScene]) -> Motions:
    table = GroundTable(scenes, GroundFeatures())
    rows = table.rows()
    return Motions(table.windows(rows).history, STEP, table.future(rows)[0], FUTURE_TIMES)


def _predicted(network: AgentNetwork | None, windows: GroundWindows) -> tuple[Floats, Floats]:
    """(N, M) probabilities and (N, M, 12, 2) paths in metres."""
    if network is None:
        kalman = walker_filter(STEP, HISTORY_STEPS, FUTURE_TIMES)
        return np.ones((len(windows), 1)), kalman.predict(windows.history, windows.lengths)[:, None]
    modes = network.predict(windows)[0]
    if not modes.finite().all():
        raise InputError(
            f"{network.name} gave numbers that are not finite: check the bundle and its precision"
        )
    return modes.probabilities, modes.points
