"""What users stored with each release still opens whole. keep_files.py wrote the files.

If a stage's result is corrected on purpose, exempt that field in `CORRECTED`. Leave the files as they are.
`pinned/VERSION.npz` holds what that release's bundles gave for fixed tensors, which no correction may change.
"""

from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
import pytest
from keep_files import SIZES, options_for

from traj_predictor.core.tracks import GroundTracks
from traj_predictor.io.autoware_messages import read_predicted_objects
from traj_predictor.io.bags.reader import BagReader
from traj_predictor.io.definitions import typestore
from traj_predictor.io.heatmap_messages import read_heatmaps
from traj_predictor.io.object_messages import read_ground_tracks
from traj_predictor.io.prediction_messages import read_box_predictions, read_trajectories
from traj_predictor.io.risk_messages import read_risk
from traj_predictor.runtime.bundle import WEIGHTS, file_hash, open_bundle
from traj_predictor.runtime.model import Model
from traj_predictor.runtime.settings import RuntimeSettings
from traj_predictor.stages.box.stage import BoxStage
from traj_predictor.training.bags.config import task_for
from traj_predictor.training.trainer import start_from_bundle

pytestmark = pytest.mark.parametrize(
    "kept", sorted((Path(__file__).parents[1] / "kept").iterdir()), ids=lambda path: path.name
)
READERS = {
    "/predictions/boxes": read_box_predictions,
    "/predictions/ground_tracks": read_ground_tracks,
    "/predictions/trajectories": read_trajectories,
    "/predictions/heatmaps": read_heatmaps,
    "/predictions/objects": read_predicted_objects,
    "/predictions/risk": read_risk,
}
CORRECTED = {
    "0.1.0": {
        "BoxPredictions.points": "what travels with the vehicle is no longer flung away",
        "BoxPredictions.best": "likewise",
        "BoxPredictions.spread": "it follows that filter, and is no longer the same along x and y",
        "BoxPredictions.probabilities": "ego-compensated histories rest on the corrected ranges",
        "BoxPredictions.influence_weights": "likewise",
        "GroundTracks.positions": "the lift estimates each body's height",
        "GroundTracks.covariances": "they allow for children",
    }
}


def values_in(path):
    with BagReader(path) as bag:
        return [READERS[each.topic](each.message()) for each in bag.messages(READERS)]


def assert_alike(old, new, corrected, name=""):
    if is_dataclass(old):
        for field in fields(old):
            before, now = getattr(old, field.name), getattr(new, field.name)
            if f"{type(old).__name__}.{field.name}" in corrected:
                assert before.shape == now.shape, field.name
            else:
                assert_alike(before, now, corrected, field.name)
    elif isinstance(old, np.ndarray):
        assert np.allclose(old, new, rtol=0.06 if name == "cells" else 1e-4, atol=2e-3, equal_nan=True), name
    else:
        assert old == new, name


def test_our_messages_have_the_layouts_that_were_recorded(kept):
    types = set()
    for name in ("input.mcap", "output.mcap"):
        with BagReader(kept / name) as bag:
            for each in bag.messages(bag.topics):
                assert each.store.fielddefs[each.type] == typestore(each.type).fielddefs[each.type]
                types.add(each.type)
    assert sum(name.startswith("traj_predictor/") for name in types) == (5 if kept.name == "0.1.0" else 6)


@pytest.mark.parametrize("family", SIZES)
def test_a_bundle_still_gives_its_pinned_outputs(kept, family):
    model = Model(open_bundle(str(kept / family)), RuntimeSettings(backend="onnxruntime"))
    pinned = np.load(Path(__file__).with_name("pinned") / f"{kept.name}.npz")
    for name, graph in model.bundle.graphs.items():
        outputs = model.run({each: pinned[f"{family}/{name}/in/{each}"] for each in graph.inputs}, name)
        assert set(outputs) == set(graph.outputs)
        for each, values in outputs.items():
            np.testing.assert_allclose(values, pinned[f"{family}/{name}/out/{each}"], rtol=1e-4, atol=1e-4)


def test_the_bundles_and_the_parameters_still_give_the_recorded_predictions(cli, kept, tmp_path, monkeypatch):
    recorded, corrected, lift = values_in(kept / "output.mcap"), CORRECTED.get(kept.name, {}), BoxStage.lift
    lifted = {each.stamp: each for each in recorded if isinstance(each, GroundTracks)}

    def recorded_lift(stage):
        """The later stages get the recorded tracks, so that a corrected lift exempts nothing of theirs."""
        now = lift(stage)
        assert_alike(lifted[now.stamp], now, corrected)
        return lifted[now.stamp]

    monkeypatch.setattr(BoxStage, "lift", recorded_lift)
    assert cli("replay", kept / "input.mcap", *options_for(kept), "--out", tmp_path / "now").output
    for old, new in zip(recorded, values_in(tmp_path / "now"), strict=True):
        assert_alike(old, new, corrected)
    used = {model for each in recorded for model in getattr(each, "models", ())}
    assert used >= {f"kept-{family}" for family in SIZES}


@pytest.mark.parametrize("family", SIZES)
def test_a_bundle_can_still_start_a_training_run(kept, family):
    network = task_for(str(kept / family), {}).network()
    fresh = {name: tensor.clone() for name, tensor in network.named_parameters()}
    start_from_bundle(network, str(kept / family))
    assert any(not tensor.equal(fresh[name]) for name, tensor in network.named_parameters())


def test_a_checkpoint_still_exports_to_the_same_weights(cli, kept, tmp_path):
    assert cli("export", kept / "run", "--out", tmp_path / "bundle").output
    assert file_hash(tmp_path / "bundle" / WEIGHTS) == file_hash(kept / "social-stage" / WEIGHTS)
