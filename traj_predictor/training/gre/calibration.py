"""Sharpening or flattening GRE's maps, until their 90 % regions hold 90 % of the truths that lie on them."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np
from scipy.optimize import brentq

from traj_predictor.core.arrays import Floats, Tensors
from traj_predictor.core.heatmaps import Heatmaps
from traj_predictor.features.gre.tensors import dropout_masks
from traj_predictor.models.gre.config import GreConfig
from traj_predictor.models.network import Network
from traj_predictor.training.task import TrainingData

_ENOUGH = 400  # targets, after which a group needs no more
_FEWEST = 50  # targets, below which a group is not fitted
_REACH = 0.7  # of the sharpness's logarithm, either way


def calibrate(network: Network, data: TrainingData, config: GreConfig) -> None:
    """Fit the `sharpness` of each group of agents to the validation data. A rare group keeps its own."""
    sharpness = network.get_buffer("sharpness")
    groups: list[list[tuple[Floats, Floats]]] = [[] for _ in sharpness]
    for moment in _moments(data, config):
        members = moment["group"].argmax(1) if "group" in moment else np.zeros(len(moment["future"]), int)
        if all(len(groups[group]) >= _ENOUGH for group in members):
            continue
        outputs = network.run(moment)
        places = (moment["future"] - outputs["centres"]) / outputs["resolutions"][..., None]
        inside = (np.abs(places).max(-1) < config.map_size / 2) & (moment["future_known"] > 0)
        for row, group in enumerate(members):
            groups[group].append((outputs["maps"][row, inside[row]], places[row, inside[row]]))
    for group, targets in enumerate(groups):
        if len(targets) >= _FEWEST:
            sharpness[group] *= _best_power(*map(np.concatenate, zip(*targets, strict=True)))


def _best_power(cells: Floats, places: Floats) -> float:
    """For (M, H, W) maps, and their (M, 2) truths in cells from the middle."""
    logits, count = np.log(cells / cells.max((1, 2), keepdims=True) + 1e-12)[:, None], len(cells)

    def surplus(log_power: float) -> float:
        odds = np.exp(logits * np.float32(np.exp(log_power)))
        odds /= odds.sum((2, 3), keepdims=True)
        maps = Heatmaps(np.zeros((count, 1, 2)), np.ones((count, 1)), np.zeros(count), odds)
        return float(np.mean(maps.level(places[:, None]) <= 0.9)) - 0.9

    if not count or not surplus(-_REACH) > 0 > surplus(_REACH):
        return float(np.exp(_REACH * np.sign(surplus(0)))) if count else 1.0
    return float(np.exp(brentq(surplus, -_REACH, _REACH, xtol=0.02)))


def _moments(data: TrainingData, config: GreConfig) -> Iterator[Tensors]:
    """The validation moments one by one, as the exported graph takes them, with their truth."""
    for batch in data.validation_batches():
        own = {name: values for name, values in batch.items() if name not in ("frames", "scene", "slot")}
        for scene, frames in enumerate(batch["frames"]):
            rows = np.flatnonzero(batch["scene"] == scene)
            masks = dropout_masks(asdict(config), 0, list(map(str, rows)))
            yield {name: values[rows] for name, values in own.items()} | masks | {"frames": frames[None]}
