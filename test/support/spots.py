"""Heatmaps whose peaks are known."""

import numpy as np

from traj_predictor.core.heatmaps import Heatmaps
from traj_predictor.core.predictions import HeatmapPredictions


def spots(places, yaw=0.0, steps=3):
    """A round Gaussian of 0.4 m at each place, off the middle of a map that is not square."""
    places, count = np.array(places, float).reshape(-1, 2), len(places)
    centres = places[:, None].repeat(steps, 1) + np.array([0.5, -0.3])
    maps = Heatmaps(
        centres, np.full((count, steps), 0.25), np.full(count, yaw), np.ones((count, steps, 20, 28))
    )
    cells = np.exp(-((maps.cell_centres() - places[:, None, None, None]) ** 2).sum(-1) / (2 * 0.4**2))
    maps.cells[:] = cells / cells.sum((2, 3), keepdims=True)
    return HeatmapPredictions(
        stamp=5,
        frame="odom",
        step=0.4,
        ids=[str(row) for row in range(count)],
        labels=["pedestrian"] * count,
        models=["gre"] * count,
        probabilities=np.ones((count, 1)),
        points=places[:, None, None].repeat(steps, 2),
        influence_ids=[[]] * count,
        influence_weights=np.zeros((count, 0)),
        missing_inputs=(),
        positions=np.pad(places, ((0, 0), (0, 1))),
        headings=np.zeros(count),
        extents=np.ones((count, 3)),
        maps=maps,
        variances=np.full((count, steps), 0.25),
    )
