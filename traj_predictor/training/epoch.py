"""One epoch of training or validation, shared among the workers."""

import math
from collections import defaultdict
from itertools import islice

import numpy as np
import torch
from tqdm import tqdm

from traj_predictor.core.errors import InputError
from traj_predictor.models.network import Network
from traj_predictor.training.checkpoint import Checkpoint
from traj_predictor.training.distributed import Workers
from traj_predictor.training.task import Optimisation, TrainingData

_WARM_UP_STEPS = 100
_PLATEAU_EPOCHS = 5


def optimiser_for(network: Network, options: Optimisation, checkpoint: Checkpoint) -> torch.optim.Optimizer:
    """The optimiser of the weights that are trained, in the state that the checkpoint has."""
    for name, parameter in network.named_parameters():
        parameter.requires_grad_(not options.only or name.startswith(options.only))
    trained = [parameter for parameter in network.parameters() if parameter.requires_grad]
    if not trained:
        raise InputError(f"training.only: no weight's name starts with {' or '.join(options.only)}")
    kind = torch.optim.AdamW if options.optimiser == "adamw" else torch.optim.Adam
    optimiser = kind(trained, options.learning_rate, weight_decay=options.weight_decay, fused=True)
    state: dict[int, dict[str, torch.Tensor]] = defaultdict(dict)
    for key, tensor in checkpoint.optimiser.items():
        index, name = key.split(".")
        state[int(index)][name] = tensor
    optimiser.load_state_dict({**optimiser.state_dict(), "state": dict(state)})
    return optimiser


def train_epoch(
    network: Network,
    optimiser: torch.optim.Optimizer,
    data: TrainingData,
    options: Optimisation,
    checkpoint: Checkpoint,
    workers: Workers,
) -> dict[str, float]:
    """The mean of each loss term over the epoch that follows the checkpoint's."""
    epoch = len(checkpoint.history)
    # Seeded anew each epoch, so that a resumed run draws what an unbroken one would.
    rng = np.random.default_rng([options.seed, epoch] + [workers.rank] * (not workers.leads))
    torch.manual_seed(int(rng.integers(2**62)))
    steps = options.steps or math.ceil(len(data) / options.batch_size)
    sums: dict[str, float] = defaultdict(float)
    early = options.first and epoch < options.epochs // 3
    waiting = [
        each for name, each in network.named_parameters() if early and not name.startswith(options.first)
    ]
    network.train()
    size, hidden = workers.part_of(options.batch_size), None if workers.leads else True
    for step in tqdm(range(steps), f"epoch {epoch + 1}/{options.epochs}", leave=False, disable=hidden):
        share = _rate_share(
            options, epoch * steps + step, options.epochs * steps, checkpoint.validation_losses
        )
        optimiser.param_groups[0]["lr"] = options.learning_rate * share
        terms = network.losses(network.tensors(data.training_batch(size, rng)))
        optimiser.zero_grad()
        terms["loss"].mean().backward()
        workers.average_gradients(optimiser.param_groups[0]["params"], len(terms["loss"]))
        for parameter in waiting:
            parameter.grad = None
        if options.gradient_limit:
            torch.nn.utils.clip_grad_norm_(network.parameters(), options.gradient_limit, foreach=True)
        optimiser.step()
        for name, values in terms.items():
            sums[name] += values.mean().item()
    workers.share_buffers(network)
    return _means("training", workers.gathered((sums, steps)))


@torch.no_grad()
def validation_terms(network: Network, data: TrainingData, workers: Workers) -> dict[str, float]:
    """Each loss term, averaged over all agents of the validation data."""
    network.eval()
    sums: dict[str, float] = defaultdict(float)
    count = 0
    for batch in islice(data.validation_batches(), workers.rank, None, workers.count):
        terms = network.losses(network.tensors(batch))
        count += len(terms["loss"])
        for name, values in terms.items():
            sums[name] += values.double().sum().item()
    return _means("validation", workers.gathered((sums, count)))


def _means(split: str, parts: list[tuple[dict[str, float], int]]) -> dict[str, float]:
    total = sum(count for _, count in parts)
    return {f"{split}_{name}": sum(sums[name] for sums, _ in parts) / total for name in parts[0][0]}


def _rate_share(options: Optimisation, step: int, steps: int, validation_losses: list[float]) -> float:
    if options.schedule == "constant":
        return 1.0
    if options.schedule == "linear":
        return min((step + 1) / min(_WARM_UP_STEPS, 1 + steps // 10), 1 - step / steps)
    share, best, waited = 1.0, math.inf, 0
    for loss in validation_losses:
        best, waited = (loss, 0) if loss < best else (best, waited + 1)
        if waited == _PLATEAU_EPOCHS:
            share, waited = share / 5, 0
    return share
