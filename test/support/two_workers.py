"""What each worker of `test_distributed_training.py` runs. torch starts slowly, so one launch serves."""

import json
import os
import sys
from pathlib import Path

import torch

from traj_predictor.cli.main import main
from traj_predictor.training import trainer
from traj_predictor.training.checkpoint import Checkpoint
from traj_predictor.training.distributed import joined_workers
from traj_predictor.training.social_stage.task import GroundTrainingData
from traj_predictor.training.weights_hash import weights_hash

folder, rank = Path(sys.argv[1]), int(os.environ["RANK"])
seen = {"weights": [], "batches": [], "saves": 0, "statuses": []}
record, draw, save = trainer._record, GroundTrainingData.training_batch, Checkpoint.save


def recorded(checkpoint, *rest):
    record(checkpoint, *rest)
    seen["weights"].append(weights_hash(checkpoint.weights))


def drawn(self, size, rng):
    batch = draw(self, size, rng)
    seen["batches"].append((size, float(batch["future"].sum())))
    return batch


def saved(self, path):
    seen["saves"] += 1
    if seen["saves"] == 2:
        raise OSError(28, "No space left on device", str(path))
    save(self, path)


def train(run, bag="monday"):
    settings = [f"--set=training.{each}" for each in ("epochs=2", "steps=6", "batch_size=33", "device=cpu")]
    arguments = ["train", "social-stage", "--bags", str(folder / bag), "--out", str(folder / run), *settings]
    seen["statuses"].append(main(arguments))


trainer._record, GroundTrainingData.training_batch, Checkpoint.save = recorded, drawn, saved
train("broken")  # the first worker cannot write its second epoch
train("broken")
train("whole")
train("refused", "absent" if rank else "monday")

shared, own, unused = (torch.zeros(2, requires_grad=True) for _ in range(3))
((1 + 4 * rank) * shared.sum() + (8 * own.sum() if rank else 0)).backward()
joined_workers("cpu").average_gradients([shared, own, unused], 1 if rank else 3)
seen["gradients"] = [shared.grad.tolist(), own.grad.tolist(), unused.grad]
(folder / f"{rank}.json").write_text(json.dumps(seen))
