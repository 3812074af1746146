import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import torch

from traj_predictor.datasets.synthetic import synthetic_drive
from traj_predictor.datasets.tables.iaptp import BoxTable
from traj_predictor.features.iaptp.tensors import box_tensors
from traj_predictor.features.iaptp.windows import BoxFeatures
from traj_predictor.training.checkpoint import CHECKPOINT, Checkpoint
from traj_predictor.training.config import load_task
from traj_predictor.training.iaptp.augmentation import BoxAugmentation, augmented_windows

SMALL = """
model: iaptp
data: {pie: "", jaad_unlisted: false, videos: [video_0004, video_0010, video_0263]}
network: {box_size: 32}
training: {epochs: 4, steps: 15, batch_size: 16, device: cpu}
"""


@pytest.fixture
def train(data, tmp_path):
    (tmp_path / "small.yaml").write_text(SMALL)
    return ["train", tmp_path / "small.yaml", "--data", data, "--out"]


def test_a_killed_run_resumes_to_the_same_weights_and_exports(cli, data, train, tmp_path):
    command = [sys.executable, "-m", "traj_predictor.cli", *map(str, train), tmp_path / "killed"]
    with subprocess.Popen(command) as process:
        while not (tmp_path / "killed" / CHECKPOINT).exists() and process.poll() is None:
            time.sleep(0.005)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert "resuming after epoch" in cli(*train, tmp_path / "killed").err
    assert cli(*train, tmp_path / "whole").output
    killed, whole = (Checkpoint.load(tmp_path / name / CHECKPOINT) for name in ("killed", "whole"))
    assert all(
        torch.equal(killed.best_weights[name], weights) for name, weights in whole.best_weights.items()
    )
    assert (tmp_path / "whole" / "loss.png").is_file()

    assert "another training.seed" in cli(*train, tmp_path / "whole", "--set", "training.seed=1").refusal
    bundle = cli("export", tmp_path / "whole").output.strip()
    assert cli("benchmark", "pie", data / "pie", "--model", bundle, "--json").json["mse_15"] > 0


def test_training_stops_early_without_gain(cli, train, tmp_path):
    assert cli(
        *train, tmp_path / "run", "--set", "training.learning_rate=0", "--set", "training.patience=1"
    ).output
    assert len(Checkpoint.load(tmp_path / "run" / CHECKPOINT).history) == 2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["train", "iaptp-slow"], "iaptp-fast"),
        (["train", "iaptp-fast", "--set", "training.epoch=3"], "did you mean training.epochs"),
        (["train", "iaptp-fast", "--data", "absent"], "give the JAAD folder"),
        (["export", "absent"], "give the folder that `train` wrote"),
    ],
)
def test_refusals(cli, arguments, words):
    assert words in cli(*arguments).refusal


def windows_with(**shares):
    table = BoxTable([synthetic_drive(4).recording], BoxFeatures())
    none = dict.fromkeys(vars(BoxAugmentation()), 0)
    rows = table.target_rows(30)[::8]
    return augmented_windows(table, rows, BoxAugmentation(**none | shares), np.random.default_rng(0))


@pytest.mark.parametrize("change", ["jitter", "drop", "shorten"])
def test_a_trackers_faults_touch_the_history_and_never_the_truth(change):
    (clean, truth), (faulty, future) = windows_with(), windows_with(**{change: 1})
    assert np.array_equal(future, truth)
    assert (np.abs(faulty.history - clean.history).max((1, 2)) > 0.1).mean() > 0.7


def test_mirroring_moves_history_and_truth_alike():
    (clean, truth), (mirrored, future) = windows_with(), windows_with(mirror=1)
    assert np.allclose(future[..., 0], 1280 - truth[..., 2])
    assert np.allclose(mirrored.history[:, -1, 0], 1280 - clean.history[:, -1, 2])


def test_empty_slots_and_closed_edges_carry_nothing():
    torch.manual_seed(0)
    network, (windows, _) = load_task("iaptp-fast").network(), windows_with()
    for parameter in network.parameters():
        torch.nn.init.normal_(parameter, std=0.05)
    inputs, _ = box_tensors(windows, BoxFeatures())
    alone = {**inputs, "classes": 0 * inputs["classes"]}
    assert not np.allclose(network.run(inputs)["best"], network.run(alone)["best"], atol=1e-6, rtol=0)
    assert np.array_equal(
        network.run({**alone, "objects": inputs["objects"] + 9})["best"], network.run(alone)["best"]
    )
    network.interaction.edge_weights.object.bias.data.fill_(-1e3)
    closed = network.run(inputs)
    assert not closed["influence"].any()
    assert np.array_equal(closed["best"], network.run(alone)["best"])
