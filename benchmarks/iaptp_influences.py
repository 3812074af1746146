"""How often IA-PTP's strongest influence is the neighbour that changes its prediction most.

Each neighbour is left out in turn, on the windows of JAAD's validation split that have two or more.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.datasets.box_sets import read_split
from traj_predictor.datasets.tables.iaptp import BoxTable
from traj_predictor.evaluation.metrics import confidence_interval
from traj_predictor.features.iaptp.windows import BoxWindows
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import open_model
from traj_predictor.runtime.model import Model
from traj_predictor.stages.box.forecast import features_of, network_forecast

_STRIDE = 7
_BATCH = 256


def _agreement(model: Model, windows: BoxWindows) -> tuple[Floats, Floats]:
    """(N,): 1 where the strongest influence is the neighbour whose removal matters most, and chance."""
    features, present = features_of(model.bundle), windows.context_lengths > 0
    whole, changes = network_forecast(model.run, windows, features), []
    for slot in np.eye(features.context_size, dtype=bool):
        without = replace(windows, context_lengths=windows.context_lengths * ~slot)
        moved = network_forecast(model.run, without, features).paths[:, 0] - whole.paths[:, 0]
        changes.append(np.square(moved).mean((1, 2)))
    strongest, decisive = (
        np.where(present, each, -1).argmax(1) for each in (whole.influence, np.stack(changes, 1))
    )
    return (strongest == decisive).astype(float), 1 / present.sum(1)


def agreements(path: Path, stride: int = _STRIDE) -> tuple[Floats, Floats, Ints]:
    """`_agreement` of the shipped bundle on JAAD's validation split, and each window's video."""
    model = open_model("iaptp", Settings())
    assert model is not None
    table = BoxTable(read_split("jaad", path, "val"), features_of(model.bundle))
    rows = table.protocol_rows(stride)
    rows = rows[(table.context[rows] >= 0).sum(1) >= 2]
    parts = [
        _agreement(model, table.windows(rows[start : start + _BATCH])[0])
        for start in range(0, len(rows), _BATCH)
    ]
    hits, chance = map(np.concatenate, zip(*parts, strict=True))
    return hits, chance, table.recording[rows]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path, help="JAAD's folder")
    hits, chance, videos = agreements(parser.parse_args().path)
    low, high = confidence_interval(hits, videos)
    print(
        f"In {len(hits)} windows, the strongest influence changes the prediction most in {hits.mean():.0%} "
        f"(95% interval over videos: {low:.0%} to {high:.0%}). Chance is {chance.mean():.0%}"
    )


if __name__ == "__main__":
    main()
