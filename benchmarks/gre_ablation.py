"""What each part of `gre-fast` is worth, on SDD's test videos and KITTI's test sequences.

Every network is trained alike, in one stage, for fewer steps than that config has.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar

from benchmarks.ablation_options import ablation_arguments
from traj_predictor.cli.tables import table
from traj_predictor.datasets import sdd
from traj_predictor.evaluation.benchmarks.heatmaps import kitti_heatmap_benchmark, sdd_heatmap_benchmark
from traj_predictor.pipeline.settings import Settings
from traj_predictor.runtime.model import Model
from traj_predictor.training.config import load_task
from traj_predictor.training.export import export_run
from traj_predictor.training.gre.task import HeatmapTask
from traj_predictor.training.task import TrainingData
from traj_predictor.training.trainer import train

_SIZE = {
    "training.epochs": 1,
    "training.steps": 2000,
    "training.learning_rate": 4e-3,
    "network.drawn_maps": 16,
}
_VARIANTS: dict[str, dict[str, Any]] = {
    "All parts": {},
    "Without the gate": {"network.relations": "plain"},
    "Without refinement": {"network.refine": False},
    "Without dropout": {
        "network.spatial_dropout": [0, 0, 0],
        "network.relation_dropout": 0,
        "network.samples": 1,
    },
    "Without the frames": {"network.relations": "none", "network.samples": 1},
}


class _SharedData(HeatmapTask):
    """The variants differ only in their networks, so the data is read once."""

    _read: ClassVar[dict[Path, TrainingData]] = {}

    def data(self, root: Path) -> TrainingData:
        if root not in self._read:
            self._read[root] = super().data(root)
        return self._read[root]


def _rows(data: Path, out: Path, overrides: Mapping[str, Any]) -> Iterator[list[str]]:
    settings, videos = Settings(), sdd.read_split(data / "sdd", "test")
    for name, changes in _VARIANTS.items():
        run = out / name.lower().replace(" ", "-")
        train(_SharedData(load_task("gre-fast", {**_SIZE, **overrides, **changes}).config), data, run)
        model = Model(export_run(run, run / "bundle"), settings)
        results = (
            sdd_heatmap_benchmark(model, data / "sdd", videos),
            kitti_heatmap_benchmark(model, settings, data / "kitti"),
        )
        row = [name]
        for result, digits in zip(results, (2, 3), strict=True):
            row += [
                f"{result['nll']:.3f}",
                f"{100 * result['coverage_90']:.1f} %",
                f"{result['ade']:.{digits}f}",
            ]
        yield row


def main() -> None:
    arguments = ablation_arguments(__doc__, "runs/gre-ablation")
    heading = ["Network", "SDD: NLL", "In 90 %", "ADE, px", "KITTI: NLL", "In 90 %", "ADE, m"]
    print(table(heading, list(_rows(arguments.data, arguments.out, dict(arguments.set)))))


if __name__ == "__main__":
    main()
