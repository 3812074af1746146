"""Training, export and the `fast` network's own parts, on generated walkers."""

import numpy as np
import pytest
import torch

from support.ground import after, agent_stage, crowd, ground_tracks, write_track_file
from traj_predictor.datasets.scenes.people import GroundScene
from traj_predictor.datasets.tables.social_stage import GroundTable
from traj_predictor.features.social_stage.tensors import ground_tensors
from traj_predictor.features.social_stage.windows import GroundFeatures
from traj_predictor.models.social_stage.config import SocialStageConfig
from traj_predictor.models.social_stage.losses import fast_losses
from traj_predictor.models.social_stage.network import SocialStage
from traj_predictor.runtime.bundle import open_bundle
from traj_predictor.runtime.model import Model
from traj_predictor.runtime.settings import RuntimeSettings
from traj_predictor.training.social_stage.augmentation import GroundAugmentation, augmented

PLAIN = {"mirror": 0, "scale": 0, "jitter": 0, "lift": 0, "shorten": 0}


def crowd_windows(count, slots=6):
    """The last of eight steps of a crowd."""
    positions = np.concatenate([crowd(0, count)(0.4 * step) for step in range(8)])
    steps, ids = np.divmod(np.arange(8 * count), count)
    table = GroundTable(
        [GroundScene("crowd", steps, ids, positions, ids < 0)], GroundFeatures(neighbours=slots)
    )
    return table.windows(table.rows(future=0))


def fresh_outputs(windows, **settings):
    torch.manual_seed(0)
    features = GroundFeatures(neighbours=windows.others.shape[1])
    return SocialStage(features, SocialStageConfig(**settings)).run(ground_tensors(windows, features)[0])


@pytest.mark.parametrize("attention", [True, False])
def test_empty_slots_change_nothing(attention):
    tight, padded = (fresh_outputs(crowd_windows(4, slots), attention=attention) for slots in (3, 9))
    for name in ("paths", "logits", "spread"):
        np.testing.assert_allclose(padded[name], tight[name], atol=1e-5)
    assert tight["influence"].max() > 0 and not padded["influence"][:, 3:].any()


@pytest.mark.parametrize("interaction", [True, False])
def test_neighbours_matter_only_through_the_graph(interaction):
    windows = crowd_windows(6).take(slice(2, None))
    before = fresh_outputs(windows, interaction=interaction)["paths"]
    windows.others[:] += 1
    assert (fresh_outputs(windows, interaction=interaction)["paths"] != before).any() == interaction


def test_the_fast_loss_teaches_the_first_and_the_winning_mode_on_known_steps():
    paths = torch.tensor([2.0, 5.0, 0.5])[None, :, None, None].repeat(1, 1, 12, 2).requires_grad_()
    outputs = {"paths": paths, "logits": torch.zeros(1, 3), "spread": torch.ones(1, 3, 12, 2)}
    known = (torch.arange(12) < 7).float()[None]
    batch = {"future": torch.zeros(1, 12, 2), "future_known": known, "unit": torch.tensor([2.0])}
    terms = fast_losses(outputs, batch, SocialStageConfig())
    assert terms["min_ade"].item() == pytest.approx(2**0.5, rel=1e-4)
    terms["loss"].backward()
    assert torch.equal(paths.grad[0, ..., 0] != 0, torch.outer(torch.tensor([1.0, 0, 1]), known[0]) > 0)


def test_lifted_noise_lies_along_the_stated_line_of_sight_and_spares_the_future():
    windows, future = crowd_windows(400), np.ones((400, 12, 2))
    noisy, truth = augmented(
        windows, future, GroundAugmentation(**PLAIN | {"lift": 1}), np.random.default_rng(0)
    )
    stated = noisy.covariances.any((1, 2))
    axes = np.linalg.eigh(noisy.covariances[stated])[1]
    across, along = np.abs((noisy.history - windows.history)[stated] @ axes).mean((0, 1))
    assert along > 3 * across > 0
    np.testing.assert_array_equal(truth, future)


def test_a_shortened_history_hides_the_older_steps():
    options = GroundAugmentation(**PLAIN | {"shorten": 1})
    windows = augmented(crowd_windows(40), np.zeros((40, 12, 2)), options, np.random.default_rng(0))[0]
    before = ground_tensors(windows, GroundFeatures())[0]
    windows.history[np.arange(8) < 8 - windows.lengths[:, None]] += 9
    assert set(windows.lengths) == set(range(2, 8))
    for name, values in ground_tensors(windows, GroundFeatures())[0].items():
        np.testing.assert_array_equal(values, before[name])


@pytest.mark.parametrize("config", ["social-stage-ethucy", "social-stage-paper"])
def test_a_config_learns_and_its_bundle_serves_the_benchmark_and_the_stage(cli, tmp_path, config):
    for split in ("train", "val", "test"):
        write_track_file(tmp_path / "ethucy" / "eth" / split / "walk.txt")
    settings = [
        "training.epochs=2",
        "training.steps=20",
        "training.batch_size=16",
        "training.learning_rate=0.005",
    ]
    run = cli(
        "train",
        config,
        "--data",
        tmp_path,
        "--out",
        tmp_path / "run",
        *(f"--set={each}" for each in settings),
    )
    assert run.status == 0, run.err
    bundle = cli("export", tmp_path / "run").output.strip()
    result = cli(
        "benchmark", "ethucy", tmp_path / "ethucy", "--scenes", "eth", "--model", bundle, "--json"
    ).json
    assert result["windows"] == 15 and result["min_ade"] < 0.8  # standing still scores 2.6
    stage = agent_stage(Model(open_bundle(bundle), RuntimeSettings()))
    predictions = after(stage, [ground_tracks(step / 10, crowd(0, 3)(step / 10)) for step in range(30)])
    assert predictions.models == [config] * 3


def test_training_without_data_is_refused(cli, tmp_path):
    assert (
        "has no .txt files"
        in cli("train", "social-stage-fast", "--data", tmp_path, "--out", tmp_path / "run").refusal
    )
    assert (
        "set data.ethucy"
        in cli("train", "social-stage-sdd", "--set", "data.sdd=", "--out", tmp_path / "run").refusal
    )
