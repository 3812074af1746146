"""`iaptp-visual`: training it, its adapter, its export and its benchmark."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import safetensors.torch
import timm
import torch

from support.filmed import write_jaad
from support.visual import BACKBONE, hub_folder, visual_bundle
from traj_predictor.features.iaptp.patches import BACKBONE_GRAPH
from traj_predictor.runtime.bundle import CARD, MAIN_GRAPH, WEIGHTS, open_bundle
from traj_predictor.runtime.model import Model
from traj_predictor.runtime.settings import RuntimeSettings
from traj_predictor.training.adapter import Adapter, shipped_adapters

SHORT = ["--set", "training.epochs=1", "--set", "training.steps=3", "--set", "training.batch_size=8"]


@pytest.fixture(scope="module")
def model():
    return Model(open_bundle(visual_bundle()), RuntimeSettings())


def test_the_backbone_graph_is_the_published_resnet(model):
    published = timm.create_model("resnet18.a1_in1k").eval()
    published.load_state_dict(safetensors.torch.load_file(hub_folder(BACKBONE) / "model.safetensors"))
    mean, deviation = (torch.tensor(published.pretrained_cfg[key])[:, None, None] for key in ("mean", "std"))
    inputs = model.bundle.graphs[BACKBONE_GRAPH].sample_inputs(2)
    with torch.no_grad():
        expected = published.forward_features((torch.tensor(inputs["patches"]) - mean) / deviation).mean(
            (2, 3)
        )
    np.testing.assert_allclose(model.run(inputs, BACKBONE_GRAPH)["embeddings"], expected, atol=1e-3)


def test_it_is_iaptp_without_images_and_differs_with_either_kind(model):
    inputs = model.bundle.graphs[MAIN_GRAPH].sample_inputs(3)
    blank = {name: 0 * inputs[name] for name in ("appearance", "union_masks")}
    plain = Model(open_bundle("iaptp"), RuntimeSettings()).run(inputs)
    for name, output in model.run(inputs | blank).items():
        np.testing.assert_allclose(output, plain[name], atol=1e-5)
    for name, zeros in blank.items():
        assert not np.array_equal(
            model.run(inputs | {name: zeros})["best"], model.run(inputs | blank)["best"]
        )


def test_it_credits_all_that_it_was_made_from(model):
    assert model.bundle.name == "iaptp-visual"
    assert model.bundle.data_licence == f"{open_bundle('iaptp').data_licence}, JAAD videos: CC BY 4.0"
    assert BACKBONE in (model.bundle.folder / CARD).read_text()


def test_a_run_trains_only_the_adapter_which_joins_with_a_backbone_folder(cli, tmp_path):
    write_jaad(tmp_path)
    run, backbone = tmp_path / "run", hub_folder(BACKBONE)
    assert cli("train", "iaptp-visual", "--data", tmp_path, "--out", run, *SHORT).output
    path = cli("export", run, "--adapter").output.strip()
    bundle = open_bundle(
        cli("export", path, "--backbone", backbone, "--out", tmp_path / "bundle").output.strip()
    )

    weights, base = (
        safetensors.torch.load_file(each.folder / WEIGHTS) for each in (bundle, open_bundle("iaptp"))
    )
    trained = safetensors.torch.load_file(run / "checkpoint.safetensors")
    assert all(torch.equal(trained[f"best_weights/{name}"], tensor) for name, tensor in weights.items())
    assert all(torch.equal(weights[name], tensor) for name, tensor in base.items())
    assert set(weights) - set(base) == set(safetensors.torch.load_file(path))
    assert weights["interaction.visual.appearance.weight"].any()
    assert set(bundle.graphs) == {MAIN_GRAPH, BACKBONE_GRAPH}


def test_an_adapter_is_refused_with_other_weights_than_its_own(cli, tmp_path):
    out, foreign = ["--out", tmp_path / "bundle"], tmp_path / "foreign.safetensors"
    replace(Adapter.load(shipped_adapters()["iaptp-visual"]), base_hash="0" * 64).save(foreign)
    assert "belongs to other weights than 'iaptp'" in cli("export", foreign, *out).refusal

    folder = tmp_path / "resnet"
    folder.mkdir()
    command = ["export", "iaptp-visual", "--backbone", folder, *out]
    assert "model.safetensors is missing" in cli(*command).refusal
    weights = safetensors.torch.load_file(hub_folder(BACKBONE) / "model.safetensors")
    safetensors.torch.save_file(weights | {"bn1.bias": torch.zeros(64)}, folder / "model.safetensors")
    assert "trained with other backbone weights" in cli(*command).refusal
    safetensors.torch.save_file({"conv1.weight": weights["conv1.weight"]}, folder / "model.safetensors")
    assert "give a ResNet-18" in cli(*command).refusal
    assert "is not an adapter" in cli("export", folder / "model.safetensors", *out).refusal
    assert not (tmp_path / "bundle").exists()


def test_images_need_videos_and_no_mirror(cli, tmp_path):
    jaad = write_jaad(tmp_path)
    shutil.rmtree(jaad / "JAAD_clips")
    train = ["train", "iaptp-visual", "--data", tmp_path, "--out", tmp_path / "run"]
    assert "set augmentation.mirror to 0" in cli(*train, "--set", "augmentation.mirror=0.5").refusal
    assert "no train video is in JAAD_clips" in cli(*train).refusal
    assert "download them into JAAD_clips" in cli("benchmark", "jaad", jaad, "--with-clips").refusal


def test_the_benchmark_scores_both_models_on_the_videos_with_clips(cli, tmp_path):
    jaad = write_jaad(tmp_path)
    (jaad / "split_ids/default/test.txt").write_text("video_0001\nvideo_0002\n")
    (jaad / "JAAD_clips/video_0001.mp4").unlink()
    visual = cli("benchmark", "jaad", jaad, "--json", "--model", visual_bundle()).json
    plain = cli("benchmark", "jaad", jaad, "--json", "--with-clips").json
    assert [(each["videos"], each["windows"]) for each in (visual, plain)] == [(1, 1), (1, 1)]
    assert visual["mse_15"] != pytest.approx(plain["mse_15"], rel=1e-4)
