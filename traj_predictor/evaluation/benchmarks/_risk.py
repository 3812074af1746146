"""Both risk benchmarks on one data set."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from traj_predictor.core.errors import InputError
from traj_predictor.core.health import Health
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.datasets.scenes._scene import Scene
from traj_predictor.evaluation.benchmarks import _risk_driving as driving
from traj_predictor.evaluation.benchmarks._crowds import Crowd
from traj_predictor.evaluation.benchmarks._risk_plans import plan_results
from traj_predictor.evaluation.benchmarks._unseen import trained_on
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import agent_stage, open_model


def crowd_results(
    name: str, split: str, scenes: Sequence[Scene], settings: Settings, plans: int, trips: int, seed: int
) -> dict[str, Any]:
    """For about so many `plans`, and up to so many `trips` with each driver."""
    if settings.risk.footprint:
        raise InputError("the benchmark's robot is a disc: set risk.radius in place of risk.footprint")
    crowds = [Crowd(scene) for scene in scenes if (scene.labels == PEDESTRIAN).any()]
    if not crowds:
        raise InputError(f"{name} has no pedestrians in this split: choose another with --split")
    model = open_model(settings.agent.model, settings)
    ours, kalman = (partial(agent_stage, each, settings, Health()) for each in (model, None))
    chosen = driving.random_trips(crowds, trips, settings.risk.radius, seed)
    drivers: dict[str, Any] = {}
    if chosen:
        drive = partial(driving.driven, chosen, settings=settings)
        zones = [
            {"depth": depth, "margin": margin, **drive(zone)}
            for (depth, margin), zone in driving.stop_zones(settings).items()
        ]
        drivers = {
            "none": drive(driving.blind),
            "constant_velocity": drive(partial(driving.predicting, kalman, settings)),
            "ours": drive(partial(driving.predicting, ours, settings)),
        }
        contacts = drivers["ours"]["contacts"]
        drivers["stop_zone"] = min(zones, key=lambda zone: (max(zone["contacts"], contacts), zone["seconds"]))
        drivers["stop_zone_seconds_at_our_contacts"] = driving.seconds_at(contacts, [drivers["none"], *zones])
        drivers["stop_zones"] = zones
    return {
        "trained_on": bool(model and trained_on(model.bundle, name)) and split != "reserved",
        "plans": plan_results(crowds, ours, settings, plans, seed),
        "trips": {"count": len(chosen), **drivers},
    }
