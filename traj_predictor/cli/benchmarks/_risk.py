"""`benchmark risk`."""

import argparse
from pathlib import Path
from typing import Any

from traj_predictor.cli.options import positive
from traj_predictor.cli.tables import table

DATA_SETS = {
    "risk": "plans through recorded crowds, and a robot on them; PATH is the folder that holds the sets"
}

_ROBOT = {"risk.speed": 1.0}
_DRIVERS = {
    "none": "no prediction",
    "stop_zone": "stop zone",
    "constant_velocity": "constant velocity",
    "ours": "ours",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--crowds",
        nargs="+",
        default=("thor", "madras"),
        metavar="SET",
        help="data sets (default: thor madras)",
    )
    parser.add_argument(
        "--split", choices=("train", "val", "test", "reserved"), default="reserved", help="default: reserved"
    )
    parser.add_argument(
        "--plans", type=positive(int), default=6000, metavar="N", help="in each set (default: 6000)"
    )
    parser.add_argument(
        "--trips", type=positive(int), default=300, metavar="N", help="in each set (default: 300)"
    )
    parser.add_argument("--seed", type=positive(int), default=1, help="default: 1")
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw the reliability diagram as .png or .svg"
    )


def run(arguments: argparse.Namespace) -> dict[str, Any]:
    from traj_predictor.core.errors import InputError
    from traj_predictor.core.files import check_outputs, whole_output
    from traj_predictor.datasets._catalogue import read_set
    from traj_predictor.evaluation.benchmarks._risk import crowd_results
    from traj_predictor.evaluation.benchmarks._unseen import Fold
    from traj_predictor.pipeline.settings import load_settings
    from traj_predictor.viz._risk_plots import reliability_chart

    model = {"agent.model": arguments.model} if arguments.model else {}
    settings = load_settings(overrides=_ROBOT | model | dict(arguments.set))
    if arguments.plot and arguments.plot.suffix.lower() not in (".png", ".svg"):
        raise InputError(f"--plot {arguments.plot} must end in .png or .svg")
    check_outputs([arguments.plot], [])
    crowds = {}
    for name in [Fold.named(name).data_set for name in arguments.crowds]:
        scenes = read_set(arguments.path, name, arguments.split)
        crowds[name] = crowd_results(
            name, arguments.split, scenes, settings, arguments.plans, arguments.trips, arguments.seed
        )
    if arguments.plot:
        with whole_output(arguments.plot) as draft:
            curves = {name: crowd["plans"].get("reliability", []) for name, crowd in crowds.items()}
            draft.write_bytes(reliability_chart(curves, arguments.plot.suffix[1:].lower()))
    robot = {key: getattr(settings.risk, key) for key in ("radius", "speed", "horizon", "max_probability")}
    return {
        "data_set": "risk",
        "split": arguments.split,
        "model": settings.agent.model,
        **robot,
        "crowds": crowds,
    }


def describe(result: dict[str, Any]) -> str:
    crowds = result["crowds"]
    lines = [
        f"risk with {result['model']}: radius {result['radius']:g} m, {result['horizon']:g} s ahead",
        *(
            f"NOT UNSEEN: {name} is in its training data"
            for name, crowd in crowds.items()
            if crowd["trained_on"]
        ),
        "",
        "Random straight plans. False alarms are at 90 % recall; CV is a check by time at constant velocity",
        table(
            ["Crowd", "Plans", "Hit", "Mean risk", "False alarms", "CV", "CV, growing margin"],
            [_plans_row(name, crowd["plans"]) for name, crowd in crowds.items() if crowd["plans"]["cases"]],
        ),
        "",
        f"Trips at {result['speed']:g} m/s. The stop zone is the quickest that comes nearest to our contacts",
        table(
            ["Crowd, driver", "Trips", "Contacts", "While standing", "Time lost (s)", "Given up"],
            [row for name, crowd in crowds.items() for row in _trip_rows(name, crowd["trips"])],
        ),
    ]
    for name, crowd in crowds.items():
        if seconds := crowd["trips"].get("stop_zone_seconds_at_our_contacts"):
            lost = seconds - crowd["trips"]["none"]["seconds"]
            lines.append(
                f"{name}: at exactly our contacts, the best mix of two stop zones loses {lost:.2f} s"
            )
    return "\n".join(lines)


def _plans_row(name: str, plans: dict[str, Any]) -> list[str]:
    alarms = [plans["false_alarms"], *plans["constant_velocity"].values()]
    shares = [f"{100 * plans[key]:.1f} %" for key in ("share_hit", "mean_risk")]
    return [name, str(plans["cases"]), *shares, *("" if each is None else str(each) for each in alarms)]


def _trip_rows(name: str, trips: dict[str, Any]) -> list[list[str]]:
    return [
        [
            f"{name}, {words}",
            *map(str, (trips["count"], driver["contacts"], driver["contacts_standing"])),
            f"{driver['seconds'] - trips['none']['seconds']:.2f}",
            str(driver["given_up"]),
        ]
        for key, words in _DRIVERS.items()
        if (driver := trips.get(key))
    ]
