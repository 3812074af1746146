"""The one training loop."""

import json
import logging
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch

from traj_predictor.core.errors import InputError
from traj_predictor.core.schema import flatten
from traj_predictor.models.network import Network
from traj_predictor.runtime.bundle import WEIGHTS, open_bundle
from traj_predictor.training.checkpoint import CHECKPOINT, Checkpoint, load_bundle_weights
from traj_predictor.training.config import task_from
from traj_predictor.training.distributed import Workers, joined_workers
from traj_predictor.training.epoch import optimiser_for, train_epoch, validation_terms
from traj_predictor.training.task import Optimisation, Task, TrainingData
from traj_predictor.viz.plots import plot_losses

_log = logging.getLogger(__name__)


def train(task: Task[Any], data_root: Path, run: Path) -> Checkpoint:
    """Train into the folder `run`, or carry on from its checkpoint with the same result."""
    workers = joined_workers(task.config.training.device)
    checkpoint = Checkpoint({})
    with workers.together():
        if workers.leads:  # other machines need not have the folder
            checkpoint = _checkpoint_for(task, run)
    checkpoint = workers.from_leader(checkpoint)
    if checkpoint.finished:
        _log.info("%s is already finished", run)
    else:
        _train(task, data_root, run, checkpoint, workers)
    return checkpoint


def start_from_bundle(network: Network, name: str) -> bool:
    """Load a bundle's weights. False if it lacks some layers, which keep theirs."""
    weights = load_bundle_weights(open_bundle(name).folder / WEIGHTS)
    own = network.state_dict()
    misfits = [key for key, tensor in weights.items() if key not in own or own[key].shape != tensor.shape]
    if misfits:
        raise InputError(f"start_from: '{name}' does not fit this config's network, at {misfits[0]}")
    return not network.load_state_dict(weights, strict=False).missing_keys


def _train(task: Task[Any], data_root: Path, run: Path, checkpoint: Checkpoint, workers: Workers) -> None:
    options: Optimisation = task.config.training
    with workers.together():
        torch.manual_seed(options.seed)
        network = task.network().to(workers.device)
        from_bundle = False
        if checkpoint.history:
            _log.info("resuming after epoch %d", len(checkpoint.history))
            network.load_state_dict(checkpoint.weights)
        elif task.config.start_from:
            from_bundle = start_from_bundle(network, task.config.start_from)
        optimiser = optimiser_for(network, options, checkpoint)
        data = task.bag_data() if task.config.bags.training else task.data(data_root)
    torch.set_flush_denormal(True)  # decayed weights become denormal, which CPUs are slow at
    if from_bundle:
        checkpoint.start, checkpoint.best_weights = validation_terms(network, data, workers), _copy(network)
        _log_epoch(0, checkpoint.start)
        names = [key.removeprefix("validation_") for key in checkpoint.start]
        if not set(options.guard) <= set(names):
            raise InputError(f"training.guard takes this model's loss terms: {', '.join(names)}")

    while not _should_stop(checkpoint, options):
        terms = train_epoch(network, optimiser, data, options, checkpoint, workers)
        terms |= validation_terms(network, data, workers)
        if not all(map(math.isfinite, terms.values())):
            raise InputError("the loss is no longer finite: lower training.learning_rate")
        _record(checkpoint, terms, network, optimiser)
        with workers.together():
            if workers.leads:
                checkpoint.save(run / CHECKPOINT)
                plot_losses(checkpoint.history, run / "loss.png")

    with workers.together():
        if workers.leads:
            _finish(task, network, data, checkpoint)
            checkpoint.save(run / CHECKPOINT)


def _finish(task: Task[Any], network: Network, data: TrainingData, checkpoint: Checkpoint) -> None:
    network.load_state_dict(checkpoint.best_weights)
    checkpoint.finished = True
    if checkpoint.best_epoch < 0:
        _log.warning(
            "no epoch beat the starting bundle on validation data, so its weights are kept: "
            "give more data, or lower training.learning_rate"
        )
        return
    task.calibrate(network, data)
    start, best = checkpoint.start, checkpoint.history[checkpoint.best_epoch]
    if not start or validation_terms(network, data, Workers())["validation_loss"] <= start["validation_loss"]:
        checkpoint.best_weights = network.state_dict()
    else:
        _log.info("the spread is not calibrated, because that would undo the gain on validation data")
    if start:
        changes = (
            f"{name.removeprefix('validation_').replace('_', ' ')} {before:.4g} to {best[name]:.4g}"
            + (f" ({best[name] / before - 1:+.1%})" if min(before, best[name]) > 0 else "")
            for name, before in start.items()
        )
        _log.info("kept epoch %d. On validation data: %s", checkpoint.best_epoch + 1, ", ".join(changes))


def _checkpoint_for(task: Task[Any], run: Path) -> Checkpoint:
    config = json.loads(json.dumps(asdict(task.config)))
    if run.exists() and not run.is_dir():
        raise InputError(f"{run} is a file, and a run needs a folder: choose another --out")
    if not (run / CHECKPOINT).exists():
        return Checkpoint(config)
    checkpoint = Checkpoint.load(run / CHECKPOINT)
    before, now = flatten(asdict(task_from(checkpoint.config).config)), flatten(asdict(task.config))
    changed = [key for key in now if before.get(key) != now[key] and key != "training.device"]
    if changed:
        raise InputError(
            f"{run} holds a run with another {changed[0]}: choose another --out, "
            f"or go on with that run's value, which is {before.get(changed[0])!r}"
        )
    return checkpoint


def _should_stop(checkpoint: Checkpoint, options: Optimisation) -> bool:
    done = len(checkpoint.history)
    return done >= options.epochs or (done > 0 and done - 1 - checkpoint.best_epoch >= options.patience)


def _record(
    checkpoint: Checkpoint, terms: dict[str, float], network: Network, optimiser: torch.optim.Optimizer
) -> None:
    checkpoint.history.append(terms)
    checkpoint.weights = _copy(network)
    if checkpoint.best_epoch == len(checkpoint.history) - 1:
        checkpoint.best_weights = checkpoint.weights
    checkpoint.optimiser = {
        f"{index}.{name}": tensor
        for index, state in optimiser.state_dict()["state"].items()
        for name, tensor in state.items()
    }
    _log_epoch(len(checkpoint.history), terms)


def _copy(network: Network) -> dict[str, torch.Tensor]:
    return {name: tensor.clone() for name, tensor in network.state_dict().items()}


def _log_epoch(epoch: int, terms: dict[str, float]) -> None:
    metrics = ", ".join(f"{name.replace('_', ' ')} {value:.4g}" for name, value in terms.items())
    _log.info("epoch %d: %s", epoch, metrics)
