"""The one exporter: from a trained network to a bundle with its model card, checked against the network."""

import logging
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import safetensors.torch
import torch
from torch import Tensor, nn

from traj_predictor.core.errors import InputError
from traj_predictor.core.files import check_outputs, whole_output
from traj_predictor.core.schema import flatten
from traj_predictor.models.network import Network
from traj_predictor.runtime.bundle import (
    CARD,
    MANIFEST,
    WEIGHTS,
    Bundle,
    Graph,
    file_hash,
    open_bundle,
    sample_inputs,
)
from traj_predictor.runtime.onnx_runtime import OnnxRuntimeSession
from traj_predictor.training.adapter import Adapter
from traj_predictor.training.checkpoint import CHECKPOINT, Checkpoint
from traj_predictor.training.config import task_from
from traj_predictor.training.task import GraphSpec, Task

_log = logging.getLogger(__name__)
_OPSET = 17
_TOLERANCE = 1e-3  # of an output's largest value


def export_run(run: Path, out: Path, backbone: str | None = None) -> Bundle:
    """Export the best weights of a training run. `backbone` is another source of its ResNet's weights."""
    task, network, metrics = _trained(run, out, backbone)
    return export_network(task, network, out, metrics)


def export_adapter(run: Path, out: Path, backbone: str | None = None) -> None:
    """Write only the weights that a run trained, into one file."""
    Adapter.from_network(*_trained(run, out, backbone)).save(out)


def join_adapter(path: Path, out: Path, backbone: str | None = None) -> Bundle:
    """Export the bundle of an adapter, the bundle that it started from, and the backbone."""
    adapter = Adapter.load(path)
    task = _task(adapter.config, out, backbone)
    check_outputs([out], [path, open_bundle(task.config.start_from).folder])
    return export_network(task, adapter.network(task), out, adapter.figures)


def export_network(task: Task[Any], network: Network, out: Path, figures: dict[str, float]) -> Bundle:
    """Write a bundle into the folder `out`, which may hold an older one. `figures` go on its card."""
    ours = {MANIFEST, WEIGHTS, CARD}
    older = (out / MANIFEST).is_file() and all(
        path.name in ours or path.suffix == ".onnx" for path in out.iterdir()
    )
    with whole_output(out, replace_folder=older) as folder:
        folder.mkdir()
        specs = task.graphs(network.cpu())
        graphs = {name: _export_graph(spec, folder / f"{name}.onnx") for name, spec in specs.items()}
        weights = {name: tensor.contiguous() for name, tensor in network.state_dict().items()}
        (folder / WEIGHTS).write_bytes(safetensors.torch.save(weights))
        (folder / CARD).write_text(model_card(task, figures))
        Bundle(
            folder=folder,
            name=task.config.name,
            family=task.config.model,
            step=task.step,
            horizon=task.horizon,
            classes=task.classes,
            data_licence=task.data_licence(),
            config=task.published_config(),
            graphs=graphs,
        ).write_manifest()
    return open_bundle(out.resolve())


def model_card(task: Task[Any], figures: dict[str, float]) -> str:
    """Markdown on the model's job, data, metrics and limits."""
    config = task.config
    lines = [
        f"# {config.name}",
        "",
        f"A model of the `{config.model}` family for traj_predictor. It predicts {task.horizon:g} s ahead",
        f"for: {', '.join(task.classes)}. `bundle.json` holds its whole training config.",
        "",
        "## Data",
        "",
        *(f"- {line}" for line in task.data_lines()),
        "",
        "## Licences",
        "",
        *(f"- {line}" for line in task._licence_lines()),
        "",
        "## Figures",
        "",
        "The loss terms at the chosen epoch. For test results, run `traj-predictor benchmark`.",
        "",
        "| Term | Value |",
        "|---|---|",
        *(f"| {name.replace('_', ' ')} | {value:.4g} |" for name, value in figures.items()),
        "",
        "## Limits",
        "",
        *(f"- {limit}" for limit in task.limits),
    ]
    return "\n".join(lines) + "\n"


def _trained(run: Path, out: Path, backbone: str | None) -> tuple[Task[Any], Network, dict[str, float]]:
    if not (run / CHECKPOINT).is_file():
        raise InputError(f"{run} has no {CHECKPOINT}: give the folder that `train` wrote")
    check_outputs([out], [run / CHECKPOINT])
    checkpoint = Checkpoint.load(run / CHECKPOINT)
    if not checkpoint.finished:
        _log.warning("%s is unfinished, so its spread is not calibrated: run `train` again to resume it", run)
    task = _task(checkpoint.config, out, backbone)
    network = task.network()
    network.load_state_dict(checkpoint.best_weights)
    return task, network, checkpoint.figures


def _task(config: dict[str, Any], out: Path, backbone: str | None) -> Task[Any]:
    if backbone and not flatten(config).get("features.patch_size"):
        raise InputError("this model uses no images, so it has no backbone: leave out --backbone")
    if backbone and Path(backbone).is_dir():
        check_outputs([out], [Path(backbone)])
    return task_from({**config, "backbone": backbone} if backbone else config)


class _Positional(nn.Module):
    """A network with the calling convention that the ONNX exporter wants."""

    def __init__(self, network: Network, names: list[str]) -> None:
        super().__init__()
        self.network = network
        self._names = names

    def forward(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        return tuple(self.network(dict(zip(self._names, inputs, strict=True))).values())


def _export_graph(spec: GraphSpec, path: Path) -> Graph:
    sample = sample_inputs(spec.inputs, dict.fromkeys(spec.limits, 3))
    rows = next(iter(spec.inputs.values()))[0]
    outputs = {name: (rows, *array.shape[1:]) for name, array in spec.network.run(sample).items()}
    varying = {
        name: {index: axis for index, axis in enumerate(shape) if isinstance(axis, str)}
        for name, shape in (spec.inputs | outputs).items()
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about tracing; the comparison below checks the result
        torch.onnx.export(
            _Positional(spec.network, list(sample)).eval(),
            tuple(spec.network.tensors(sample).values()),
            str(path),
            input_names=list(sample),
            output_names=list(outputs),
            dynamic_axes=varying,
            opset_version=_OPSET,
            dynamo=False,  # the newer exporter starts at opset 18
        )
    used = {item.name for item in onnx.load(path).graph.input}
    inputs = {name: shape for name, shape in spec.inputs.items() if name in used}
    graph = Graph(path, file_hash(path), inputs, outputs, spec.limits)
    _compare(spec, graph)
    return graph


def _compare(spec: GraphSpec, graph: Graph) -> None:
    session = OnnxRuntimeSession(graph)
    for size in (1, 7):
        sample = sample_inputs(spec.inputs, dict.fromkeys(spec.limits, size), seed=size)
        exported = session.run(sample)
        for name, expected in spec.network.run(sample).items():
            limit = _TOLERANCE * max(1.0, float(np.abs(expected).max()))
            if exported[name].shape != expected.shape or not np.abs(exported[name] - expected).max() <= limit:
                raise InputError(f"the exported '{name}' differs from torch's, so no bundle was written")
