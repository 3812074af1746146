"""The one training loop."""

import json
import logging
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import torch
from tqdm import tqdm

from traj_predictor.core.arrays import Tensors
from traj_predictor.core.errors import InputError
from traj_predictor.core.schema import flatten
from traj_predictor.models.network import Network
from traj_predictor.runtime.bundle import WEIGHTS, open_bundle
from traj_predictor.training.checkpoint import CHECKPOINT, Checkpoint, load_bundle_weights
from traj_predictor.training.config import task_from
from traj_predictor.training.task import Optimisation, Task, TrainingData
from traj_predictor.viz.plots import plot_losses

_log = logging.getLogger(__name__)
_WARM_UP_STEPS = 100
_PLATEAU_EPOCHS = 5


def train(task: Task[Any], data_root: Path, run: Path) -> Checkpoint:
    """Train into the folder `run`, or carry on from its checkpoint with the same result."""
    checkpoint = _checkpoint_for(task, run)
    if checkpoint.finished:
        _log.info("%s is already finished", run)
        return checkpoint
    options: Optimisation = task.config.training
    data = task.data(data_root)
    torch.manual_seed(options.seed)
    torch.set_flush_denormal(True)  # decayed weights become denormal, which CPUs are slow at
    network = task.network().to(_device(options))
    if checkpoint.history:
        _log.info("resuming after epoch %d", len(checkpoint.history))
        network.load_state_dict(checkpoint.weights)
    elif task.config.start_from:
        start_from_bundle(network, task.config.start_from)
    optimiser = _optimiser(network, options, checkpoint)

    while not _should_stop(checkpoint, options):
        terms = _train_epoch(network, optimiser, data, options, checkpoint)
        validation = mean_losses(network, data.validation_batches())
        terms |= {f"validation_{name}": value for name, value in validation.items()}
        if not all(map(math.isfinite, terms.values())):
            raise InputError("the loss is no longer finite: lower training.learning_rate")
        _record(checkpoint, terms, network, optimiser)
        checkpoint.save(run / CHECKPOINT)
        plot_losses(checkpoint.history, run / "loss.png")

    network.load_state_dict(checkpoint.best_weights)
    task.calibrate(network, data)
    checkpoint.best_weights, checkpoint.finished = network.state_dict(), True
    checkpoint.save(run / CHECKPOINT)
    return checkpoint


def start_from_bundle(network: Network, name: str) -> None:
    """Load a bundle's weights. Layers that the bundle lacks keep theirs."""
    weights = load_bundle_weights(open_bundle(name).folder / WEIGHTS)
    own = network.state_dict()
    misfits = [key for key, tensor in weights.items() if key not in own or own[key].shape != tensor.shape]
    if misfits:
        raise InputError(f"start_from: '{name}' does not fit this config's network, at {misfits[0]}")
    network.load_state_dict(weights, strict=False)


@torch.no_grad()
def mean_losses(network: Network, batches: Iterable[Tensors]) -> dict[str, float]:
    """Each loss term, averaged over all agents of the batches."""
    network.eval()
    terms = [network.losses(network.tensors(batch)) for batch in batches]
    return {name: torch.cat([each[name] for each in terms]).mean().item() for name in terms[0]}


def _checkpoint_for(task: Task[Any], run: Path) -> Checkpoint:
    config = json.loads(json.dumps(asdict(task.config)))
    if not (run / CHECKPOINT).exists():
        return Checkpoint(config)
    checkpoint = Checkpoint.load(run / CHECKPOINT)
    before, now = flatten(asdict(task_from(checkpoint.config).config)), flatten(asdict(task.config))
    changed = [key for key in now if before.get(key) != now[key] and key != "training.device"]
    if changed:
        raise InputError(f"{run} holds a run with another {changed[0]}: choose another --out")
    return checkpoint


def _device(options: Optimisation) -> str:
    if options.device == "cuda" and not torch.cuda.is_available():
        raise InputError("training.device is cuda, but torch finds no GPU: set it to auto")
    return "cuda" if options.device != "cpu" and torch.cuda.is_available() else "cpu"


def _optimiser(network: Network, options: Optimisation, checkpoint: Checkpoint) -> torch.optim.Optimizer:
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


def _should_stop(checkpoint: Checkpoint, options: Optimisation) -> bool:
    done = len(checkpoint.history)
    return done >= options.epochs or (done > 0 and done - 1 - checkpoint.best_epoch >= options.patience)


def _train_epoch(
    network: Network,
    optimiser: torch.optim.Optimizer,
    data: TrainingData,
    options: Optimisation,
    checkpoint: Checkpoint,
) -> dict[str, float]:
    epoch = len(checkpoint.history)
    # Seeded anew each epoch, so that a resumed run draws what an unbroken one would.
    rng = np.random.default_rng([options.seed, epoch])
    torch.manual_seed(int(rng.integers(2**62)))
    steps = options.steps or math.ceil(len(data) / options.batch_size)
    sums: dict[str, float] = defaultdict(float)
    network.train()
    for step in tqdm(range(steps), f"epoch {epoch + 1}/{options.epochs}", leave=False, disable=None):
        share = _rate_share(
            options, epoch * steps + step, options.epochs * steps, checkpoint.validation_losses
        )
        optimiser.param_groups[0]["lr"] = options.learning_rate * share
        terms = network.losses(network.tensors(data.training_batch(options.batch_size, rng)))
        optimiser.zero_grad()
        terms["loss"].mean().backward()
        if options.gradient_limit:
            torch.nn.utils.clip_grad_norm_(network.parameters(), options.gradient_limit, foreach=True)
        optimiser.step()
        for name, values in terms.items():
            sums[name] += values.mean().item()
    return {f"training_{name}": total / steps for name, total in sums.items()}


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


def _record(
    checkpoint: Checkpoint, terms: dict[str, float], network: Network, optimiser: torch.optim.Optimizer
) -> None:
    checkpoint.history.append(terms)
    checkpoint.weights = {name: tensor.clone() for name, tensor in network.state_dict().items()}
    if checkpoint.best_epoch == len(checkpoint.history) - 1:
        checkpoint.best_weights = checkpoint.weights
    checkpoint.optimiser = {
        f"{index}.{name}": tensor
        for index, state in optimiser.state_dict()["state"].items()
        for name, tensor in state.items()
    }
    figures = ", ".join(f"{name.replace('_', ' ')} {value:.4g}" for name, value in terms.items())
    _log.info("epoch %d: %s", len(checkpoint.history), figures)
