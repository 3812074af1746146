"""GRE's equations and sizes, its training in two stages, and a fixed camera's frames."""

from dataclasses import asdict, replace

import numpy as np
import pytest
import torch

from support.ground import after, crowd, stamp, write_track_file
from support.heatmaps import heatmap_stage, opened
from traj_predictor.core.camera import Image
from traj_predictor.core.errors import InputError
from traj_predictor.core.tracks import BoxTracks
from traj_predictor.datasets import pets
from traj_predictor.evaluation.benchmarks.heatmaps import stage_predictions
from traj_predictor.features.gre.scenes import Footage, HeatmapFeatures, HeatmapScenes
from traj_predictor.features.gre.tensors import dropout_masks, heatmap_tensors
from traj_predictor.models.gre.config import GreConfig
from traj_predictor.models.gre.losses import squared_error
from traj_predictor.models.gre.relations import RelationGate
from traj_predictor.runtime.bundle import sample_inputs
from traj_predictor.stages.heatmap.gre import HeatmapNetwork
from traj_predictor.training.config import load_task
from traj_predictor.training.export import export_network, export_run
from traj_predictor.training.trainer import train

SMALL_PAPER = {
    "features": {"pixels": 64},
    "network": {"spatial": [4] * 8, "temporal": [4], "relation_size": 8, "size": 8, "decoder": [8, 8]},
}
BRIEF = {"training": {"epochs": 2, "steps": 8, "batch_size": 4}, "data": {"validation_moments": 8}}


def scenes_of(seeds, count=4, slots=4, footage=None):
    history = np.array([np.stack([crowd(seed, slots)(0.4 * step) for step in range(8)], 1) for seed in seeds])
    present = np.tile(np.arange(slots) < count, (len(seeds), 1))
    return HeatmapScenes(
        history, 8 * present, 0 * present, np.zeros((*present.shape, 2, 2)), ~present, present, footage
    )


def test_the_gate_is_equation_1():
    torch.manual_seed(0)
    gate = RelationGate(GreConfig(temporal=(5,), relation_size=4, size=3), placed=False)
    objects, motion = torch.randn(4, 5), torch.randn(3)
    weight = torch.cat([gate.first.weight, gate.second.weight], 1)
    joint = torch.cat([gate.from_relation.weight, gate.from_motion.weight], 1)
    total = 0
    for first, second in torch.cartesian_prod(torch.arange(4), torch.arange(4)):
        alpha, beta = (weight @ torch.cat([objects[first], objects[second]]) + gate.first.bias).chunk(2)
        joined = torch.cat([alpha.tanh() * beta.sigmoid(), gate.motion(motion).tanh()])
        total += (joint @ joined + gate.from_relation.bias).tanh()
    result = gate(objects[None], motion[None], (torch.ones(1, 4), torch.ones(1, 1, 8)), {})
    assert torch.allclose(16 * result[0, 0], total, atol=1e-5)


def test_the_paper_config_has_the_papers_sizes():
    task, shapes = load_task("gre-paper"), {}
    with torch.device("meta"):
        network = task.network()
        for name in ("encoder", "prediction", "refinement.down"):
            network.get_submodule(name).register_forward_hook(
                lambda _, __, out, name=name: shapes.update({name: out})
            )
        inputs = sample_inputs(task.graphs(network)["model"].inputs, {"agents": 1})
        maps = network(network.tensors(inputs))["maps"]
    assert inputs["frames"].shape == (1, 8, 3, 256, 256) and shapes["encoder"][0].shape[:2] == (5, 64)
    assert [tuple(each.shape[1:]) for each in shapes["prediction"][1:]] == [(256, 8, 8), (32, 64, 64)]
    assert shapes["refinement.down"].shape[1:] == (256, 8, 8) and maps.shape == (1, 12, 128, 128)


def test_the_papers_loss_is_zero_at_its_true_heatmap():
    rows, columns = torch.meshgrid(torch.arange(32.0), torch.arange(32.0), indexing="ij")
    true = torch.exp(-((columns - 20) ** 2 + (rows - 9) ** 2) / (2 * 1.8**2))
    assert squared_error(true[None, None], torch.tensor([[[4.5, -6.5]]])) < 1e-9


def test_the_papers_loss_raises_a_map_that_lies_below_zero():
    """Nearly all of a true map is zero, so training first pushes every cell there."""
    task = load_task("gre-paper-vanilla", SMALL_PAPER | {"features.source": "tracks"})
    network = task.network()
    bias = network.prediction.layers[-1].bias
    torch.nn.init.constant_(bias, -1)
    batch, frames = heatmap_tensors(scenes_of([0]), task.config.features)
    batch |= {"future": np.zeros((4, 12, 2)), "future_known": np.ones((4, 12)), "unit": frames.units}
    batch |= {"scene": np.zeros(4), "slot": np.arange(4)}
    loss = network.losses(network.tensors(batch))["loss"].mean()
    loss.backward()
    assert loss.item() == pytest.approx(np.pi * 1.8**2, rel=1e-3) and (bias.grad < 0).all()


def test_a_batch_of_moments_is_laid_out_as_each_alone():
    task = load_task("gre-fast", {"network.samples": 1})
    network = task.network()
    torch.manual_seed(0)
    for weights in network.parameters():  # layers that start at zero would hide a wrong layout
        weights.data += 0.05 * torch.randn_like(weights)
    batch, frames = heatmap_tensors(scenes_of([0, 1]), task.config.features)
    masks = {
        name: np.ones_like(each)
        for name, each in dropout_masks(asdict(task.config.network), 0, "abcd").items()
    }
    alone = [
        network.run(heatmap_tensors(scenes_of([seed]), task.config.features)[0] | masks) for seed in (0, 1)
    ]
    batch |= {"future": np.concatenate([each["centres"] for each in alone]), "future_known": np.ones((8, 12))}
    batch |= {"scene": np.arange(8) // 4, "slot": np.arange(8) % 4, "unit": frames.units}
    assert network.losses(network.tensors(batch))["ade"].max() < 2e-3


def test_empty_slots_change_nothing():
    padded = scenes_of([0], slots=7)
    bare = HeatmapScenes(*(values[:, :4] for values in list(vars(padded).values())[:6]))
    first, second = (heatmap_tensors(each, HeatmapFeatures())[0] for each in (padded, bare))
    assert all(np.array_equal(first[name], second[name]) for name in first)


def test_the_raster_and_a_camera_show_an_agent_where_it_looks():
    scenes = scenes_of([2], slots=3, count=3)
    homography = np.array([[0.2, 0.01, -20], [0, -0.3, 25], [0, 0.003, 1]])
    column, row, scale = np.linalg.solve(homography, (*scenes.history[0, 2, -1], 1))
    picture = np.zeros((200, 240, 3), np.uint8)
    picture[
        round(row / scale) - 2 : round(row / scale) + 3, round(column / scale) - 2 : round(column / scale) + 3
    ] = 255
    scenes = replace(scenes, kinds=np.array([[0, 0, 2]]), footage=[Footage([picture] * 2, -homography)])
    for source in ("tracks", "camera"):
        inputs = heatmap_tensors(scenes, HeatmapFeatures(source=source))[0]
        frame = inputs["frames"][0, -1, 1]
        weights = (frame - frame.min()) / (frame - frame.min()).sum()
        middle = (weights * (np.indices(frame.shape) + 0.5)).sum((1, 2))[::-1]
        assert np.allclose(middle, 40 * inputs["places"][2, 0], atol=0.2)


def test_the_second_stage_starts_from_the_first(tmp_path):
    for fold in ("eth", "hotel", "univ", "zara1", "zara2"):
        for split in ("train", "val"):
            write_track_file(tmp_path / "ethucy" / fold / split / "walk.txt")
    brief = BRIEF | {f"data.{name}": "" for name in ("sdd", "kitti", "argoverse")}
    first = train(load_task("gre-fast-vanilla", brief), tmp_path, tmp_path / "first")
    assert first.validation_losses[1] < first.validation_losses[0]
    start = export_run(tmp_path / "first", tmp_path / "bundle").folder
    only = {"start_from": str(start), "training.only": ["refinement"]}
    second = train(load_task("gre-fast", brief | only), tmp_path, tmp_path / "second")
    assert torch.equal(second.best_weights["gate.first.weight"], first.best_weights["gate.first.weight"])
    assert second.best_weights["refinement.last.weight"].any()


def test_the_papers_network_learns_and_runs_on_real_frames(data, tmp_path):
    own = {"data.sdd": "", "data.pets": "clips/pets09", "training.learning_rate": 3e-3}
    own |= {"training.epochs": 6, "data.validation_moments": 24}
    history = train(load_task("gre-paper", BRIEF | SMALL_PAPER | own), data, tmp_path).validation_losses
    empty_maps = 2 * np.pi * 1.8**2  # the loss of both stages, if their last ReLUs die
    assert history[-1] < min(history[0], empty_maps / 2)
    clip, model = (
        pets.read_clip(data / "clips/pets09"),
        opened(export_run(tmp_path, tmp_path / "bundle").folder),
    )
    stage = heatmap_stage(model, homography=tuple(clip.homography.ravel()))
    frame, result = list(stage_predictions(stage, list(clip.values("test"))[1:9]))[-1]
    assert "gre-paper" in result.models and not result.missing_inputs and not stage.health.counts
    paths = clip.paths("test")
    assert np.allclose(result.positions[:, :2], [paths[track][frame] for track in result.ids])


def test_a_camera_bundle_needs_a_homography_and_says_when_pictures_lack(tmp_path):
    task = load_task("gre-camera", {"network.refine": False})
    model = opened(export_network(task, task.network(), tmp_path / "bundle", {}).folder)
    with pytest.raises(InputError, match=r"heatmap\.homography"):
        heatmap_stage(model)
    stage = heatmap_stage(model, homography=(0.1, 0, -5, 0, 0, 10, 0, 0.05, -1))  # the horizon is at row 20
    boxes = np.array([[55, 30, 65, 60], [0, 0, 10, 15]], float)
    frames = [
        BoxTracks(stamp(time), "camera", ["a", "b"], ["pedestrian"] * 2, np.ones(2), boxes)
        for time in (0, 0.5)
    ]
    result = after(stage, frames)
    assert stage.needs_pixels and (result.ids, result.frame) == (["a"], "map")
    assert np.allclose(result.positions, (0.5, 5, 0))
    assert (result.models, result.missing_inputs) == (["kalman"], ("image",))
    assert stage.health.counts["no_image"]
    result = after(stage, [Image(stamp(0.5), "camera", (100, 80), lambda: np.zeros((80, 100, 3), np.uint8))])
    assert (result.models, result.missing_inputs) == (["gre-camera"], ())


def test_a_bundle_that_ignores_the_frames_and_so_takes_no_masks_still_runs(tmp_path):
    task = load_task("gre-fast", {"network.relations": "none", "network.refine": False})
    model = opened(export_network(task, task.network(), tmp_path / "bundle", {}).folder)
    maps, _ = HeatmapNetwork(model).predict(scenes_of([0]), list("abcd"))
    assert np.allclose(maps.cells.sum((2, 3)), np.ones((4, 12)))
