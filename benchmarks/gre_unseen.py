"""Heatmaps at four places that GRE has not learned from, for agents that move and that stand.

The Student-t and the Gaussian are fitted to the scored windows themselves, which favours them.
"""

import argparse
from collections.abc import Iterator, Sequence
from typing import Any

from traj_predictor.cli.heatmap_figures import heatmap_table
from traj_predictor.cli.options import add_data_option, add_set_option
from traj_predictor.datasets._catalogue import CATALOGUE, read_set
from traj_predictor.datasets.scenes._scene import Scene
from traj_predictor.evaluation.benchmarks._heatmap_cases import played_cases
from traj_predictor.evaluation.benchmarks._unseen_frames import Protocol
from traj_predictor.evaluation.benchmarks.heatmap_metrics import heatmap_figures, where
from traj_predictor.pipeline.settings import Settings, load_settings
from traj_predictor.pipeline.setup import open_model

HORIZON = 3.2  # s
SECONDS = {"munich": 400.0, "thor": 300.0, "dlr_ht": 60.0, "taf_bw": 300.0}
"""Of each data set, from its start."""

_EVERY = 0.8  # s between scored frames
_KINDS = "pedestrians", "cyclists", "vehicles"
_FEWEST = 100  # windows of a kind


def groups_of(
    name: str, scenes: Sequence[Scene], settings: Settings, noise: float = 0.0
) -> Iterator[tuple[str, dict[str, Any]]]:
    """The name and the metrics of each kind of agent in a data set."""
    protocol = Protocol(HORIZON, _EVERY, SECONDS.get(name, 120.0), noise)
    cases = played_cases(open_model(settings.heatmap.model, settings), settings, scenes, protocol)
    for kind, words in enumerate(_KINDS if cases else ()):
        own = where(cases, cases["kind"] == kind)
        if len(own["kind"]) >= _FEWEST:
            yield f"{name}, {words}", heatmap_figures(own, own)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    add_set_option(parser)
    parser.add_argument("--sets", nargs="+", choices=CATALOGUE, default=list(SECONDS), metavar="NAME")
    parser.add_argument("--noise", type=float, default=0.0, help="metres on each axis of the tracks")
    arguments = parser.parse_args()
    groups: dict[str, dict[str, Any]] = {}
    settings = load_settings(overrides=dict(arguments.set))
    for name in arguments.sets:
        groups |= groups_of(name, read_set(arguments.data, name, "train", "val"), settings, arguments.noise)
    heading = {"data_set": "unseen places", "model": settings.heatmap.model, "horizon": HORIZON, "units": "m"}
    print(heatmap_table(heading, groups))
    print("\nHere the scored windows are the validation data too, which favours the baselines")


if __name__ == "__main__":
    main()
