"""`train` under torchrun, with two real workers on this machine."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch

from support.walks import write_circlers
from traj_predictor.training.checkpoint import CHECKPOINT, Checkpoint


@pytest.fixture(scope="module")
def launch(tmp_path_factory):
    folder = tmp_path_factory.mktemp("torchrun")
    write_circlers(folder / "monday", seconds=16)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    options = ["--nproc-per-node=2", "--master-addr=127.0.0.1", f"--master-port={port}"]
    script = Path(__file__).parents[1] / "support" / "two_workers.py"
    path = os.pathsep.join(filter(None, [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")]))
    result = subprocess.run(
        [sys.executable, "-m", "torch.distributed.run", *options, script, folder],
        env={**os.environ, "GLOO_SOCKET_IFNAME": "lo", "PYTHONPATH": path},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert result.returncode == 0, result.stderr
    first, second = (json.loads((folder / f"{rank}.json").read_text()) for rank in (0, 1))
    return SimpleNamespace(folder=folder, first=first, second=second, out=result.stdout, err=result.stderr)


def test_workers_split_each_batch_and_keep_the_same_weights(launch):
    (sizes, sums), (other_sizes, other_sums) = (
        zip(*each["batches"], strict=True) for each in (launch.first, launch.second)
    )
    assert (set(sizes), set(other_sizes)) == ({17}, {16}) and not set(sums) & set(other_sums)
    assert launch.first["weights"] == launch.second["weights"] and len(set(launch.first["weights"])) == 2


def test_gradients_are_those_of_the_whole_batch(launch):
    assert launch.first["gradients"] == launch.second["gradients"] == [[2, 2], [2, 2], None]


def test_they_learn_and_resume_to_the_same_weights(launch):
    broken, whole = (Checkpoint.load(launch.folder / run / CHECKPOINT) for run in ("broken", "whole"))
    assert whole.finished and whole.validation_losses[-1] < 0.9 * whole.start["validation_loss"]
    assert launch.err.count("resuming after epoch 1") == 1
    assert all(torch.equal(broken.best_weights[name], each) for name, each in whole.best_weights.items())


def test_only_the_first_worker_writes_and_speaks(launch):
    assert launch.first["saves"] > 0 == launch.second["saves"]
    assert launch.out.count(str(launch.folder / "whole")) == 1
    assert launch.first["statuses"] == [2, 0, 0, 2]
    full, absent = (line for line in launch.err.splitlines() if line.startswith("traj-predictor:"))
    assert "No space left" in full and "worker 1: there is no bag at" in absent
